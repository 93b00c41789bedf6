//! The [`StorageBackend`] of any engine that lives in a directory.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::file_lock::{FileGuard, FileLock};
use super::open::{OpenStore, pins_dir};
use super::{DirectoryStore, PinDirectory, disk};
use crate::flat::Transaction;
use crate::turns::Wait;
use crate::{
    Compaction, Error, OpenOptions, Pin, PinId, ReadTransaction, Result, StorageBackend,
    WriteTransaction,
};

/// One caller's handle on a store: the shared open store, and this caller's options.
pub(crate) struct Handle<S> {
    store: Arc<OpenStore<S>>,
    options: OpenOptions,
}

impl<S: DirectoryStore> Handle<S> {
    pub fn open(dir: &Path, options: &OpenOptions) -> Result<Self> {
        let store = OpenStore::shared(dir, options)?;
        Ok(Self { store, options: OpenOptions { give_up_opening: None, ..options.clone() } })
    }

    fn writer_lock(&self) -> Result<&FileLock> {
        self.store.writer_lock.as_ref().ok_or(Error::ReadOnly)
    }

    fn take_writer_lock(&self) -> Result<FileGuard> {
        self.writer_lock()?.acquire(&mut Wait::begin(&self.options))
    }
}

impl<S: DirectoryStore> StorageBackend for Handle<S> {
    fn name(&self) -> &str {
        S::NAME
    }

    fn read(&self) -> Result<Box<dyn ReadTransaction>> {
        Ok(Box::new(Transaction::read(&self.store)?))
    }

    fn write(&self) -> Result<Box<dyn WriteTransaction>> {
        Ok(Box::new(Transaction::write(
            &self.store,
            self.take_writer_lock()?,
            self.options.durability,
        )?))
    }

    fn write_grouped(&self) -> Result<Box<dyn WriteTransaction>> {
        let (lock, options) = (self.writer_lock()?, &self.options);
        self.store.groups.write(
            options,
            || lock.holder(),
            |waited| {
                let guard = lock.acquire(&mut Wait::resume(options, waited))?;
                Ok(Box::new(Transaction::write(&self.store, guard, options.durability)?))
            },
        )
    }

    fn pin(&self) -> Result<Box<dyn Pin>> {
        self.writer_lock()?;
        PinDirectory(pins_dir(&self.store.dir)).pin()
    }

    fn live_pins(&self) -> Result<Vec<PinId>> {
        PinDirectory(pins_dir(&self.store.dir)).live()
    }

    fn compact(&self) -> Result<Compaction> {
        let _guard = self.take_writer_lock()?;
        self.store.engine.compact(&self.options)
    }

    fn size_on_disk(&self) -> Result<u64> {
        Ok(disk::tree_size(&self.store.dir)?)
    }
}

impl<S> fmt::Debug for Handle<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.store.dir.fmt(f)
    }
}

/// Declares the public type of an engine, which hides its [`Handle`].
macro_rules! directory_backend {
    ($(#[$doc:meta])* $name:ident($store:ty)) => {
        $(#[$doc])*
        #[derive(Debug)]
        pub struct $name($crate::directory::Handle<$store>);

        impl $name {
            /// Opens the store in `dir`. Handles on one directory in one process share the engine,
            /// which closes with the last handle or transaction.
            pub fn open(
                dir: impl AsRef<std::path::Path>,
                options: &$crate::OpenOptions,
            ) -> $crate::Result<Self> {
                $crate::directory::Handle::open(dir.as_ref(), options).map(Self)
            }
        }

        impl $crate::StorageBackend for $name {
            fn name(&self) -> &str {
                self.0.name()
            }

            fn read(&self) -> $crate::Result<Box<dyn $crate::ReadTransaction>> {
                self.0.read()
            }

            fn write(&self) -> $crate::Result<Box<dyn $crate::WriteTransaction>> {
                self.0.write()
            }

            fn write_grouped(&self) -> $crate::Result<Box<dyn $crate::WriteTransaction>> {
                self.0.write_grouped()
            }

            fn pin(&self) -> $crate::Result<Box<dyn $crate::Pin>> {
                self.0.pin()
            }

            fn live_pins(&self) -> $crate::Result<Vec<$crate::PinId>> {
                self.0.live_pins()
            }

            fn compact(&self) -> $crate::Result<$crate::Compaction> {
                self.0.compact()
            }

            fn size_on_disk(&self) -> $crate::Result<u64> {
                self.0.size_on_disk()
            }
        }
    };
}
pub(crate) use directory_backend;
