//! Taking out of the index what `gc` has taken out of the vault, and what a new reader has outdated.
//!
//! The cost grows with the size of the index, so `gc` does not do it. The next writer of the index
//! removes the documents, and a compaction purges their words from the index's files.

use vfs_search::internal::{Extractor, Index, Serial, Writer};
use vfs_search::{DocKey, SNIFF_LEN};

use super::catch_up::Failure;
use super::checkpoint::Checkpoint;
use crate::base::model::ContentHash;
use crate::open::Connection;
use crate::storage::content::Objects;
use crate::storage::rows::schema::CONTENTS_META;
use crate::storage::rows::{ROWS_AHEAD, in_batches};
use crate::{Error, Result};

/// Purges the words of collected content from the index's files. If damage or a full disk prevents
/// that, it deletes the whole index, because the text must not stay on disk.
pub(crate) fn purge_index(connection: &Connection) -> Result<()> {
    let store = connection.store()?;
    if !store.home.as_ref().is_some_and(|home| home.index_dir().exists()) {
        return Ok(());
    }
    let purge = || -> Result<bool, Failure> {
        let Some(index) = store.index()? else { return Ok(false) };
        let _owner = store.as_owner();
        let mut writer = index.writer(store.lock_timeout)?;
        let mut checkpoint = sweep(connection, &index, &mut writer, None)?;
        if checkpoint.needs_purge {
            writer.purge()?;
            checkpoint.needs_purge = false;
            writer.commit(&checkpoint.to_bytes()?)?;
        }
        Ok(true)
    };
    match purge() {
        Ok(true) => Ok(()),
        Err(Failure::Vault(error)) => Err(error),
        Err(Failure::Index(vfs_search::Error::Busy)) => {
            Err(Error::Busy { holder: Some("a process that is using its search index".into()) })
        }
        Ok(false) | Err(Failure::Index(_)) => store.discard_index(),
    }
}

/// Removes the documents whose content was collected, and those that a reader of `extractor` has
/// outdated. Returns the checkpoint. It opens a new session while it holds the index's lock, so it
/// sees every commit that the checkpoint names.
pub(super) fn sweep(
    connection: &Connection,
    index: &Index,
    writer: &mut Writer,
    extractor: Option<&Extractor>,
) -> Result<Checkpoint, Failure> {
    let (snapshot, (store, session)) = (index.snapshot()?, connection.read()?);
    let state = session.state()?;
    let mut checkpoint = Checkpoint::read(&snapshot.checkpoint()?, &session, &state)?;
    let readers = extractor.map(Extractor::ids).unwrap_or_default();
    let has_collected = checkpoint.gc_runs != Some(state.gc_runs);
    if !has_collected && readers.iter().all(|it| checkpoint.first_unmet(it) >= writer.next_serial())
    {
        return Ok(checkpoint);
    }
    let (docs, mut removed) = (snapshot.docs()?, Vec::new());
    if has_collected {
        let is_live = |hash: &ContentHash| match session.get(&CONTENTS_META, hash) {
            Err(error) if error.is_damage() => Ok(true),
            record => Ok::<_, Error>(record?.is_some_and(|record| record.refs > 0)),
        };
        let prefetch = |docs: &[&(Serial, DocKey)]| {
            session.prefetch(CONTENTS_META.id, docs.iter().map(|(_, key)| key.0.to_vec()));
        };
        for (doc, key) in in_batches(&docs, (ROWS_AHEAD, |_: &_| 1), prefetch) {
            if !is_live(&ContentHash(key.0))? {
                removed.push(*doc);
                checkpoint.last_removal = state.last_commit.seq;
            }
        }
        checkpoint.unreadable.retain(|document| is_live(&document.content.hash).unwrap_or(true));
        checkpoint.gc_runs = Some(state.gc_runs);
    }
    let collected = removed.len();
    if let Some(extractor) = extractor {
        removed.extend(outdated(&store.objects(&session), &docs, extractor, &checkpoint)?);
    }
    let removed = snapshot.with_dependants(&removed)?;
    drop(snapshot);
    for (_, key) in docs.iter().filter(|(doc, _)| removed.contains(doc)) {
        writer.remove(*key)?;
        checkpoint.needs_purge = true;
    }
    if removed.len() > collected {
        checkpoint.forget_points();
    }
    checkpoint.note_readers(&readers, writer.next_serial());
    if has_collected || !removed.is_empty() {
        writer.commit(&checkpoint.to_bytes()?)?;
    }
    Ok(checkpoint)
}

/// Those of `docs` that were read without a reader which may give another text for them.
fn outdated(
    objects: &Objects,
    docs: &[(Serial, DocKey)],
    extractor: &Extractor,
    checkpoint: &Checkpoint,
) -> Result<Vec<Serial>, Failure> {
    let readers =
        Vec::from_iter(extractor.ids().into_iter().map(|id| (checkpoint.first_unmet(&id), id)));
    let unmet = docs.iter().filter(|(doc, _)| readers.iter().any(|(first, _)| doc >= first));
    let prefetch = |docs: &[&(Serial, DocKey)]| {
        objects.prefetch(docs.iter().map(|(_, key)| (ContentHash(key.0), 0..SNIFF_LEN as u64)));
    };
    let mut outdated = Vec::new();
    for (doc, key) in in_batches(unmet, (128, |_: &_| 1), prefetch) {
        let content = objects.content(ContentHash(key.0));
        let head = match content.and_then(|content| objects.read_start(content, SNIFF_LEN as u64)) {
            Err(error) if error.is_damage() => continue,
            head => head?,
        };
        if readers.iter().any(|(first, id)| doc >= first && extractor.is_outdated_by(id, &head)) {
            outdated.push(*doc);
        }
    }
    Ok(outdated)
}
