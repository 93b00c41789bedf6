//! Applying a group of a mount's changes to a transaction.
//!
//! The group was taken under the transaction's writer lock, after the mount had caught up with the
//! branch, so nothing here can conflict.

use std::collections::{BTreeMap, HashMap};

use super::tree::{
    Annotation, Closed, CommitResult, CommittedItem, Group, Ino, Item, Removal, SharedInode,
    StoredBody,
};
use crate::Result;
use crate::base::gitignore::FILE_NAME;
use crate::base::model::{Content, FileId, Kind, Name};
use crate::jobs::maintenance::{MergedCommits, Writing};
use crate::storage::rows::FileRecord;
use crate::storage::rows::schema::{FILES, PATHS};
use crate::write::intake::{Applier, Arrival, Candidates, Existing};
use crate::write::transaction::Transaction;

/// A file's stored content, or the reason why it could not be stored.
pub(super) type StoredContent = Result<Content, String>;

/// Returns what the tree needs to know after the commit, and the total size of the ignored files'
/// versions that were dropped.
pub(super) fn apply(
    tx: &mut Transaction,
    group: Group,
    mut staged: HashMap<(Ino, u64), StoredContent>,
    merges: &mut MergedCommits,
) -> Result<(CommitResult, u64)> {
    let Group { items, removed, summary, mark } = group;
    let mut outcome = CommitResult::new(mark, removed.iter().map(|removal| removal.id).collect());
    let mut removed: BTreeMap<_, _> = removed.into_iter().map(|it| (it.id, it)).collect();
    let rule_files = items.iter().filter(|item| item.name.as_bytes() == FILE_NAME.as_bytes());
    let rules_changed = rule_files.map(|item| item.change_number).max();
    let edit = |tx: &mut Transaction| {
        let mut planned = Vec::with_capacity(items.len());
        let (mut applier, mut ids, mut contents) =
            (Applier::new(tx), HashMap::new(), HashMap::new());
        // Assign all the ids first, since an item's directory may come later in the list.
        for item in items {
            let stored =
                item.closed.as_ref().map(|closed| content_of(applier.tx, closed, &mut staged));
            let stored = stored.transpose()?;
            let content = match &item.inode {
                Some(inode) => contents.get(&inode.ino).copied().or(inode.stored),
                None => stored.as_ref().and_then(|stored| stored.as_ref().ok().copied()),
            };
            contents.extend(content.map(|content| (item.ino, content)));
            let is_storable =
                item.id.is_some() || item.kind == Kind::Directory || content.is_some();
            let traced = item.id.map(|id| applier.tx.point.record(id).map(|record| (id, record)));
            let mut traced = traced.transpose()?;
            if let Some(parent) = item.parent_id.or_else(|| ids.get(&item.parent).copied())
                && traced.is_none()
                && is_storable
            {
                let place = (parent, item.name.clone());
                traced = predecessor(&mut applier, &place, (item.kind, content), &mut removed)?;
            }
            // The mount has seen every rename and removal, so what is at the path is no candidate.
            let candidates = Candidates { traced, occupant: None };
            let place = (FileId::ROOT, item.name.clone());
            let entry = is_storable.then(|| applier.identify(&place, item.kind, candidates));
            ids.extend(entry.as_ref().map(|(id, _)| (item.ino, *id)));
            planned.push((item, entry, stored));
        }
        let mut writings = HashMap::new();
        for (item, entry, stored) in planned {
            let id = entry.as_ref().map(|(id, _)| *id);
            let written = item.closed.as_ref().and_then(|closed| closed.written.as_ref());
            if let Some(written) = written.or(item.inode.as_ref().map(|inode| &inode.written)) {
                let is_before_new_rules = Some(written.change_number) < rules_changed;
                let writing = Writing { path: written.path.clone(), is_before_new_rules };
                writings.extend(id.map(|id| (id, writing)));
            }
            if let Some((id, record)) = entry {
                let content = stored.as_ref().and_then(|stored| stored.as_ref().ok().copied());
                let parent = item.parent_id.or_else(|| ids.get(&item.parent).copied());
                let mut arrival = arrival(&item, parent, content)?;
                if let Some(SharedInode { ino, id, .. }) = &item.inode {
                    let file = ids.get(ino).or(id.as_ref()).map(|id| applier.tx.point.record(*id));
                    arrival = as_hard_link(arrival, file.transpose()?);
                }
                applier.put((id, record), arrival)?;
                annotate(applier.tx, id, &item)?;
            }
            let Item { ino, change_number, annotations, closed, .. } = item;
            let stored = closed
                .zip(stored)
                .map(|(closed, content)| StoredBody { edits: closed.body.edits, content });
            outcome.items.push(CommittedItem {
                ino,
                change_number,
                id,
                was_new: item.id.is_none(),
                has_returned: item.id.is_none()
                    && id.is_some_and(|id| !applier.tx.point.is_new(id)),
                annotations,
                stored,
            });
        }
        for Removal { id, is_scratch } in removed.into_values() {
            // Files go first, so that a directory has nothing left to walk.
            match applier.tx.point.get(&FILES, &id)? {
                Some(record) if record.is_dir() => applier.remove_tree(id),
                Some(record) => applier.remove(id, &record)?,
                None => {}
            }
            applier.tx.untrashed.extend(is_scratch.then_some(id));
        }
        applier.finish()?;
        tx.drop_disposable_versions(&writings, merges)
    };
    let dropped = tx.operation(|| summary, edit)?;
    Ok((outcome, dropped))
}

/// The entry that a new node is, because it was removed from the node's place: in this group, or in
/// an earlier commit. That is how `git checkout` and `tar` replace a file.
fn predecessor(
    applier: &mut Applier<'_>,
    place: &(FileId, Name),
    (kind, content): (Kind, Option<Content>),
    removed: &mut BTreeMap<FileId, Removal>,
) -> Result<Option<Existing>> {
    let point = &applier.tx.point;
    let Some(id) = point.get(&PATHS, place)? else { return applier.revive(place, (kind, content)) };
    let record = point.record(id)?;
    let is_same = record.kind == kind && removed.get(&id).is_some_and(|it| !it.is_scratch);
    Ok((is_same && removed.remove(&id).is_some()).then_some((id, record)))
}

/// The content of a closed file, which is stored now if it was not staged.
fn content_of(
    tx: &mut Transaction,
    closed: &Closed,
    staged: &mut HashMap<(Ino, u64), StoredContent>,
) -> Result<StoredContent> {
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

fn arrival(item: &Item, parent: Option<FileId>, content: Option<Content>) -> Result<Arrival> {
    let is_new = item.id.is_none();
    let place = (is_new || item.changed.place).then(|| match parent {
        Some(parent) => Ok((parent, item.name.clone())),
        None => Err(crate::Error::Engine("a mount lost track of a directory".into())),
    });
    let has_permissions = is_new || item.changed.permissions;
    Ok(Arrival {
        place: place.transpose()?,
        kind: item.kind,
        content,
        mode: has_permissions.then_some(item.permissions.mode),
        modified: (is_new || item.changed.time || content.is_some()).then_some(item.modified),
        attributes: (has_permissions || content.is_some())
            .then(|| item.permissions.attributes.clone()),
    })
}

/// A name's arrival, with all but its place taken from the entry of its file. If the file's content could
/// not be stored, it may have no entry, and the name then keeps what it has.
fn as_hard_link(Arrival { place, kind, .. }: Arrival, file: Option<FileRecord>) -> Arrival {
    Arrival {
        place,
        kind,
        content: file.as_ref().and_then(|file| file.content),
        mode: file.as_ref().map(|file| file.mode),
        modified: file.as_ref().map(|file| file.modified),
        attributes: file.map(|file| file.attributes),
    }
}

fn annotate(tx: &mut Transaction, id: FileId, item: &Item) -> Result<()> {
    if item.annotations.is_empty() {
        return Ok(());
    }
    let mut wanted = tx.point.annotations(id)?;
    for (annotation, value) in &item.annotations {
        match (annotation, value) {
            (Annotation::Tag(tag), Some(_)) => _ = wanted.tags.entry(tag.clone()).or_insert(tx.now),
            (Annotation::Tag(tag), None) => _ = wanted.tags.remove(tag),
            (Annotation::Meta(key), Some(text)) => {
                _ = wanted.meta.insert(key.clone(), text.clone())
            }
            (Annotation::Meta(key), None) => _ = wanted.meta.remove(key),
        }
    }
    tx.put_annotations(id, &wanted)
}
