//! Telling a vault from an older copy of itself, such as a backup that was restored to the same path.
//!
//! The older copy does not know the later packs, and its `gc` would take them for those of failed
//! writes. So each write that uploads is counted: first in the vault, and then in the store.

use vfs_backends::objects::{ObjectErrorKind, ObjectKey, ObjectStore};

use super::PackStore;
use crate::Result;
use crate::open::Store;
use crate::storage::rows::schema::PACK_PLACES;
use crate::storage::rows::{CURRENT_PLACE, Writer};

const KEY: &str = "writes";

impl PackStore {
    /// Tells the store the count, which the vault must have committed. Writers that race may leave a
    /// slightly lower one, which does no harm.
    pub(crate) fn witness(&self, writes: u64) -> Result<()> {
        let _owner = self.site.as_owner();
        Ok(self.store()?.put(&ObjectKey::new(KEY)?, format!("{writes}\n").as_bytes())?)
    }

    fn witnessed(&self) -> Result<u64> {
        match self.store()?.get(&ObjectKey::new(KEY)?) {
            Err(error) if error.kind() == ObjectErrorKind::NotFound => Ok(0),
            bytes => Ok(String::from_utf8_lossy(&bytes?).trim().parse().unwrap_or(0)),
        }
    }
}

pub(super) fn forget(store: &dyn ObjectStore) -> Result<()> {
    Ok(store.delete(&ObjectKey::new(KEY)?)?)
}

/// Counts a write that is about to upload, and returns the count.
pub(crate) fn count_write(writer: &mut Writer) -> Result<u64> {
    let Some(mut record) = writer.session.get(&PACK_PLACES, &CURRENT_PLACE)? else { return Ok(0) };
    record.writes = record.writes.saturating_add(1);
    writer.put(&PACK_PLACES, &CURRENT_PLACE, &record).map(|()| record.writes)
}

impl Store {
    /// Fails unless this vault may add and delete packs, if it has any.
    pub(crate) fn require_owner(&self) -> Result<()> {
        self.packs()
            .map_or(Ok(()), |packs| self.require_latest(packs).and_then(|()| packs.require_owner()))
    }

    /// Fails if `packs` has seen more writes than this vault has made.
    pub(crate) fn require_latest(&self, packs: &PackStore) -> Result<()> {
        // The rows are read last, so they have every write that the store was told of.
        let witnessed = packs.witnessed()?;
        match self.read()?.get(&PACK_PLACES, &CURRENT_PLACE)? {
            Some(record) if record.writes < witnessed => Err(packs.site.foreign(
                &packs.place.address,
                "a later state of this vault".into(),
                true,
            )),
            _ => Ok(()),
        }
    }
}
