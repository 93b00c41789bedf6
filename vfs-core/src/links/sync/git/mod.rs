//! Uses the `git` program as the transport. All commands run in a mirror: a bare repository that
//! belongs to the vault.

mod address;
mod failure;
mod flush;
mod import;
mod mirror;
mod program;
mod read;
mod repair;
mod route;
mod swap;

pub(super) use address::Address;
pub(super) use import::{Blob, Importer, Purpose};
pub(super) use mirror::Mirror;
pub(super) use read::Reader;
pub(super) use swap::{Pushed, RefUpdate, Swap, until_swapped};

/// A git object's id, in hex.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Oid(String);

impl std::fmt::Display for Oid {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}
