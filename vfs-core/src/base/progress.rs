//! How long operations report, and how they are stopped.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::{Error, Result};

/// A step of a long operation.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Phase {
    /// Listing what there is to do.
    Scanning,
    /// Reading and storing content.
    Storing,
    /// Building the commit.
    Committing,
    /// Adding text to the search index.
    Indexing,
    /// Writing files to the host.
    Exporting,
    /// Copying rows to another store.
    Copying,
    /// Reading rows or content back to check them.
    Verifying,
    /// Deleting what nothing needs.
    Collecting,
    /// Packing content for a remote.
    Sending,
}

impl Phase {
    /// Its name in lower case, such as `scanning`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Scanning => "scanning",
            Self::Storing => "storing",
            Self::Committing => "committing",
            Self::Indexing => "indexing",
            Self::Exporting => "exporting",
            Self::Copying => "copying",
            Self::Verifying => "verifying",
            Self::Collecting => "collecting",
            Self::Sending => "sending",
        }
    }
}

/// How far a phase has got. Items are files, or rows where a phase works on the store itself.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// What is being done.
    pub phase: Phase,
    /// The items done.
    pub items: u64,
    /// The items in all, where that is known.
    pub total_items: Option<u64>,
    /// The bytes done.
    pub bytes: u64,
    /// The bytes in all, where that is known.
    pub total_bytes: Option<u64>,
}

pub(crate) type Callback = dyn Fn(&Progress) -> ControlFlow<()> + Send + Sync;

/// The caller's callback, if there is one.
#[derive(Clone, Default)]
pub(crate) struct Observer(pub Option<Arc<Callback>>);

impl Observer {
    pub(crate) fn start(&self, phase: Phase, items: Option<u64>, bytes: Option<u64>) -> Meter {
        let start = Progress { phase, items: 0, total_items: items, bytes: 0, total_bytes: bytes };
        let _span = tracing::debug_span!(target: "vfs::job", "phase", name = ?phase, items, bytes);
        Meter {
            _span,
            observer: self.clone(),
            start,
            items: AtomicU64::new(0),
            bytes: AtomicU64::new(0),
        }
    }
}

/// Counts the progress of one phase, from any number of threads.
pub(crate) struct Meter {
    /// Closes when the phase ends, which logs how long that took.
    _span: tracing::Span,
    observer: Observer,
    start: Progress,
    items: AtomicU64,
    bytes: AtomicU64,
}

impl Meter {
    /// Fails with [`Error::Cancelled`] if the caller says to stop.
    pub(crate) fn advance(&self, items: u64, bytes: u64) -> Result<()> {
        let Some(callback) = &self.observer.0 else { return Ok(()) };
        let items = self.items.fetch_add(items, Relaxed).saturating_add(items);
        let bytes = self.bytes.fetch_add(bytes, Relaxed).saturating_add(bytes);
        match callback(&Progress { items, bytes, ..self.start }) {
            ControlFlow::Continue(()) => Ok(()),
            ControlFlow::Break(()) => Err(Error::Cancelled),
        }
    }
}
