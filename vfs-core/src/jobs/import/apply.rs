//! Making the vault's tree what the listing says.

use std::collections::HashMap;

use super::listing::{Fate, Folder, Item, Listing};
use super::{ImportOptions, ImportReport, losses};
use crate::Result;
use crate::base::model::{FileId, Label, VaultPath};
use crate::base::progress::Phase;
use crate::read::view::Node;
use crate::storage::rows::schema::FILES;
use crate::storage::rows::{FileRecord, Key};
use crate::write::transaction::Transaction;

pub(super) fn apply(
    tx: &mut Transaction,
    listing: &Listing,
    options: &ImportOptions,
    report: &mut ImportReport,
) -> Result<()> {
    let meter = tx.observer.start(Phase::Committing, Some(listing.items().count() as u64), None);
    let tags = options.tags.iter().map(|tag| tx.tag_label(tag)).collect::<Result<Vec<_>>>()?;
    if let Fate::Skipped(_) = listing.folders[0].items[0].fate {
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
    let mut applier = Applier { tx, tags, report };
    let mut directories = HashMap::new();
    for (number, folder) in listing.folders.iter().enumerate() {
        let parent = directories.remove(&folder.origin).unwrap_or(above);
        for (index, item) in folder.items.iter().enumerate() {
            if let Some(id) = applier.put(parent, item)?.filter(|_| item.is_dir()) {
                directories.insert((number, index), id);
            }
        }
        if options.delete {
            folder.absent.iter().try_for_each(|absent| applier.remove_absent(folder, absent))?;
        }
        meter.advance(folder.items.len() as u64, 0)?;
    }
    Ok(())
}

struct Applier<'a> {
    tx: &'a mut Transaction,
    tags: Vec<Label>,
    report: &'a mut ImportReport,
}

impl Applier<'_> {
    fn put(&mut self, parent: FileId, item: &Item) -> Result<Option<FileId>> {
        let (Ok(kind), false) = (item.status.kind, matches!(item.fate, Fate::Skipped(_))) else {
            return Ok(None);
        };
        let (content, mode, modified) = (item.content(), item.mode.mode, item.modified());
        let mut counter = &mut self.report.unchanged;
        let id = match item.known.as_deref() {
            Some((id, known)) if known.is_dir() == item.is_dir() => {
                if (known.body(), known.mode, known.modified) != ((kind, content), mode, modified) {
                    self.tx.put_entry(
                        *id,
                        FileRecord { kind, content, mode, modified, ..known.clone() },
                    )?;
                    counter = &mut self.report.modified;
                }
                *id
            }
            other_kind => {
                if let Some((id, record)) = other_kind {
                    self.report.removed += self.tx.delete_tree(unplaced(*id, record))?;
                }
                let (id, record) = self.tx.new_entry((parent, item.name.clone()), (kind, content));
                self.tx.put_entry(id, FileRecord { mode, modified, ..record })?;
                counter = &mut self.report.added;
                id
            }
        };
        if !item.is_dir() {
            *counter += 1;
            self.tags
                .iter()
                .try_for_each(|tag| self.tx.attach_tag(id, tag, self.tx.now).map(drop))?;
        }
        Ok(Some(id))
    }

    fn remove_absent(&mut self, folder: &Folder, absent: &(FileId, FileRecord)) -> Result<()> {
        for node in losses::removed_with(&self.tx.point, folder, absent)? {
            self.report.removed += u64::from(!node.record.is_dir());
            self.tx.delete_entry(node.id, &node.record)?;
        }
        Ok(())
    }
}

/// A node to walk from, where the paths do not matter.
fn unplaced(id: FileId, record: &FileRecord) -> Node {
    Node { id, record: record.clone(), path: VaultPath::root() }
}
