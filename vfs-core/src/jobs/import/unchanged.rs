//! The files that an import has nothing to do for, which in a backup are nearly all.
//!
//! The scan takes them out of its listing, and keeps 48 bytes of each. In the rare case that one
//! matters after all, the import starts again with a whole listing.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;

use super::listing::{Item, ReadState};
use super::stat_cache::Fingerprint;
use crate::base::model::FileId;
use crate::base::model::attributes::SET_ID;
use crate::storage::rows::{FileRecord, is_privileged};

pub(super) struct Unchanged {
    pub id: FileId,
    pub fingerprint: Fingerprint,
    /// The start of its content's hash.
    pub content: u64,
    /// A hash of the entry's record, which has its directory and its name.
    record: u64,
}

impl Unchanged {
    /// `None` unless the item is just what the vault has at its path. A hard link is never unchanged,
    /// since that depends on other items, nor is a file whose origin every import has to note.
    pub(super) fn of(item: &Item, fingerprint: Fingerprint) -> Option<Self> {
        let (id, record) = item.known.as_deref()?;
        let ReadState::Trusted(content) = item.state else { return None };
        let is_unchanged = record.kind.is_counted()
            && item.file_system.has_modes()
            && item.modified() == record.modified
            && !item.has_other_names
            && record.attributes.hard_link().is_none()
            && record.mode & SET_ID == 0
            && !is_privileged(record.kind, &record.attributes);
        is_unchanged.then(|| Self {
            id: *id,
            fingerprint,
            content: content.hash.short(),
            record: hash(record),
        })
    }

    /// Whether this is that entry, and no other writer has changed it since the scan.
    pub(super) fn is(&self, id: FileId, record: &FileRecord) -> bool {
        self.id == id && self.record == hash(record)
    }
}

fn hash(record: &FileRecord) -> u64 {
    FixedState::default().hash_one(record)
}
