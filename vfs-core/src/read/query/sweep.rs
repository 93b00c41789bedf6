//! Taking out of the index what `gc` has taken out of the vault.
//!
//! The cost grows with the size of the index, so `gc` does not do it. The next writer of the index
//! removes the documents, and a compaction purges their words from the index's files.

use vfs_search::{DocKey, IndexWriter, SearchIndex};

use super::catch_up::Failure;
use super::checkpoint::Checkpoint;
use crate::base::model::ContentHash;
use crate::open::Connection;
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
        let mut checkpoint = sweep(connection, index.as_ref(), writer.as_mut())?;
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

/// Removes the documents whose content was collected, and returns the checkpoint. It opens a new
/// session while it holds the index's lock, so it sees every commit that the checkpoint names.
pub(super) fn sweep(
    connection: &Connection,
    index: &dyn SearchIndex,
    writer: &mut dyn IndexWriter,
) -> Result<Checkpoint, Failure> {
    let (_, session) = connection.read()?;
    let state = session.state()?;
    let mut checkpoint = Checkpoint::read(&index.checkpoint()?, &session, &state)?;
    if checkpoint.gc_runs == Some(state.gc_runs) {
        return Ok(checkpoint);
    }
    let is_live = |hash: &ContentHash| match session.get(&CONTENTS_META, hash) {
        Err(error) if error.is_damage() => Ok(true),
        record => Ok::<_, Error>(record?.is_some_and(|record| record.refs > 0)),
    };
    let prefetch = |keys: &[DocKey]| {
        session.prefetch(CONTENTS_META.id, keys.iter().map(|key| key.0.to_vec()));
    };
    for key in in_batches(index.keys()?, (ROWS_AHEAD, |_: &_| 1), prefetch) {
        if !is_live(&ContentHash(key.0))? {
            writer.remove(key)?;
            (checkpoint.needs_purge, checkpoint.last_removal) = (true, state.last_commit.seq);
        }
    }
    checkpoint.unreadable.retain(|(content, _)| is_live(&content.hash).unwrap_or(true));
    checkpoint.gc_runs = Some(state.gc_runs);
    writer.commit(&checkpoint.to_bytes()?)?;
    Ok(checkpoint)
}
