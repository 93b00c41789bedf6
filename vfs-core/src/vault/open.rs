//! Opening and creating vaults.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use vfs_backends::{MemoryBackend, StorageBackend};

use super::Vault;
use crate::connection::{Config, Connection, Home, Patience, Store, backend_names, initialise};
use crate::store::Codec;
use crate::{Error, Result};

impl Vault {
    /// Opens the vault in `dir`, or creates one there with the defaults.
    pub fn open_or_create(dir: impl AsRef<Path>) -> Result<Self> {
        VaultOptions::new().open_or_create(dir)
    }

    /// Opens the vault in `dir`.
    pub fn open(dir: impl AsRef<Path>) -> Result<Self> {
        VaultOptions::new().open(dir)
    }

    /// A vault that is gone with its last handle. It has no index, so a search reads every file.
    pub fn in_memory() -> Result<Self> {
        VaultOptions::new().on_backend(Arc::new(MemoryBackend::new()))
    }
}

/// How to open a vault, and what to make a new one of. An existing vault keeps its own engine,
/// codec and index, whatever is given here.
#[derive(Default, Clone)]
pub struct VaultOptions {
    backend: Option<String>,
    codec: Codec,
    index: Option<String>,
    patience: Patience,
}

impl VaultOptions {
    /// SQLite with FTS5 and bincode, as far as this build has them.
    pub fn new() -> Self {
        Self::default()
    }

    /// A new vault's storage engine: one of [`backend_names`](crate::backend_names).
    #[must_use]
    pub fn backend(mut self, name: impl Into<String>) -> Self {
        self.backend = Some(name.into());
        self
    }

    /// A new vault's encoding of records.
    #[must_use]
    pub fn codec(mut self, codec: Codec) -> Self {
        self.codec = codec;
        self
    }

    /// A new vault's search index: one of [`index_names`](crate::index_names). The default is FTS5
    /// with SQLite and tantivy with the others.
    #[must_use]
    pub fn index(mut self, name: impl Into<String>) -> Self {
        self.index = Some(name.into());
        self
    }

    /// How long to wait for another writer, in place of the vault's `lock_timeout` setting.
    #[must_use]
    pub fn lock_timeout(mut self, timeout: Duration) -> Self {
        self.patience.lock_timeout = Some(timeout);
        self
    }

    /// Called once in each wait that lasts, with a description of who holds the vault.
    #[must_use]
    pub fn on_wait(mut self, on_wait: impl Fn(&str) + Send + Sync + 'static) -> Self {
        self.patience.on_wait = Some(Arc::new(on_wait));
        self
    }

    /// Opens the vault in `dir`.
    pub fn open(&self, dir: impl AsRef<Path>) -> Result<Vault> {
        Connection::open(dir.as_ref(), self.patience.clone()).map(Vault::new)
    }

    /// Creates a vault in `dir`, which must be missing or empty, and is made private to its owner.
    pub fn create(&self, dir: impl AsRef<Path>) -> Result<Vault> {
        let backend = self.backend.as_deref().or(backend_names().next()).unwrap_or("sqlite");
        let config = Config::new(
            backend,
            self.codec,
            self.index.as_deref().unwrap_or(Config::default_index(backend)),
        );
        config.engine()?;
        config.index_engine()?;
        let home = Home::new(dir.as_ref())?;
        let _lock = home.claim()?;
        // The config comes last: a directory without one is not a vault yet.
        let store = Store::open_engine(&home, config, &self.patience, true)?;
        initialise(store.backend.as_ref(), self.codec)?;
        home.write_config(&store.config)?;
        home.finish_creation();
        self.open(&home.dir)
    }

    /// Opens the vault in `dir`, or creates one if `dir` is missing or empty.
    pub fn open_or_create(&self, dir: impl AsRef<Path>) -> Result<Vault> {
        match self.open(&dir) {
            Err(Error::NotAVault(_)) => match self.create(&dir) {
                // Another process has just made one, or the directory holds something else.
                Err(Error::Occupied(_)) => self.open(&dir),
                created => created,
            },
            opened => opened,
        }
    }

    /// Opens the vault in an engine of the caller's own, or creates one if the engine is empty.
    ///
    /// Without a directory it has no settings, index or stat cache, and migrates only
    /// [into](crate::MigrateOptions::into_dir) another vault.
    pub fn on_backend(&self, backend: Arc<dyn StorageBackend>) -> Result<Vault> {
        Ok(Vault::new(Connection::to(
            Store::on_backend(backend, self.codec)?,
            self.patience.clone(),
        )))
    }

    /// Whether `dir` holds a vault whose engine serves one process at a time, so that a program
    /// should not keep it open while it waits for another. Does not open it.
    pub fn is_single_process(dir: impl AsRef<Path>) -> Result<bool> {
        Ok(Home::new(dir.as_ref())?.read_config()?.0.engine()?.single_process)
    }
}

impl fmt::Debug for VaultOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("VaultOptions");
        fields
            .field("backend", &self.backend)
            .field("codec", &self.codec)
            .field("index", &self.index);
        fields.finish_non_exhaustive()
    }
}
