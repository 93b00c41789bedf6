//! What writers have staged: kept while their pins live, and garbage afterwards.

use std::collections::HashSet;

use crate::Result;
use crate::base::model::ContentHash;
use crate::open::Store;
use crate::storage::content::{Ledger, Objects};
use crate::storage::rows::Writer;
use crate::storage::rows::schema::{CONTENTS_META, GARBAGE, STAGED};

/// Turns the objects staged by writers whose pins have ended into garbage, and returns their
/// hashes.
pub(in super::super) fn adopt_abandoned(
    store: &Store,
    writer: &mut Writer,
    objects: &Objects,
) -> Result<Vec<ContentHash>> {
    let rows: Vec<_> = objects.session.rows(&STAGED, &()).collect::<Result<_>>()?;
    let live = if rows.is_empty() { Vec::new() } else { store.backend.live_pins()? };
    let mut abandoned = Vec::new();
    for (key, hashes) in
        rows.into_iter().filter(|((pin, _), _)| !live.iter().any(|live| live.0 == *pin))
    {
        writer.delete(&STAGED, &key)?;
        let stored = objects.contains(&hashes)?;
        abandoned.extend(
            hashes.into_iter().zip(stored).filter_map(|(hash, stored)| stored.then_some(hash)),
        );
    }
    let mut ledger = Ledger::default();
    ledger.adopt(abandoned.iter().copied());
    ledger.settle(writer, objects).map(|()| abandoned)
}

/// Whether a live writer keeps `gc` from deleting an object that no version refers to.
pub(in super::super) fn has_pinned_garbage(objects: &Objects) -> Result<bool> {
    let mut pinned = Pinned::default();
    pinned.refresh(objects)?;
    let keys: Vec<&[u8]> = pinned.hashes.iter().map(|hash| &hash.0[..]).collect();
    Ok(objects.session.contains(GARBAGE.id, &keys)?.contains(&true))
}

/// The objects that live writers have staged or reused, and all that those objects depend on.
#[derive(Default)]
pub(in super::super) struct Pinned {
    rows: HashSet<(u64, u32)>,
    pub(super) hashes: HashSet<ContentHash>,
}

impl Pinned {
    pub(super) fn refresh(&mut self, objects: &Objects) -> Result<()> {
        for row in objects.session.rows(&STAGED, &()) {
            let (key, mut unvisited) = row?;
            // A scan still shows the rows that this batch has deleted.
            if objects.session.get(&STAGED, &key)?.is_none() || !self.rows.insert(key) {
                continue;
            }
            while let Some(hash) = unvisited.pop() {
                // A held object already has a reference on each object that it needs.
                if self.hashes.insert(hash) && objects.session.get(&CONTENTS_META, &hash)?.is_none()
                {
                    unvisited.extend(objects.needs(&hash)?.into_iter().map(|need| need.hash()));
                }
            }
        }
        Ok(())
    }
}
