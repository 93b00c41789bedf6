//! Changing the vault's tree to match the listings.

use std::collections::{HashMap, HashSet};
use std::mem;

use super::inodes::Inode;
use super::listing::{Item, Position};
use super::moves::{Origin, Plan, Spot};
use super::{ImportReport, Part};
use crate::Result;
use crate::base::model::{FileId, VaultPath};
use crate::base::progress::{Meter, Phase};
use crate::storage::rows::schema::{FILES, PATHS};
use crate::storage::rows::{FileRecord, Key};
use crate::write::intake::{Applier, Arrival, Candidates};
use crate::write::transaction::Transaction;

struct Writer<'a> {
    applier: Applier<'a>,
    origins: HashMap<Spot, Origin>,
    /// The vault's entries that do not stay in a directory that moves, unless an item puts them there.
    leaving: HashSet<FileId>,
}

/// A directory that has been written, and whose items have not.
#[derive(Clone, Copy)]
struct Parent {
    id: FileId,
    /// Whether it had another path. It may then hold entries that the scan has not seen.
    has_moved: bool,
}

/// Consumes the listings, so that their memory serves for the rows that are made of them.
pub(super) fn apply(tx: &mut Transaction, parts: &mut [Part<'_>], plan: Plan) -> Result<()> {
    let items = || parts.iter().flat_map(|part| part.listing.items());
    let meter = tx.observer.start(Phase::Committing, Some(items().count() as u64), None);
    let changed = items().filter_map(|item| {
        let (id, known) = item.known.as_deref()?;
        let now = (item.content(), item.mode.mode, item.modified());
        (now != (known.content, known.mode, known.modified) || *item.attributes != known.attributes)
            .then(|| id.to_bytes())
    });
    tx.point.prefetch(&FILES, changed);
    let unchanged = parts.iter().flat_map(|part| part.listing.unchanged()).map(|it| it.id);
    tx.claim_unchanged(items().filter_map(|it| Some(it.known.as_deref()?.0)).chain(unchanged))?;

    let Plan { origins, mut leaving, removals, replaced } = plan;
    if !origins.is_empty() {
        // An entry can keep its path while its directory is swapped for another.
        leaving.extend(
            items().filter(|it| !it.is_skipped()).filter_map(|it| Some(it.known.as_deref()?.0)),
        );
    }
    let mut writer = Writer { applier: Applier::new(tx), origins, leaving };
    for (number, part) in parts.iter_mut().enumerate() {
        writer.put_all(number, part, &meter)?;
    }
    let mut applier = writer.applier;
    replaced.into_iter().for_each(|id| applier.remove_tree(id));
    removals.into_iter().rev().for_each(|id| applier.remove_if_empty(id));
    applier.finish().map(drop)
}

impl Writer<'_> {
    fn put_all(&mut self, part: usize, of: &mut Part<'_>, meter: &Meter) -> Result<()> {
        let Part { tree, listing, report, ids, seen, .. } = of;
        let tx = &mut *self.applier.tx;
        let tags = tree.options.tags.iter().map(|tag| tx.tag_label(tag));
        let tags = tags.collect::<Result<Vec<_>>>()?;
        if listing.folders[0].items.iter().all(Item::is_skipped) {
            return Ok(());
        }
        ids.reserve_exact(listing.len());
        ids.extend(listing.unchanged().map(|it| it.id));
        report.unchanged += ids.len() as u64;
        let above =
            tx.ensure_directory(&listing.source.path.parent().unwrap_or_else(VaultPath::root))?;
        let (above, mut directories) = (Parent { id: above, has_moved: false }, HashMap::new());
        for (number, folder) in mem::take(&mut listing.folders).into_iter().enumerate() {
            let parent = directories.remove(&folder.position).unwrap_or(above);
            let count = folder.items.len() as u64;
            for (index, item) in
                folder.items.into_iter().enumerate().filter(|(_, it)| !it.is_skipped())
            {
                let position = Position { folder: number, item: index };
                let origin = self.origins.remove(&Spot { part, position });
                let Some(id) = self.put(parent, &item, origin.as_ref(), report)? else { continue };
                let original = origin.as_ref().and_then(Origin::original);
                if item.identity.is_some() || original.is_some() {
                    seen.push(id, Inode { identity: item.identity, original });
                }
                // The inode is the copy's now, and a further move starts from there.
                original.inspect(|id| seen.push(*id, Inode { identity: None, original: None }));
                ids.push(id);
                if item.is_dir() {
                    let has_moved = matches!(origin, Some(Origin::Moved | Origin::Reunited(_)));
                    directories.insert(position, Parent { id, has_moved });
                } else {
                    let tx = &mut *self.applier.tx;
                    tags.iter().try_for_each(|tag| tx.attach_tag(id, tag, tx.now).map(drop))?;
                }
            }
            meter.advance(count, 0)?;
        }
        Ok(())
    }

    /// Writes one item and counts it in `report`. Returns its id, or `None` if it was skipped.
    fn put(
        &mut self,
        parent: Parent,
        item: &Item,
        origin: Option<&Origin>,
        report: &mut ImportReport,
    ) -> Result<Option<FileId>> {
        let Some(kind) = item.kind else { return Ok(None) };
        let (place, traced) = ((parent.id, item.name.clone()), item.known.as_deref().cloned());
        let (was_known, mut occupant) = (traced.is_some(), None);
        if parent.has_moved {
            let point = &self.applier.tx.point;
            let is_other = |id: &FileId| traced.as_ref().is_none_or(|(own, _)| own != id);
            let staying = point.get(&PATHS, &place)?.filter(|id| !self.leaving.contains(id));
            let record = |id| point.record(id).map(|record| (id, record));
            occupant = staying.filter(is_other).map(record).transpose()?;
        }
        let (id, record) = self.applier.identify(&place, kind, Candidates { traced, occupant });
        match origin {
            Some(Origin::Returned(annotations)) => {
                let (parent, name) = place.clone();
                self.applier.tx.put_entry(id, FileRecord { parent, name, ..record.clone() })?;
                self.applier.tx.put_annotations(id, annotations)?;
            }
            Some(Origin::Reunited(annotations)) => {
                self.applier.tx.put_annotations(id, annotations)?
            }
            _ => {}
        }
        let (content, mode, modified) =
            (item.content(), Some(item.mode.mode), Some(item.modified()));
        let attributes = Some((*item.attributes).clone());
        let arrival = Arrival { place: Some(place), kind, content, mode, modified, attributes };
        let is_change = self.applier.put((id, record), arrival)?;
        if !kind.is_counted() {
            return Ok(Some(id));
        }
        report.returned += u64::from(matches!(origin, Some(Origin::Returned(_))));
        report.left_at_old_path += u64::from(matches!(origin, Some(Origin::CopyOf(_))));
        *match (origin, was_known, is_change) {
            (Some(Origin::Moved | Origin::Reunited(_)), ..) => &mut report.renamed,
            (Some(Origin::Returned(_)), ..) | (_, false, _) => &mut report.added,
            (_, true, true) => &mut report.modified,
            (_, true, false) => &mut report.unchanged,
        } += 1;
        Ok(Some(id))
    }
}
