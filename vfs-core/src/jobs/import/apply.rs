//! Changing the vault's tree to match the listing.

use std::collections::HashMap;

use super::listing::{Item, Listing, Position, ReadState};
use super::{ImportOptions, ImportReport, losses};
use crate::Result;
use crate::base::model::{FileId, VaultPath};
use crate::base::progress::Phase;
use crate::storage::rows::Key;
use crate::storage::rows::schema::FILES;
use crate::write::intake::{Applier, Arrival, Candidates};
use crate::write::transaction::Transaction;

pub(super) fn apply(
    tx: &mut Transaction,
    listing: &Listing,
    options: &ImportOptions,
    report: &mut ImportReport,
) -> Result<()> {
    let meter = tx.observer.start(Phase::Committing, Some(listing.items().count() as u64), None);
    let tags = options.tags.iter().map(|tag| tx.tag_label(tag)).collect::<Result<Vec<_>>>()?;
    if let ReadState::Skipped(_) = listing.folders[0].items[0].state {
        return Ok(());
    }
    let above =
        tx.ensure_directory(&listing.source.path.parent().unwrap_or_else(VaultPath::root))?;
    let changed = listing.items().filter_map(|item| {
        let (id, known) = item.known.as_deref()?;
        let now = (item.content(), item.mode.mode, item.modified());
        (now != (known.content, known.mode, known.modified)).then(|| id.to_bytes())
    });
    tx.point.prefetch(&FILES, changed);
    tx.claim_unchanged(listing.items().filter_map(|item| Some(item.known.as_deref()?.0)))?;
    let (mut applier, mut directories) = (Applier::new(tx), HashMap::new());
    for (number, folder) in listing.folders.iter().enumerate() {
        let parent = directories.remove(&folder.position).unwrap_or(above);
        for (index, item) in folder.items.iter().enumerate() {
            match put(&mut applier, parent, item, report)? {
                Some(id) if item.is_dir() => {
                    _ = directories.insert(Position { folder: number, item: index }, id)
                }
                Some(id) => {
                    let tx = &mut *applier.tx;
                    tags.iter().try_for_each(|tag| tx.attach_tag(id, tag, tx.now).map(drop))?;
                }
                None => {}
            }
        }
        for absent in folder.absent.iter().filter(|_| options.delete) {
            let nodes = losses::removed_with(&applier.tx.point, folder, absent)?;
            nodes.iter().try_for_each(|node| applier.remove(node.id, &node.record))?;
        }
        meter.advance(folder.items.len() as u64, 0)?;
    }
    report.removed = applier.finish()?;
    Ok(())
}

/// Writes one item and counts it in `report`. Returns its id, or `None` if it was skipped.
fn put(
    applier: &mut Applier<'_>,
    parent: FileId,
    item: &Item,
    report: &mut ImportReport,
) -> Result<Option<FileId>> {
    let (Ok(kind), false) = (item.status.kind, matches!(item.state, ReadState::Skipped(_))) else {
        return Ok(None);
    };
    let (place, occupant) = ((parent, item.name.clone()), item.known.as_deref().cloned());
    let (id, record) = applier.identify(&place, kind, Candidates { traced: None, occupant });
    let (content, mode, modified) = (item.content(), Some(item.mode.mode), Some(item.modified()));
    let is_change =
        applier.put((id, record), Arrival { place: None, kind, content, mode, modified })?;
    let was_known = item.known.as_deref().is_some_and(|(known, _)| *known == id);
    let counter = match (was_known, is_change) {
        (false, _) => &mut report.added,
        (true, true) => &mut report.modified,
        (true, false) => &mut report.unchanged,
    };
    *counter += u64::from(!item.is_dir());
    Ok(Some(id))
}
