//! Claims: numbered, empty files that show that their owner is alive, because it keeps them locked.
//! Pins and the tickets of a lock's queue are both claims.
//!
//! The kernel releases the lock when the owner dies, and the next process to check removes the
//! file.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::{Pin, PinId};

/// A claim that this process owns. Dropping it removes its file.
#[derive(Debug)]
pub(super) struct Claim {
    pub number: u64,
    path: PathBuf,
    _locked: File,
}

impl Claim {
    /// Claims `number` in `dir`, or the first free number after it.
    pub fn new(dir: &Path, mut number: u64) -> io::Result<Self> {
        loop {
            let path = path_of(dir, number);
            match File::create_new(&path) {
                Ok(file) => {
                    file.lock()?;
                    // Before we locked the file it looked like a dead claim, so another process may
                    // have removed it.
                    if file.metadata()?.nlink() > 0 {
                        return Ok(Self { number, path, _locked: file });
                    }
                }
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                // Some archivers leave out empty directories.
                Err(error) if error.kind() == ErrorKind::NotFound => {
                    super::disk::create_private(dir)?;
                }
                Err(error) => return Err(error),
            }
            number = number.wrapping_add(1);
        }
    }
}

impl Pin for Claim {
    fn id(&self) -> PinId {
        PinId(self.number)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        // If removal fails, the file is left unlocked and so counts as a dead claim.
        let _ = fs::remove_file(&self.path);
    }
}

/// Somebody else's claim, which was alive when it was found.
pub(super) struct LiveClaim {
    pub number: u64,
    path: PathBuf,
    file: File,
}

impl LiveClaim {
    /// Opens the claim with this number. Returns `None`, and removes the file, if its owner has
    /// gone.
    fn find(dir: &Path, number: u64) -> io::Result<Option<Self>> {
        let path = path_of(dir, number);
        let Some(file) = super::disk::if_present(File::open(&path))? else { return Ok(None) };
        let claim = Self { number, path, file };
        // The lock is shared, so that two processes that check at once do not mistake each other
        // for the owner.
        match claim.file.try_lock_shared() {
            Ok(()) => {
                claim.remove();
                Ok(None)
            }
            Err(TryLockError::WouldBlock) => Ok(Some(claim)),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    /// Removes the claim's file, so that no later check finds it.
    pub fn remove(&self) {
        // This fails on read-only media, where the file has to stay.
        let _ = fs::remove_file(&self.path);
    }

    pub fn is_removed(&self) -> io::Result<bool> {
        Ok(self.file.metadata()?.nlink() == 0)
    }

    /// Blocks until the owner has dropped the claim, or has died.
    pub fn wait_for_end(&self) {
        while self.file.lock_shared().is_err_and(|error| error.kind() == ErrorKind::Interrupted) {}
    }
}

/// The first claim among `numbers` whose owner is alive. The files of later claims are not opened.
pub(super) fn first_live(
    dir: &Path,
    numbers: impl IntoIterator<Item = u64>,
) -> io::Result<Option<LiveClaim>> {
    numbers.into_iter().find_map(|number| LiveClaim::find(dir, number).transpose()).transpose()
}

/// The numbers of the claims in `dir` whose owners are alive, in order.
pub(super) fn live(dir: &Path) -> io::Result<Vec<u64>> {
    let found = listed(dir)?.into_iter().map(|number| LiveClaim::find(dir, number));
    found.filter_map(Result::transpose).map(|claim| Ok(claim?.number)).collect()
}

/// The numbers of the claims in `dir`, alive or not, in order.
pub(super) fn listed(dir: &Path) -> io::Result<Vec<u64>> {
    let Some(entries) = super::disk::if_present(fs::read_dir(dir))? else { return Ok(Vec::new()) };
    let mut numbers = Vec::new();
    for entry in entries {
        let name = entry?.file_name();
        numbers.extend(name.to_str().and_then(|name| u64::from_str_radix(name, 16).ok()));
    }
    numbers.sort_unstable();
    Ok(numbers)
}

fn path_of(dir: &Path, number: u64) -> PathBuf {
    dir.join(format!("{number:016x}"))
}
