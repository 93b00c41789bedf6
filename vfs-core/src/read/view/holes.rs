//! The commits whose trees have lost content to a prune.
//!
//! Such a commit is *incomplete*. After a prune by count or age it can still be read, and only its
//! pruned files fail. A prune by calendar keeps or drops whole states, so the incomplete commits
//! that it leaves are *dropped*: they cannot be opened at all.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use vfs_backends::Scan;

use super::{Ignored, PathCache, States, View};
use crate::base::model::{BranchId, DatedCommit, DroppedState, FileId, Seq};
use crate::storage::rows::schema::{BRANCHES, CHANGES, COMMITS, FILES, VERSIONS};
use crate::storage::rows::{Key, Session, State, VersionState, Writer};
use crate::storage::timeline::{
    Layer, Lineage, Pairs, PruneNote, RangeSet, VersionSpan, ids_of_run, repair_stamp,
};
use crate::{Error, Result};

/// For each branch, the seqs at which a version that it wrote is visible and pruned.
#[derive(Default)]
pub(crate) struct Holes(BTreeMap<BranchId, RangeSet<Seq>>);

impl Holes {
    /// Every hole in the vault. Prunes record the holes that they make. If something else has made
    /// any since, such as a pull or the first release, this scans all versions.
    pub(crate) fn of(view: &View) -> Result<Self> {
        let session = view.session();
        match are_all_recorded(session, &session.state()?)? {
            true => PruneNote::Incomplete.all_seqs(session).map(Self),
            false => Self::survey(view),
        }
    }

    /// Whether a pull has brought a prune by calendar, whose holes are not yet recorded.
    pub(crate) fn were_pulled(session: &Session) -> Result<bool> {
        Ok(!PruneNote::Pulled.get(session)?.is_empty())
    }

    /// Notes that the commit which `writer` is making is another vault's prune by calendar.
    #[cfg(feature = "sync")]
    pub(crate) fn note_pulled(writer: &mut Writer) -> Result<()> {
        if are_all_recorded(&writer.session, &writer.state)? {
            return Ok(());
        }
        let seq = writer.state.last_commit.seq.next();
        PruneNote::Pulled.set(writer, vec![(seq.0, 0)])
    }

    pub(crate) fn add(&mut self, branch: BranchId, seqs: Range<Seq>) {
        self.0.entry(branch).or_default().insert(seqs);
    }

    pub(super) fn range_at(&self, branch: BranchId, seq: Seq) -> Option<Range<Seq>> {
        self.0.get(&branch)?.range_at(seq)
    }

    /// Records these as all the vault's holes, and as dropped. `seen` is the vault's state when
    /// they were found. If they may have changed since, this is left to the next prune.
    pub(crate) fn record_all_as_dropped(&self, writer: &mut Writer, seen: &State) -> Result<()> {
        if stamp(seen) != stamp(&writer.state) || seen.prunes == 0 {
            return Ok(());
        }
        let none = RangeSet::default();
        for note in [PruneNote::Incomplete, PruneNote::Dropped] {
            let recorded = note.all_seqs(&writer.session)?;
            for &branch in BTreeSet::from_iter(recorded.keys().chain(self.0.keys())) {
                if recorded.get(&branch) != self.0.get(&branch) {
                    note.set_seqs(writer, branch, self.0.get(&branch).unwrap_or(&none))?;
                }
            }
        }
        PruneNote::Pulled.set(writer, Vec::new())?;
        PruneNote::HolesStamp.set(writer, stamp(seen))
    }

    /// Records these as the holes that one step of a prune makes, and counts that step.
    pub(crate) fn record_new(&self, writer: &mut Writer, are_dropped: bool) -> Result<()> {
        let were_all_recorded = are_all_recorded(&writer.session, &writer.state)?;
        writer.state.prunes += 1;
        let notes = [PruneNote::Incomplete, PruneNote::Dropped];
        for note in notes.into_iter().take(if are_dropped { 2 } else { 1 }) {
            for (&branch, new) in &self.0 {
                let mut seqs = note.seqs(&writer.session, branch)?;
                seqs.extend(new.ranges());
                note.set_seqs(writer, branch, &seqs)?;
            }
        }
        let stamp = stamp(&writer.state);
        if were_all_recorded { PruneNote::HolesStamp.set(writer, stamp) } else { Ok(()) }
    }

    /// Finds the holes from the markers of pruned versions. Build output makes none: a mount drops
    /// it from nearly every commit, so no state would count as whole.
    fn survey(view: &View) -> Result<Self> {
        let session = view.session();
        let (mut holes, dropped) = (Self::default(), Self(PruneNote::Dropped.all_seqs(session)?));
        let mut by_commit = BTreeMap::<(Seq, BranchId), Vec<(FileId, Seq)>>::new();
        for span in VersionSpan::all_in(session, Scan::all()) {
            let VersionSpan { row, until } = span?;
            let (branch, id, _) = row.key;
            if row.record.state == VersionState::Pruned {
                let end = || session.require(&BRANCHES, &branch).map(|it| it.head.seq.next());
                let until = until.map_or_else(end, Ok)?;
                by_commit.entry((row.since, branch)).or_default().push((id, until));
            }
        }
        for ((since, branch), markers) in by_commit {
            let then = view.moved_to(Lineage::at(session, branch, since)?);
            let mut build_output = BuildOutput::new(&then);
            for (id, until) in markers {
                let is_in =
                    |set: &Self| set.range_at(branch, since).is_some_and(|it| until <= it.end);
                if is_in(&holes) || is_in(&dropped) || !build_output.has(id)? {
                    holes.add(branch, since..until);
                }
            }
        }
        Ok(holes)
    }
}

fn stamp(state: &State) -> Pairs {
    vec![repair_stamp(state), (state.prunes, 0)]
}

fn are_all_recorded(session: &Session, state: &State) -> Result<bool> {
    Ok((state.prunes, state.repairs) == (0, 0)
        || PruneNote::HolesStamp.get(session)? == stamp(state))
}

/// Tells which entries of a view a `.gitignore` matches.
struct BuildOutput<'a> {
    paths: PathCache,
    ignored: Ignored<'a>,
}

impl<'a> BuildOutput<'a> {
    fn new(view: &'a View) -> Self {
        Self { paths: PathCache::new(&view.point), ignored: Ignored::new(view) }
    }

    fn has(&mut self, id: FileId) -> Result<bool> {
        let Some(node) = self.paths.node(id)? else { return Ok(false) };
        match self.ignored.matches(&node.path, false) {
            Err(Error::Pruned { .. }) => Ok(false),
            answer => answer,
        }
    }
}

impl View {
    /// This view, unless a prune by calendar has dropped its state.
    pub(crate) fn unless_dropped(self) -> Result<Self> {
        match self.is_dropped() {
            Ok(true) => Err(Error::StateDropped(Box::new(self.describe_dropped()?))),
            // Damage must not hide the rest of the past. Each file is still checked when it is read.
            Err(error) if !error.is_damage() => Err(error),
            _ => Ok(self),
        }
    }

    /// The notes only say where to look, since a pull can bring pruned content back.
    fn is_dropped(&self) -> Result<bool> {
        let (session, lineage) = (self.session(), &self.point.lineage);
        if session.state()?.prunes == 0 {
            return Ok(false);
        }
        let pulled = PruneNote::Pulled.get(session)?.first().map(|(seq, _)| Seq(*seq));
        for &layer in lineage.layers() {
            let is_noted = PruneNote::Dropped.seqs(session, layer.branch)?.contains(layer.seq);
            let build_output = (!is_noted).then(|| BuildOutput::new(self));
            if (is_noted || Some(lineage.top().seq) < pulled)
                && self.sees_pruned(layer, build_output)?
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Looks for a pruned version among the files that the layer's branch has changed since. If the
    /// branch was removed, its earlier changes may be pruned too.
    fn sees_pruned(&self, layer: Layer, mut excused: Option<BuildOutput<'_>>) -> Result<bool> {
        let (session, branch) = (self.session(), layer.branch);
        let (record, limit) = (session.require(&BRANCHES, &branch)?, session.state()?.next_file);
        let [start, next, end] = [Seq::ORIGIN, layer.seq.next(), record.head.seq.next()]
            .map(|seq| (branch, seq).to_bytes());
        let later = Scan::range(next.clone(), Some(end));
        let earlier = record.deleted.then(|| Scan::range(start, Some(next)).backward());
        let mut seen = BTreeSet::new();
        for scan in [later].into_iter().chain(earlier) {
            for row in session.range(&CHANGES, scan.max_rows(1)) {
                for run in row?.1 {
                    for id in ids_of_run(session, run, limit)? {
                        if seen.insert(id)
                            && self.is_pruned(id)?
                            && !excused.as_mut().map_or(Ok(false), |excused| excused.has(id))?
                        {
                            return Ok(true);
                        }
                    }
                }
            }
        }
        Ok(false)
    }

    fn is_pruned(&self, id: FileId) -> Result<bool> {
        let Some(file) = self.point.get(&FILES, &id)? else { return Ok(false) };
        let version = self.point.get(&VERSIONS, &(id, file.version))?;
        Ok(version.is_some_and(|version| version.state == VersionState::Pruned))
    }

    fn describe_dropped(&self) -> Result<DroppedState> {
        let (session, seq, holes) = (self.session(), self.state_seq()?, Holes::of(self)?);
        let lineage = Lineage::head(session, self.branch)?;
        let mut layers = lineage.layers();
        // Nothing keeps the tree that a removed branch forked from.
        if session.require(&BRANCHES, &self.branch)?.deleted {
            let is_incomplete = |it: &Layer| holes.range_at(it.branch, it.seq).is_some();
            layers = &layers[layers.iter().rposition(is_incomplete).unwrap_or(0)..];
        }
        let states = States::new(session, layers, &holes);
        let dated =
            |seq| session.require(&COMMITS, &seq).map(|it| DatedCommit { seq, time: it.time });
        Ok(DroppedState {
            state: dated(seq)?,
            before: states.last_by(seq.previous())?.map(dated).transpose()?,
            after: states.first_from(seq.next())?.map(dated).transpose()?,
        })
    }
}
