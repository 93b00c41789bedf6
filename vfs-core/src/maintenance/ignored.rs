//! Keeping only the newest version of what a `.gitignore` matches, as part of a commit.

use std::collections::hash_map::{Entry, HashMap};

use super::prune::{drop_version, protected_seqs};
use crate::Result;
use crate::model::{FileId, Seq, Version};
use crate::store::schema::{BRANCHES, FILES, VERSIONS};
use crate::store::{FileRecord, VersionRecord};
use crate::timeline::{Dated, Lineage};
use crate::transaction::Transaction;
use crate::view::{Ignored, PathCache, View};

/// An ignored entry that the transaction changes or removes.
struct Superseded {
    id: FileId,
    skips_trash: bool,
    /// From the newest down, without a gap.
    versions: Vec<(Version, Dated<VersionRecord>)>,
}

impl Transaction {
    /// Prunes what this transaction supersedes at ignored paths, and returns its length.
    ///
    /// Only versions that were also written at an ignored path go, so that moving a file into one
    /// never costs it its history. What a prune would have to keep stays too.
    pub(crate) fn drop_ignored_versions(&mut self) -> Result<u64> {
        let superseded = self.superseded()?;
        if superseded.is_empty() {
            return Ok(0);
        }
        let (branch, mut bytes) = (self.branch, 0u64);
        let protected = protected_seqs(self.session(), Some(branch))?.remove(&branch);
        let protected = protected.unwrap_or_default();
        for Superseded { id, skips_trash, versions } in superseded {
            self.untrashed.extend(skips_trash.then_some(id));
            let mut until = Seq::LATEST;
            for (version, Dated { since, record }) in versions {
                if protected.range(since..).next().is_none_or(|seq| *seq >= until) {
                    bytes = bytes.saturating_add(drop_version(
                        self,
                        (branch, id, version),
                        since,
                        &record,
                    )?);
                }
                until = since;
            }
        }
        self.writer.state.prunes += 1;
        Ok(bytes)
    }

    fn superseded(&self) -> Result<Vec<Superseded>> {
        let base = View { point: self.point.base(), ..self.view.clone() };
        let fork = self.session().require(&BRANCHES, &self.branch)?.fork;
        let mut search = Search {
            before: Side::new(&base),
            after: Side::new(self),
            own_after: fork.map_or(Seq::ORIGIN, |(_, seq)| seq),
            past_paths: HashMap::new(),
        };
        let mut found = Vec::new();
        for id in self.point.touched(&FILES).filter(|id| !self.point.is_new(*id)) {
            match search.examine(id) {
                // Where the rules cannot be read, everything is kept.
                Err(error) if error.is_loss() => {}
                superseded => found.extend(superseded?),
            }
        }
        Ok(found)
    }
}

struct Search<'a> {
    before: Side<'a>,
    after: Side<'a>,
    /// Versions from later commits are the branch's own.
    own_after: Seq,
    past_paths: HashMap<Seq, PathCache>,
}

impl Search<'_> {
    fn examine(&mut self, id: FileId) -> Result<Option<Superseded>> {
        let (base, new) = (self.before.view, self.after.view.point.get(&FILES, &id)?);
        let is_replaced =
            |old: &FileRecord| new.as_ref().is_none_or(|new| new.version != old.version);
        let Some(old) = base.point.get(&FILES, &id)?.filter(is_replaced) else { return Ok(None) };
        let (is_dir, is_removed) = (old.is_dir(), new.is_none());
        if !(self.before.ignores(id, old)?
            && new.map_or(Ok(true), |new| self.after.ignores(id, new))?)
        {
            return Ok(None);
        }
        let (mut versions, mut has_history, mut is_past_gap) = (Vec::new(), false, false);
        let rows = (!is_dir).then(|| base.point.rows_backward(&VERSIONS, &id).dated());
        for row in rows.into_iter().flatten() {
            let ((_, version), row) = row?;
            if row.record.state.holds().next().is_none() {
                // Only a removal needs to know what lies beyond.
                if !is_removed {
                    break;
                }
                is_past_gap = true;
                continue;
            }
            has_history = row.since <= self.own_after || !self.was_ignored(id, row.since)?;
            if has_history {
                break;
            }
            versions.extend((!is_past_gap).then_some((version, row)));
        }
        Ok(Some(Superseded { id, skips_trash: is_removed && !has_history, versions }))
    }

    /// Whether today's rules match the path that a file had at a commit.
    fn was_ignored(&mut self, id: FileId, seq: Seq) -> Result<bool> {
        let base = self.before.view;
        let paths = match self.past_paths.entry(seq) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(slot) => {
                let lineage = Lineage::at(base.session(), base.branch, seq)?;
                slot.insert(PathCache::new(&base.point.moved_to(lineage)))
            }
        };
        paths.node(id)?.map_or(Ok(false), |node| self.before.ignored.matches(&node.path, false))
    }
}

struct Side<'a> {
    view: &'a View,
    paths: PathCache,
    ignored: Ignored<'a>,
}

impl<'a> Side<'a> {
    fn new(view: &'a View) -> Self {
        Self { view, paths: PathCache::new(&view.point), ignored: Ignored::new(view) }
    }

    fn ignores(&mut self, id: FileId, record: FileRecord) -> Result<bool> {
        let node = self.paths.place(id, record)?;
        self.ignored.matches(&node.path, node.record.is_dir())
    }
}
