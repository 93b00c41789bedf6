//! Changing the tags of every entry that matches a query.

use crate::Result;
use crate::base::model::VaultPath;
use crate::read::view::Node;
use crate::write::transaction::Transaction;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum TagChange {
    Add,
    Remove,
}

/// How many entries a query matched, and how many of those had their tags changed.
pub(crate) struct TagCounts {
    pub matched: u64,
    pub changed: u64,
}

impl Transaction {
    /// Gives `tags` to every entry that matches `query`. Returns how many entries gained any.
    ///
    /// A query with words first indexes what the index lacks, while this transaction holds the writer
    /// lock. [`Vault::tag_where`](crate::Vault::tag_where) does that before it takes the lock.
    pub fn tag_where(&mut self, query: &str, tags: &[impl AsRef<str>]) -> Result<u64> {
        Ok(self.change_tags_where(TagChange::Add, query, tags)?.changed)
    }

    /// Takes `tags` off every entry that matches `query`. Returns how many entries lost any.
    pub fn untag_where(&mut self, query: &str, tags: &[impl AsRef<str>]) -> Result<u64> {
        Ok(self.change_tags_where(TagChange::Remove, query, tags)?.changed)
    }

    pub(crate) fn change_tags_where(
        &mut self,
        change: TagChange,
        query: &str,
        tags: &[impl AsRef<str>],
    ) -> Result<TagCounts> {
        let verb = if change == TagChange::Add { "tag" } else { "untag" };
        let change = |tx: &mut Self, path: VaultPath, tag: &str| match change {
            TagChange::Add => tx.tag(path, tag),
            TagChange::Remove => tx.untag(path, tag),
        };
        tags.iter().try_for_each(|tag| self.tag_label(tag.as_ref()).map(drop))?;
        let nodes: Vec<Node> = self.matching(query)?.collect::<Result<_>>()?;
        let change_all = |tx: &mut Self| {
            nodes.iter().try_fold(0, |count, node| {
                let mut changes =
                    tags.iter().map(|tag| change(tx, node.path.clone(), tag.as_ref()));
                Ok(count
                    + u64::from(
                        changes.try_fold(false, |any, changed| changed.map(|now| any || now))?,
                    ))
            })
        };
        let changed = self.operation(|| format!("{verb} where {query}"), change_all)?;
        Ok(TagCounts { matched: nodes.len() as u64, changed })
    }
}
