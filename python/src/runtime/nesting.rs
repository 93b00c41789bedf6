//! Refuses a write that would wait for its own thread's transaction.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::thread::{self, ThreadId};

use super::{Result, lock, misuse};

/// The vault of each open transaction, and the thread that began it. Vaults are told apart by their
/// directories, because a program may open one twice.
static OPEN: Mutex<Vec<(PathBuf, ThreadId)>> = Mutex::new(Vec::new());

/// Marks this thread as the holder of a vault's writer lock, until it is dropped on any thread.
pub struct OpenTransaction(Arc<Path>, ThreadId);

impl OpenTransaction {
    pub fn new(vault: Arc<Path>) -> Self {
        lock(&OPEN).push((vault.to_path_buf(), thread::current().id()));
        Self(vault, thread::current().id())
    }
}

impl Drop for OpenTransaction {
    fn drop(&mut self) {
        lock(&OPEN).retain(|(vault, thread)| (&**vault, *thread) != (&*self.0, self.1));
    }
}

pub fn refuse_nesting(vault: &Path) -> Result<()> {
    match lock(&OPEN)
        .iter()
        .any(|(open, thread)| open == vault && *thread == thread::current().id())
    {
        false => Ok(()),
        true => Err(misuse(
            "this thread has a transaction open on the vault, so any other write would wait for \
             ever: write through the transaction, or after it",
        )),
    }
}
