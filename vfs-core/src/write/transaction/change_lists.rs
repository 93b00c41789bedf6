//! A commit's rows in `changes`. They list the entries that it changed, and which of those it left
//! *disposable*: build output whose content a mount may drop. A merge also lists the build output
//! that it left behind.

use std::collections::{BTreeMap, BTreeSet};

use super::Transaction;
use crate::Result;
use crate::base::model::{BranchId, FileId, Seq};
use crate::storage::rows::Session;
use crate::storage::rows::schema::{CHANGES, FILES, FIRST_NOTE_PAGE};
use crate::storage::timeline::ids_of_run;

const RUNS_PER_ROW: usize = 16_384;

/// A run of consecutive ids, as its first id and its length.
type Run = (FileId, u64);

/// The key of a flag row, which exists once any commit of `branch` has listed a disposable entry.
fn has_disposable(branch: BranchId) -> (BranchId, Seq, u32) {
    (branch, Seq::ORIGIN, FIRST_NOTE_PAGE + 1)
}

/// The first page of the note that lists what a merge left behind.
const FIRST_LEFT_BEHIND_PAGE: u32 = FIRST_NOTE_PAGE + (1 << 30);

/// The topmost entries that these merges left behind.
pub(crate) fn left_behind_by(
    session: &Session,
    merges: &[(BranchId, Seq)],
) -> Result<BTreeSet<FileId>> {
    let mut ids = BTreeSet::new();
    for &(branch, seq) in merges {
        for page in FIRST_LEFT_BEHIND_PAGE..u32::MAX {
            let Some(runs) = session.get(&CHANGES, &(branch, seq, page))? else { break };
            let limit = session.state()?.next_file;
            for run in runs {
                ids.extend(ids_of_run(session, run, limit)?);
            }
        }
    }
    Ok(ids)
}

/// The entries that one commit left disposable.
pub(crate) struct DisposableList {
    runs: Vec<Run>,
    pages: u32,
}

impl DisposableList {
    pub(crate) fn read(session: &Session, branch: BranchId, seq: Seq) -> Result<Self> {
        let mut list = Self { runs: Vec::new(), pages: 0 };
        // Read by key, because a scan would not see this transaction's own changes to the list.
        while let Some(runs) =
            session.get(&CHANGES, &(branch, seq, FIRST_NOTE_PAGE + list.pages))?
        {
            list.runs.extend(runs);
            list.pages += 1;
        }
        Ok(list)
    }

    pub(crate) fn contains(&self, id: FileId) -> bool {
        let earlier = &self.runs[..self.runs.partition_point(|(first, _)| *first <= id)];
        earlier.last().is_some_and(|(first, len)| id.0 - first.0 < *len)
    }
}

impl Transaction {
    pub(super) fn write_change_lists(&mut self, seq: Seq, ids: BTreeSet<FileId>) -> Result<()> {
        let (branch, runs) = (self.target.id, runs_of(ids.iter().copied()));
        let pages = runs.chunks(RUNS_PER_ROW).chain(runs.is_empty().then_some(&[][..]));
        for (page, runs) in (0..).zip(pages) {
            self.writer.insert(&CHANGES, &(branch, seq, page), &runs.to_vec())?;
        }
        let disposable = runs_of(self.disposable.intersection(&ids).copied());
        if !disposable.is_empty()
            && self.session().get(&CHANGES, &has_disposable(branch))?.is_none()
        {
            self.writer.put(&CHANGES, &has_disposable(branch), &Vec::new())?;
        }
        self.put_note((seq, FIRST_NOTE_PAGE), &disposable)
    }

    /// Lists the topmost entries that this merge leaves behind. The merge must then be committed.
    pub(crate) fn note_left_behind(&mut self, ids: BTreeSet<FileId>) -> Result<()> {
        let (seq, runs) = (self.writer.state.last_commit.seq.next(), runs_of(ids.into_iter()));
        self.put_note((seq, FIRST_LEFT_BEHIND_PAGE), &runs)
    }

    /// Takes entries off the disposable lists, because something other than a mount has written
    /// them again unchanged. That makes no commit, but their content must no longer be dropped.
    pub(crate) fn claim_unchanged(&mut self, ids: impl Iterator<Item = FileId>) -> Result<()> {
        let (session, branch) = (self.session().clone(), self.target.id);
        if session.get(&CHANGES, &has_disposable(branch))?.is_none() {
            return Ok(());
        }
        let (base, mut by_commit) = (self.point.base(), BTreeMap::<Seq, BTreeSet<FileId>>::new());
        for id in ids {
            if let Some(row) = base.get_dated(&FILES, &id)?.filter(|row| row.since > Seq::ORIGIN) {
                by_commit.entry(row.since).or_default().insert(id);
            }
        }
        for (seq, claimed) in by_commit {
            let list = DisposableList::read(&session, branch, seq)?;
            if !claimed.iter().any(|id| list.contains(*id)) {
                continue;
            }
            for page in 0..list.pages {
                self.writer.delete(&CHANGES, &(branch, seq, FIRST_NOTE_PAGE + page))?;
            }
            let mut ids = Vec::new();
            for &run in &list.runs {
                ids.extend(ids_of_run(self.session(), run, self.writer.state.next_file)?);
            }
            ids.retain(|id| !claimed.contains(id));
            self.put_note((seq, FIRST_NOTE_PAGE), &runs_of(ids.into_iter()))?;
        }
        Ok(())
    }

    fn put_note(&mut self, (seq, first_page): (Seq, u32), runs: &[Run]) -> Result<()> {
        let mut pages = (first_page..).zip(runs.chunks(RUNS_PER_ROW));
        pages.try_for_each(|(page, runs)| {
            self.writer.put(&CHANGES, &(self.target.id, seq, page), &runs.to_vec())
        })
    }
}

/// Run-length encodes `ids`, which must be sorted.
fn runs_of(ids: impl Iterator<Item = FileId>) -> Vec<Run> {
    let mut runs: Vec<Run> = Vec::new();
    for id in ids {
        match runs.last_mut() {
            Some((first, len)) if first.0 + *len == id.0 => *len += 1,
            _ => runs.push((id, 1)),
        }
    }
    runs
}
