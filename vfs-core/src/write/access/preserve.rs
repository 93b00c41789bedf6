//! Giving a copy the owner, the extended attributes, the ACLs and the mode of its original.

use std::io;

use super::{Access, AccessReason, Adjusted, SET_ID};
use crate::base::host::{Inode, Owner};
use crate::base::model::attributes::{AttributeKey, Xattr};
use crate::base::model::{Kind, acl};
use crate::storage::rows::FileRecord;

/// An attribute that a copy did not get.
pub(crate) struct Refusal {
    pub attribute: String,
    pub reason: String,
}

impl Refusal {
    pub(crate) fn new(attribute: AttributeKey<'_>, reason: impl ToString) -> Self {
        Self { attribute: attribute.to_string(), reason: reason.to_string() }
    }
}

impl Access {
    /// Sets all that `record` has on `copy`, which so far only its owner can open. If `is_used`, the
    /// copy may have ACLs or attributes of its own, which are removed.
    ///
    /// What the host refuses is added to `refusals`. The mode is then narrowed, so that the copy
    /// still gives nobody more access than the original did.
    pub(crate) fn preserve(
        &self,
        copy: Inode<'_>,
        record: &FileRecord,
        is_used: bool,
        refusals: &mut Vec<Refusal>,
    ) -> io::Result<Adjusted> {
        let attributes = &record.attributes;
        // The owner comes first, because a new owner takes away setuid and capabilities.
        let wanted = attributes.owner().unwrap_or(self.owner);
        let (owner, cause) = give_to(copy, wanted)?;
        if owner != wanted && attributes.owner().is_some() {
            let reason = cause.map_or("the file system does not keep owners".into(), explain);
            refusals.push(Refusal::new(AttributeKey::Owner, reason));
        }
        let original = self.original_mode(record, wanted);
        let mut mode = match owner.group == wanted.group {
            true => original.handed_over(wanted, owner),
            // The stored mode is the one that was made to be safe with another group and no ACL.
            false => {
                let plain = self.for_copy(record.mode.into(), record.content, owner);
                original.without(!plain.mode, AccessReason::OtherGroup)
            }
        };

        if is_used {
            for Xattr { name, .. } in copy.xattrs()? {
                // The host's security modules give every file a label, which is not ours to remove.
                if !name.starts_with(b"security.") {
                    copy.remove_xattr(&name)?;
                }
            }
        }
        // An ACL may take away the permission to write the others.
        let (acls, others): (Vec<_>, Vec<_>) =
            attributes.all_xattrs().partition(|xattr| acl::is_acl(&xattr.name));
        for xattr in others.into_iter().chain(acls) {
            let set = match acl::is_acl(&xattr.name) && owner.group != wanted.group {
                true => Err("it was written for another group than the copy has".into()),
                false => copy.set_xattr(xattr).map_err(explain),
            };
            if let Err(reason) = set {
                refusals.push(Refusal::new(AttributeKey::Xattr(&xattr.name), reason));
                if xattr.name == acl::ACCESS && owner.group == wanted.group {
                    mode =
                        mode.without(!acl::plain_mode(&xattr.value, mode.mode), AccessReason::Acl);
                }
            }
        }
        if record.kind == Kind::Symlink {
            return copy.set_modified(record.modified).map(|()| record.mode.into());
        }
        self.apply_to(copy, mode, Some(record.modified))
    }

    /// Sets the mode and mtime of a special file, as [`finish_file`](Self::finish_file) does for others.
    pub(crate) fn finish_special(
        &self,
        copy: Inode<'_>,
        inherits_acl: bool,
        choose: impl FnOnce(Owner) -> Adjusted,
        record: &FileRecord,
    ) -> io::Result<Adjusted> {
        let mut mode = choose(copy.status()?.owner);
        if inherits_acl && copy.xattrs()?.iter().any(|xattr| xattr.name == acl::ACCESS) {
            copy.remove_xattr(acl::ACCESS)?;
            mode = mode.noting(AccessReason::DestinationAcl);
        }
        self.apply_to(copy, mode, Some(record.modified))
    }

    /// Whether the entry is a device or a privileged program that no import on this machine has seen.
    pub(crate) fn is_unvouched(&self, record: &FileRecord) -> bool {
        Self::privilege_origin(record.body(), record.mode, &record.attributes)
            .is_some_and(|origin| !self.origins.has(&origin))
    }

    /// The mode for a copy that has the original's `owner` and ACL.
    fn original_mode(&self, record: &FileRecord, owner: Owner) -> Adjusted {
        match record.attributes.original_mode() {
            Some(mode) => mode.into(),
            // Only an import records a program's setuid. Here, `chmod` may have set it.
            None if owner != self.owner && !record.is_dir() => {
                Adjusted::from(record.mode).without(SET_ID, AccessReason::UnknownOwner)
            }
            None => self.for_copy(record.mode.into(), record.content, self.owner),
        }
    }
}

/// Gives `copy` to `wanted`, or at least to that group. Returns its owner then, and the host's refusal.
fn give_to(copy: Inode<'_>, wanted: Owner) -> io::Result<(Owner, Option<io::Error>)> {
    if copy.status()?.owner == wanted {
        return Ok((wanted, None));
    }
    let refusal = copy.set_owner(Some(wanted.user), wanted.group).err();
    if refusal.is_some() {
        // Any user may choose among their own groups. The status shows whether this is one.
        let _ = copy.set_owner(None, wanted.group);
    }
    Ok((copy.status()?.owner, refusal))
}

fn explain(cause: io::Error) -> String {
    match cause.kind() {
        io::ErrorKind::PermissionDenied if Owner::of_process().user != 0 => {
            "only root may set it".into()
        }
        io::ErrorKind::Unsupported => "the file system cannot hold it".into(),
        _ => cause.to_string(),
    }
}
