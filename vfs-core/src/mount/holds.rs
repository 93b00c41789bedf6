//! Protecting from `gc` the content that an open file still reads, but that no current version
//! refers to.

use std::sync::Arc;

use vfs_backends::Pin;

use crate::Result;
use crate::base::model::ContentHash;
use crate::open::Connection;
use crate::storage::rows::schema::STAGED;

const HASHES_PER_ROW: usize = 8192;

/// Lists the protected hashes in `staged`, under a pin. Holding a view for as long as a file is
/// open would also work, but would keep the engine from reusing any space.
#[derive(Default)]
pub(super) struct Holds {
    pin: Option<StorePin>,
    /// The numbers of the rows in `staged`. A running `gc` reads each row only once, so a changed
    /// list is written under new numbers.
    rows: std::ops::Range<u32>,
    hashes: Vec<ContentHash>,
}

/// A pin, and the number of the store that it belongs to. After a migration, a new pin is needed.
struct StorePin {
    pin: Box<dyn Pin>,
    store: u64,
}

impl Holds {
    /// Replaces the set of protected hashes with `wanted`, which must be sorted.
    pub(super) fn keep(
        &mut self,
        connection: &Arc<Connection>,
        wanted: Vec<ContentHash>,
    ) -> Result<()> {
        if wanted.is_empty() {
            // The next `gc` removes the rows of a pin that has gone.
            *self = Self::default();
            return Ok(());
        }
        let number = connection.store()?.config.store;
        if wanted == self.hashes && self.pin.as_ref().is_some_and(|pin| pin.store == number) {
            return Ok(());
        }
        let (store, mut writer) = connection.write()?;
        self.pin.take_if(|pin| pin.store != store.config.store);
        let pin = match &mut self.pin {
            Some(StorePin { pin, .. }) => pin.id().0,
            none => {
                let new = StorePin { pin: store.backend.pin()?, store: store.config.store };
                none.insert(new).pin.id().0
            }
        };
        for row in self.rows.clone() {
            writer.delete(&STAGED, &(pin, row))?;
        }
        let stored = wanted.iter().zip(store.objects(&writer.session).contains(&wanted)?);
        let stored: Vec<_> = stored.filter_map(|(hash, is)| is.then_some(*hash)).collect();
        let mut rows = self.rows.end..self.rows.end;
        for hashes in stored.chunks(HASHES_PER_ROW) {
            writer.put(&STAGED, &(pin, rows.end), &hashes.to_vec())?;
            rows.end += 1;
        }
        store.commit(writer)?;
        (self.rows, self.hashes) = (rows, wanted);
        Ok(())
    }
}
