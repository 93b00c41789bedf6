//! One entry of a mount.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

use super::annotations::Annotation;
use crate::base::model::attributes::{AttributeKey, CAPABILITY};
use crate::base::model::{Content, Device, FileId, Kind, Name, Owner, Time, VaultPath};
use crate::mount::body::Body;
use crate::mount::owners::{Owners, Permissions};
use crate::storage::rows::FileRecord;

pub(in crate::mount) type Ino = u64;

pub(super) struct Node {
    /// The vault's entry that this node is, or will become the next version of. `None` for a new
    /// node.
    pub id: Option<FileId>,
    pub parent: Ino,
    pub name: Name,
    pub is_linked: bool,
    /// Whether another writer's commit removed the entry. The kernel may still have its name
    /// cached.
    pub has_vanished: bool,
    pub kind: Kind,
    pub permissions: Permissions,
    pub created: Time,
    pub modified: Time,
    pub status_changed: Time,
    /// The atime, if a program has set it.
    pub accessed: Option<Time>,
    /// If this is only a further name of a file, the node that has its body, permissions and times.
    pub inode: Option<Ino>,
    /// The nodes whose `inode` is this one.
    pub other_names: BTreeSet<Ino>,
    /// Whether another writer has parted one of them from the file, which the kernel may not know yet.
    pub has_lost_a_name: bool,

    /// The content that the vault has for `id`.
    pub stored: Option<Content>,
    pub body: Body,
    /// The body as it was when a program last closed or synced it, until that is committed.
    pub closed: Option<Box<ClosedBody>>,
    /// Whether another writer's commit changed the content since the kernel last opened the file.
    pub has_stale_pages: bool,

    pub entries: BTreeMap<Name, Ino>,
    /// Whether `entries` is the whole directory, so that a lookup need not ask the vault.
    pub is_complete: bool,

    pub changed: Changed,
    /// The pending changes to tags and metadata. `None` removes the annotation.
    pub annotations: BTreeMap<Annotation, Option<String>>,
    /// The number of the node's last change. It shows whether a commit included all the node's
    /// changes, and which of two nodes changed first.
    pub change_number: u64,
    /// When and where a program last closed it with new content.
    pub written: Option<Box<Written>>,
    /// Whether the node was created in this mount and has at most one version, so that it may be an
    /// editor's temporary file.
    pub is_scratch: bool,
    /// Whether the node has given its entry to the file that a program saved in its place.
    pub is_backup: bool,
    /// Where the node was before its last rename.
    pub former: Option<Box<FormerPlace>>,
    /// The kernel's reference count: lookups that it has not yet forgotten.
    pub lookups: u64,
    pub opens: u32,
}

pub(super) struct ClosedBody {
    pub body: Body,
    pub state: CommitState,
}

pub(super) struct FormerPlace {
    pub dir: Ino,
    pub name: Name,
    pub left_at: Instant,
}

#[derive(Clone)]
pub(in crate::mount) struct Written {
    pub change_number: u64,
    pub path: VaultPath,
}

/// How far a closed body is on its way into the vault.
#[derive(Clone, PartialEq, Eq)]
pub(super) enum CommitState {
    /// A descriptor was closed, but duplicates of it may still be open. The body becomes due on
    /// `release`, or when a client of the daemon asks for closed files to be committed.
    Flushed,
    /// The next commit takes the body.
    Due,
    /// The body cannot be stored, for this reason.
    Lost(String),
}

/// What differs from the vault's record.
#[derive(Default, Clone, Copy)]
pub(in crate::mount) struct Changed {
    pub place: bool,
    pub permissions: bool,
    pub time: bool,
}

/// What `stat` says.
pub(in crate::mount) struct Stat {
    pub ino: Ino,
    pub kind: Kind,
    pub size: u64,
    pub mode: u32,
    pub owner: Owner,
    pub links: u32,
    pub created: Time,
    pub accessed: Time,
    pub modified: Time,
    pub status_changed: Time,
    pub device: Device,
}

impl Node {
    pub(super) fn new(kind: Kind, permissions: Permissions, parent: Ino, name: Name) -> Self {
        let now = Time::now();
        Self {
            id: None,
            parent,
            name,
            is_linked: true,
            has_vanished: false,
            kind,
            permissions,
            created: now,
            modified: now,
            status_changed: now,
            accessed: None,
            inode: None,
            other_names: BTreeSet::new(),
            has_lost_a_name: false,
            stored: None,
            body: if kind == Kind::Directory { Body::default() } else { Body::new() },
            closed: None,
            has_stale_pages: false,
            entries: BTreeMap::new(),
            is_complete: true,
            changed: Changed::default(),
            annotations: BTreeMap::new(),
            change_number: 0,
            written: None,
            is_scratch: true,
            is_backup: false,
            former: None,
            lookups: 0,
            opens: 0,
        }
    }

    pub(super) fn stored(id: FileId, record: FileRecord, parent: Ino) -> Self {
        let FileRecord { kind, mode, name, content, created, modified, attributes, .. } = record;
        Self {
            id: Some(id),
            created,
            modified,
            // The vault keeps no ctime.
            status_changed: modified,
            stored: content,
            body: Body::of(content),
            is_complete: false,
            is_scratch: false,
            ..Self::new(kind, Permissions { mode, attributes }, parent, name)
        }
    }

    pub(super) fn is_dir(&self) -> bool {
        self.kind == Kind::Directory
    }

    /// Whether this is a new file that has not been closed or synced yet. It stays out of the vault
    /// until then, so that it gets no empty first version.
    pub(super) fn awaits_first_close(&self) -> bool {
        self.id.is_none() && !self.is_dir() && self.inode.is_none() && self.due().is_none()
    }

    /// The closed body that the next commit will take, if any.
    pub(super) fn due(&self) -> Option<&Body> {
        self.closed.as_deref().filter(|it| it.state == CommitState::Due).map(|it| &it.body)
    }

    /// Whether the node has content that is not committed yet.
    pub(super) fn has_own_content(&self) -> bool {
        self.body.edits > 0 || self.closed.is_some()
    }

    pub(super) fn is_unused(&self) -> bool {
        self.lookups == 0 && self.opens == 0 && self.entries.is_empty() && !self.is_hard_link()
    }

    pub(super) fn is_hard_link(&self) -> bool {
        self.inode.is_some() || !self.other_names.is_empty()
    }

    /// The number of names that the file has.
    pub(super) fn links(&self) -> u64 {
        u64::from(self.is_linked) + self.other_names.len() as u64
    }

    /// The id under which the vault may have entries of this directory that are not in memory.
    pub(super) fn stored_entries(&self) -> Option<FileId> {
        self.id.filter(|_| self.is_dir() && !self.is_complete)
    }

    pub(super) fn touch(&mut self) {
        self.modified = Time::now();
        self.status_changed = self.modified;
    }

    /// Notes new content. That takes away a program's capabilities, and the id of links that have gone.
    pub(super) fn note_new_content(&mut self) {
        self.touch();
        let stale_link = self.other_names.is_empty().then_some(AttributeKey::Link);
        for key in stale_link.into_iter().chain([AttributeKey::Xattr(CAPABILITY)]) {
            self.changed.permissions |= self.permissions.attributes.get(key).is_some();
            self.permissions.attributes.remove(key);
        }
    }

    pub(super) fn stat(&self, ino: Ino, owners: &Owners) -> Stat {
        let Self { kind, created, modified, status_changed, .. } = *self;
        let (owner, mode) = owners.shown(&self.permissions);
        Stat {
            ino,
            kind,
            size: self.body.size,
            mode,
            owner,
            links: self.links() as u32,
            created,
            accessed: self.accessed.unwrap_or(modified),
            modified,
            status_changed,
            device: self.permissions.attributes.device().unwrap_or_default(),
        }
    }
}

impl Stat {
    /// An entry as the vault has it.
    pub(in crate::mount) fn of_record(ino: Ino, record: FileRecord, owners: &Owners) -> Self {
        Node::stored(FileId::ROOT, record, ino).stat(ino, owners)
    }
}
