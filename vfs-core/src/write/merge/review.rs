//! Comparing two views for a review: what one side has changed, as a merge would see it.

use std::collections::{HashMap, HashSet};

use super::ignored::{BuildOutput, LeftBehind};
use super::{Job, MergeOptions, Side};
use crate::Result;
use crate::base::model::{ToVaultPath, VaultPath};
use crate::read::history::{Change, Diff, Divergence};
use crate::read::view::{PathCache, View};
use crate::storage::rows::schema::FILES;
use crate::write::transaction::Transaction;

/// What [`View::compare`] compares. By default it is the two views as they are.
#[derive(Debug, Default, Clone)]
pub struct CompareOptions {
    merge_base: bool,
    skip_ignored: bool,
}

impl CompareOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Starts from where the two views last met, and so shows only what the newer one has changed.
    /// If they have several merge bases, it starts from the merge of those.
    #[must_use]
    pub fn merge_base(mut self, merge_base: bool) -> Self {
        self.merge_base = merge_base;
        self
    }

    /// Leaves out the build output that [`MergeOptions::skip_ignored`] would leave behind.
    #[must_use]
    pub fn skip_ignored(mut self, skip: bool) -> Self {
        self.skip_ignored = skip;
        self
    }
}

impl View {
    /// What changed from this view to `newer`, at or under `path`. To review a branch, call this on
    /// the branch that it would be merged into, with [`CompareOptions::merge_base`].
    ///
    /// ```
    /// use vfs_core::CompareOptions;
    /// # let vault = vfs_core::Vault::in_memory()?;
    /// vault.create_branch("agent")?;
    /// let agent = vault.on_branch("agent")?;
    /// agent.write("/plan.md", "Plan B\n")?;
    /// vault.write("/notes.md", "Not the agent's work\n")?;
    ///
    /// let options = CompareOptions::new().merge_base(true);
    /// let diff = vault.view()?.compare(&agent.view()?, "/", &options)?;
    /// assert_eq!(diff.changes().len(), 1);
    /// # Ok::<(), vfs_core::Error>(())
    /// ```
    pub fn compare(
        &self,
        newer: &View,
        path: impl ToVaultPath,
        options: &CompareOptions,
    ) -> Result<Diff> {
        let older = if options.merge_base { self.where_it_met(newer)? } else { self.clone() };
        let mut diff = Diff::new(older, newer.clone(), path.to_vault_path()?)?;
        if options.skip_ignored {
            let ignored = self.build_output_among(newer, diff.changes())?;
            diff.leave_out(ignored);
        }
        Ok(diff)
    }

    /// The tree that a merge of `theirs` into this view starts from.
    fn where_it_met(&self, theirs: &View) -> Result<View> {
        let later = self.later_of(theirs)?;
        let divergence = Divergence::of(later.session(), self.seq()?, theirs.seq()?)?;
        divergence.require_base()?;
        let base = later.at_commit(divergence.latest_base())?;
        let left_behind = LeftBehind::of(later, &divergence)?;
        if divergence.bases.len() < 2 && left_behind.ids.is_empty() {
            return Ok(base);
        }
        let mut tx = Transaction::dry_run(&base)?;
        if let Some(other) = divergence.bases.get(1) {
            let job = Job::merge_commit(&tx, *other)?;
            match tx.attempt(&job, &MergeOptions::new().favour(Side::Ours).skip_ignored(true)) {
                // The latest base alone shows too much, which is safe for a review.
                Err(error) if error.is_loss() => return Ok(base),
                attempt => _ = attempt?,
            }
        }
        for &id in &left_behind.ids {
            let Some(node) = PathCache::new(&tx.point).node(id)? else { continue };
            if self.point.get(&FILES, &id)?.and(theirs.point.get(&FILES, &id)?).is_none() {
                tx.delete_tree(node)?;
            } else if let Some(record) = left_behind.without_change(&node.record, [id])? {
                tx.put_entry(id, record)?;
            }
        }
        Ok(tx.view)
    }

    fn build_output_among(&self, theirs: &View, changes: &[Change]) -> Result<HashSet<VaultPath>> {
        let (mut output, mut ignored) = (BuildOutput::new(self, theirs), HashSet::new());
        for change in changes {
            let Some(entry) = change.after.as_ref().or(change.before.as_ref()) else { continue };
            if !output.includes((&change.path, entry.is_dir()), None)? {
                continue;
            }
            let old = change.before.as_ref().unwrap_or(entry);
            let our_id = match self.point.get(&FILES, &old.id)? {
                Some(_) => Some(old.id),
                None if change.before.is_none() => None,
                None => self.point.find(&old.path)?.map(|node| node.id),
            };
            if output.includes((&change.path, entry.is_dir()), our_id)? {
                ignored.insert(change.path.clone());
            }
        }
        // A new directory is left out too, if all that it holds is. Each follows what it holds here.
        let mut inmost_first = Vec::from_iter(changes.iter().filter(|it| it.after.is_some()));
        inmost_first.sort_by_key(|change| std::cmp::Reverse(change.path.as_bytes().len()));
        let mut holds_only_output = HashMap::new();
        for Change { path, before, .. } in inmost_first {
            if before.is_none() && holds_only_output.get(path) == Some(&true) {
                ignored.insert(path.clone());
            }
            let dir = path.parent().unwrap_or_default();
            *holds_only_output.entry(dir).or_insert(true) &= ignored.contains(path);
        }
        Ok(ignored)
    }
}
