//! Pulling where the vault, the remote or a commit's author has format 1, and so lacks attributes and
//! special files.

use std::collections::BTreeSet;

use crate::Result;
use crate::base::model::{Attributes, FileId, GlobalId, Owner, Seq};
use crate::links::sync::wire::Changes;
use crate::storage::rows::schema::FILES;
use crate::storage::rows::{ATTRIBUTES_FEATURE, FileRecord};
use crate::storage::timeline::{Lineage, Point};
use crate::write::transaction::Transaction;

/// Takes out of `changes` what a format 1 vault cannot hold. The entries that lose more than that
/// they belong to `vault_owner` are added to `incomplete`.
pub(super) fn leave_out(
    changes: &mut Changes,
    vault_owner: Owner,
    incomplete: &mut BTreeSet<GlobalId>,
) {
    for (id, slot) in &mut changes.entries {
        // This removes the entry, in case that it was a file until now.
        let is_special = slot.take_if(|entry| entry.kind.is_special()).is_some();
        let attributes = slot.as_mut().map(|entry| std::mem::take(&mut entry.attributes));
        if is_special || attributes.is_some_and(|it| it.are_notable(vault_owner)) {
            incomplete.insert(*id);
        }
    }
}

/// The attributes that this vault has in the parents of a commit that came without any.
pub(super) struct KeptAttributes {
    parents: Vec<Point>,
}

impl KeptAttributes {
    /// `others` are the commit's parents other than the one that `tx` starts from.
    pub(super) fn of(tx: &Transaction, others: impl Iterator<Item = Seq>) -> Result<Self> {
        let mut parents = Vec::new();
        if tx.session().format()?.has(ATTRIBUTES_FEATURE) {
            parents.push(tx.point.base());
            for seq in others {
                parents.push(tx.point.moved_to(Lineage::of_commit(tx.session(), seq)?));
            }
        }
        Ok(Self { parents })
    }

    /// The attributes for an entry that arrives as `new`: those of the parent that has it so, or else
    /// those of the first parent that still hold after the edit.
    pub(super) fn for_entry(&self, id: FileId, new: &FileRecord) -> Result<Attributes> {
        let records = self.parents.iter().filter_map(|parent| parent.get(&FILES, &id).transpose());
        let records: Vec<_> = records.collect::<Result<_>>()?;
        let closest =
            records.into_iter().min_by_key(|old| (old.body() != new.body(), old.mode != new.mode));
        Ok(closest.map(|old| old.edited(new.body(), new.mode).attributes).unwrap_or_default())
    }
}
