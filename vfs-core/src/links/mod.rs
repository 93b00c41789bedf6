//! What ties a branch to something outside the vault: folders that it keeps a copy of (`sources` and
//! `backup`), a directory (`workspace`), a git repository (`git`), or other vaults, through a remote (`sync`).
//! The last three are behind features. [`host_entry`] finds the entry that a host's file stands for.
//! `purge` clears what all of them keep in the vault's directory, and `keys` changes a vault's or a remote's.
//!
//! May use: `base`, `syntax`, `storage`, `open`, `read`, `write`, `jobs`, `vault`.

pub mod backup;
#[cfg(feature = "git")]
pub mod git;
pub(crate) mod host_entry;
#[cfg(feature = "encryption")]
pub(crate) mod keys;
mod purge;
pub(crate) mod sources;
#[cfg(feature = "sync")]
pub(crate) mod sync;
#[cfg(feature = "workspaces")]
pub mod workspace;
