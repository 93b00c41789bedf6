//! Changing the tags of every entry that matches a query.

use crate::Result;
use crate::base::model::VaultPath;
use crate::read::view::Node;
use crate::write::transaction::Transaction;

impl Transaction {
    /// Gives `tags` to every entry that matches `query`. Returns how many entries gained any.
    ///
    /// A query with words first indexes what the index lacks, while this transaction holds the writer
    /// lock. [`View::update_index`](crate::View::update_index) does that beforehand.
    pub fn tag_where(&mut self, query: &str, tags: &[impl AsRef<str>]) -> Result<u64> {
        self.change_tags_where("tag", query, tags, Self::tag)
    }

    /// Takes `tags` off every entry that matches `query`. Returns how many entries lost any.
    pub fn untag_where(&mut self, query: &str, tags: &[impl AsRef<str>]) -> Result<u64> {
        self.change_tags_where("untag", query, tags, Self::untag)
    }

    fn change_tags_where(
        &mut self,
        verb: &str,
        query: &str,
        tags: &[impl AsRef<str>],
        change: impl Fn(&mut Self, VaultPath, &str) -> Result<bool>,
    ) -> Result<u64> {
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
        self.operation(|| format!("{verb} where {query}"), change_all)
    }
}
