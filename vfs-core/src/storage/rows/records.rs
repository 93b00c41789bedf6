//! The values of rows. Their names, fields and order are the format: see `docs/format.md`.

use serde::{Deserialize, Serialize};

use crate::base::model::{
    ActorId, BranchId, Content, ContentHash, Entry, FileId, GlobalId, Kind, Label, Name, Seq, Time,
    VaultPath, Version,
};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct FileRecord {
    pub global_id: GlobalId,
    pub parent: FileId,
    pub name: Name,
    pub kind: Kind,
    /// `None` exactly for a directory.
    pub content: Option<Content>,
    pub version: Version,
    pub mode: u32,
    pub created: Time,
    pub modified: Time,
}

impl FileRecord {
    pub(crate) fn is_dir(&self) -> bool {
        self.kind == Kind::Directory
    }

    pub(crate) fn size(&self) -> u64 {
        self.content.map_or(0, |content| content.size)
    }

    /// What a version is a version of.
    pub(crate) fn body(&self) -> (Kind, Option<Content>) {
        (self.kind, self.content)
    }

    pub(crate) fn place(&self) -> (FileId, Name) {
        (self.parent, self.name.clone())
    }

    pub(crate) fn entry(&self, id: FileId, path: VaultPath) -> Entry {
        let Self { kind, version, mode, created, modified, .. } = *self;
        let hash = self.content.map(|content| content.hash);
        Entry { path, id, kind, size: self.size(), hash, version, mode, created, modified }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct VersionRecord {
    pub time: Time,
    pub state: VersionState,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum VersionState {
    /// Holds a reference on its content, and on its patch.
    Stored {
        content: Content,
        origin: Origin,
    },
    Deleted,
    Pruned,
}

/// How a version came about.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Origin {
    Write,
    DocSet,
    DocPatch(Content),
}

impl VersionState {
    /// The contents that this version holds a reference on.
    pub(crate) fn holds(self) -> impl Iterator<Item = Content> {
        let (content, patch) = match self {
            Self::Stored { content, origin: Origin::DocPatch(patch) } => {
                (Some(content), Some(patch))
            }
            Self::Stored { content, .. } => (Some(content), None),
            Self::Deleted | Self::Pruned => (None, None),
        };
        content.into_iter().chain(patch)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct TagRecord {
    /// `0xRRGGBB`.
    pub color: Option<u32>,
    pub created: Time,
}

/// An entry that was removed. The rest of it is read from just before the row's seq.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct TrashRecord {
    #[serde(with = "serde_bytes")]
    pub path: Vec<u8>,
    pub kind: Kind,
    pub size: u64,
    pub time: Time,
}

/// What a branch holds in all, the root aside.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Totals {
    pub files: u64,
    pub directories: u64,
    pub symlinks: u64,
    /// The sizes of the files.
    pub bytes: u64,
}

impl Totals {
    /// Counts `record` in, or with a `sign` of -1 out.
    pub(crate) fn count(&mut self, record: &FileRecord, sign: i64) {
        let (counter, bytes) = match record.kind {
            Kind::File => (&mut self.files, record.size() as i64),
            Kind::Directory => (&mut self.directories, 0),
            Kind::Symlink => (&mut self.symlinks, 0),
        };
        *counter = counter.saturating_add_signed(sign);
        self.bytes = self.bytes.saturating_add_signed(bytes.saturating_mul(sign));
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct CommitRef {
    pub seq: Seq,
    pub global_id: GlobalId,
}

impl CommitRef {
    /// A parent that a shallow clone lacks is given by its own id, and the origin's seq.
    pub(crate) fn is_absent(self) -> bool {
        self.seq == Seq::ORIGIN && self.global_id != GlobalId::SHARED
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct CommitRecord {
    pub global_id: GlobalId,
    pub branch: BranchId,
    /// The commit that it follows, then the one that it merges.
    pub parents: Vec<CommitRef>,
    /// Earlier than that of a lower seq only where a clock was wrong.
    pub time: Time,
    pub actor: Option<String>,
    pub message: Option<String>,
    pub summary: String,
    pub request: Option<(Label, u64)>,
    pub totals: Totals,
    pub pulled: Option<Pulled>,
}

/// What is known of a commit that came from a remote.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Pulled {
    /// When it was first made.
    pub time: Time,
    pub signer: ActorId,
    /// Its true parents are not all here, as in a shallow clone.
    pub partial: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct BranchRecord {
    pub name: Label,
    /// The commit that it started from, and that commit's branch.
    pub fork: Option<(BranchId, Seq)>,
    pub head: CommitRef,
    pub totals: Totals,
    pub created: Time,
    pub deleted: bool,
    /// It has no commits or rows of its own, and only points at the head of a remote's branch.
    pub tracking: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SnapshotRecord {
    pub branch: BranchId,
    pub seq: Seq,
    pub created: Time,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RequestRecord {
    /// The commit that the first attempt started from.
    pub base: Seq,
    pub result: Option<Seq>,
    pub digest: ContentHash,
}

/// Ids of git commits, of 20 or 32 bytes.
#[derive(Debug, Default, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct GitLinkRecord {
    /// The row's commit imported it, so the branch then had each of its files.
    pub imported: Option<serde_bytes::ByteBuf>,
    /// Each file that is both in it and on the branch at the row's seq has the same bytes in both.
    pub promoted: Option<serde_bytes::ByteBuf>,
}

/// Who needs an object. An object with this row holds a reference on each object that it needs.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ObjectRecord {
    /// From versions, from lists, and from chunks that it is the dictionary of.
    pub refs: u64,
    /// From deltas that it is the base of.
    pub as_base: u64,
    /// A repair dropped the object, which then holds no references until it is stored again.
    pub missing: bool,
}

/// The vault's counters, rewritten by every write.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct State {
    /// The key of this row, which is no part of its record.
    #[serde(skip)]
    pub key: u32,
    pub vault_id: GlobalId,
    pub last_commit: CommitRef,
    pub last_time: Time,
    pub next_file: FileId,
    pub next_branch: BranchId,
    /// The rows in each collection, by its number.
    pub rows: Vec<u64>,
    /// The length of all objects, as stored.
    pub stored_bytes: u64,
    /// What new chunks are compressed with. Not a reference: `gc` clears it with the object.
    pub dictionary: Option<ContentHash>,
    pub missing_objects: u64,
    pub prunes: u64,
    /// Counts the writes in which `gc` deleted something.
    #[serde(rename = "collections")]
    pub gc_runs: u64,
    pub repairs: u64,
}

impl State {
    pub(crate) fn new_branch(&mut self) -> crate::Result<BranchId> {
        let exhausted = || crate::Error::Unsupported("the vault has used every branch id".into());
        let next = BranchId(self.next_branch.0.checked_add(1).ok_or_else(exhausted)?);
        Ok(std::mem::replace(&mut self.next_branch, next))
    }
}
