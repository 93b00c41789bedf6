//! Taking out of the index what `gc` has taken out of the vault.

use std::time::Duration;

use vfs_search::{IndexWriter, SearchIndex};

use super::catch_up::Failure;
use super::checkpoint::Checkpoint;
use crate::connection::Connection;
use crate::model::ContentHash;
use crate::store::schema::CONTENTS_META;
use crate::{Error, Result};

/// Deletes an index that cannot be swept for damage or lack of space: the text has to go.
pub(crate) fn sweep_index(connection: &Connection) -> Result<()> {
    let store = connection.store()?;
    if !store.home.as_ref().is_some_and(|home| home.index_dir().exists()) {
        return Ok(());
    }
    let sweep = |patience: Duration| -> Result<(), Failure> {
        let Some(index) = store.index()? else {
            return Err(Failure::Index(vfs_search::Error::Damaged(String::new())));
        };
        let mut writer = index.writer(patience)?;
        sweep_with(connection, index.as_ref(), writer.as_mut()).map(drop)
    };
    match sweep(store.lock_timeout) {
        Ok(()) => Ok(()),
        Err(Failure::Vault(error)) => Err(error),
        Err(Failure::Index(vfs_search::Error::Busy)) => {
            Err(Error::Busy { holder: Some("a process that is writing its search index".into()) })
        }
        Err(Failure::Index(_)) => store.discard_index(),
    }
}

/// Returns the checkpoint, which is swept. It reads the vault afresh, with the index's lock held, so
/// it knows of every commit that any point in the checkpoint refers to.
pub(super) fn sweep_with(
    connection: &Connection,
    index: &dyn SearchIndex,
    writer: &mut dyn IndexWriter,
) -> Result<Checkpoint, Failure> {
    let (_, session) = connection.read()?;
    let state = session.state()?;
    let mut checkpoint = Checkpoint::read(&index.checkpoint()?, &session, &state)?;
    if checkpoint.collections == Some(state.collections) {
        return Ok(checkpoint);
    }
    let is_live = |hash: &ContentHash| match session.get(&CONTENTS_META, hash) {
        Err(error) if error.is_damage() => Ok(true),
        record => Ok::<_, Error>(record?.is_some_and(|record| record.refs > 0)),
    };
    let mut removed = checkpoint.collections.is_none();
    for key in index.keys()? {
        if !is_live(&ContentHash(key.0))? {
            writer.remove(key)?;
            removed = true;
        }
    }
    if removed {
        // Until the purge is done, a crash must lead to another.
        checkpoint.collections = None;
        writer.commit(&checkpoint.to_bytes()?)?;
        writer.purge()?;
    }
    checkpoint.unreadable.retain(|(content, _)| is_live(&content.hash).unwrap_or(true));
    checkpoint.collections = Some(state.collections);
    writer.commit(&checkpoint.to_bytes()?)?;
    Ok(checkpoint)
}
