//! A backend whose every call is reported to an observer, which may fail it.

use std::fmt::Debug;
use std::sync::Arc;

use crate::{
    Batch, Collection, CommitError, Page, ReadTransaction, Result, Scan, WriteTransaction,
};

pub(super) trait Observer: Debug + Send + Sync + 'static {
    /// Runs before each call. If it returns an error, the call is not made and fails with that
    /// error.
    fn call(&self) -> Result<()>;

    fn rows_read(&self, _rows: usize) {}

    /// Runs after a commit was applied. An error makes its outcome unknown.
    fn committed(&self, rows: usize) -> Result<()>;
}

pub(super) struct Observed<T: ?Sized, O> {
    pub inner: Box<T>,
    pub observer: Arc<O>,
}

impl<T: ?Sized, O: Observer> Observed<T, O> {
    fn read<R>(
        &mut self,
        read: impl FnOnce(&mut T) -> Result<R>,
        rows: impl FnOnce(&R) -> usize,
    ) -> Result<R> {
        self.observer.call()?;
        read(&mut self.inner).inspect(|found| self.observer.rows_read(rows(found)))
    }
}

impl<T: ReadTransaction + ?Sized, O: Observer> ReadTransaction for Observed<T, O> {
    fn get(&mut self, collection: Collection, key: &[u8]) -> Result<Option<Vec<u8>>> {
        self.read(|inner| inner.get(collection, key), |_| 1)
    }

    fn scan(&mut self, collection: Collection, scan: &Scan) -> Result<Page> {
        self.read(|inner| inner.scan(collection, scan), |page| page.rows.len())
    }

    fn get_many(&mut self, collection: Collection, keys: &[&[u8]]) -> Result<Vec<Option<Vec<u8>>>> {
        self.read(|inner| inner.get_many(collection, keys), Vec::len)
    }

    fn contains_many(&mut self, collection: Collection, keys: &[&[u8]]) -> Result<Vec<bool>> {
        self.read(|inner| inner.contains_many(collection, keys), Vec::len)
    }

    fn scan_many(&mut self, collection: Collection, scans: &[Scan]) -> Result<Vec<Page>> {
        let rows = |pages: &Vec<Page>| pages.iter().map(|page| page.rows.len()).sum();
        self.read(|inner| inner.scan_many(collection, scans), rows)
    }

    fn is_remote(&self) -> bool {
        self.inner.is_remote()
    }
}

impl<O: Observer> WriteTransaction for Observed<dyn WriteTransaction, O> {
    fn commit(self: Box<Self>, batch: Batch) -> Result<(), CommitError> {
        self.observer.call().map_err(CommitError::NotApplied)?;
        let rows = batch.len();
        self.inner.commit(batch)?;
        self.observer.committed(rows).map_err(CommitError::Unknown)
    }

    fn can_keep_lock(&self) -> bool {
        self.inner.can_keep_lock()
    }

    fn commit_keeping_lock(
        self: Box<Self>,
        batch: Batch,
    ) -> Result<Box<dyn WriteTransaction>, CommitError> {
        self.observer.call().map_err(CommitError::NotApplied)?;
        let rows = batch.len();
        let inner = self.inner.commit_keeping_lock(batch)?;
        self.observer.committed(rows).map_err(CommitError::Unknown)?;
        Ok(Box::new(Self { inner, observer: self.observer }))
    }
}

/// Implements `StorageBackend` for a type with the fields `inner` and `observer`.
macro_rules! observed_backend {
    ($name:ty) => {
        impl $crate::StorageBackend for $name {
            fn name(&self) -> &str {
                self.inner.name()
            }

            fn read(&self) -> Result<Box<dyn $crate::ReadTransaction>> {
                self.observer.call()?;
                let observer = Arc::clone(&self.observer);
                Ok(Box::new(Observed { inner: self.inner.read()?, observer }))
            }

            fn write(&self) -> Result<Box<dyn $crate::WriteTransaction>> {
                self.observer.call()?;
                let observer = Arc::clone(&self.observer);
                Ok(Box::new(Observed { inner: self.inner.write()?, observer }))
            }

            fn pin(&self) -> Result<Box<dyn $crate::Pin>> {
                self.observer.call().and_then(|()| self.inner.pin())
            }

            fn live_pins(&self) -> Result<Vec<$crate::PinId>> {
                self.observer.call().and_then(|()| self.inner.live_pins())
            }

            fn compact(&self) -> Result<$crate::Compaction> {
                self.observer.call().and_then(|()| self.inner.compact())
            }

            fn size_on_disk(&self) -> Result<u64> {
                self.observer.call().and_then(|()| self.inner.size_on_disk())
            }
        }
    };
}
pub(super) use observed_backend;
