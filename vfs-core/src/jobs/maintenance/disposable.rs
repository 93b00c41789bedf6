//! Keeping only the newest version of build output, as part of a mount's commit.
//!
//! An entry is *disposable* if a mount created its content at a path that a `.gitignore` matched,
//! and the last commit to change it was a mount's. Each commit lists the entries that it leaves
//! disposable. So nothing has to be inferred later from ignore rules that may have changed.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::ops::Range;

use vfs_backends::Scan;

use super::prune::drop_version;
use crate::Result;
use crate::base::model::{BranchId, FileId, Seq, VaultPath};
use crate::read::view::{Ignored, PathCache, View};
use crate::storage::rows::schema::*;
use crate::storage::rows::{FileRecord, Key, Session};
use crate::storage::timeline::Dated;
use crate::write::transaction::{DisposableList, Transaction};

/// The circumstances in which a mount wrote a file's new content.
pub(crate) struct Writing {
    /// The file's path when it was written.
    pub path: VaultPath,
    /// Whether a `.gitignore` was changed afterwards, in the same commit.
    pub is_before_new_rules: bool,
}

/// A mount's cache of which commits of its branch other branches have merged. With it the mount
/// reads each commit once. Computing merge bases instead would read them all at every commit.
#[derive(Default)]
pub(crate) struct MergedCommits {
    /// The seqs that have been scanned so far.
    read: Range<u64>,
    merged: BTreeSet<Seq>,
}

impl MergedCommits {
    /// Whether another branch has merged one of these commits of `branch`.
    fn any_in(&mut self, session: &Session, branch: BranchId, seqs: Range<Seq>) -> Result<bool> {
        let end = session.state()?.last_commit.seq.next().0;
        let read = if self.read.is_empty() { end..end } else { self.read.clone() };
        for unread in [seqs.start.0..read.start, read.end..end] {
            if unread.is_empty() {
                continue;
            }
            let scan = Scan::range(Seq(unread.start).to_bytes(), Some(Seq(unread.end).to_bytes()));
            for row in session.range(&COMMITS, scan) {
                for parent in row?.1.parents.iter().skip(1) {
                    if session.require(&COMMITS, &parent.seq)?.branch == branch {
                        self.merged.insert(parent.seq);
                    }
                }
            }
        }
        self.read = read.start.min(seqs.start.0)..end;
        Ok(self.merged.range(seqs).next().is_some())
    }
}

impl Transaction {
    /// Prunes the disposable versions that this transaction replaces or removes, and returns their
    /// total size. An entry that has ever had a tag or metadata keeps its versions. So does any
    /// version that a prune would have to keep.
    pub(crate) fn drop_disposable_versions(
        &mut self,
        writings: &HashMap<FileId, Writing>,
        merges: &mut MergedCommits,
    ) -> Result<u64> {
        let base = View { point: self.point.base(), ..self.view.clone() };
        let Plan { disposable, dropped, untrashed, .. } =
            Planner::new(&base, self, merges).run(writings)?;
        let mut bytes = 0u64;
        for (id, old) in &dropped {
            let Some(row) = base.point.get_dated(&VERSIONS, &(*id, old.version))? else { continue };
            let key = (base.branch, *id, old.version);
            bytes = bytes.saturating_add(drop_version(&mut self.writer, key, &row)?);
        }
        self.writer.state.prunes += u64::from(!dropped.is_empty());
        self.untrashed.extend(untrashed);
        self.disposable = disposable;
        Ok(bytes)
    }
}

#[derive(Default)]
struct Plan {
    /// The entries that are disposable after the commit.
    disposable: BTreeSet<FileId>,
    /// The files whose previous version is to be pruned.
    dropped: Vec<(FileId, FileRecord)>,
    /// The removed entries that skip the trash, because nothing of them is left to restore.
    untrashed: HashSet<FileId>,
}

struct Planner<'a> {
    before: Side<'a>,
    after: Side<'a>,
    merges: &'a mut MergedCommits,
    /// The commits of this branch that snapshots name, or other branches start from.
    named: Option<BTreeSet<Seq>>,
    listed: HashMap<Seq, DisposableList>,
    /// For each directory seen so far: whether it, or one above it, is both ignored and annotated.
    annotated_dirs: HashMap<FileId, bool>,
    plan: Plan,
}

impl<'a> Planner<'a> {
    fn new(before: &'a View, after: &'a View, merges: &'a mut MergedCommits) -> Self {
        let (named, listed, annotated_dirs, plan) = Default::default();
        let (before, after) = (Side::new(before), Side::new(after));
        Self { before, after, merges, named, listed, annotated_dirs, plan }
    }

    fn run(mut self, writings: &HashMap<FileId, Writing>) -> Result<Plan> {
        let (before, after) = (&self.before.view.point, &self.after.view.point);
        let mut trashed_from = Vec::new();
        for id in after.touched(&FILES) {
            let (old, new) = (before.get_dated(&FILES, &id)?, after.get(&FILES, &id)?);
            let removed_from = old.as_ref().filter(|_| new.is_none()).map(|old| old.record.parent);
            match self.examine(id, old, new, writings.get(&id)) {
                // Where the rules cannot be read, everything is kept.
                Err(error) if error.is_loss() => {}
                examined => examined?,
            }
            trashed_from.extend(removed_from.filter(|_| !self.plan.untrashed.contains(&id)));
        }
        // A directory goes to the trash along with anything in it that does.
        for mut dir in trashed_from {
            while self.plan.untrashed.remove(&dir) {
                dir = before.record(dir)?.parent;
            }
        }
        Ok(self.plan)
    }

    fn examine(
        &mut self,
        id: FileId,
        old: Option<Dated<FileRecord>>,
        new: Option<FileRecord>,
        writing: Option<&Writing>,
    ) -> Result<()> {
        let is_ignored = new.as_ref().map_or(Ok(false), |new| self.after.ignores(id, new))?;
        if new.is_some() && !is_ignored {
            return Ok(());
        }
        let Some(Dated { since, record: old }) = old else {
            let is_dir = new.is_some_and(|new| new.is_dir());
            if is_ignored && (is_dir || self.was_ignored_while(writing)?) {
                self.plan.disposable.insert(id);
            }
            return Ok(());
        };
        let was_disposable = self.before.ignores(id, &old)? && self.is_listed(id, since)?;
        let is_rewritten = new.as_ref().is_some_and(|new| new.version != old.version);
        let stays_disposable =
            if is_rewritten { self.was_ignored_while(writing)? } else { was_disposable };
        if is_ignored && stays_disposable {
            self.plan.disposable.insert(id);
        }
        if !was_disposable || (is_ignored && !is_rewritten) || self.is_annotated(id, &old)? {
            return Ok(());
        }
        // A file with older versions goes to the trash, and needs its last version to be restored.
        if new.is_none() && self.has_history(id, &old)? {
            return Ok(());
        }
        let version = self.before.view.point.get_dated(&VERSIONS, &(id, old.version))?;
        if let Some(version) = version
            && !self.is_needed(version.since..Seq::LATEST)?
        {
            self.plan.dropped.push((id, old));
        }
        self.plan.untrashed.extend(new.is_none().then_some(id));
        Ok(())
    }

    /// Whether the ignore rules matched the file's path at the time when it was written.
    fn was_ignored_while(&mut self, writing: Option<&Writing>) -> Result<bool> {
        let Some(Writing { path, is_before_new_rules }) = writing else { return Ok(false) };
        // cargo writes this cache marker in a temporary directory, which it then renames to
        // `target`.
        if path.name() == Some(b"CACHEDIR.TAG") {
            return Ok(true);
        }
        Ok(self.after.ignored.matches(path, false)?
            && (!is_before_new_rules || self.before.ignored.matches(path, false)?))
    }

    /// Whether a commit of this branch left the entry disposable.
    fn is_listed(&mut self, id: FileId, seq: Seq) -> Result<bool> {
        let view = self.before.view;
        let list = match self.listed.entry(seq) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(slot) => {
                slot.insert(DisposableList::read(view.session(), view.branch, seq)?)
            }
        };
        Ok(list.contains(id))
    }

    /// Whether the file has an earlier stored version, other than a disposable one that is kept
    /// only because a snapshot, branch or merge needs it.
    fn has_history(&mut self, id: FileId, file: &FileRecord) -> Result<bool> {
        let mut until = Seq::LATEST;
        for row in self.before.view.point.rows_backward(&VERSIONS, &id).dated() {
            let ((_, version), Dated { since, record }) = row?;
            if version != file.version
                && record.state.holds().next().is_some()
                && !(since < until && self.is_listed(id, since)? && self.is_needed(since..until)?)
            {
                return Ok(true);
            }
            until = since;
        }
        Ok(false)
    }

    /// Whether a snapshot, another branch or a merge can see one of these commits of this branch.
    fn is_needed(&mut self, seqs: Range<Seq>) -> Result<bool> {
        let (session, branch) = (self.before.view.session(), self.before.view.branch);
        let named = match &self.named {
            Some(named) => named,
            None => self.named.insert(named_commits(session, branch)?),
        };
        Ok(named.range(seqs.clone()).next().is_some()
            || self.merges.any_in(session, branch, seqs)?)
    }

    /// Whether the entry, or an ignored directory above it, has ever had a tag or metadata.
    fn is_annotated(&mut self, id: FileId, record: &FileRecord) -> Result<bool> {
        let (mut dir, mut unknown) = (record.parent, Vec::new());
        let is_within = loop {
            if let Some(known) = self.annotated_dirs.get(&dir) {
                break *known;
            }
            unknown.push(dir);
            let record = self.before.view.point.record(dir)?;
            if dir == FileId::ROOT || !self.before.ignores(dir, &record)? {
                break false;
            } else if self.was_ever_annotated(dir)? {
                break true;
            }
            dir = record.parent;
        };
        self.annotated_dirs.extend(unknown.into_iter().map(|dir| (dir, is_within)));
        Ok(is_within || self.was_ever_annotated(id)?)
    }

    fn was_ever_annotated(&self, id: FileId) -> Result<bool> {
        for view in [self.before.view, self.after.view] {
            let annotations = view.point.annotations(id)?;
            if !annotations.tags.is_empty() || !annotations.meta.is_empty() {
                return Ok(true);
            }
        }
        let view = self.before.view;
        let scan = Scan::prefix(&(view.branch, id).to_bytes()).max_rows(1);
        let has_past = |table_id| view.session().cursor(table_id, scan.clone()).next().is_some();
        Ok(has_past(FILE_TAGS.past) || has_past(FILE_META.past))
    }
}

fn named_commits(session: &Session, branch: BranchId) -> Result<BTreeSet<Seq>> {
    let forks = session.rows(&BRANCHES, &()).map(|row| row.map(|(_, other)| other.fork));
    let snapshots = session.rows(&SNAPSHOTS, &());
    let snapshots = snapshots.map(|row| row.map(|(_, it)| Some((it.branch, it.seq))));
    let mut named = BTreeSet::new();
    for point in forks.chain(snapshots) {
        named.extend(point?.filter(|(on, _)| *on == branch).map(|(_, seq)| seq));
    }
    Ok(named)
}

/// The tree before or after the commit, with the ignore rules that it holds.
struct Side<'a> {
    view: &'a View,
    paths: PathCache,
    ignored: Ignored<'a>,
}

impl<'a> Side<'a> {
    fn new(view: &'a View) -> Self {
        Self { view, paths: PathCache::new(&view.point), ignored: Ignored::new(view) }
    }

    fn ignores(&mut self, id: FileId, record: &FileRecord) -> Result<bool> {
        let path = self.paths.place(id, record.clone())?.path;
        self.ignored.matches(&path, record.is_dir())
    }
}
