//! The engines in this build, by name.

use std::path::Path;
use std::sync::Arc;

use crate::directory::{DirectoryStore, Handle};
use crate::{OpenOptions, Result, StorageBackend};

/// A built-in engine that keeps its store in a directory.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Engine {
    /// The engine's name, which is also its cargo feature.
    pub name: &'static str,
    /// Whether a second process has to wait until the first has closed the store.
    pub single_process: bool,
    open: fn(&Path, &OpenOptions) -> Result<Arc<dyn StorageBackend>>,
}

static BUILT_IN: &[Engine] = &[
    #[cfg(feature = "sqlite")]
    Engine::of::<crate::sqlite::SqliteStore>(),
    #[cfg(feature = "sled")]
    Engine::of::<crate::sled::SledStore>(),
    #[cfg(feature = "lmdb")]
    Engine::of::<crate::lmdb::LmdbStore>(),
    #[cfg(feature = "rocksdb")]
    Engine::of::<crate::rocksdb::RocksDbStore>(),
];

impl Engine {
    /// The engines whose features are on, SQLite first.
    pub fn built_in() -> &'static [Engine] {
        BUILT_IN
    }

    /// The engine with this name, if its feature is on.
    pub fn named(name: &str) -> Option<&'static Engine> {
        BUILT_IN.iter().find(|engine| engine.name == name)
    }

    /// Opens the store in `dir`.
    pub fn open(&self, dir: &Path, options: &OpenOptions) -> Result<Arc<dyn StorageBackend>> {
        (self.open)(dir, options)
    }

    const fn of<S: DirectoryStore>() -> Self {
        Self {
            name: S::NAME,
            single_process: S::SINGLE_PROCESS,
            open: |dir, options| Ok(Arc::new(Handle::<S>::open(dir, options)?)),
        }
    }
}
