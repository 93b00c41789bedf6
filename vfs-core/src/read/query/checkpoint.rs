//! The checkpoint that is stored with an index, and records which commits the index covers.

use serde::{Deserialize, Serialize};
use vfs_search::internal::{Serial, Snapshot};

use super::documents::{Document, Scope};
use crate::Result;
use crate::base::model::{BranchId, GlobalId, Seq};
use crate::storage::rows::schema::COMMITS;
use crate::storage::rows::{Codec, CommitRef, Session, State};
use crate::storage::timeline::Lineage;

/// The most points that a checkpoint keeps. The least recently used is dropped, and its branch then
/// catches up from another branch's point.
const MAX_POINTS: usize = 256;
/// The most readers that it remembers. One that is forgotten counts as new.
const MAX_READERS: usize = 64;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Checkpoint {
    vault_id: GlobalId,
    /// The latest commit seen. If the vault lacks it, the vault was restored from an older copy.
    latest: CommitRef,
    /// Points whose content is all in the index or in `unreadable`, the most recently used last.
    points: Vec<(Scope, BranchId, Seq)>,
    /// The documents that were damaged when they were last tried. Each catch-up tries them again.
    pub unreadable: Vec<Document>,
    /// The vault's count of `gc` runs when the index was last cleared of collected content.
    pub gc_runs: Option<u64>,
    /// The vault's last commit when documents were last removed. An older session may still see them.
    pub last_removal: Seq,
    /// Words of removed documents may still be in the index's files.
    pub needs_purge: bool,
    /// Each reader's id, and the serial below which it has been asked about every document. Programs
    /// with different readers can share an index, so one may add documents that another would read.
    readers: Vec<(String, u64)>,
}

impl Checkpoint {
    /// Decodes a checkpoint, or starts a new one if `bytes` do not describe this vault's history.
    /// The index's documents can stay in either case, because they are keyed by content hash.
    pub(super) fn read(bytes: &[u8], session: &Session, state: &State) -> Result<Self> {
        if let Some(stored) = Codec::Bincode.decode::<Self>(bytes)
            && stored.vault_id == state.vault_id
        {
            let commit = session.get(&COMMITS, &stored.latest.seq)?;
            if commit.is_some_and(|commit| commit.global_id == stored.latest.global_id) {
                return Ok(stored);
            }
        }
        Ok(Self {
            vault_id: state.vault_id,
            latest: state.last_commit,
            points: Vec::new(),
            unreadable: Vec::new(),
            gc_runs: bytes.is_empty().then_some(state.gc_runs),
            last_removal: Seq::ORIGIN,
            needs_purge: !bytes.is_empty(),
            readers: Vec::new(),
        })
    }

    /// Whether the checkpoint in `bytes` has seen a later commit than `seq`.
    pub(super) fn is_ahead_of(bytes: &[u8], seq: Seq) -> bool {
        Codec::Bincode.decode::<Self>(bytes).is_some_and(|stored| stored.latest.seq > seq)
    }

    pub(super) fn to_bytes(&self) -> Result<Vec<u8>> {
        Codec::Bincode.encode(self)
    }

    /// Whether each of `readers` has been asked about every document in `snapshot`.
    pub(super) fn has_met_all(snapshot: &Snapshot, readers: &[String]) -> bool {
        let stored = snapshot.checkpoint().ok().and_then(|it| Codec::Bincode.decode::<Self>(&it));
        stored.zip(snapshot.next_serial().ok()).is_some_and(|(checkpoint, next)| {
            readers.iter().all(|reader| checkpoint.first_unmet(reader) >= next)
        })
    }

    /// The first document that `reader` may not have been asked about.
    pub(super) fn first_unmet(&self, reader: &str) -> Serial {
        Serial(self.readers.iter().find(|(id, _)| id == reader).map_or(0, |(_, serial)| *serial))
    }

    /// Records that `readers` have been asked about every document before `next`.
    pub(super) fn note_readers(&mut self, readers: &[String], next: Serial) {
        self.readers.retain(|(id, _)| !readers.contains(id));
        self.readers.drain(..self.readers.len().saturating_sub(MAX_READERS));
        self.readers.extend(readers.iter().map(|id| (id.clone(), next.0)));
    }

    /// Whether both say the same of which contents the index holds.
    pub(super) fn covers_the_same_as(&self, other: &Self) -> bool {
        (&self.points, &self.unreadable, self.last_removal)
            == (&other.points, &other.unreadable, other.last_removal)
    }

    /// Claims no more to hold all of any view, after a document that a view needs was removed.
    pub(super) fn forget_points(&mut self) {
        self.points.clear();
    }

    /// The indexed point that is likely to differ least from `wanted`.
    pub(super) fn nearest(&self, scope: Scope, wanted: &Lineage) -> Option<(BranchId, Seq)> {
        let points = || self.points.iter().rev().filter(move |point| point.0 == scope);
        let on = |branch| points().find(|point| point.1 == branch);
        let related = wanted.layers().iter().find_map(|layer| on(layer.branch));
        related.or_else(|| points().next()).map(|&(_, branch, seq)| (branch, seq))
    }

    pub(super) fn record(&mut self, scope: Scope, (branch, seq): (BranchId, Seq), state: &State) {
        let same = |point: &(Scope, BranchId, Seq)| (point.0, point.1) == (scope, branch);
        if !self.points.iter().any(|point| same(point) && point.2 > seq) {
            self.points.retain(|point| !same(point));
            self.points.push((scope, branch, seq));
            self.points.drain(..self.points.len().saturating_sub(MAX_POINTS));
        }
        if state.last_commit.seq > self.latest.seq {
            self.latest = state.last_commit;
        }
    }
}
