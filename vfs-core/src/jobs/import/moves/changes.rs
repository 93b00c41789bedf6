//! The paths at which the sources and the vault differ, as edits that the intake can pair.

use std::collections::HashMap;

use super::super::Part;
use super::super::listing::{Item, Position, ReadState};
use super::super::losses::Departure;
use crate::Result;
use crate::base::host::Identity;
use crate::base::model::{FileId, VaultPath};
use crate::storage::rows::schema::{FILE_META, FILE_TAGS};
use crate::storage::timeline::Point;
use crate::write::intake::identity::start_of;
use crate::write::intake::{
    Edit, EditContents, EditSide, Edits, Existing, Shape, similar, start_of_host_file,
};
use crate::write::transaction::Transaction;

/// Where an item is: the number of its part, and its position in that part's listing.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(in super::super) struct Spot {
    pub part: usize,
    pub position: Position,
}

pub(super) struct Changes<'a> {
    pub tx: &'a Transaction,
    parts: &'a [Part<'a>],
    pub edits: Edits,
    /// The vault's entry at each path that has one.
    entries: HashMap<VaultPath, Existing>,
    /// The item at each path that has one.
    spots: HashMap<VaultPath, Spot>,
}

impl<'a> Changes<'a> {
    pub(super) fn new(
        tx: &'a Transaction,
        parts: &'a [Part<'a>],
        departures: &[Vec<Departure>],
    ) -> Self {
        let (edits, entries, spots) = Default::default();
        let mut changes = Self { tx, parts, edits, entries, spots };
        for (number, part) in parts.iter().enumerate() {
            for Departure { node, .. } in &departures[number] {
                changes.note_before(number, node.path.clone(), (node.id, node.record.clone()));
            }
            for (position, item) in part.listing.positioned() {
                let Some(kind) = item.kind else { continue };
                if !changes.may_be_another(number, item) {
                    continue;
                }
                let path = part.listing.path_of(position);
                if let Some(known) = item.known.as_deref() {
                    changes.note_before(number, path.clone(), known.clone());
                }
                let shape = Shape::new(kind, item.content(), item.mode.mode);
                changes.edit(path.clone()).after =
                    Some(EditSide { shape, identity: item.identity });
                changes.spots.insert(path, Spot { part: number, position });
            }
        }
        changes
    }

    /// Whether an item may be something else than the entry at its path.
    fn may_be_another(&self, part: usize, item: &Item) -> bool {
        let Some((id, record)) = item.known.as_deref() else { return true };
        (Some(record.kind), record.content) != (item.kind, item.content())
            || (!matches!(item.state, ReadState::Trusted(_))
                && item
                    .identity
                    .zip(self.identity_of(part, *id))
                    .is_some_and(|(now, then)| now != then))
    }

    fn note_before(&mut self, part: usize, path: VaultPath, (id, record): Existing) {
        let before = EditSide { shape: Shape::of(&record), identity: self.identity_of(part, id) };
        self.edit(path.clone()).before = Some(before);
        self.entries.insert(path, (id, record));
    }

    fn edit(&mut self, path: VaultPath) -> &mut Edit {
        let blank = Edit { before: None, after: None, modified: None, from: None };
        self.edits.entry(path).or_insert(blank)
    }

    /// The host's file that an entry of this part was last imported from.
    pub(super) fn identity_of(&self, part: usize, id: FileId) -> Option<Identity> {
        self.parts[part].inodes.get(id)?.identity
    }

    pub(super) fn entry(&self, path: &VaultPath) -> Option<&Existing> {
        self.entries.get(path)
    }

    pub(super) fn spot(&self, path: &VaultPath) -> Option<Spot> {
        self.spots.get(path).copied()
    }

    pub(super) fn old(&self, path: &VaultPath) -> Option<EditSide> {
        self.edits.get(path)?.before
    }

    pub(super) fn now(&self, path: &VaultPath) -> Option<EditSide> {
        self.edits.get(path)?.after
    }

    /// Whether the vault's entry at `path` has tags or metadata.
    pub(super) fn is_annotated(&self, path: &VaultPath) -> Result<bool> {
        self.entry(path).map_or(Ok(false), |(id, _)| is_annotated(&self.tx.point, *id))
    }
}

pub(super) fn is_annotated(point: &Point, id: FileId) -> Result<bool> {
    Ok(point.rows(&FILE_TAGS, &id).next().transpose()?.is_some()
        || point.rows(&FILE_META, &id).next().transpose()?.is_some())
}

impl EditContents for Changes<'_> {
    fn before(&self, path: &VaultPath) -> Result<Vec<u8>> {
        start_of(&self.tx.objects(), self.entry(path).and_then(|(_, record)| record.content))
    }

    /// Reads the host's file, because a dry run has not stored it.
    fn after(&self, path: &VaultPath) -> Result<Vec<u8>> {
        let read = |Spot { part, position }| {
            let listing = &self.parts[part].listing;
            let dir = listing.source.open(listing.folders[position.folder].relative.as_deref());
            let name = listing.item(position).name.as_bytes();
            let (len, source) =
                (self.size_after(path).min(similar::MAX_LEN) as usize, &listing.source);
            match dir.ok()? {
                Some(dir) => start_of_host_file(&dir, name, len),
                None => start_of_host_file(&source.anchor, &source.name, len),
            }
        };
        Ok(self.spot(path).and_then(read).unwrap_or_default())
    }

    fn size_after(&self, path: &VaultPath) -> u64 {
        self.now(path).map_or(0, |side| side.shape.size())
    }
}
