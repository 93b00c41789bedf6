//! What prunes record for later reads and prunes.
//!
//! Each note is a list of pairs of numbers. Notes are rows of `changes`, under a branch id that is
//! never given out. A format 1 vault can have no new collection, and the first release checks and
//! copies these rows without giving them a meaning.

use std::collections::BTreeMap;

use vfs_backends::Scan;

use super::RangeSet;
use crate::Result;
use crate::base::model::{BranchId, FileId, Seq};
use crate::storage::rows::schema::{CHANGES, FIRST_NOTE_PAGE};
use crate::storage::rows::{Key, Session, State, Writer};

/// How the summary of a prune by calendar rules starts. A pull knows such a prune by it.
pub(crate) const CALENDAR_PRUNE: &str = "prune by calendar";

const NO_BRANCH: BranchId = BranchId(u32::MAX);

pub(crate) type Pairs = Vec<(u64, u64)>;

/// The kinds of note. Their numbers are the format: see `docs/format.md`.
#[derive(Clone, Copy)]
pub(crate) enum PruneNote {
    /// The counters at which `Incomplete` was last known to list every hole.
    HolesStamp = 0,
    /// For each branch, the seqs at which its tree has a pruned version.
    Incomplete = 1,
    /// For each branch, those of the incomplete seqs that a prune by calendar has dropped.
    Dropped = 2,
    /// The last pulled prune by calendar, if its holes may be missing from `Dropped`.
    Pulled = 3,
    /// The rules of the last prune that finished.
    Checkpoint = 4,
    /// The points whose trees it kept.
    Protected = 5,
    /// The heads that it saw.
    Heads = 6,
    /// Seqs that are known not to be merges.
    PlainCommits = 7,
    /// The states that calendar rules last kept, with the offset from UTC that dated each.
    Offsets = 8,
}

impl PruneNote {
    pub(crate) fn get(self, session: &Session) -> Result<Pairs> {
        self.get_of(session, BranchId::MAIN)
    }

    pub(crate) fn set(self, writer: &mut Writer, pairs: Pairs) -> Result<()> {
        self.set_of(writer, BranchId::MAIN, pairs)
    }

    pub(crate) fn seqs(self, session: &Session, branch: BranchId) -> Result<RangeSet<Seq>> {
        self.get_of(session, branch).map(to_seqs)
    }

    pub(crate) fn set_seqs(
        self,
        writer: &mut Writer,
        branch: BranchId,
        seqs: &RangeSet<Seq>,
    ) -> Result<()> {
        self.set_of(writer, branch, seqs.ranges().map(|it| (it.start.0, it.end.0)).collect())
    }

    /// The committed [`seqs`](Self::seqs) of every branch that has this note.
    pub(crate) fn all_seqs(self, session: &Session) -> Result<BTreeMap<BranchId, RangeSet<Seq>>> {
        let [first, end] = [BranchId::MAIN, NO_BRANCH].map(|branch| self.key(branch).to_bytes());
        let rows = session.range(&CHANGES, Scan::range(first, Some(end)));
        rows.map(|row| row.map(|(key, runs)| (BranchId(key.1.0 as u32), to_seqs(to_pairs(runs)))))
            .collect()
    }

    fn get_of(self, session: &Session, branch: BranchId) -> Result<Pairs> {
        Ok(to_pairs(session.get(&CHANGES, &self.key(branch))?.unwrap_or_default()))
    }

    /// Writes nothing if the note is unchanged.
    fn set_of(self, writer: &mut Writer, branch: BranchId, pairs: Pairs) -> Result<()> {
        match self.get_of(&writer.session, branch) {
            Ok(stored) if stored == pairs => return Ok(()),
            Err(error) if !error.is_damage() => return Err(error),
            _ => {}
        }
        let runs = Vec::from_iter(pairs.into_iter().map(|(first, second)| (FileId(first), second)));
        match runs.is_empty() {
            true => writer.delete(&CHANGES, &self.key(branch)).map(drop),
            false => writer.put(&CHANGES, &self.key(branch), &runs),
        }
    }

    fn key(self, branch: BranchId) -> (BranchId, Seq, u32) {
        (NO_BRANCH, Seq((self as u64) << 32 | u64::from(branch.0)), FIRST_NOTE_PAGE)
    }
}

/// A pair that changes with each repair, which may have changed any row.
pub(crate) fn repair_stamp(state: &State) -> (u64, u64) {
    (u128::from_be_bytes(state.vault_id.0) as u64, state.repairs)
}

fn to_pairs(runs: Vec<(FileId, u64)>) -> Pairs {
    runs.into_iter().map(|(first, second)| (first.0, second)).collect()
}

fn to_seqs(pairs: Pairs) -> RangeSet<Seq> {
    let mut seqs = RangeSet::default();
    seqs.extend(pairs.into_iter().map(|(start, end)| Seq(start)..Seq(end)));
    seqs
}
