//! Deleting packs from the object store.
//!
//! A pack is first *retired*, by a commit that lists it in `retired_packs`. It is deleted once every
//! view from before that commit has ended, and then its row goes. A place that a migration has left is
//! emptied in the same way. Each step can be repeated, by any process.

use std::thread;
use std::time::{Duration, Instant};

use vfs_backends::PinId;

use crate::base::parallel::fan_in;
use crate::open::{Connection, PackStore, Store};
use crate::storage::content::PackId;
use crate::storage::rows::schema::{CONTENTS, CONTENTS_META, PACK_PLACES, RETIRED_PACKS, STAGED};
use crate::storage::rows::{AwaitedReaders, CURRENT_PLACE, PlaceRecord, Session};
use crate::{Error, Result};

/// Long enough for the views of everyday commands, and of a mount, to end.
pub(in super::super) const SHORT_WAIT: Duration = Duration::from_secs(1);
const PAUSE: Duration = Duration::from_millis(25);

/// What could not be deleted yet.
#[derive(Default)]
pub(in super::super) struct Pending {
    /// The packs that a view may still read.
    pub packs: u64,
    /// The addresses of the former places that a view may still read, or that cannot be reached.
    pub places: Vec<String>,
}

/// Retires the packs that a failed write has left in the store, and returns their total size.
pub(in super::super) fn retire_orphans(connection: &Connection, dry_run: bool) -> Result<u64> {
    let listed_by = connection.store()?;
    let Some(sizes) = listed_by.packs().map(|packs| packs.sizes()).transpose()? else {
        return Ok(0);
    };
    let size_of = |packs: &[PackId]| packs.iter().map(|pack| sizes[pack]).sum();
    // The rows are read after the listing, so they show the writer of each pack in it.
    let found = orphans(&connection.read()?.1, sizes.keys().copied().collect())?;
    if found.is_empty() || dry_run {
        return Ok(size_of(&found));
    }
    listed_by.require_owner()?;
    let (store, mut writer) = connection.write()?;
    if store.config.store != listed_by.config.store {
        return Err(Error::Migrated);
    }
    let found = orphans(&writer.session, found)?;
    found.iter().try_for_each(|pack| writer.put(&RETIRED_PACKS, &pack.0, &None))?;
    store.commit(writer).map(|()| size_of(&found))
}

/// Those of `packs` that the vault knows nothing of, and whose writers can store nothing more.
fn orphans(session: &Session, mut packs: Vec<PackId>) -> Result<Vec<PackId>> {
    // A record without a row is damage, and the pack is then what a repair needs.
    for table_id in [CONTENTS_META.id, CONTENTS, RETIRED_PACKS.id] {
        let keys = Vec::from_iter(packs.iter().map(|pack| &pack.0.0[..]));
        let mut known = Vec::with_capacity(keys.len());
        for keys in keys.chunks(4096) {
            known.extend(session.contains(table_id, keys)?);
        }
        packs = packs.into_iter().zip(known).filter(|it| !it.1).map(|it| it.0).collect();
    }
    let writers = Vec::from_iter(packs.iter().map(|pack| (pack.writer().0, 0)));
    let staged = session.get_many(&STAGED, &writers)?;
    Ok(packs.into_iter().zip(staged).filter(|it| it.1.is_none()).map(|it| it.0).collect())
}

/// Deletes what is retired, and waits up to `patience` for the views that may still read it. The
/// calling thread must have no view.
pub(in super::super) fn delete_retired(
    connection: &Connection,
    patience: Duration,
) -> Result<Pending> {
    if !connection.store()?.config.may_have_packs() {
        return Ok(Pending::default());
    }
    let (store, session) = connection.read()?;
    let mut packs: Vec<_> = session.rows(&RETIRED_PACKS, &()).collect::<Result<_>>()?;
    let mut places: Vec<_> = session.rows(&PACK_PLACES, &()).collect::<Result<_>>()?;
    places.retain(|(key, _)| *key != CURRENT_PLACE);
    drop(session);
    if packs.is_empty() && places.is_empty() {
        return Ok(Pending::default());
    }
    let of_places = places.iter_mut().map(|(_, record)| &mut record.readers);
    await_readers(
        &store,
        packs.iter_mut().map(|it| &mut it.1).chain(of_places).collect(),
        patience,
    )?;

    let due = Vec::from_iter(packs.iter().filter(|it| is_unread(&it.1)).map(|it| PackId(it.0)));
    if !due.is_empty() {
        let from =
            store.packs().ok_or_else(|| Error::damaged("it has lost the place of its packs"))?;
        store.require_owner()?;
        fan_in(due.into_iter(), 1, |pack, _| from.delete(pack), |()| Ok(()))?;
    }
    let site = connection.connect.site(store.home.as_ref(), &store.config);
    let former = |record: &PlaceRecord| PackStore::new(record.place.clone(), site.clone());
    // A disk that is gone for good must not stop every `gc`.
    let is_emptied =
        |record: &PlaceRecord| is_unread(&record.readers) && former(record).empty().is_ok();
    let emptied = Vec::from_iter(places.iter().map(|(_, record)| is_emptied(record)));

    let ((current, mut writer), mut pending) = (connection.write()?, Pending::default());
    if current.config.store != store.config.store {
        return Err(Error::Migrated);
    }
    for (pack, readers) in packs {
        if writer.delete(&RETIRED_PACKS, &pack)? && !is_unread(&readers) {
            writer.put(&RETIRED_PACKS, &pack, &readers)?;
            pending.packs += 1;
        }
    }
    for ((key, record), is_emptied) in places.into_iter().zip(emptied) {
        if writer.delete(&PACK_PLACES, &key)? && !is_emptied {
            writer.put(&PACK_PLACES, &key, &record)?;
            pending.places.push(former(&record).address());
        }
    }
    current.commit(writer).map(|()| pending)
}

/// Leaves in each list only the pins that are still alive.
fn await_readers(
    store: &Store,
    mut lists: Vec<&mut AwaitedReaders>,
    patience: Duration,
) -> Result<()> {
    let started = Instant::now();
    loop {
        let live = store.live_views()?;
        for list in &mut lists {
            let pins = list.get_or_insert_with(|| live.iter().map(|pin| pin.0).collect());
            pins.retain(|pin| live.contains(&PinId(*pin)));
        }
        if lists.iter().all(|list| is_unread(list)) || started.elapsed() >= patience {
            return Ok(());
        }
        thread::sleep(PAUSE);
    }
}

fn is_unread(readers: &AwaitedReaders) -> bool {
    readers.as_ref().is_some_and(Vec::is_empty)
}
