//! Syncs signed history and leases through a remote: a git repository, a directory or a bucket.
//! `docs/remote-format.md` specifies the format.
//!
//! A remote holds an append-only log of pushes. Each push adds commits (encoded as differences from
//! a parent) and the chunks that the remote lacked, and it moves *names*: branches and snapshots. A
//! commit has the same global id in every vault that has it.

mod actor;
mod add;
mod browse;
mod calls;
mod catalog;
mod check;
mod commit_tree;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod git;
mod ids;
mod keys;
mod lease;
mod log;
mod mirror;
mod names;
mod options;
mod pull;
mod purged;
mod push;
mod remote;
mod repair;
mod report;
mod sealed;
mod store;
mod tidy;
mod transport;
mod trust;
mod wire;

pub use actor::{Actor, Keyring};
pub use add::RemoteOptions;
pub(crate) use add::add_remote;
pub use browse::{RemoteEntry, RemoteTree};
pub use check::RemoteCheckReport;
pub(crate) use check::check_remote;
pub(crate) use keys::{change_keys, list_keys};
pub use lease::LeaseOptions;
pub(crate) use lease::{acquire, leases, release};
pub use options::{CloneOptions, SyncOptions};
pub(crate) use pull::pull;
pub use push::{RemotePruneOptions, RemotePruneReport};
pub(crate) use push::{prune_remote, push};
pub use remote::Remote;
pub(crate) use remote::{discard_mirrors, remotes, remove_remote};
pub(crate) use repair::repair_from;
pub use report::{NameUpdate, SyncReport, Update};
pub use tidy::TidyReport;
pub(crate) use tidy::tidy;
pub use trust::KnownActor;
pub(crate) use trust::{known_actors, set_trust};
