//! The checkpoint that is stored with an index, and records which commits the index covers.

use serde::{Deserialize, Serialize};

use super::text::Document;
use crate::Result;
use crate::base::model::{BranchId, GlobalId, Seq};
use crate::storage::rows::schema::COMMITS;
use crate::storage::rows::{Codec, CommitRef, Session, State};
use crate::storage::timeline::Lineage;

/// The most points that a checkpoint keeps. The least recently used is dropped, and its branch then
/// catches up from another branch's point.
const MAX_POINTS: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Scope {
    /// The content of every file that a view has.
    Current,
    /// The content of every version that a view can see.
    History,
}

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
        })
    }

    pub(super) fn to_bytes(&self) -> Result<Vec<u8>> {
        Codec::Bincode.encode(self)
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
