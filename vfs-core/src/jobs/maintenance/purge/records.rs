//! Every record that any entry has had, on any branch, held in memory.
//!
//! A purge asks where each entry was at many different commits. Through the engine, each answer
//! would take a scan for every directory above the entry.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::{HashMap, HashSet};

use super::dated::{DatedRow, every_row};
use crate::Result;
use crate::base::model::{BranchId, FileId, Seq, VaultPath};
use crate::base::progress::{Observer, Phase};
use crate::storage::rows::schema::{BRANCHES, FILES};
use crate::storage::rows::{BranchRecord, FileRecord, Session};

/// A branch as it was at one seq.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Moment {
    pub branch: BranchId,
    pub seq: Seq,
}

impl Moment {
    pub(super) fn head(branch: BranchId) -> Self {
        Self { branch, seq: Seq::LATEST }
    }

    pub(super) fn before(self) -> Self {
        Self { seq: self.seq.previous(), ..self }
    }
}

/// One row of `files`, and the commits for which it holds.
pub(super) struct Span {
    pub start: Moment,
    pub until: Option<Seq>,
    /// `None` for a tombstone.
    pub record: Option<FileRecord>,
}

pub(super) struct Records {
    /// Each entry's rows, sorted by their start.
    spans: HashMap<FileId, Vec<Span>>,
    pub branches: BTreeMap<BranchId, BranchRecord>,
}

impl Records {
    pub(super) fn load(session: &Session, observer: &Observer) -> Result<Self> {
        let meter = observer.start(Phase::Scanning, None, None);
        let mut spans = HashMap::<FileId, Vec<Span>>::default();
        for row in every_row(session, &FILES) {
            let DatedRow { branch, key, since, until, record, .. } = row?;
            let span = Span { start: Moment { branch, seq: since }, until, record };
            // Most entries have one row, and an empty list would grow to hold four.
            spans.entry(key).or_insert_with(|| Vec::with_capacity(1)).push(span);
            meter.advance(1, 0)?;
        }
        spans.values_mut().for_each(|spans| spans.sort_by_key(|span| span.start));
        Ok(Self { spans, branches: session.rows(&BRANCHES, &()).collect::<Result<_>>()? })
    }

    /// Every entry but the root.
    pub(super) fn ids(&self) -> impl Iterator<Item = FileId> {
        self.spans.keys().copied().filter(|id| *id != FileId::ROOT)
    }

    pub(super) fn spans(&self, id: FileId) -> &[Span] {
        self.spans.get(&id).map_or(&[], Vec::as_slice)
    }

    /// Each record that an entry has had.
    pub(super) fn all_of(&self, id: FileId) -> impl Iterator<Item = &FileRecord> {
        self.spans(id).iter().filter_map(|span| span.record.as_ref())
    }

    /// Where a read continues if the moment's own branch has no row.
    pub(super) fn inherited(&self, Moment { branch, seq }: Moment) -> Option<Moment> {
        let (parent, fork) = self.branches.get(&branch)?.fork?;
        (parent < branch).then_some(Moment { branch: parent, seq: seq.min(fork) })
    }

    pub(super) fn at(&self, id: FileId, mut moment: Moment) -> Option<&FileRecord> {
        loop {
            match self.started_by(id, moment).next() {
                Some(span) if span.until.is_none_or(|until| moment.seq < until) => {
                    return span.record.as_ref();
                }
                _ => moment = self.inherited(moment)?,
            }
        }
    }

    /// The last moment up to `head` at which the entry existed. That is `head` if it still does.
    pub(super) fn last_seen(&self, id: FileId, head: Moment) -> Option<Moment> {
        if self.at(id, head).is_some() {
            return Some(head);
        }
        let layers = std::iter::successors(Some(head), |layer| self.inherited(*layer));
        let removals = layers.flat_map(|layer| {
            self.started_by(id, layer).filter_map(move |span| {
                let seq = if span.record.is_some() { span.until? } else { span.start.seq };
                Some(Moment { seq, ..layer }.before())
            })
        });
        { removals }.find(|moment| self.at(id, *moment).is_some())
    }

    /// The entry and then each directory above it, without the root.
    pub(super) fn ancestry(
        &self,
        id: FileId,
        moment: Moment,
    ) -> impl Iterator<Item = (FileId, &FileRecord)> {
        let step = move |id| self.at(id, moment).filter(|_| id != FileId::ROOT).map(|it| (id, it));
        // The limit ends a cycle, which only damage can make.
        std::iter::successors(step(id), move |(_, record)| step(record.parent))
            .take(self.spans.len())
    }

    pub(super) fn path_at(&self, id: FileId, moment: Moment) -> Option<VaultPath> {
        let names: Vec<_> = self.ancestry(id, moment).map(|(_, record)| &record.name).collect();
        let mut path = VaultPath::root();
        names.iter().rev().for_each(|name| path.descend(name));
        (!names.is_empty()).then_some(path)
    }

    /// The rows of the moment's own branch that were written by then, the latest first.
    fn started_by(&self, id: FileId, moment: Moment) -> impl Iterator<Item = &Span> {
        let spans = self.spans(id);
        let earlier = &spans[..spans.partition_point(|span| span.start <= moment)];
        earlier.iter().rev().take_while(move |span| span.start.branch == moment.branch)
    }
}

/// Finds every path that an entry has had.
pub(super) struct PathHistory<'a> {
    records: &'a Records,
    /// For each entry seen so far, the commits that put it in a new place, with that directory.
    moves: HashMap<FileId, Vec<(Moment, FileId)>>,
}

impl<'a> PathHistory<'a> {
    pub(super) fn new(records: &'a Records) -> Self {
        Self { records, moves: HashMap::default() }
    }

    /// An entry's path changes only in a commit that moves it or a directory above it.
    pub(super) fn of(&mut self, id: FileId) -> BTreeSet<VaultPath> {
        let records = self.records;
        let (mut unvisited, mut seen) = (vec![id], HashSet::from_iter([id, FileId::ROOT]));
        let mut paths = BTreeSet::new();
        while let Some(mover) = unvisited.pop() {
            let moves = self.moves.entry(mover).or_insert_with(|| {
                let moves =
                    records.spans(mover).iter().filter_map(|Span { start, record, .. }| {
                        let (new, old) = (record.as_ref()?, records.at(mover, start.before()));
                        let is_moved = old
                            .is_none_or(|old| (old.parent, &old.name) != (new.parent, &new.name));
                        is_moved.then_some((*start, new.parent))
                    });
                moves.collect()
            });
            for &(moment, dir) in &*moves {
                paths.extend(records.path_at(id, moment));
                unvisited.extend(seen.insert(dir).then_some(dir));
            }
        }
        paths
    }
}
