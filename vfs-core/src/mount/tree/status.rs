//! Changing an entry's owner, mode, ACLs and times.

use rustix::io::Errno;

use super::{Handle, Ino, Stat, Tree};
use crate::base::model::attributes::{CAPABILITY, SETGID, SETUID};
use crate::base::model::{Owner, Time, acl};
use crate::mount::fault::Attempt;
use crate::mount::owners::Permissions;

/// What `setattr` changes.
#[derive(Default, Clone, Copy)]
pub(in crate::mount) struct StatusChange {
    pub mode: Option<u32>,
    pub user: Option<u32>,
    pub group: Option<u32>,
    pub size: Option<u64>,
    pub accessed: Option<Time>,
    pub modified: Option<Time>,
    /// Whether to clear the setuid and setgid bits, as a `chown` or an unprivileged write must.
    pub drops_privileges: bool,
}

impl Tree {
    pub(in crate::mount) fn change_status(
        &mut self,
        (ino, handle): (Ino, Option<Handle>),
        change: StatusChange,
    ) -> Attempt<Stat> {
        let StatusChange { mode, user, group, size, accessed, modified, drops_privileges } = change;
        let node = self.current(ino)?;
        let old @ (old_owner, old_mode) = self.owners.shown(&node.permissions);
        let owner =
            Owner { user: user.unwrap_or(old_owner.user), group: group.unwrap_or(old_owner.group) };
        // Without the group's permission to execute, setgid gives no privilege.
        let privileges = if old_mode & 0o010 == 0 { SETUID } else { SETUID | SETGID };
        let kept = if drops_privileges { old_mode & !privileges } else { old_mode };
        let new = (owner, mode.map_or(kept, |mode| mode & 0o7777));
        if owner != old_owner && !self.guard.keeps_attributes {
            return Err(Errno::PERM.into());
        } else if new != old || mode.is_some() || size.is_some() || modified.is_some() {
            self.check_allowed(ino, None)?;
        }
        if let Some(size) = size {
            self.truncate((ino, handle), size)?;
        }
        if new != old {
            let node = self.node(ino)?;
            let mut permissions = self.owners.changed(&node.permissions, node.kind, new);
            if owner != old_owner {
                permissions.attributes.put_xattr(CAPABILITY, None);
            }
            self.set_permissions(ino, permissions);
        }
        // The mtime that accompanies a truncation is committed with the content, not on its own.
        if let Some(time) = modified.filter(|_| size.is_none()) {
            self.edit(ino, |node| {
                node.accessed.get_or_insert(node.modified);
                (node.modified, node.changed.time) = (time, true);
            });
        }
        let node = self.node_mut(ino)?;
        node.accessed = accessed.or(node.accessed);
        if mode.or(user).or(group).is_some() || accessed.or(modified).is_some() {
            node.status_changed = Time::now();
        }
        self.stat(ino)
    }

    pub(in crate::mount) fn drop_privileges(&mut self, ino: Ino) -> Attempt<()> {
        let change = StatusChange { drops_privileges: true, ..StatusChange::default() };
        self.change_status((ino, None), change).map(drop)
    }

    /// Sets or removes an ACL, which the kernel has validated. An access ACL sets the mode too.
    pub(super) fn set_acl(
        &mut self,
        (ino, name): (Ino, &[u8]),
        value: Option<&[u8]>,
    ) -> Attempt<()> {
        let node = self.current(ino)?;
        let (mut permissions, (owner, mut mode)) =
            (node.permissions.clone(), self.owners.shown(&node.permissions));
        let access = value.filter(|_| name == acl::ACCESS);
        access.into_iter().for_each(|acl| mode = mode & 0o7000 | acl::mode_of(acl));
        let stored = value.filter(|_| !access.is_some_and(acl::is_only_a_mode));
        if stored.is_some() && !self.guard.keeps_attributes {
            return Err(Errno::OPNOTSUPP.into());
        }
        permissions.attributes.put_xattr(name, stored);
        let permissions = self.owners.changed(&permissions, node.kind, (owner, mode));
        if permissions.attributes.fault().is_some() {
            return Err(Errno::NOSPC.into());
        } else if permissions != node.permissions {
            self.set_permissions(ino, permissions);
        }
        Ok(())
    }

    pub(super) fn set_permissions(&mut self, ino: Ino, permissions: Permissions) {
        self.edit(ino, |node| {
            (node.permissions, node.changed.permissions) = (permissions, true);
            node.status_changed = Time::now();
        });
    }
}
