//! Making a transaction's tree what a group of a mount's changes says.
//!
//! The group was taken under the same lock, after the mount had caught up with the branch, so
//! nothing here can conflict.

use std::collections::HashMap;

use super::tree::{Closed, Group, Ino, Item, Landed, Landing, Note};
use crate::Result;
use crate::base::gitignore::FILE_NAME;
use crate::base::model::{Content, FileId, Kind, VaultPath};
use crate::jobs::maintenance::{MergedCommits, Writing};
use crate::read::view::Node;
use crate::storage::rows::FileRecord;
use crate::storage::rows::schema::FILES;
use crate::write::transaction::Transaction;

/// A file's content, or why it cannot be had.
pub(super) type Stored = Result<Content, String>;

/// Also returns the length of the versions that it dropped.
pub(super) fn apply(
    tx: &mut Transaction,
    group: Group,
    mut staged: HashMap<(Ino, u64), Stored>,
    merges: &mut MergedCommits,
) -> Result<(Landing, u64)> {
    let Group { items, removed, summary, mark } = group;
    let mut landing = Landing::new(mark, removed.iter().map(|(id, _)| *id).collect());
    let rule_files = items.iter().filter(|item| item.name.as_bytes() == FILE_NAME.as_bytes());
    let rules_changed = rule_files.map(|item| item.edition).max();
    let edit = |tx: &mut Transaction| {
        let mut planned = Vec::with_capacity(items.len());
        let mut ids = HashMap::new();
        for item in items {
            let stored = item.closed.as_ref().map(|closed| store(tx, closed, &mut staged));
            let stored = stored.transpose()?;
            let content = stored.as_ref().and_then(|stored| stored.as_ref().ok().copied());
            let entry = match item.id {
                Some(id) => Some((id, tx.point.record(id)?)),
                None if item.kind != Kind::Directory && content.is_none() => None,
                None => Some(tx.new_entry((FileId::ROOT, item.name.clone()), (item.kind, None))),
            };
            ids.extend(entry.as_ref().map(|(id, _)| (item.ino, *id)));
            planned.push((item, entry, stored));
        }
        let mut writings = HashMap::new();
        for (item, entry, stored) in planned {
            let id = entry.as_ref().map(|(id, _)| *id);
            if let Some(written) = item.closed.as_ref().and_then(|closed| closed.written.as_ref()) {
                let is_before_new_rules = Some(written.edition) < rules_changed;
                let writing = Writing { path: written.path.clone(), is_before_new_rules };
                writings.extend(id.map(|id| (id, writing)));
            }
            if let Some((id, record)) = entry {
                let content = stored.as_ref().and_then(|stored| stored.as_ref().ok().copied());
                let parent = item.parent.1.or_else(|| ids.get(&item.parent.0).copied());
                put(tx, &item, (id, record), parent, content)?;
            }
            let Item { ino, edition, notes, closed, .. } = item;
            let stored = closed.map(|closed| closed.body.edits).zip(stored);
            landing.items.push(Landed {
                ino,
                edition,
                id,
                was_new: item.id.is_none(),
                notes,
                stored,
            });
        }
        remove(tx, &removed)?;
        tx.drop_disposable_versions(&writings, merges)
    };
    let dropped = tx.operation(|| summary, edit)?;
    Ok((landing, dropped))
}

fn store(
    tx: &mut Transaction,
    closed: &Closed,
    staged: &mut HashMap<(Ino, u64), Stored>,
) -> Result<Stored> {
    let body = &closed.body;
    if let Some(content) = body.unchanged() {
        let is_stored = tx.objects().contains(&[content.hash])? == [true];
        return Ok(if is_stored { Ok(content) } else { Err("its content was collected".into()) });
    }
    match staged.remove(&closed.key()) {
        Some(stored) => Ok(stored),
        None => match tx.store(body.stream(Some(tx.objects())), body.size, closed.replaces) {
            Err(error) if error.is_loss() => Ok(Err(error.to_string())),
            content => content.map(Ok),
        },
    }
}

fn put(
    tx: &mut Transaction,
    item: &Item,
    (id, mut record): (FileId, FileRecord),
    parent: Option<FileId>,
    content: Option<Content>,
) -> Result<()> {
    let is_new = item.id.is_none();
    if is_new || item.changed.place {
        let orphaned = || crate::Error::Engine("a mount lost track of a directory".into());
        (record.parent, record.name) = (parent.ok_or_else(orphaned)?, item.name.clone());
    }
    if is_new || item.changed.mode {
        record.mode = item.mode;
    }
    if is_new || item.changed.time || content.is_some() {
        record.modified = item.modified;
    }
    record.content = content.or(record.content);
    tx.put_entry(id, record)?;
    if item.notes.is_empty() {
        return Ok(());
    }
    let mut wanted = tx.point.annotations(id)?;
    for (note, value) in &item.notes {
        match (note, value) {
            (Note::Tag(tag), Some(_)) => _ = wanted.tags.entry(tag.clone()).or_insert(tx.now),
            (Note::Tag(tag), None) => _ = wanted.tags.remove(tag),
            (Note::Meta(key), Some(text)) => _ = wanted.meta.insert(key.clone(), text.clone()),
            (Note::Meta(key), None) => _ = wanted.meta.remove(key),
        }
    }
    tx.put_annotations(id, &wanted)
}

/// Files first, so that a directory has nothing left to walk.
fn remove(tx: &mut Transaction, removed: &[(FileId, bool)]) -> Result<()> {
    let mut directories = Vec::new();
    for &(id, is_scratch) in removed {
        match tx.point.get(&FILES, &id)? {
            Some(record) if record.is_dir() => directories.push(id),
            Some(record) => tx.delete_entry(id, &record)?,
            None => {}
        }
        tx.untrashed.extend(is_scratch.then_some(id));
    }
    for id in directories {
        if let Some(record) = tx.point.get(&FILES, &id)? {
            tx.delete_tree(Node { id, record, path: VaultPath::root() })?;
        }
    }
    Ok(())
}
