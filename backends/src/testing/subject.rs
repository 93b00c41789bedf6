//! The engine under test, and a scratch store of it.

use std::fmt;
use std::ops::Deref;
use std::path::Path;
use std::sync::Arc;

use tempfile::TempDir;

use crate::{Batch, Collection, Result, Row, Scan, StorageBackend};

/// The result of a case of the suite. A failed call is an error, and a wrong answer is a panic.
pub type Outcome<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

type Open = dyn Fn(&Path) -> Result<Arc<dyn StorageBackend>> + Send + Sync;

/// Tells the conformance suite how to make stores of an engine.
pub struct Subject {
    open: Box<Open>,
    persistent: bool,
}

impl Subject {
    /// An engine whose stores can be closed and reopened. `open` gets an empty directory for each
    /// new store, and the same directory again to reopen it. An engine on a server can use the
    /// directory's name to name the store.
    pub fn persistent(
        open: impl Fn(&Path) -> Result<Arc<dyn StorageBackend>> + Send + Sync + 'static,
    ) -> Self {
        Self { open: Box::new(open), persistent: true }
    }

    /// An engine whose stores cannot be reopened. `create` makes an empty one.
    pub fn volatile(create: impl Fn() -> Arc<dyn StorageBackend> + Send + Sync + 'static) -> Self {
        Self { open: Box::new(move |_| Ok(create())), persistent: false }
    }

    pub(super) fn create(&self) -> Outcome<Scratch> {
        let dir = TempDir::new()?;
        Ok(Scratch { backend: (self.open)(dir.path())?, dir })
    }

    /// Closes the store and opens it again. A volatile store is returned as it is.
    pub(super) fn reopen(&self, store: Scratch) -> Outcome<Scratch> {
        if !self.persistent {
            return Ok(store);
        }
        let Scratch { backend, dir } = store;
        drop(backend);
        Ok(Scratch { backend: (self.open)(dir.path())?, dir })
    }
}

impl fmt::Debug for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subject").field("persistent", &self.persistent).finish_non_exhaustive()
    }
}

/// A store that is removed on drop.
pub(super) struct Scratch {
    pub backend: Arc<dyn StorageBackend>,
    pub dir: TempDir,
}

impl Scratch {
    pub fn commit(&self, fill: impl FnOnce(&mut Batch)) -> Outcome {
        let mut batch = Batch::new();
        fill(&mut batch);
        Ok(self.write()?.commit(batch)?)
    }

    pub fn get(&self, collection: Collection, key: &[u8]) -> Result<Option<Vec<u8>>> {
        self.read()?.get(collection, key)
    }

    pub fn rows(&self, collection: Collection) -> Result<Vec<Row>> {
        super::cases::read_range(&mut *self.read()?, collection, Scan::all())
    }
}

impl Deref for Scratch {
    type Target = dyn StorageBackend;

    fn deref(&self) -> &Self::Target {
        &*self.backend
    }
}
