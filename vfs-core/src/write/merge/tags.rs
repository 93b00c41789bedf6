//! Merging the definitions of tags, by name.

use std::collections::{BTreeMap, BTreeSet};

use super::conflicts::Finding;
use super::{Merger, Side, three_way};
use crate::Result;
use crate::base::model::{ConflictKind, FileId, Label};
use crate::storage::rows::TagRecord;
use crate::storage::rows::schema::{TAG_FILES, TAGS};
use crate::write::transaction::Transaction;

/// The tags that their side defined, recoloured or deleted, as they come out of the merge.
pub(super) type Definitions = BTreeMap<Label, Option<TagRecord>>;

impl Merger<'_> {
    pub(super) fn combine_tags(&mut self) -> Result<Definitions> {
        let (base, ours, theirs) =
            (&self.trees.base, &self.trees.ours.point, &self.trees.theirs.point);
        let names = ours.rows(&TAGS, &()).chain(theirs.rows(&TAGS, &())).map(|row| Ok(row?.0));
        let color = |record: &Option<TagRecord>| record.as_ref().map(|record| record.color);
        let mut merged = Definitions::new();
        for name in names.collect::<Result<BTreeSet<_>>>()? {
            let old = base.read(&|point| Ok(color(&point.get(&TAGS, &name)?)))?;
            let (a, b) = (ours.get(&TAGS, &name)?, theirs.get(&TAGS, &name)?);
            if old == Some(color(&b)) {
                continue;
            }
            let record = match (a, b) {
                (Some(a), Some(b)) => match three_way(old.map(Option::flatten), a.color, b.color) {
                    Some(color) => Some(TagRecord { color, ..a }),
                    None => {
                        Some(TagRecord { color: self.side_for(&name)?.pick(a.color, b.color), ..a })
                    }
                },
                (a, None) if old == Some(color(&a)) => None,
                // A tag that one side deleted and the other recoloured stays: no entry is affected.
                (a, b) => a.or(b),
            };
            merged.insert(name, record);
        }
        Ok(merged)
    }

    /// Records a conflict over a tag's colour, and returns the side that wins it.
    fn side_for(&mut self, tag: &Label) -> Result<Side> {
        let root = FileId::ROOT;
        let decision = self.decide(root, root)?;
        if decision.is_some_and(|decision| decision.content.is_some()) {
            return Err(crate::Error::IsADirectory(self.identities.path(root)?));
        }
        let kind = ConflictKind::TagColor(tag.to_string());
        self.conflicts.add(root, kind, Finding::new(root, decision));
        Ok(decision.map_or(Side::Ours, |decision| decision.side))
    }
}

pub(super) fn define(tx: &mut Transaction, definitions: &Definitions) -> Result<()> {
    let mut defined =
        definitions.iter().filter_map(|(name, record)| Some((name, record.as_ref()?)));
    defined.try_for_each(|(name, record)| tx.edit().put(&TAGS, name, record))
}

/// Deletes the tags that their side deleted, unless ours has since given them to other entries.
pub(super) fn forget_unused(tx: &mut Transaction, definitions: &Definitions) -> Result<()> {
    for (name, _) in definitions.iter().filter(|(_, record)| record.is_none()) {
        if tx.point.rows(&TAG_FILES, name).next().transpose()?.is_none() {
            tx.edit().delete(&TAGS, name);
        }
    }
    Ok(())
}
