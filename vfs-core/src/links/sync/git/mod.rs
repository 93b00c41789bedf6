//! Uses the `git` program as the transport. All commands run in a mirror: a bare repository that
//! belongs to the vault.

mod failure;
mod flush;
mod import;
mod mirror;
mod program;
mod read;
mod route;
mod swap;

pub(super) use mirror::GitMirror;
