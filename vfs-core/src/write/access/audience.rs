//! Who can get through the directories above an entry.

use std::ops::BitAnd;
use std::path::Path;

use super::{Access, AccessReason, Adjusted};
use crate::Result;
use crate::base::host::{Acl, Status};
use crate::base::model::{FileId, acl};
use crate::storage::timeline::Point;

/// Whether the group, and other users, can traverse the directories that lead to a place.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Audience {
    /// The group that owns the vault.
    pub(super) group: bool,
    pub(super) others: bool,
}

impl Audience {
    pub(crate) const EVERYONE: Self = Self { group: true, others: true };
    const NOBODY: Self = Self { group: false, others: false };

    /// Who may traverse a directory that has this stored mode.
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
    /// Removes the permissions of each class that can reach the copy and could not reach the
    /// original.
    pub(crate) fn shielded(self, original: Audience, copy: Audience) -> Self {
        let bits = |is_exposed: bool, bits: u32| if is_exposed { bits } else { 0 };
        let exposed = bits(copy.group && !original.group, 0o070)
            | bits(copy.others && !original.others, 0o007);
        self.without(exposed, AccessReason::PrivateParent)
    }
}

impl Access {
    /// Who can certainly enter the host's directory `dir`, which must be a canonical path. In doubt
    /// this errs towards fewer users.
    pub(crate) fn audience_of_source(&self, dir: &Path) -> Audience {
        let through = |dir: &Path| {
            let (status, acl) = (Status::at(dir).ok()?, Acl::at(dir).ok()?);
            let mode = acl.map_or(status.mode, |acl| acl::plain_mode(acl.as_bytes(), status.mode));
            Some(Audience::through(Adjusted::from(mode).handed_over(status.owner, self.owner).mode))
        };
        let each = dir.ancestors().map(|dir| through(dir).unwrap_or(Audience::NOBODY));
        each.fold(Audience::EVERYONE, BitAnd::bitand)
    }

    /// Who might be able to enter the host's existing directory `dir`. In doubt this errs towards
    /// more users.
    pub(crate) fn audience_of_destination(&self, dir: &Path) -> Audience {
        let through = |dir: &Path| {
            let (status, acl) = (Status::at(dir).ok()?, Acl::at(dir).ok()?);
            Some(self.audience_through(&status, acl.is_some()))
        };
        let Ok(dir) = dir.canonicalize() else { return Audience::EVERYONE };
        dir.ancestors().filter_map(through).fold(Audience::EVERYONE, BitAnd::bitand)
    }

    /// Who might be able to traverse one directory on the host.
    pub(crate) fn audience_through(&self, dir: &Status, has_acl: bool) -> Audience {
        if dir.owner.group == self.owner.group && !has_acl {
            Audience::through(dir.mode)
        } else if dir.mode & 0o011 != 0 {
            Audience::EVERYONE
        } else {
            Audience::NOBODY
        }
    }

    /// Who could enter the vault's directory `dir`, by the modes and origins of it and its
    /// ancestors.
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
