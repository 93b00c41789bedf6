//! What makes the library behave in a Python program: the GIL, signals, `fork`, `close` and errors.

mod call;
mod failure;
mod fork;
mod held;
mod job;
mod nesting;

pub use call::{POLL, call, raise_later, remark, should_stop, uninterrupted};
pub use failure::{Failure, Result, invalid, misuse};
pub use fork::claim_process;
pub use held::{Held, Scope};
pub use job::{Reporter, job};
pub use nesting::{OpenTransaction, refuse_nesting};
