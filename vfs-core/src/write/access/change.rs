//! A mode that could not be carried over as it was, and why.

use std::fmt;

use crate::base::model::VaultPath;

/// An entry whose copy has different permissions from its original.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct AccessChange {
    /// Where it is in the vault.
    pub path: VaultPath,
    /// The original's permission bits.
    pub from: u32,
    /// The copy's permission bits. They equal `from` if the only change is that an ACL was dropped.
    pub to: u32,
    /// The reason for the change. If there were several, this is the first that took effect.
    pub reason: AccessReason,
}

/// Why a copy's permissions differ from its original's. Every reason except
/// [`NotKept`](Self::NotKept) only takes access away.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum AccessReason {
    /// The copy belongs to another user.
    OtherOwner,
    /// The copy belongs to another group.
    OtherGroup,
    /// The original has an ACL, and the copy has none.
    Acl,
    /// The original is immutable or append-only, or its mount ignores setuid and setgid.
    NotInEffect,
    /// The file is setuid or setgid, and this machine has no record of who owned the original.
    UnknownOwner,
    /// A directory above the original kept out users who can reach the copy.
    PrivateParent,
    /// An ACL at the destination, such as a directory's default one, would have let others in.
    DestinationAcl,
    /// The destination's file system did not keep the mode. This alone can widen access.
    NotKept,
}

impl fmt::Display for AccessReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::OtherOwner => "the copy has another owner",
            Self::OtherGroup => "the copy has another group",
            Self::Acl => "a mode alone does not store ACLs",
            Self::NotInEffect => "the original is immutable, append-only or on a nosuid mount",
            Self::UnknownOwner => "nothing here records whose setuid or setgid program it was",
            Self::PrivateParent => "the original, or a workspace of this vault, is in a private directory, and the copy is not",
            Self::DestinationAcl => "an ACL at the destination would have let others in",
            Self::NotKept => "the file system does not keep modes, so its mount decides on access",
        })
    }
}

/// A mode that may have been changed, with its original value and the first reason for a change.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Adjusted {
    pub mode: u32,
    pub original: u32,
    reason: Option<AccessReason>,
}

impl From<u32> for Adjusted {
    fn from(mode: u32) -> Self {
        Self { mode, original: mode, reason: None }
    }
}

impl Adjusted {
    pub(crate) fn without(self, bits: u32, reason: AccessReason) -> Self {
        let mode = self.mode & !bits;
        if mode == self.mode { self } else { Self { mode, ..self.noting(reason) } }
    }

    /// Records a reason without changing the mode, as when an ACL is dropped.
    pub(crate) fn noting(self, reason: AccessReason) -> Self {
        Self { reason: self.reason.or(Some(reason)), ..self }
    }

    /// Records the `mode` that the host reports after it was asked to set this one.
    pub(super) fn kept_as(self, mode: u32) -> Self {
        let reason = if mode == self.mode { self.reason } else { Some(AccessReason::NotKept) };
        Self { mode, reason, ..self }
    }

    /// What to report, if anything.
    pub(crate) fn change(self, path: impl FnOnce() -> VaultPath) -> Option<AccessChange> {
        let (from, to) = (self.original, self.mode);
        self.reason.map(|reason| AccessChange { path: path(), from, to, reason })
    }
}
