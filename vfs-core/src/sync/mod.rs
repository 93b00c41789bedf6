//! Signed history and leases through a git remote. `docs/remote-format.md` has the bytes.
//!
//! A remote holds a log of pushes. Each adds commits, as differences from a parent, and the chunks
//! that the remote lacked, and moves names. A commit keeps its global id in every vault that has it.

mod actor;
mod catalog;
mod git;
mod ids;
mod lease;
mod link;
mod log;
mod names;
mod options;
mod pull;
mod push;
mod report;
mod standing;
mod tidy;
mod trust;
mod wire;

pub use actor::{Actor, Keyring};
pub use lease::LeaseOptions;
pub(crate) use lease::{acquire, leases, release};
pub use link::Remote;
pub(crate) use link::{remotes, remove_remote};
pub use options::{CloneOptions, SyncOptions};
pub(crate) use pull::pull;
pub(crate) use push::push;
pub use report::{NameUpdate, SyncReport, Update};
pub use tidy::TidyReport;
pub(crate) use tidy::tidy;
pub use trust::KnownActor;
pub(crate) use trust::{known_actors, set_trust};
