//! A store in a schema of a PostgreSQL database, which many machines use at once.
//!
//! | layer | modules |
//! |---|---|
//! | where and as whom | `parameters`, `service`, `url`, `settings`, `password`, `tls` |
//! | sessions | `runtime`, `fault`, `transaction`, `connection`, `dial`, `pool` |
//! | the store | `tables`, `pins`, `store`, `open`, `compact` |
//! | transactions | `fetcher`, `snapshot`, `writer_lock`, `commit`, `groups` |
//! | reading with few round trips | `ranges`, `cache`, `view` |

mod cache;
mod commit;
mod compact;
mod connection;
mod dial;
mod fault;
mod fetcher;
mod groups;
mod open;
mod parameters;
mod password;
mod pins;
mod pool;
mod ranges;
mod runtime;
mod service;
mod settings;
mod snapshot;
mod store;
mod tables;
mod tls;
mod transaction;
mod url;
mod view;
mod writer_lock;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

pub use open::PostgresDraft;
use snapshot::Snapshots;
use store::Store;
pub use url::PostgresUrl;
use view::View;
use writer_lock::WriterLock;

use crate::{
    Compaction, GroupCommit, OpenOptions, Pin, PinId, ReadTransaction, Result, StorageBackend,
    WriteTransaction,
};

/// A store on a PostgreSQL server, version 13 or later.
///
/// A transaction that loses its connection continues on a new one if nobody has committed
/// meanwhile. Otherwise it fails with [`Error::Interrupted`](crate::Error::Interrupted). If the
/// connection is lost during a commit, the backend asks the server whether the commit was made.
pub struct PostgresBackend {
    store: Arc<Store>,
    snapshots: Snapshots,
    groups: Arc<GroupCommit>,
}

impl PostgresBackend {
    /// Opens the store at `url`. Without a password there, it takes the one in `PGPASSWORD` or in
    /// the password file.
    pub fn open(url: &PostgresUrl, options: &OpenOptions) -> Result<Self> {
        open::open(url, options).map(Self::on)
    }

    /// A text that is the same for every URL that leads to this schema, also after a failover, and that
    /// differs for a copy that was restored from a dump into another database.
    pub fn identify(url: &PostgresUrl, options: &OpenOptions) -> Result<String> {
        open::identify(url, options)
    }

    fn on(store: Store) -> Self {
        Self { groups: groups::of(&store), store: Arc::new(store), snapshots: Snapshots::default() }
    }

    fn take_lock(&self, waited: Duration) -> Result<Box<dyn WriteTransaction>> {
        Ok(Box::new(View::new(&self.store, WriterLock::take(&self.store, waited)?, true)))
    }
}

impl StorageBackend for PostgresBackend {
    fn name(&self) -> &str {
        "postgres"
    }

    fn read(&self) -> Result<Box<dyn ReadTransaction>> {
        Ok(Box::new(View::new(&self.store, self.snapshots.begin(&self.store)?, false)))
    }

    fn write(&self) -> Result<Box<dyn WriteTransaction>> {
        self.take_lock(Duration::ZERO)
    }

    fn write_grouped(&self) -> Result<Box<dyn WriteTransaction>> {
        let holder = || WriterLock::holder(&self.store);
        self.groups.write(&self.store.options, holder, |waited| self.take_lock(waited))
    }

    fn pin(&self) -> Result<Box<dyn Pin>> {
        Ok(Box::new(self.store.pins.add()?))
    }

    fn live_pins(&self) -> Result<Vec<PinId>> {
        self.store.pins.live()
    }

    fn compact(&self) -> Result<Compaction> {
        compact::compact(&self.store).map(|()| Compaction::Done)
    }

    fn size_on_disk(&self) -> Result<u64> {
        compact::size(&self.store)
    }
}

impl fmt::Debug for PostgresBackend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("PostgresBackend").field(self.store.pool.url()).finish()
    }
}
