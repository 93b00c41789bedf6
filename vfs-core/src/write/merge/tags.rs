//! Merging the definitions of tags, by name.

use std::collections::{BTreeMap, BTreeSet};

use super::{Base, ConflictKind, Conflicts, Side, three_way};
use crate::Result;
use crate::base::model::{FileId, Label};
use crate::storage::rows::TagRecord;
use crate::storage::rows::schema::{TAG_FILES, TAGS};
use crate::storage::timeline::Point;
use crate::write::transaction::Transaction;

/// The tags that their side defined, recoloured or deleted, as they come out of the merge.
pub(super) type Definitions = BTreeMap<Label, Option<TagRecord>>;

pub(super) fn combine(
    base: &Base,
    ours: &Point,
    theirs: &Point,
    favour: Option<Side>,
    conflicts: &mut Conflicts,
) -> Result<Definitions> {
    let names = ours.rows(&TAGS, &()).chain(theirs.rows(&TAGS, &())).map(|row| Ok(row?.0));
    let color = |record: &Option<TagRecord>| record.as_ref().map(|record| record.color);
    let mut merged = Definitions::new();
    for name in names.collect::<Result<BTreeSet<_>>>()? {
        let old = base.read(&|point| Ok(color(&point.get(&TAGS, &name)?)), &PartialEq::eq)?;
        let (a, b) = (ours.get(&TAGS, &name)?, theirs.get(&TAGS, &name)?);
        if old == Some(color(&b)) {
            continue;
        }
        let record = match (a, b) {
            (Some(a), Some(b)) => {
                let color =
                    three_way(old.map(Option::flatten), a.color, b.color).unwrap_or_else(|| {
                        conflicts.insert((FileId::ROOT, ConflictKind::TagColor(name.to_string())));
                        if favour == Some(Side::Theirs) { b.color } else { a.color }
                    });
                Some(TagRecord { color, ..a })
            }
            (a, None) if old == Some(color(&a)) => None,
            // A tag that one side deleted and the other recoloured stays: no entry is affected.
            (a, b) => a.or(b),
        };
        merged.insert(name, record);
    }
    Ok(merged)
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
