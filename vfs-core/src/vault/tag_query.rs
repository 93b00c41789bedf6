//! Tagging by query, with documents read outside the writer lock.

use super::Vault;
use crate::write::transaction::tag_query::{TagChange, TagCounts};
use crate::{IndexReport, Receipt, Result};

/// What [`Vault::tag_where`] or [`Vault::untag_where`] did.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct TagReport {
    /// The commit.
    pub receipt: Receipt,
    /// How many entries matched the query.
    pub matched: u64,
    /// How many of them gained or lost a tag.
    pub changed: u64,
    /// What had to be indexed for the query.
    pub index: IndexReport,
}

impl Vault {
    /// Gives `tags` to every entry that matches `query`, in one commit. If the query needs the index,
    /// that is brought up to date first, while other writers can still commit.
    pub fn tag_where(&self, query: &str, tags: &[impl AsRef<str>]) -> Result<TagReport> {
        self.change_tags_where(TagChange::Add, query, tags)
    }

    /// Like [`tag_where`](Self::tag_where), but takes `tags` off.
    pub fn untag_where(&self, query: &str, tags: &[impl AsRef<str>]) -> Result<TagReport> {
        self.change_tags_where(TagChange::Remove, query, tags)
    }

    fn change_tags_where(
        &self,
        change: TagChange,
        query: &str,
        tags: &[impl AsRef<str>],
    ) -> Result<TagReport> {
        let index = self.view()?.update_index_for(query)?;
        let (TagCounts { matched, changed }, receipt) =
            self.change(|tx| tx.change_tags_where(change, query, tags))?;
        Ok(TagReport { receipt, matched, changed, index })
    }
}
