//! Uploading a pack on a thread of its own.

use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, OnceLock};
use std::thread;

use vfs_backends::objects::{ObjectError, ObjectErrorKind};

use super::PackStore;
use crate::Result;
use crate::storage::content::PackId;

/// An upload that has begun. If every clone is dropped it still runs to its end, and the next `gc`
/// deletes the pack.
#[derive(Clone)]
pub(crate) struct Upload(Arc<OnceLock<Result<(), ObjectError>>>);

impl Upload {
    /// How many uploads one writer has under way.
    pub(crate) const AT_ONCE: usize = 4;

    pub(crate) fn start(store: &Arc<PackStore>, pack: PackId, bytes: Vec<u8>) -> Result<Self> {
        let upload = Self(Arc::default());
        let (store, outcome) = (store.clone(), upload.0.clone());
        thread::Builder::new().spawn(move || {
            let _span = tracing::debug_span!(target: "vfs::packs", "upload", bytes = bytes.len());
            // A store of the caller's own may panic, and the writer must not wait for ever.
            let written = panic::catch_unwind(AssertUnwindSafe(|| store.write(pack, &bytes)));
            let panicked = |_| {
                Err(ObjectError::new(
                    ObjectErrorKind::Other,
                    &store.address(),
                    "an upload panicked",
                ))
            };
            outcome.get_or_init(|| written.unwrap_or_else(panicked));
        })?;
        Ok(upload)
    }

    pub(crate) fn is_done(&self) -> bool {
        self.0.get().is_some()
    }

    /// Returns once the pack is durable.
    pub(crate) fn wait(&self) -> Result<()> {
        Ok(self.0.wait().clone()?)
    }
}
