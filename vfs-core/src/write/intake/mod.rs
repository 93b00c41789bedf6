//! The one way by which files from outside become a commit. Import, workspaces, git and the mount
//! each find their own changes, and then take the same two steps:
//!
//! 1. [`contents`] hashes, compresses and stages the bytes on every core, without the writer lock.
//!    A file on the host is read by [`host_files`], which notices if it changes meanwhile.
//! 2. The [`Applier`] decides which of the branch's entries each file is, by the rules in
//!    [`identity`], and writes it.
//!
//! A source that knows its files only by their paths finds its moves with `paths` first.

mod applier;
mod contents;
mod host_files;
pub(crate) mod identity;
mod paths;
#[cfg(any(all(feature = "mount", target_os = "linux"), feature = "workspaces", feature = "git"))]
mod returns;
pub(crate) mod similar;

pub(crate) use applier::{Applier, Arrival, Candidates, Existing};
pub(crate) use contents::{ContentSource, Intake, Worker};
pub(crate) use host_files::{HostFile, StableRead, start_of_host_file};
pub(crate) use paths::*;
