//! Replaying a commit that was first made in another vault.

use std::collections::HashSet;

use crate::base::model::{CommitMeta, FileId, GlobalId};
use crate::storage::rows::{CommitRecord, CommitRef, Pulled};

/// The fields that a replayed commit copies from its original, instead of generating its own.
pub(crate) struct Original {
    pub global_id: GlobalId,
    /// The parents other than the branch's head.
    pub merged: Vec<CommitRef>,
    pub actor: Option<String>,
    pub message: Option<String>,
    pub meta: CommitMeta,
    pub summary: String,
    pub pulled: Pulled,
    /// The files whose new version comes without its content.
    pub pruned: HashSet<FileId>,
    /// The entries that are removed only because an alias replaces them. They skip the trash.
    pub replaced: HashSet<FileId>,
}

impl Original {
    pub(super) fn describe(self, record: &mut CommitRecord) {
        record.parents.extend(self.merged);
        (record.global_id, record.pulled) = (self.global_id, Some(self.pulled));
        (record.actor, record.message, record.summary) = (self.actor, self.message, self.summary);
    }
}

#[cfg(feature = "sync")]
impl super::Transaction {
    /// Makes this transaction a replay of `original`. Call it once the entries are in place.
    /// `merged_ids` are the ids that the commit's other parents changed.
    pub(crate) fn replay(
        &mut self,
        original: Original,
        origins: impl IntoIterator<Item = (FileId, crate::storage::rows::Origin)>,
        merged_ids: std::collections::BTreeSet<FileId>,
    ) -> crate::Result<()> {
        self.origins.extend(origins);
        self.writer.state.prunes += u64::from(!original.pruned.is_empty());
        if original.summary.starts_with(crate::storage::timeline::CALENDAR_PRUNE) {
            crate::read::view::Holes::note_pulled(&mut self.writer)?;
        }
        (self.original, self.merged_ids, self.is_pulled) = (Some(original), merged_ids, true);
        self.force();
        Ok(())
    }

    /// [`adopt`](Self::adopt), for a transaction on a bundle of the stager's vault.
    pub(crate) fn adopt_into_bundle(&mut self, stager: crate::open::Stager) -> crate::Result<()> {
        self.pins.extend(stager.publish(&self.view.store, &mut self.writer, &mut self.ledger)?);
        Ok(())
    }
}
