//! The values of rows. Their names, fields and order are the format: see `docs/format.md`.

use serde::{Deserialize, Serialize};

use super::FileRecord;
use crate::base::model::{
    ActorId, BranchId, Content, ContentHash, FileId, GlobalId, Kind, Label, QuotaUsage, Seq, Time,
};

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

/// An entry that was removed. Its other fields are read from the branch as it was just before this
/// row's seq.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct TrashRecord {
    #[serde(with = "serde_bytes")]
    pub path: Vec<u8>,
    pub kind: Kind,
    pub size: u64,
    pub time: Time,
}

/// The counts of a branch's entries, without the root and the special files.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Totals {
    pub files: u64,
    pub directories: u64,
    pub symlinks: u64,
    /// The sizes of the files.
    pub bytes: u64,
}

impl Totals {
    pub(crate) fn quota_usage(self) -> QuotaUsage {
        QuotaUsage { bytes: self.bytes, files: self.files.saturating_add(self.symlinks) }
    }

    /// Adds `record` to the totals if `sign` is 1, and subtracts it if `sign` is -1.
    pub(crate) fn count(&mut self, record: &FileRecord, sign: i64) {
        let (counter, bytes) = match record.kind {
            Kind::File => (&mut self.files, record.size() as i64),
            Kind::Directory => (&mut self.directories, 0),
            Kind::Symlink => (&mut self.symlinks, 0),
            Kind::Fifo | Kind::Socket | Kind::CharDevice | Kind::BlockDevice => return,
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
    /// Whether this is a parent that a shallow clone lacks. Such a parent keeps its own global id,
    /// but has seq 0.
    pub(crate) fn is_absent(self) -> bool {
        self.seq == Seq::ORIGIN && self.global_id != GlobalId::SHARED
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct CommitRecord {
    pub global_id: GlobalId,
    pub branch: BranchId,
    /// The previous commit, and for a merge, the merged commit after it.
    pub parents: Vec<CommitRef>,
    /// Lower than an earlier commit's time only if some clock was wrong.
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
    /// When the commit was made in its original vault.
    pub time: Time,
    pub signer: ActorId,
    /// Some of the commit's ancestors are not in this vault, as in a shallow clone.
    pub partial: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct BranchRecord {
    pub name: Label,
    /// The branch and seq of the commit that this branch started from.
    pub fork: Option<(BranchId, Seq)>,
    pub head: CommitRef,
    pub totals: Totals,
    pub created: Time,
    pub deleted: bool,
    /// A tracking branch has no commits or rows of its own, and only points at the head of a
    /// remote's branch.
    pub tracking: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SnapshotRecord {
    pub branch: BranchId,
    pub seq: Seq,
    pub created: Time,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct QuotaRecord {
    pub bytes: Option<u64>,
    pub files: Option<u64>,
}

/// What is kept under an idempotency key, so that a retry can be recognised.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RequestRecord {
    /// The commit that the first attempt started from.
    pub base: Seq,
    pub result: Option<Seq>,
    /// A hash of the request's changes, which tells a retry from a reuse of the key.
    pub digest: ContentHash,
}

/// Ids of git commits, of 20 or 32 bytes.
#[derive(Debug, Default, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct GitLinkRecord {
    /// The git commit that was imported at this seq. The branch then had each of that commit's
    /// files.
    pub imported: Option<serde_bytes::ByteBuf>,
    /// The git commit that the branch was promoted to at this seq. Any file that is in both has the
    /// same bytes in both.
    pub promoted: Option<serde_bytes::ByteBuf>,
}

/// An object's reference counts. An object that has this row is *held*, and has a reference on each
/// object that it needs.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ObjectRecord {
    /// References from versions, from lists, and from chunks that use this object as their
    /// dictionary or block.
    pub refs: u64,
    /// References from deltas that use this object as their base.
    pub as_base: u64,
    /// A repair dropped the object, which then holds no references until it is stored again.
    pub missing: bool,
}

/// The vault's counters, rewritten by every write.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct State {
    /// The key of this row. It is not serialized.
    #[serde(skip)]
    pub key: u32,
    pub vault_id: GlobalId,
    pub last_commit: CommitRef,
    pub last_time: Time,
    pub next_file: FileId,
    pub next_branch: BranchId,
    /// The number of rows in each collection, indexed by the collection's number.
    pub rows: Vec<u64>,
    /// The length of all objects, as stored.
    pub stored_bytes: u64,
    /// The dictionary for new chunks. This does not count as a reference: `gc` clears the field
    /// when it deletes the object.
    pub dictionary: Option<ContentHash>,
    pub missing_objects: u64,
    pub prunes: u64,
    /// Counts the writes in which `gc` deleted something.
    #[serde(rename = "collections")]
    pub gc_runs: u64,
    pub repairs: u64,
}

impl State {
    /// Whether the vault can gain features, which one of format 1 cannot.
    pub(crate) fn allows_features(&self) -> bool {
        self.key > 0
    }

    /// The count of a collection's rows, which is 0 if the vault lacks the collection.
    pub(crate) fn rows_in(&self, table_id: super::TableId) -> u64 {
        self.rows.get(table_id.number()).copied().unwrap_or_default()
    }

    /// The count of a collection's rows, to change it.
    pub(crate) fn rows_mut(&mut self, table_id: super::TableId) -> &mut u64 {
        self.rows.resize(self.rows.len().max(table_id.number() + 1), 0);
        &mut self.rows[table_id.number()]
    }

    pub(crate) fn new_branch(&mut self) -> crate::Result<BranchId> {
        let exhausted = || crate::Error::Unsupported("the vault has used every branch id".into());
        let next = BranchId(self.next_branch.0.checked_add(1).ok_or_else(exhausted)?);
        Ok(std::mem::replace(&mut self.next_branch, next))
    }
}
