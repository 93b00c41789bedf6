//! Group commit on top of any backend, so that a test can count or fail the flushes.

use std::sync::Arc;
use std::time::Duration;

use crate::{
    Compaction, GroupCommit, OpenOptions, Pin, PinId, ReadTransaction, Result, StorageBackend,
    WriteTransaction,
};

/// Forms groups of its own, whose flushes are ordinary commits of the backend that it wraps.
#[derive(Debug)]
pub struct Grouping {
    inner: Arc<dyn StorageBackend>,
    groups: GroupCommit,
}

impl Grouping {
    /// Each group admits writers for `window`. With a long one, no group depends on the clock.
    pub fn new(inner: Arc<dyn StorageBackend>, window: Duration) -> Self {
        Self { inner, groups: GroupCommit::with_window(window) }
    }

    /// How many grouped writers have their turn or are waiting for it.
    pub fn writers(&self) -> usize {
        self.groups.writers()
    }
}

impl StorageBackend for Grouping {
    fn name(&self) -> &str {
        self.inner.name()
    }

    fn read(&self) -> Result<Box<dyn ReadTransaction>> {
        self.inner.read()
    }

    fn write(&self) -> Result<Box<dyn WriteTransaction>> {
        self.inner.write()
    }

    fn write_grouped(&self) -> Result<Box<dyn WriteTransaction>> {
        self.groups.write(&OpenOptions::new(), || None, |_| self.inner.write())
    }

    fn pin(&self) -> Result<Box<dyn Pin>> {
        self.inner.pin()
    }

    fn live_pins(&self) -> Result<Vec<PinId>> {
        self.inner.live_pins()
    }

    fn compact(&self) -> Result<Compaction> {
        self.inner.compact()
    }

    fn size_on_disk(&self) -> Result<u64> {
        self.inner.size_on_disk()
    }
}
