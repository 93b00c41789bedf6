//! Which versions, and which entries of the trash, a prune has to keep.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::time::Duration;

use super::calendar::Selection;
use super::checkpoint::Checkpoint;
use super::{KeepReason, KeptState};
use crate::base::model::{BranchId, FileId, Seq, Time, Version};
use crate::open::RetentionRules;
use crate::read::history::merge_bases_of_all;
use crate::read::view::View;
use crate::storage::rows::schema::{BRANCHES, COMMITS, FILES, SNAPSHOTS, VERSIONS};
use crate::storage::rows::{BranchRecord, Session, Writer};
use crate::storage::timeline::{
    CALENDAR_PRUNE, Lineage, Point, VersionSpan, last_commit_surely_by,
};
use crate::{Error, Result};

/// One prune's rules, which are fixed when it starts.
pub(super) struct Rules {
    pub given: RetentionRules,
    pub cutoff: Option<Time>,
    pub selection: Selection,
    /// What this prune leaves for the next. It gathers all that any step kept something for.
    pub checkpoint: Checkpoint,
    /// The heads for which `merge_bases` was computed. That is done again only when one has moved.
    heads: Vec<Seq>,
    merge_bases: Vec<(BranchId, Seq)>,
}

impl Rules {
    pub(super) fn new(
        session: &Session,
        given: RetentionRules,
        last: Option<&Checkpoint>,
    ) -> Result<Self> {
        let has_rule = given.is_by_version() || given.is_by_calendar();
        let problem = if given.keep == Some(0) {
            Some("a prune has to keep at least 1 version")
        } else if !has_rule && given == RetentionRules::default() {
            Some("no rule says what to prune, and the vault has no retention setting")
        } else {
            (!has_rule).then_some("a prune has to keep at least 1 state: every count is 0")
        };
        problem.map_or(Ok(()), |problem| Err(Error::InvalidInput(problem.into())))?;
        let cutoff = given.older_than.map(|age| Time::now().minus(age));
        let last_old = match cutoff {
            Some(cutoff) if given.older_than != Some(Duration::ZERO) => {
                last_commit_surely_by(session, cutoff)?.unwrap_or(Seq::ORIGIN)
            }
            _ => session.state()?.last_commit.seq,
        };
        let checkpoint = Checkpoint::starting(session, &given, last_old, last)?;
        let (selection, heads, merge_bases) = Default::default();
        Ok(Self { given, cutoff, selection, checkpoint, heads, merge_bases })
    }

    pub(super) fn write_checkpoint(&self, writer: &mut Writer) -> Result<()> {
        if self.given.is_by_calendar() {
            self.selection.write_offsets(writer)?;
        }
        self.checkpoint.write(writer)
    }
}

/// The commit's summary. A retry is recognised by this text.
impl fmt::Display for Rules {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counts = Vec::from_iter(self.given.calendar().map(|(period, count)| match count {
            u64::MAX => format!("every {}", period.name()),
            count => format!("{count} {}", period.name()),
        }));
        match counts.is_empty() {
            true => f.write_str("prune")?,
            false => write!(f, "{CALENDAR_PRUNE} ({})", counts.join(", "))?,
        }
        let RetentionRules { keep, older_than, .. } = self.given;
        keep.map_or(Ok(()), |keep| write!(f, " to {keep} version(s)"))?;
        older_than.map_or(Ok(()), |age| write!(f, " before {}s ago", age.as_secs()))
    }
}

/// The rules, applied to the branches and snapshots of one session.
pub(super) struct Retention<'a> {
    pub rules: &'a Rules,
    session: Session,
    pub branches: BTreeMap<BranchId, BranchRecord>,
    /// For each branch, the seqs at which its whole tree must stay readable.
    protected: BTreeMap<BranchId, BTreeSet<Seq>>,
    pub live_heads: BTreeMap<BranchId, Point>,
}

impl<'a> Retention<'a> {
    pub(super) fn new(session: &Session, rules: &'a mut Rules) -> Result<Self> {
        let branches: BTreeMap<_, BranchRecord> =
            session.rows(&BRANCHES, &()).collect::<Result<_>>()?;
        let (mut live_heads, mut heads) = (BTreeMap::new(), Vec::new());
        for (&id, branch) in branches.iter().filter(|(_, branch)| !branch.deleted) {
            let lineage = Lineage::at(session, id, branch.head.seq)?;
            live_heads.insert(id, Point::new(session.clone(), lineage));
            heads.push(branch.head.seq);
            rules.checkpoint.heads.entry(id).or_insert(branch.head.seq);
        }
        if heads != rules.heads && heads.len() > 1 {
            let plain = rules.checkpoint.plain_commits(session)?;
            rules.merge_bases = merge_bases_of_all(session, &heads, plain)?;
            rules.heads = heads;
        }

        let mut lineages = Vec::from_iter(live_heads.values().map(|head| head.lineage.clone()));
        for &(branch, seq) in &rules.merge_bases {
            lineages.push(Lineage::at(session, branch, seq)?);
        }
        for row in session.rows(&SNAPSHOTS, &()) {
            let (_, snapshot) = row?;
            lineages.push(Lineage::at(session, snapshot.branch, snapshot.seq)?);
        }
        let mut protected: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
        let layers = lineages.iter().flat_map(Lineage::layers).map(|it| (it.branch, it.seq));
        // A chosen state is on a live branch's line, so the forks below it are among the layers.
        for (branch, seq) in layers.chain(rules.selection.points.iter().copied()) {
            protected.entry(branch).or_default().insert(seq);
            rules.checkpoint.protected.insert((branch, seq));
        }
        Ok(Self { rules, session: session.clone(), branches, protected, live_heads })
    }

    /// Whether commit `seq` is old enough that what it superseded may be dropped.
    fn is_old(&self, seq: Seq) -> bool {
        seq <= self.rules.checkpoint.last_old
    }

    /// The first seq from `seq` on at which the branch's tree stays whole.
    pub(super) fn next_protected(&self, branch: BranchId, seq: Seq) -> Option<Seq> {
        self.protected.get(&branch)?.range(seq..).next().copied()
    }

    /// The commit that removed a branch.
    pub(super) fn end_of(&self, branch: BranchId) -> Option<Seq> {
        self.branches.get(&branch).filter(|it| it.deleted).map(|it| it.head.seq)
    }

    /// Whether the `keep` rule allows emptying the trash. A removal counts as an entry's newest
    /// version, so a `keep` above 1 keeps the content before it.
    pub(super) fn may_empty_trash(&self) -> bool {
        self.rules.checkpoint.keep == 1
    }

    /// Whether an entry that commit `removed` put in the trash stays there. Under calendar rules it
    /// does for as long as a kept state has its last content.
    pub(super) fn keeps_trashed(&self, branch: BranchId, id: FileId, removed: Seq) -> Result<bool> {
        if !self.is_old(removed) {
            return Ok(true);
        }
        let protected = self.protected.get(&branch).filter(|_| self.rules.given.is_by_calendar());
        let fork = || Some(self.branches.get(&branch)?.fork?.1);
        let Some(kept) =
            protected.and_then(|it| it.range(..removed).next_back().copied().or_else(fork))
        else {
            return Ok(false);
        };
        let version_at = |seq| -> Result<_> {
            let point = Point::new(self.session.clone(), Lineage::at(&self.session, branch, seq)?);
            Ok(point.get(&FILES, &id)?.map(|file| file.version))
        };
        Ok(version_at(kept)? == version_at(removed.previous())?)
    }

    pub(super) fn keeps(&self, VersionSpan { row, until }: &VersionSpan) -> Result<bool> {
        let (branch, id, version) = row.key;
        let first_protected = self.next_protected(branch, row.since);
        if first_protected.is_some_and(|seq| until.is_none_or(|until| seq < until)) {
            return Ok(true);
        }
        let has_no_age = self.rules.given.older_than.is_none();
        if !until.or(self.end_of(branch)).map_or(has_no_age, |seq| self.is_old(seq)) {
            return Ok(true);
        }
        // With `keep` at 1 only current versions stay, and `protected` has covered those.
        let Some(keep) = self.rules.given.keep.filter(|&keep| keep > 1) else { return Ok(false) };
        for head in self.live_heads.values().filter(|head| head.lineage.covers(branch, row.since)) {
            let displacing = (id, Version(version.0.saturating_add(keep)));
            if head.get(&VERSIONS, &displacing)?.is_none() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// What stays whole and why, for the report of a prune by calendar.
    pub(super) fn kept_states(&self, view: &View) -> Result<Vec<KeptState>> {
        if !self.rules.given.is_by_calendar() {
            return Ok(Vec::new());
        }
        let (session, mut states) = (&self.session, self.rules.selection.states.clone());
        let name_of = |branch| self.branches.get(&branch).map(|it| it.name.to_string());
        let mut add = |branch, seq, reason: KeepReason| -> Result<()> {
            let state = view.moved_to(Lineage::at(session, branch, seq)?).state_seq()?;
            let reasons = states.entry(state).or_default();
            // Most merge bases are also a head or a fork.
            if reason != KeepReason::MergeBase || reasons.last() < Some(&KeepReason::Future) {
                reasons.insert(reason);
            }
            Ok(())
        };
        for (&id, head) in &self.live_heads {
            let (name, top) = (name_of(id).unwrap_or_default(), head.lineage.top());
            add(top.branch, top.seq, KeepReason::Head(name.clone()))?;
            for fork in &head.lineage.layers()[1..] {
                add(fork.branch, fork.seq, KeepReason::Fork(name.clone()))?;
            }
        }
        for row in session.rows(&SNAPSHOTS, &()) {
            let (name, snapshot) = row?;
            add(snapshot.branch, snapshot.seq, KeepReason::Snapshot(name.into()))?;
        }
        for &(branch, seq) in &self.rules.merge_bases {
            add(branch, seq, KeepReason::MergeBase)?;
        }
        states.remove(&Seq::ORIGIN);
        let describe = |(seq, reasons): (Seq, BTreeSet<KeepReason>)| {
            let commit = session.require(&COMMITS, &seq)?;
            let branch = name_of(commit.branch).unwrap_or_default();
            Ok(KeptState { seq, time: commit.time, branch, reasons: Vec::from_iter(reasons) })
        };
        states.into_iter().map(describe).collect()
    }
}
