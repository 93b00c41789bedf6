//! Merging an entry's attributes, each on its own.

use std::collections::BTreeSet;

use super::{Side, merged_mode, three_way};
use crate::base::model::attributes::{Attribute, AttributeKey, SET_ID};
use crate::base::model::{Attributes, ConflictKind, Kind};
use crate::storage::rows::FileRecord;

/// The attributes for `merged`, whose body and mode are settled. Each attribute that conflicts is
/// taken from `side`.
pub(super) fn merge(
    merged: &FileRecord,
    base: Option<&FileRecord>,
    [ours, theirs]: [&FileRecord; 2],
    side: Side,
    conflicts: &mut Vec<ConflictKind>,
) -> Attributes {
    // A side's privileges and hard links hold only for that side's content.
    let fitted = |record: &FileRecord| record.attributes_with(merged.body());
    let (old, a, b) = (base.map(fitted).unwrap_or_default(), fitted(ours), fitted(theirs));
    if ours.kind != theirs.kind {
        return if merged.kind == ours.kind { a } else { b };
    }
    let mut result = Attributes::default();
    let keys: BTreeSet<_> = a.iter().chain(b.iter()).map(Attribute::key).collect();
    for key in keys.into_iter().filter(|key| *key != AttributeKey::Mode) {
        let (before, ours, theirs) = (old.get(key), a.get(key), b.get(key));
        let value = three_way(Some(before), ours, theirs).unwrap_or_else(|| {
            // Two machines that import the same tree give it their own owners and link ids.
            if key != AttributeKey::Link && (key != AttributeKey::Owner || before.is_some()) {
                conflicts.push(ConflictKind::Attribute(key.to_string()));
            }
            side.pick(ours, theirs)
        });
        value.into_iter().for_each(|value| result.set(value.clone()));
    }

    let set_id = if merged.kind == Kind::File { SET_ID } else { 0 };
    let original = |record: &FileRecord, attributes: &Attributes| {
        attributes.original_mode().unwrap_or(record.mode & !set_id)
    };
    if a.original_mode().or(b.original_mode()).is_some() {
        let (a, b) = (original(ours, &a), original(theirs, &b));
        let mode = base.map_or(side.pick(a, b), |base| merged_mode(original(base, &old), a, b));
        if mode != merged.mode || mode & set_id != 0 {
            result.set(Attribute::Mode(mode));
        }
    }
    result
}
