//! What ties a branch to something outside the vault: a directory (`workspace`), a git repository
//! (`git`), or other vaults, through a remote (`sync`). Each is behind the feature of its name.
//!
//! May use: `base`, `syntax`, `storage`, `open`, `read`, `write`, `jobs`, `vault`.

#[cfg(feature = "git")]
pub mod git;
#[cfg(feature = "sync")]
pub(crate) mod sync;
#[cfg(feature = "workspaces")]
pub mod workspace;
