//! Deciding which of a branch's entries an arriving file is, and writing it.
//!
//! Tags, metadata and versions follow an entry's id, so the rules of identity are here, for every
//! source alike.

use crate::Result;
use crate::base::model::{Content, FileId, Kind, Name, Time, VaultPath};
use crate::read::view::Node;
use crate::storage::rows::FileRecord;
use crate::storage::rows::schema::{FILES, PATHS};
use crate::write::transaction::Transaction;

/// An entry's id and its record.
pub(crate) type Existing = (FileId, FileRecord);

/// A directory, and a name in it.
pub(crate) type Place = (FileId, Name);

/// The entries that an arriving file could be.
#[derive(Default)]
pub(crate) struct Candidates {
    /// The entry that the source knows it to be, wherever that is now.
    pub traced: Option<Existing>,
    /// The entry that has its place, and is not moving elsewhere.
    pub occupant: Option<Existing>,
}

/// What a source says of an entry. Whatever it leaves out stays as the branch has it.
pub(crate) struct Arrival {
    pub place: Option<Place>,
    pub kind: Kind,
    pub content: Option<Content>,
    pub mode: Option<u32>,
    /// Without it, new content gets the time of the commit.
    pub modified: Option<Time>,
}

/// Writes arrivals as they come, and removals at the [`finish`](Self::finish), by when everything
/// that moves out of a removed directory has done so.
pub(crate) struct Applier<'a> {
    pub tx: &'a mut Transaction,
    /// These go with all that is in them.
    trees: Vec<FileId>,
    /// These go in order, but a directory only if it is empty by then.
    singles: Vec<FileId>,
}

impl<'a> Applier<'a> {
    pub(crate) fn new(tx: &'a mut Transaction) -> Self {
        Self { tx, trees: Vec::new(), singles: Vec::new() }
    }

    /// The entry that an arrival is: the traced one, else the occupant of its place, else a new one.
    /// A file and a directory are never the same entry. An occupant that is passed over is removed.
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
        let unless_given = if old.body() == (kind, content) { old.modified } else { self.tx.now };
        let modified = arrival.modified.unwrap_or(unless_given);
        let mode = arrival.mode.unwrap_or(old.mode);
        let record = FileRecord { parent, name, kind, content, mode, modified, ..old };
        let is_change = record != old || self.tx.point.is_new(id);
        if is_change {
            self.tx.put_entry(id, record)?;
        }
        Ok(is_change)
    }

    /// Removes an entry, unless it is a directory that still holds something. Give a directory
    /// after its entries.
    pub(crate) fn remove(&mut self, id: FileId) {
        self.singles.push(id);
    }

    /// Removes an entry with all that is in it.
    pub(crate) fn remove_tree(&mut self, id: FileId) {
        self.trees.push(id);
    }

    /// Makes the removals. Returns how many files and symlinks that took away.
    pub(crate) fn finish(self) -> Result<u64> {
        let Self { tx, trees, singles } = self;
        let (mut files, mut directories) = (0, Vec::new());
        // Files go first, so that a tree has little left to walk.
        for id in singles {
            match tx.point.get(&FILES, &id)? {
                Some(record) if record.is_dir() => directories.push(id),
                Some(record) => tx.delete_entry(id, &record).map(|()| files += 1)?,
                None => {}
            }
        }
        for id in trees {
            if let Some(record) = tx.point.get(&FILES, &id)? {
                files += tx.delete_tree(Node { id, record, path: VaultPath::root() })?;
            }
        }
        for id in directories {
            if let Some(record) = tx.point.get(&FILES, &id)?
                && tx.point.rows(&PATHS, &id).next().transpose()?.is_none()
            {
                tx.delete_entry(id, &record)?;
            }
        }
        Ok(files)
    }
}
