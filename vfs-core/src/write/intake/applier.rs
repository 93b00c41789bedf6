//! Deciding which of a branch's entries an arriving file is, and writing it.
//!
//! Tags, metadata and versions follow an entry's id, so the rules of identity are here, for every
//! source alike.

use std::mem;

use crate::Result;
use crate::base::model::{Attributes, Content, FileId, Kind, Name, Time, VaultPath};
use crate::read::view::Node;
use crate::storage::rows::FileRecord;
use crate::storage::rows::schema::{FILES, PATHS};
use crate::write::transaction::Transaction;

/// An entry's id and its record.
pub(crate) type Existing = (FileId, FileRecord);

/// A directory, and a name in it.
pub(crate) type Place = (FileId, Name);

/// The existing entries that an arriving file could be.
#[derive(Default)]
pub(crate) struct Candidates {
    /// The entry that the source has identified it with, as after a move, wherever that entry is
    /// now.
    pub traced: Option<Existing>,
    /// The entry that is now at the file's place, unless that entry is moving elsewhere.
    pub occupant: Option<Existing>,
}

/// An incoming entry, as its source describes it. A field that is `None` keeps the branch's value.
pub(crate) struct Arrival {
    pub place: Option<Place>,
    pub kind: Kind,
    pub content: Option<Content>,
    pub mode: Option<u32>,
    /// The mtime. If it is `None` and the content changes, the entry gets the time of the commit.
    pub modified: Option<Time>,
    /// If this is `None`, the entry keeps those that still hold for its new content and mode.
    pub attributes: Option<Attributes>,
}

/// Writes arrivals at once. Removals that are queued wait for [`finish`](Self::finish), by when every
/// entry that moves out of a removed directory has left it.
pub(crate) struct Applier<'a> {
    pub tx: &'a mut Transaction,
    /// The entries to remove recursively.
    tree_removals: Vec<FileId>,
    /// The entries to remove one by one, in order. A directory is removed only if it is empty by
    /// then.
    single_removals: Vec<FileId>,
    /// The number of files and symlinks removed so far.
    removed: u64,
}

impl<'a> Applier<'a> {
    pub(crate) fn new(tx: &'a mut Transaction) -> Self {
        Self { tx, tree_removals: Vec::new(), single_removals: Vec::new(), removed: 0 }
    }

    /// Decides which entry an arrival is: the traced entry, or else the occupant of its place, or
    /// else a new entry. A file never takes over a directory's id, nor a directory a file's. An
    /// occupant that is not chosen is queued for removal.
    pub(crate) fn identify(&mut self, place: &Place, kind: Kind, found: Candidates) -> Existing {
        let Candidates { traced, occupant } = found;
        if let Some((id, record)) = occupant {
            if traced.is_none() && record.is_dir() == (kind == Kind::Directory) {
                return (id, record);
            }
            self.remove_tree(id);
        }
        traced.unwrap_or_else(|| self.tx.new_entry(place.clone(), (kind, None)))
    }

    /// Writes an entry that [`identify`](Self::identify) gave. Returns whether it is new or changed.
    pub(crate) fn put(&mut self, (id, old): Existing, arrival: Arrival) -> Result<bool> {
        let (parent, name) = arrival.place.unwrap_or_else(|| old.place());
        let (kind, content) = (arrival.kind, arrival.content.or(old.content));
        let default_modified =
            if old.body() == (kind, content) { old.modified } else { self.tx.now };
        let modified = arrival.modified.unwrap_or(default_modified);
        let mode = arrival.mode.unwrap_or(old.mode);
        let attributes = arrival
            .attributes
            .unwrap_or_else(|| old.clone().edited((kind, content), mode).attributes);
        let record = FileRecord { parent, name, kind, content, mode, modified, attributes, ..old };
        if record == old && !self.tx.point.is_new(id) {
            return Ok(false);
        }
        // Recording the owner of an entry that had none does not count as a change.
        let is_change = self.tx.point.is_new(id)
            || !record.attributes.agree_with(&old.attributes)
            || record != FileRecord { attributes: record.attributes.clone(), ..old };
        self.tx.put_entry(id, record)?;
        Ok(is_change)
    }

    /// Removes an entry now. The source has removed all that was in it, if it is a directory.
    pub(crate) fn remove(&mut self, id: FileId, record: &FileRecord) -> Result<()> {
        self.removed += u64::from(record.kind.is_counted());
        self.tx.delete_entry(id, record)
    }

    /// Queues an entry for removal. A directory stays if it is not empty, so queue its entries
    /// first.
    pub(crate) fn remove_if_empty(&mut self, id: FileId) {
        self.single_removals.push(id);
    }

    /// Queues an entry for removal with everything under it.
    pub(crate) fn remove_tree(&mut self, id: FileId) {
        self.tree_removals.push(id);
    }

    /// Makes the queued removals. Returns the number of files and symlinks removed in all.
    pub(crate) fn finish(mut self) -> Result<u64> {
        for id in mem::take(&mut self.tree_removals) {
            if let Some(record) = self.tx.point.get(&FILES, &id)? {
                self.removed +=
                    self.tx.delete_tree(Node { id, record, path: VaultPath::root() })?;
            }
        }
        for id in mem::take(&mut self.single_removals) {
            let Some(record) = self.tx.point.get(&FILES, &id)? else { continue };
            if !record.is_dir() || self.tx.point.rows(&PATHS, &id).next().transpose()?.is_none() {
                self.remove(id, &record)?;
            }
        }
        Ok(self.removed)
    }
}
