//! Removing what is left once the rows have gone: content, blocks, dictionaries, free pages and derived
//! files. No step needs to know what was erased, so each can be run again after a kill.

use std::sync::Arc;

use vfs_backends::Scan;

use crate::base::host;
use crate::base::model::{ContentHash, FileId};
use crate::base::progress::Observer;
use crate::jobs::import::forget_contents;
use crate::jobs::maintenance::compact::remove_leftover_stores;
use crate::jobs::maintenance::gc::{GcOptions, gc, has_pinned_garbage};
use crate::jobs::maintenance::migrate;
use crate::jobs::maintenance::packs::{delete_retired, retire_orphans};
use crate::jobs::maintenance::repack::{Goal, repack};
use crate::open::Connection;
use crate::storage::content::Object;
use crate::storage::rows::schema::{BRANCHES, CONTENTS, FILES};
use crate::storage::rows::{Key, row};
use crate::write::access::Origins;
use crate::{Error, Result};

/// How often to retrain, while other writers go on committing chunks that need an old dictionary.
const ATTEMPTS: usize = 3;

pub(crate) fn remove_traces(connection: &Arc<Connection>, observer: &Observer) -> Result<()> {
    delete_content(connection, observer)?;
    delete_packs(connection)?;
    forget_origins(connection)?;
    rewrite_store(connection, observer)?;
    let store = connection.store()?;
    store.discard_index()?;
    store.discard_pack_cache()?;
    let Some(home) = &store.home else { return Ok(()) };
    forget_contents(home)?;
    host::sync_directory(&home.dir).map_err(Error::own_file(&home.dir))
}

/// Collects the garbage, rewrites the blocks that held some, and replaces each dictionary, which may
/// have been trained on it.
fn delete_content(connection: &Arc<Connection>, observer: &Observer) -> Result<()> {
    let old = dictionaries(connection)?;
    for _ in 0..ATTEMPTS {
        gc(connection, observer, &GcOptions::new().retrain(!old.is_empty()))?;
        let mut replaced = repack(connection, observer, Goal::NoDeadBytes)?;
        let (store, session) = connection.read()?;
        let (objects, current) = (store.objects(&session), session.state()?.dictionary);
        // Training on the same texts gives the same dictionary, which is then free of the others.
        replaced.extend(old.iter().copied().filter(|it| Some(*it) != current));
        if !objects.contains(&replaced)?.contains(&true) && !has_pinned_garbage(&objects)? {
            return Ok(());
        }
    }
    let holder =
        "a write in progress or a file that is open in a mount, which needs erased content";
    Err(Error::Busy { holder: Some(holder.into()) })
}

fn delete_packs(connection: &Connection) -> Result<()> {
    connection.empty_unfinished_places()?;
    connection.store()?.packs().iter().try_for_each(|packs| packs.discard_unfinished())?;
    retire_orphans(connection, false)?;
    if delete_retired(connection, connection.store()?.lock_timeout)?.packs == 0 {
        return Ok(());
    }
    Err(Error::Busy { holder: Some("a reader that began before the purge".into()) })
}

fn dictionaries(connection: &Connection) -> Result<Vec<ContentHash>> {
    let mut found = Vec::new();
    for stored in connection.read()?.1.cursor(CONTENTS, Scan::all()) {
        let (key, value) = stored?;
        let hash = ContentHash::from_bytes(&key).ok_or_else(|| row::unreadable(CONTENTS, &key))?;
        if let Object::Dictionary(_) = Object::parse(&hash, &row::unseal(CONTENTS, &key, value)?)? {
            found.push(hash);
        }
    }
    Ok(found)
}

/// Holds the writer lock, because an import makes its notes before the commit that they are about.
fn forget_origins(connection: &Connection) -> Result<()> {
    let (store, lock) = connection.write()?;
    let (session, objects) = (&lock.session, store.objects(&lock.session));
    let has_entry = |id: FileId| {
        for branch in session.rows(&BRANCHES, &()) {
            let prefix = (branch?.0, id).to_bytes();
            for table_id in [FILES.current, FILES.past] {
                if session.cursor(table_id, Scan::prefix(&prefix)).next().transpose()?.is_some() {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    };
    let has_content = |hash| Ok(objects.contains(&[hash])? == [true]);
    Origins::forget_unless(store.home.as_ref(), has_entry, has_content)
}

/// An engine's own compaction can leave old keys in its logs and manifests, so the rows are copied
/// to a new store. One that is not in the vault's directory can only be compacted.
fn rewrite_store(connection: &Connection, observer: &Observer) -> Result<()> {
    let store = connection.store()?;
    if store.home.is_some() && store.config.url.is_none() {
        drop(store);
        migrate::rewrite_store(connection, observer)?;
    } else {
        store.backend.compact()?;
    }
    remove_leftover_stores(connection)
}
