//! Narrows modes as entries enter and leave a vault, so that a copy gives nobody more access than
//! its original did.
//!
//! An entry's mode has a fixed meaning: those bits, for the user and group that own the vault's
//! directory, with no ACL. So it is safe for every copy that ignores the entry's attributes. An entry
//! with another owner or group, or with an ACL, is narrowed on the way in, and its original mode is
//! kept among its attributes. A copy that gets another owner or group is narrowed on the way out.
//! What only this machine can vouch for is kept in its [`Origins`].

mod audience;
mod change;
mod inspect;
mod origins;
mod preserve;

use std::fs::File;
use std::io;
use std::os::fd::AsFd;

pub(crate) use audience::Audience;
pub(crate) use change::Adjusted;
pub use change::{AccessChange, AccessReason};
pub(crate) use inspect::Inspected;
pub(crate) use origins::{OriginNote, Origins};
pub(crate) use preserve::Refusal;

use crate::Result;
use crate::base::host::{
    self, Acl, Directory, FileSystem, FileSystems, Inode, NewEntry, Owner, Status,
};
pub(crate) use crate::base::model::attributes::SET_ID;
use crate::base::model::attributes::{SETGID, SETUID};
use crate::base::model::{Attributes, Content, Kind, Time, acl};
use crate::open::Home;
use crate::read::history::vault_owner;
use crate::read::view::View;
use crate::storage::rows::is_privileged;

const SHARED_WRITE: u32 = 0o022;

/// What one vault needs to know in order to translate modes to and from the host.
pub(crate) struct Access {
    /// The user and group to which the stored modes apply.
    pub owner: Owner,
    pub origins: Origins,
    pub file_systems: FileSystems,
    /// Whether attributes and special files are to be stored.
    pub keeps_attributes: bool,
}

impl Access {
    /// A vault without a directory belongs to this process's user.
    pub(crate) fn of(home: Option<&Home>) -> Result<Self> {
        let owner = vault_owner(home)?;
        let (origins, mut file_systems) = (Origins::load(home)?, FileSystems::new());
        file_systems.correct(|mount| origins.lacks_modes(mount).then_some(true));
        Ok(Self { owner, origins, file_systems, keeps_attributes: false })
    }

    /// The access for an import, which keeps attributes unless the vault has format 1.
    pub(crate) fn for_import(view: &View) -> Result<Self> {
        let keeps_attributes = view.session().format()?.number > 1;
        Ok(Self { keeps_attributes, ..Self::of(view.store.home.as_ref())? })
    }

    /// `status`, in which a special file has its kind if the vault can hold it.
    pub(crate) fn admit_special(&self, status: Status) -> Status {
        match status.special {
            Some(_) if self.keeps_attributes && self.file_system(&status).has_modes() => {
                status.allowing_special()
            }
            Some(kind) if !self.keeps_attributes => {
                let refusal = match kind {
                    Kind::Fifo => "a FIFO, which needs format 2: run `vfs upgrade`",
                    Kind::Socket => "a socket, which needs format 2: run `vfs upgrade`",
                    _ => "a device, which needs format 2: run `vfs upgrade`",
                };
                Status { kind: Err(refusal), ..status }
            }
            _ => status,
        }
    }

    /// Tests whether the file system of `dir` keeps modes, by setting one on a temporary file. This
    /// is done only if the mount table cannot tell. The result is recorded for imports, which never
    /// write to their source and so cannot make the test.
    pub(crate) fn try_modes(&mut self, dir: &Directory, temporary: &[u8]) {
        const TRIAL: u32 = 0o650;
        let status = Status::of(dir).ok();
        let Some(mount) = status.and_then(|it| self.file_systems.in_doubt(&it.stamp)) else {
            return;
        };
        let trial = |file: &File| self.apply(file, TRIAL.into(), None);
        // If the test file cannot be written, assume that the file system keeps modes.
        let Ok((_, kept)) = NewEntry::file(dir, temporary, trial) else { return };
        let (origin, device, lacks_modes) =
            (OriginNote::no_modes(mount), mount.device, kept.mode != TRIAL);
        if !lacks_modes {
            self.origins.forget(&origin);
        } else if Owner::of_process().user == self.owner.user {
            // Ignore a failure, so that a read-only vault can still be exported.
            let _ = self.origins.note([origin]);
        }
        self.file_systems.correct(|mount| (mount.device == device).then_some(lacks_modes));
    }

    pub(crate) fn file_system(&self, status: &Status) -> FileSystem {
        self.file_systems.of(&status.stamp)
    }

    /// The mode for a copy that belongs to `owner`. `content` is `None` for a directory.
    pub(crate) fn for_copy(
        &self,
        stored: Adjusted,
        content: Option<Content>,
        owner: Owner,
    ) -> Adjusted {
        let adjusted = stored.handed_over(self.owner, owner);
        // An earlier release, or another machine, may have stored these bits for another user.
        match self.set_id_origin(stored.original, content) {
            Some(origin) if !self.origins.has(&origin) => {
                adjusted.without(SET_ID, AccessReason::UnknownOwner)
            }
            _ => adjusted,
        }
    }

    /// The origin to record for a file that is stored with `mode`, if that is setuid or setgid.
    pub(crate) fn set_id_origin(&self, mode: u32, content: Option<Content>) -> Option<OriginNote> {
        let content = content.filter(|_| mode & SET_ID != 0)?;
        Some(OriginNote::set_id(&content.hash, mode, self.owner))
    }

    /// The origin to record for an entry with these attributes, if they make it privileged.
    pub(crate) fn privilege_origin(
        (kind, content): (Kind, Option<Content>),
        mode: u32,
        attributes: &Attributes,
    ) -> Option<OriginNote> {
        let content = content.filter(|_| is_privileged(kind, attributes))?;
        Some(OriginNote::privileged(kind, &content.hash, mode, attributes))
    }

    /// Sets the final mode and mtime of a new file, which so far only its owner could open.
    /// `choose` is given the owner that the host assigned, and returns the mode.
    pub(crate) fn finish_file(
        &self,
        file: impl AsFd,
        inherits_acl: bool,
        choose: impl FnOnce(Owner) -> Adjusted,
        modified: Option<Time>,
    ) -> io::Result<Adjusted> {
        let mut mode = choose(Status::of(&file)?.owner);
        if inherits_acl && Acl::remove(&file)? {
            mode = mode.noting(AccessReason::DestinationAcl);
        }
        self.apply(file, mode, modified)
    }

    /// Sets a mode and mtime, and returns the mode that the file system has kept.
    pub(crate) fn apply(
        &self,
        target: impl AsFd,
        wanted: Adjusted,
        modified: Option<Time>,
    ) -> io::Result<Adjusted> {
        self.apply_to(Inode::of(&target), wanted, modified)
    }

    fn apply_to(
        &self,
        target: Inode<'_>,
        wanted: Adjusted,
        modified: Option<Time>,
    ) -> io::Result<Adjusted> {
        let refusal = target.set_mode(wanted.mode).err();
        let dated = modified.map_or(Ok(()), |time| target.set_modified(time));
        let status = target.status()?;
        match refusal {
            // Tolerate this: a mount that shows every file as one user's lets no other user set a
            // mode or a time.
            Some(cause) if self.file_system(&status) != FileSystem::Posix && is_refusal(&cause) => {
            }
            Some(cause) => return Err(cause),
            None => dated?,
        }
        Ok(wanted.kept_as(status.mode))
    }
}

/// The permissions that an entry really grants, as a plain mode for its own owner and group. It
/// allows for an ACL, the immutable and append-only flags, and a `nosuid` mount.
#[cfg(feature = "workspaces")]
pub(crate) fn in_effect(entry: impl AsFd, status: &Status) -> io::Result<Adjusted> {
    let acl = if status.mode & 0o077 == 0 { None } else { Acl::of(&entry)? };
    Ok(in_effect_under(acl.as_ref().map(Acl::as_bytes), Inode::of(&entry), status))
}

/// The permissions that an entry really grants, given its ACL.
fn in_effect_under(acl: Option<&[u8]>, entry: Inode<'_>, status: &Status) -> Adjusted {
    let mut mode = Adjusted::from(status.mode);
    if let Some(acl) = acl.filter(|_| status.mode & 0o077 != 0) {
        mode = mode
            .without(!acl::plain_mode(acl, status.mode), AccessReason::Acl)
            .noting(AccessReason::Acl);
    }
    let Inode::Open(entry) = entry else { return mode };
    if mode.mode & SHARED_WRITE != 0 && host::is_write_protected(entry) {
        mode = mode.without(SHARED_WRITE, AccessReason::NotInEffect);
    }
    if status.kind == Ok(Kind::File) && mode.mode & SET_ID != 0 && host::is_on_nosuid_mount(entry) {
        mode = mode.without(SET_ID, AccessReason::NotInEffect);
    }
    mode
}

/// The mode to store for an entry on a file system that shows one mode for all its files. That is
/// the `known` mode if the vault has one, or else the default, narrowed by what the mount shows.
pub(crate) fn in_place_of_a_mode(status: &Status, known: Option<u32>) -> Adjusted {
    known.unwrap_or(status.kind.map_or(0, Kind::default_mode) & (status.mode | 0o700)).into()
}

fn is_refusal(cause: &io::Error) -> bool {
    use io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    matches!(cause.kind(), InvalidInput | PermissionDenied | Unsupported)
}

impl Adjusted {
    /// Narrows the mode of an entry that passes from one owner and group to another.
    pub(crate) fn handed_over(mut self, from: Owner, to: Owner) -> Self {
        let for_both = |bits: u32| ((bits & 0o7) << 3) | (bits & 0o7);
        if from.user != to.user {
            // The old owner now falls under the group or others, so those get no more than it had.
            let beyond_owner = for_both(!self.mode >> 6);
            self = self.without(SETUID | beyond_owner, AccessReason::OtherOwner);
        }
        if from.group != to.group {
            // A user may have moved between the group and others, so keep only the bits both had.
            let not_shared = for_both(!((self.mode >> 3) & self.mode));
            self = self.without(SETGID | not_shared, AccessReason::OtherGroup);
        }
        self
    }
}
