//! Every change to a branch: a [`transaction`], a [`merge`], and the [`intake`] of files from
//! outside the vault, whose modes follow the rules in [`access`].
//!
//! May use: `base`, `syntax`, `storage`, `open`, `read`.

pub(crate) mod access;
pub(crate) mod intake;
pub(crate) mod merge;
pub(crate) mod transaction;
