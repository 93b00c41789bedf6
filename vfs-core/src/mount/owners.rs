//! Translating between the owner and mode that a program sees, and those that the vault stores.
//!
//! A stored mode is [narrowed](crate::write::access) as an import's is, so that it is safe in a copy that
//! has none of the entry's attributes.

use crate::base::model::attributes::SETGID;
use crate::base::model::attributes::{Attribute, AttributeKey};
use crate::base::model::{Attributes, Kind, Owner, acl};
use crate::write::access::Adjusted;

/// Who can use a mount, which decides whose files it shows as theirs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Audience {
    /// The user who serves it. Unless that is root, other users' entries show as this user's, who could
    /// otherwise be locked out of them.
    Owner,
    Everyone,
    /// A confined command, for which only its own user and group exist.
    #[cfg(feature = "run")]
    Confined,
}

#[derive(Clone, Copy)]
pub(super) struct Owners {
    audience: Audience,
    /// The user and group that stored modes apply to.
    vault: Owner,
    /// The owner of an entry that records none, or one that is not shown.
    pub usual: Owner,
}

/// An entry's mode and attributes, as the vault stores them.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Permissions {
    pub mode: u32,
    pub attributes: Attributes,
}

/// What a program asks for when it creates an entry.
#[derive(Clone, Copy)]
pub(super) struct Creation {
    pub kind: Kind,
    pub mode: u32,
    pub umask: u32,
    pub owner: Owner,
}

impl Owners {
    pub(super) fn new(audience: Audience, vault: Owner) -> Self {
        let usual = if audience == Audience::Everyone { vault } else { Owner::of_process() };
        Self { audience, vault, usual }
    }

    /// The owner and mode that a program sees.
    pub(super) fn shown(&self, Permissions { mode, attributes }: &Permissions) -> (Owner, u32) {
        match attributes.owner().unwrap_or(self.usual) {
            owner if self.shows(owner) => (owner, attributes.original_mode().unwrap_or(*mode)),
            _ => (self.usual, *mode),
        }
    }

    /// `old`, changed so that programs see this owner and mode.
    pub(super) fn changed(
        &self,
        old: &Permissions,
        kind: Kind,
        (owner, mode): (Owner, u32),
    ) -> Permissions {
        let mut attributes = old.attributes.clone();
        if owner != self.shown(old).0 {
            attributes.set(Attribute::Owner(owner));
        }
        let mut stored = Adjusted::from(mode);
        if let Some(acl) = attributes.xattr(acl::ACCESS).map(|acl| acl::with_mode(acl, mode)) {
            stored = acl::plain_mode(&acl, mode).into();
            attributes.put_xattr(acl::ACCESS, Some(&acl));
        }
        if let Some(owner) =
            attributes.owner().filter(|it| self.shows(*it) && kind != Kind::Symlink)
        {
            stored = stored.handed_over(owner, self.vault);
        }
        match stored.mode == mode {
            true => attributes.remove(AttributeKey::Mode),
            false => attributes.set(Attribute::Mode(mode)),
        }
        Permissions { mode: stored.mode, attributes }
    }

    /// The permissions of a new entry. It inherits its directory's group if that is setgid, and its
    /// default ACL, which then takes the place of the umask.
    pub(super) fn of_new(&self, dir: &Permissions, creation: Creation) -> Permissions {
        let Creation { kind, mode, umask, mut owner } = creation;
        let (mut mode, mut attributes) = (mode & 0o7777, Attributes::default());
        let ((dir_owner, dir_mode), is_dir) = (self.shown(dir), kind == Kind::Directory);
        if dir_mode & SETGID != 0 {
            owner.group = dir_owner.group;
            mode |= if is_dir { SETGID } else { 0 };
        }
        match dir.attributes.xattr(acl::DEFAULT) {
            _ if kind == Kind::Symlink => {}
            Some(default) => {
                mode &= 0o7000 | acl::mode_of(default);
                attributes
                    .put_xattr(acl::ACCESS, Some(default).filter(|it| !acl::is_only_a_mode(it)));
                attributes.put_xattr(acl::DEFAULT, Some(default).filter(|_| is_dir));
            }
            None => mode &= !umask,
        }
        self.changed(&Permissions { mode, attributes }, kind, (owner, mode))
    }

    fn shows(&self, owner: Owner) -> bool {
        match self.audience {
            Audience::Owner => self.usual.user == 0 || owner.user == self.usual.user,
            Audience::Everyone => true,
            #[cfg(feature = "run")]
            Audience::Confined => owner == self.usual,
        }
    }
}
