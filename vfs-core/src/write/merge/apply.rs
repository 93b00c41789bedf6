//! Writing the result of a merge to its transaction.

use std::collections::HashMap;

use super::identity::Tree;
use super::{Merger, State};
use crate::Result;
use crate::base::model::FileId;
use crate::storage::rows::FileRecord;
use crate::storage::rows::schema::ALIASES;
use crate::write::transaction::Transaction;

impl Merger<'_> {
    /// Writes the outcomes. Returns how many entries differ from ours.
    pub(super) fn apply(&mut self, tx: &mut Transaction) -> Result<u64> {
        let (mut changed, mut global_ids) = (0, HashMap::new());
        for (&key, outcome) in &self.outcomes {
            if key >= tx.writer.state.next_file && outcome.is_some() {
                // The ids in between were given to entries that are on neither side.
                tx.writer.state.next_file = key;
                global_ids.extend([tx.new_ids()]);
            }
        }
        for (key, outcome) in std::mem::take(&mut self.outcomes) {
            let before = State::read(&self.trees.ours.point, key)?;
            changed += u64::from(match (&before, &outcome) {
                (Some(before), Some(after)) => !before.agrees(after),
                (before, after) => before.is_some() || after.is_some(),
            });
            match (before, outcome) {
                (before, Some(State { mut record, annotations })) => {
                    record.global_id = global_ids.get(&key).copied().unwrap_or(record.global_id);
                    self.provide_content(tx, key, &record, before.map(|it| it.record))?;
                    tx.put_entry(key, record)?;
                    tx.put_annotations(key, &annotations)?;
                }
                (Some(before), None) => tx.delete_entry(key, &before.record)?,
                (None, None) => {}
            }
        }
        Ok(changed)
    }

    /// Stores a text that the merge made, or checks that their side's content was not pruned.
    fn provide_content(
        &mut self,
        tx: &mut Transaction,
        key: FileId,
        record: &FileRecord,
        before: Option<FileRecord>,
    ) -> Result<()> {
        let previous = before.and_then(|before| before.content);
        let Some(content) = record.content.filter(|content| Some(*content) != previous) else {
            return Ok(());
        };
        if let Some(bytes) = self.texts.take(content) {
            return tx.store(bytes.as_slice(), content.size, previous).map(drop);
        }
        match self.identities.node(Tree::Theirs, key)? {
            Some(node) if node.record.content == Some(content) => {
                self.trees.theirs.content_of(&node).map(drop)
            }
            _ => Ok(()),
        }
    }

    /// Records which ids are one entry, for every later merge.
    pub(super) fn record_aliases(&self, tx: &mut Transaction) -> Result<()> {
        let aliases = self.identities.new_aliases();
        if tx.is_pulled {
            let mut twins = self.identities.twins.iter().filter(|pair| aliases.contains(pair));
            twins.try_for_each(|twins| self.adopt_remote_id(tx, *twins))?;
        }
        for (ours, theirs) in aliases {
            tx.writer.put(&ALIASES, &(ours, theirs), &())?;
            tx.writer.put(&ALIASES, &(theirs, ours), &())?;
        }
        Ok(())
    }

    /// Gives a pair of twin files the remote's id, so that every vault which has that file keeps its
    /// versions.
    fn adopt_remote_id(
        &self,
        tx: &mut Transaction,
        (ours, theirs): (FileId, FileId),
    ) -> Result<()> {
        let Some(State { record, annotations }) = State::read(&tx.point, ours)? else {
            return Ok(());
        };
        if record.is_dir() {
            return Ok(());
        }
        let FileRecord { global_id, created, .. } = self.trees.theirs.point.record(theirs)?;
        tx.delete_entry(ours, &record)?;
        tx.untrashed.insert(ours);
        tx.put_entry(theirs, FileRecord { global_id, created, ..record })?;
        tx.put_annotations(theirs, &annotations)
    }
}
