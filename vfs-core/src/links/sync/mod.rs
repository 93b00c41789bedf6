//! Signed history and leases through a git remote. `docs/remote-format.md` has the bytes.
//!
//! A remote holds a log of pushes. Each adds commits, as differences from a parent, and the chunks
//! that the remote lacked, and moves names. A commit keeps its global id in every vault that has it.

mod actor;
mod calls;
mod catalog;
mod commit_tree;
mod git;
mod ids;
mod lease;
mod log;
mod names;
mod options;
mod pull;
mod push;
mod remote;
mod report;
mod tidy;
mod trust;
mod wire;

pub use actor::{Actor, Keyring};
pub use lease::LeaseOptions;
pub(crate) use lease::{acquire, leases, release};
pub use options::{CloneOptions, SyncOptions};
pub(crate) use pull::pull;
pub(crate) use push::push;
pub use remote::Remote;
pub(crate) use remote::{remotes, remove_remote};
pub use report::{NameUpdate, SyncReport, Update};
pub use tidy::TidyReport;
pub(crate) use tidy::tidy;
pub use trust::KnownActor;
pub(crate) use trust::{known_actors, set_trust};
