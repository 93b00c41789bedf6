//! The steps of a merge or a revert, in order.

use std::collections::BTreeSet;

use super::conflicts::Conflicts;
use super::identity::{Identities, Tree};
use super::ignored::{LeftBehind, Skipped};
use super::{Base, MergeOptions, MergeReport, Merger, Outcomes, Texts, Trees, tags};
use crate::base::model::{Conflict, FileId, Namespace, Seq, VaultPath};
use crate::read::history::{Divergence, descends};
use crate::read::view::{View, When, branch_named};
use crate::storage::rows::CommitRef;
use crate::storage::rows::schema::{BRANCHES, COMMITS};
use crate::storage::timeline::Lineage;
use crate::write::transaction::Transaction;
use crate::{Error, Result};

/// What to merge or revert.
#[derive(Debug, Clone)]
pub(crate) struct Job {
    /// The commit that is brought in, or undone.
    pub commit: CommitRef,
    pub is_revert: bool,
    /// The summary of the new commit.
    pub summary: String,
}

impl Job {
    /// `source` is a branch, a snapshot or a seq.
    pub(crate) fn merge(into: &View, source: &str) -> Result<Self> {
        if source.bytes().all(|byte| byte.is_ascii_digit())
            && let Ok(number) = source.parse()
        {
            return Self::merge_commit(into, Seq::new(number));
        }
        let commit = match branch_named(into.session(), source) {
            Ok(branch) if branch == into.branch => {
                let problem = format!("`{source}` cannot be merged into itself");
                return Err(Error::InvalidInput(problem));
            }
            Ok(branch) => into.session().require(&BRANCHES, &branch)?.head,
            Err(unknown @ Error::Unknown { .. }) => match into.at(When::Snapshot(source.into())) {
                Err(Error::Unknown { .. }) => return Err(unknown),
                snapshot => commit_ref(into, snapshot?.seq()?)?,
            },
            Err(error) => return Err(error),
        };
        Ok(Self { commit, is_revert: false, summary: format!("merge {source}") })
    }

    pub(crate) fn merge_commit(into: &View, seq: Seq) -> Result<Self> {
        let commit = commit_ref(into, seq)?;
        let branch = into.branch_name(into.at_commit(seq)?.branch)?;
        Ok(Self { commit, is_revert: false, summary: format!("merge {branch} at commit {seq}") })
    }

    pub(crate) fn revert(on: &View, seq: Seq) -> Result<Self> {
        Ok(Self {
            commit: commit_ref(on, seq)?,
            is_revert: true,
            summary: format!("revert commit {seq}"),
        })
    }
}

impl View {
    /// Fails unless this view is of the commit that the caller expects, if it expects one.
    pub(crate) fn check_head(&self, expected: Option<Seq>) -> Result<()> {
        let actual = self.seq()?;
        let Some(expected) = expected.filter(|expected| *expected != actual) else { return Ok(()) };
        Err(Error::HeadMoved { branch: self.branch_name(self.branch)?, expected, actual })
    }
}

fn commit_ref(view: &View, seq: Seq) -> Result<CommitRef> {
    let record = view.session().get(&COMMITS, &seq)?;
    let record = record.ok_or_else(|| Error::unknown(Namespace::Commit, seq))?;
    Ok(CommitRef { seq, global_id: record.global_id })
}

/// A merge that has been written to its transaction, whether or not it can be committed.
pub(crate) struct Attempt {
    pub report: MergeReport,
    /// The conflicts that nothing settles. Their entries are as our side has them.
    pub conflicts: Vec<Conflict>,
    pub base: Seq,
    /// The paths of the resolutions that settled a conflict.
    pub used: BTreeSet<VaultPath>,
}

/// What a job compares.
struct Inputs {
    trees: Trees,
    /// The ids that their side has changed since the base.
    their_ids: BTreeSet<FileId>,
    left_behind: LeftBehind,
}

impl Transaction {
    /// Runs a job to its end, or fails with its conflicts.
    pub(crate) fn merge(&mut self, job: &Job, options: &MergeOptions) -> Result<MergeReport> {
        self.once(job.summary.clone(), |tx| {
            let attempt = tx.attempt(job, options)?;
            options.choices.check_all_used(&attempt.used)?;
            match attempt.conflicts.is_empty() {
                true => Ok(attempt.report),
                false => Err(Error::Conflicts(attempt.conflicts)),
            }
        })
    }

    /// Merges the head of a remote's branch. That makes a commit even if it changes nothing, since
    /// only what descends from that head can be pushed. Commit it only if it has no conflicts.
    #[cfg(feature = "sync")]
    pub(crate) fn merge_pulled(
        &mut self,
        name: &str,
        commit: CommitRef,
        options: &MergeOptions,
    ) -> Result<Attempt> {
        self.is_pulled = true;
        let job = Job { commit, is_revert: false, summary: format!("merge {name}") };
        self.operation(|| job.summary.clone(), |tx| tx.attempt(&job, options))
    }

    pub(crate) fn attempt(&mut self, job: &Job, options: &MergeOptions) -> Result<Attempt> {
        self.check_head(options.if_head)?;
        let Inputs { trees, mut their_ids, left_behind } = match job.is_revert {
            true => self.inputs_of_revert(job.commit.seq)?,
            false => self.inputs_of_merge(job.commit.seq)?,
        };
        let texts = Texts::new(self.objects());
        let mut identities = Identities::new(&trees, &texts, self.writer.state.next_file)?;
        identities.add_left_behind(&left_behind.ids, options.skip_ignored, &mut their_ids)?;
        let keys = identities.match_up(&mut their_ids, (!job.is_revert).then_some(&left_behind))?;
        let skipped =
            if options.skip_ignored { identities.build_output(&keys)? } else { Skipped::default() };

        let (conflicts, outcomes) = (Conflicts::new(&options.choices), Outcomes::new());
        let mut merger = Merger {
            trees: &trees,
            texts: &texts,
            identities,
            conflicts,
            outcomes,
            now: self.now,
            skips_ignored: options.skip_ignored,
            kept_for_output: BTreeSet::new(),
        };
        merger.combine_all(&keys, &skipped.keys)?;
        merger.settle_structure()?;
        let definitions = merger.combine_tags()?;
        let is_new = !(merger.outcomes.is_empty() && definitions.is_empty());
        let (settlements, conflicts) = merger.describe_conflicts()?;

        tags::define(self, &definitions)?;
        let changed = merger.apply(self)?;
        tags::forget_unused(self, &definitions)?;
        if !job.is_revert && (is_new || self.is_pulled) {
            merger.record_aliases(self)?;
            self.note_left_behind(skipped.topmost.iter().map(|node| node.id).collect())?;
            self.record_merge(job.commit, their_ids);
        }
        let settled = settlements.iter().map(|it| it.conflict.clone()).collect();
        let ignored = skipped.topmost.into_iter().map(|node| node.path).collect();
        let report = MergeReport { changed, settled, settlements, ignored, ..Default::default() };
        let base = trees.base.commits().first().map_or(Ok(Seq::ORIGIN), |base| base.seq())?;
        Ok(Attempt { report, conflicts, base, used: merger.conflicts.chooser.used })
    }

    fn inputs_of_merge(&self, theirs: Seq) -> Result<Inputs> {
        let divergence = Divergence::of(self.session(), self.seq()?, theirs)?;
        // A pull uses whatever base it has, because otherwise this clone could never push again.
        if !self.is_pulled {
            divergence.require_base()?;
        }
        let mut their_ids = BTreeSet::new();
        for commit in &divergence.only_theirs {
            Lineage::ids_of_commit(self.session(), *commit, &mut their_ids)?;
        }
        let trees = Trees {
            base: Base::of(self, &divergence.bases)?,
            ours: self.as_it_began(),
            theirs: self.at_commit(theirs)?,
            is_revert: false,
        };
        let left_behind = LeftBehind::of(self, &divergence)?;
        Ok(Inputs { trees, their_ids, left_behind })
    }

    fn inputs_of_revert(&self, seq: Seq) -> Result<Inputs> {
        let (undone, mut their_ids) = (self.at_commit(seq)?, BTreeSet::new());
        if !descends(self.session(), self.seq()?, seq)? {
            let [own, other] = [self.branch, undone.branch].map(|id| self.branch_name(id));
            let (own, other) = (own?, other?);
            let problem = format!("commit {seq} is on `{other}`, and `{own}` has not merged it");
            return Err(Error::InvalidInput(problem));
        }
        Lineage::ids_of_commit(self.session(), (undone.branch, seq), &mut their_ids)?;
        let (ours, theirs) = (self.as_it_began(), undone.parent_even_if_dropped()?);
        let trees = Trees { base: Base::Commit(undone), ours, theirs, is_revert: true };
        Ok(Inputs { trees, their_ids, left_behind: LeftBehind::default() })
    }

    fn as_it_began(&self) -> View {
        View { point: self.point.base(), ..self.view.clone() }
    }
}

impl Identities<'_> {
    /// Decides which entries are the same, and returns the keys of those that their side may have
    /// changed. `left_behind` is `None` for a revert, whose base is not the result of a merge.
    fn match_up(
        &mut self,
        their_ids: &mut BTreeSet<FileId>,
        left_behind: Option<&LeftBehind>,
    ) -> Result<BTreeSet<FileId>> {
        self.trace_by_place(Tree::Theirs, their_ids)?;
        let our_ids = self.our_ids(their_ids)?;
        self.trace_by_place(Tree::Ours, &our_ids)?;
        if let Some(left) = left_behind {
            self.forget_left_behind(&left.ids, their_ids)?;
            self.forget_changes_left_behind(left)?;
        }
        self.trace_by_content(Tree::Theirs, their_ids)?;
        self.trace_by_content(Tree::Ours, &our_ids)?;
        self.unite_twins(their_ids)?;
        let mut entries = self.changed(their_ids)?;
        entries.retain(|entry| {
            self.ids(*entry)[Tree::Ours].or(self.ids(*entry)[Tree::Theirs]).is_some()
        });
        entries.into_iter().map(|entry| self.key(entry)).collect()
    }
}
