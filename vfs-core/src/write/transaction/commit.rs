//! From a transaction's changes to the rows of a commit.

use std::mem;

use tracing::field::Empty;

use super::{Summary, TargetBranch, Transaction};
use crate::base::model::{ContentHash, FileId, Seq, Time, Version};
use crate::open::is_due_for_training;
use crate::read::view::PathCache;
use crate::storage::rows::schema::*;
use crate::storage::rows::{
    ATTRIBUTES_FEATURE, COMMIT_META_FEATURE, CommitRecord, CommitRef, Origin, TrashRecord,
    VersionRecord, VersionState,
};
use crate::storage::timeline::{FirstMade, time_of_next_commit};
use crate::{Error, Result};

pub(crate) const MAX_SUMMARY_CHARS: usize = 1024;

/// What a commit did.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Receipt {
    /// The commit, or `None` if nothing changed.
    pub seq: Option<Seq>,
    /// Whether the same [`Request`](crate::Request) was committed before. If so, this is the first
    /// attempt's result, and nothing was done now.
    pub repeated: bool,
}

/// A commit writes this many entries at a time, and frees them before it takes the next.
const ENTRIES_PER_STEP: usize = 4096;

/// The objects that a commit's new versions refer to.
struct References {
    /// Each version, after its content. In a large commit they are divided by the first bits of that
    /// hash, so that each part can be freed in turn.
    users: Vec<Vec<(ContentHash, FileId, Version)>>,
    /// What those versions hold beside their contents.
    patches: Vec<ContentHash>,
}

impl Transaction {
    /// Makes the changes durable as one commit. If they change nothing, it makes none.
    ///
    /// After [`Error::OutcomeUnknown`], the vault has either all of the changes or none. After any
    /// other error it has none.
    pub fn commit(mut self) -> Result<Receipt> {
        let branch = &*self.context.branch;
        let span =
            tracing::info_span!(target: "vfs::commit", "commit", branch, seq = Empty).entered();
        if self.broken {
            return Err(Error::Spoiled);
        }
        let point = &mut self.view.point;
        point.drop_no_op_changes(&FILES)?;
        point.drop_no_op_changes(&PATHS)?;
        point.drop_no_op_changes(&TAGS)?;
        point.drop_no_op_changes(&FILE_TAGS)?;
        point.drop_no_op_changes(&TAG_FILES)?;
        point.drop_no_op_changes(&FILE_META)?;
        let changes = self.forced || point.has_changes();

        let seq = changes.then(|| self.writer.state.last_commit.seq.next());
        if let Some(first) = self.settle_request(seq)? {
            return Ok(first);
        }
        let (before, violated) = (self.target.record.totals, self.violated_leases()?);
        if let Some(seq) = seq {
            self.write_commit_meta(seq)?;
            self.write_commit(seq)?;
            self.check_quota(before)?;
            span.record("seq", seq.get());
        }
        let objects = self.objects();
        self.ledger.settle(&mut self.writer, &objects)?;
        // A batch that was staged for this commit may have added one.
        let has_new_feature = self.writer.has_new_feature()
            || (!self.pins.is_empty()
                && self.writer.state.key != self.view.store.config.layout().state_key);
        let should_train = is_due_for_training(self.objects_before, &self.writer.state);
        // Without a commit there may still be a request to remember, or lost content stored again.
        if self.writer.has_changes() {
            // A commit that frees content may use the disk space reserve. Prunes and removals of
            // branches and snapshots are forced commits, so every forced commit is a candidate.
            let may_free_content = self.forced || self.target.record.totals.bytes < before.bytes;
            if may_free_content && self.writer.state.stored_bytes <= self.stored_before {
                self.view.store.commit(self.writer)?;
            } else {
                self.view.store.commit_growing(self.writer)?;
            }
        }
        if has_new_feature {
            // Ignore a failure: the store's list of features is the one that counts.
            let _ = self.view.connection.copy_format_to_config();
        }
        if should_train {
            // Ignore a failure: the commit is durable, and a vault works without a dictionary.
            let _ = self.view.connection.train_on_stored();
        }
        self.context.warn(&violated);
        Ok(Receipt { seq, repeated: false })
    }

    fn write_commit_meta(&mut self, seq: Seq) -> Result<()> {
        let meta = self.original.as_ref().map_or(&*self.context.meta, |original| &original.meta);
        if meta.is_empty() {
            return Ok(());
        }
        self.writer.insert(&COMMIT_META, &seq, meta)?;
        self.writer.require_feature(COMMIT_META_FEATURE)
    }

    fn write_commit(&mut self, seq: Seq) -> Result<()> {
        let pulled = self.first_made()?;
        let time = time_of_next_commit(&mut self.writer, pulled)?;
        let mut ids = self.touched_ids();
        ids.append(&mut self.merged_ids);
        self.write_change_lists(seq, ids)?;
        // The two overlays were allocated in turns, so freeing the second would leave only gaps in the first.
        self.view.point.supersede(&PATHS, &mut self.writer, seq)?;
        let references = self.write_entries(seq, time)?;

        let (point, writer) = (&mut self.view.point, &mut self.writer);
        point.supersede(&VERSIONS, writer, seq)?;
        point.supersede(&TAGS, writer, seq)?;
        point.supersede(&FILE_TAGS, writer, seq)?;
        point.supersede(&TAG_FILES, writer, seq)?;
        point.supersede(&FILE_META, writer, seq)?;
        point.supersede(&TRASH, writer, seq)?;
        // This comes after the transaction's own rows have been freed, to keep peak memory down.
        self.add_references(references)?;

        let global_id = self.new_global_id();
        let TargetBranch { id: branch, record: head } = &mut self.target;
        let mut record = CommitRecord {
            global_id,
            branch: *branch,
            parents: [head.head].into_iter().chain(self.merge_parent).collect(),
            time,
            actor: self.context.label(&self.view.store.config),
            message: self.context.message.as_deref().map(str::to_owned),
            summary: summarise(self.summary.take().unwrap_or_default()),
            request: self.context.request.as_ref().map(super::Request::key),
            totals: head.totals,
            pulled: None,
        };
        if let Some(original) = self.original.take() {
            original.describe(&mut record);
        }
        let commit = CommitRef { seq, global_id: record.global_id };
        self.writer.insert(&COMMITS, &seq, &record)?;
        head.head = commit;
        self.writer.put(&BRANCHES, branch, head)?;
        (self.writer.state.last_commit, self.writer.state.last_time) = (commit, time);
        Ok(())
    }

    /// For a pulled commit, the times at which it and its parent were first made.
    fn first_made(&self) -> Result<Option<FirstMade>> {
        let Some(original) = &self.original else { return Ok(None) };
        let parent = self.session().require(&COMMITS, &self.target.record.head.seq)?;
        let parent_time = parent.pulled.map(|pulled| pulled.time);
        Ok(Some(FirstMade { time: original.pulled.time, parent_time }))
    }

    /// Writes the rows of `files`, and what is derived from them.
    fn write_entries(&mut self, seq: Seq, time: Time) -> Result<References> {
        let base = self.view.point.base();
        let count = self.view.point.touched(&FILES).count();
        let parts = (count / ENTRIES_PER_STEP).clamp(1, 16);
        let users = (0..parts).map(|_| Vec::with_capacity((count + count / 8) / parts)).collect();
        let (mut old_paths, mut references) =
            (PathCache::new(&base), References { users, patches: Vec::new() });
        loop {
            let ids = Vec::from_iter(self.view.point.touched(&FILES).take(ENTRIES_PER_STEP));
            if ids.is_empty() {
                return Ok(references);
            }
            self.write_versions(&ids, (seq, time), &mut old_paths, &mut references)?;
            self.view.point.supersede_first(ids.len(), &FILES, &mut self.writer, seq)?;
        }
    }

    /// Derives versions, references, the trash and the totals from how each entry ends up.
    fn write_versions(
        &mut self,
        ids: &[FileId],
        (seq, time): (Seq, Time),
        old_paths: &mut PathCache,
        References { users, patches }: &mut References,
    ) -> Result<()> {
        let (base, mut needs_attributes) = (self.view.point.base(), false);
        for &id in ids {
            let (old, new) = (base.get(&FILES, &id)?, self.view.point.get(&FILES, &id)?);
            needs_attributes |= new.as_ref().is_some_and(|new| new.needs_attributes());
            if id != FileId::ROOT {
                old.iter().for_each(|old| self.target.record.totals.count(old, -1));
                new.iter().for_each(|new| self.target.record.totals.count(new, 1));
            }
            match (old, new) {
                (Some(old), Some(new)) if old.version == new.version => {}
                (old, Some(new)) => {
                    if old.is_none() && base.get(&TRASH, &id)?.is_some() {
                        self.edit().delete(&TRASH, &id);
                    }
                    if self.original.as_ref().is_some_and(|original| original.pruned.contains(&id))
                    {
                        let marker = VersionRecord { time, state: VersionState::Pruned };
                        self.edit().put(&VERSIONS, &(id, new.version), &marker)?;
                        continue;
                    }
                    let Some(content) = new.content else { continue };
                    let origin = self.origins.remove(&id).unwrap_or(Origin::Write);
                    let state = VersionState::Stored { content, origin };
                    let part = usize::from(content.hash.0[0]) * users.len() / 256;
                    users[part].push((content.hash, id, new.version));
                    patches.extend(state.holds().skip(1).map(|patch| patch.hash));
                    let (key, version) = ((id, new.version), VersionRecord { time, state });
                    if self.point.is_new(id) {
                        self.view.point.add(&VERSIONS, &mut self.writer, seq, (&key, &version))?;
                    } else {
                        self.edit().put(&VERSIONS, &key, &version)?;
                    }
                }
                (Some(old), None) => {
                    if !old.is_dir() {
                        let deletion = VersionRecord { time, state: VersionState::Deleted };
                        self.edit().put(&VERSIONS, &(id, old.version.next()), &deletion)?;
                    }
                    let replaced = self.original.as_ref().map(|original| &original.replaced);
                    if self.untrashed.contains(&id) || replaced.is_some_and(|ids| ids.contains(&id))
                    {
                        continue;
                    }
                    let (kind, size) = (old.kind, old.size());
                    let path = old_paths.place(id, old)?.path.as_bytes().to_vec();
                    self.edit().put(&TRASH, &id, &TrashRecord { path, kind, size, time })?;
                }
                (None, None) => {}
            }
        }
        if needs_attributes {
            self.writer.require_feature(ATTRIBUTES_FEATURE)?;
        }
        Ok(())
    }

    fn add_references(&mut self, References { users, mut patches }: References) -> Result<()> {
        let objects = self.objects();
        for mut part in users {
            part.sort_unstable();
            for users in part.chunks(ENTRIES_PER_STEP) {
                let held = users.iter().map(|(hash, ..)| *hash).chain(mem::take(&mut patches));
                self.ledger.acquire(&mut self.writer, &objects, held.collect())?;
                for &(hash, id, version) in users {
                    let key = (hash.short(), id, self.target.id, version);
                    self.writer.insert(&CONTENT_USERS, &key, &())?;
                }
            }
        }
        Ok(())
    }
}

fn summarise(Summary { first, more }: Summary) -> String {
    let first: String = first.chars().take(MAX_SUMMARY_CHARS).collect();
    if more == 0 { first } else { format!("{first}, and {more} more") }
}
