//! Who can get through the directories above an entry.

use std::ops::BitAnd;
use std::path::Path;

use super::{Access, AccessReason, Adjusted};
use crate::Result;
use crate::base::host::{Acl, Status};
use crate::base::model::FileId;
use crate::storage::timeline::Point;

/// Which of two classes, besides the owner, can reach a place.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Audience {
    /// The group that owns the vault.
    pub(super) group: bool,
    pub(super) others: bool,
}

impl Audience {
    pub(crate) const EVERYONE: Self = Self { group: true, others: true };
    const NOBODY: Self = Self { group: false, others: false };

    /// Those whom a directory with this stored mode lets through.
    pub(crate) fn through(mode: u32) -> Self {
        Self { group: mode & 0o010 != 0, others: mode & 0o001 != 0 }
    }
}

impl BitAnd for Audience {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self { group: self.group && other.group, others: self.others && other.others }
    }
}

impl Adjusted {
    /// Shuts out those who can reach the copy, and could not reach the original.
    pub(crate) fn shielded(self, original: Audience, copy: Audience) -> Self {
        let bits = |is_exposed: bool, bits: u32| if is_exposed { bits } else { 0 };
        let exposed = bits(copy.group && !original.group, 0o070)
            | bits(copy.others && !original.others, 0o007);
        self.without(exposed, AccessReason::PrivateParent)
    }
}

impl Access {
    /// Those who can certainly get into the host's directory `dir`, which has no symlink in it.
    pub(crate) fn audience_of_source(&self, dir: &Path) -> Audience {
        let through = |dir: &Path| {
            let (status, acl) = (Status::at(dir).ok()?, Acl::at(dir).ok()?);
            let mode = acl.map_or(status.mode, |acl| acl.plain_mode(status.mode));
            Some(Audience::through(Adjusted::from(mode).handed_over(status.owner, self.owner).mode))
        };
        let each = dir.ancestors().map(|dir| through(dir).unwrap_or(Audience::NOBODY));
        each.fold(Audience::EVERYONE, BitAnd::bitand)
    }

    /// Those who can perhaps get into the host's directory `dir`, which exists.
    pub(crate) fn audience_of_destination(&self, dir: &Path) -> Audience {
        let through = |dir: &Path| {
            let (status, acl) = (Status::at(dir).ok()?, Acl::at(dir).ok()?);
            Some(self.audience_through(&status, acl.is_some()))
        };
        let Ok(dir) = dir.canonicalize() else { return Audience::EVERYONE };
        dir.ancestors().filter_map(through).fold(Audience::EVERYONE, BitAnd::bitand)
    }

    /// Those whom one of the host's directories perhaps lets through.
    pub(crate) fn audience_through(&self, dir: &Status, has_acl: bool) -> Audience {
        if dir.owner.group == self.owner.group && !has_acl {
            Audience::through(dir.mode)
        } else if dir.mode & 0o011 != 0 {
            Audience::EVERYONE
        } else {
            Audience::NOBODY
        }
    }

    /// Those who could get into the originals of the vault's directory `dir`.
    pub(crate) fn audience_in_vault(&self, point: &Point, mut dir: FileId) -> Result<Audience> {
        let mut audience = Audience::EVERYONE;
        loop {
            let record = point.record(dir)?;
            audience = audience & Audience::through(record.mode) & self.origins.audience(dir);
            if dir == FileId::ROOT {
                return Ok(audience);
            }
            dir = record.parent;
        }
    }
}
