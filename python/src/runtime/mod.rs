//! What makes the library behave in a Python program: the GIL, signals, `fork`, `close` and errors.

mod call;
mod failure;
mod fork;
mod held;
mod job;
mod nesting;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use call::{POLL, call, go_on, raise_later, remark, should_stop, uninterrupted};
pub use failure::{Failure, Result, invalid, misuse};
pub use fork::claim_process;
pub use held::{Held, Scope};
pub use job::{Reporter, job};
pub use nesting::{OpenTransaction, refuse_nesting};

/// No lock in this crate is held while other code runs, so a panic cannot leave its value half changed.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
