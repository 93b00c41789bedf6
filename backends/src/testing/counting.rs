//! Measuring what an operation costs, without a clock.

use std::sync::{Arc, Mutex};

use super::observed::{Observed, Observer, observed_backend};
use crate::turns::lock;
use crate::{Result, StorageBackend};

/// Counts the calls to a backend and its transactions. Clones share their counts.
#[derive(Debug, Clone)]
pub struct Counting {
    inner: Arc<dyn StorageBackend>,
    observer: Arc<Mutex<Counts>>,
}

/// What a [`Counting`] backend was asked to do.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// Keys looked up, whether found or not, and rows returned by scans.
    pub rows_read: u64,
    /// Puts and deletes in the commits that succeeded.
    pub rows_written: u64,
    /// Calls that can fail. A batched read is one.
    pub calls: u64,
    /// Commits that succeeded.
    pub commits: u64,
}

impl Counting {
    /// Wraps `inner`, with every count at zero.
    pub fn new(inner: Arc<dyn StorageBackend>) -> Self {
        Self { inner, observer: Arc::default() }
    }

    /// Returns the counts and sets them to zero.
    pub fn take(&self) -> Counts {
        std::mem::take(&mut lock(&self.observer))
    }
}

observed_backend!(Counting);

impl Observer for Mutex<Counts> {
    fn call(&self) -> Result<()> {
        lock(self).calls += 1;
        Ok(())
    }

    fn rows_read(&self, rows: usize) {
        lock(self).rows_read += rows as u64;
    }

    fn committed(&self, rows: usize) -> Result<()> {
        let mut counts = lock(self);
        counts.commits += 1;
        counts.rows_written += rows as u64;
        Ok(())
    }
}
