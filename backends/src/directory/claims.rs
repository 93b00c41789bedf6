//! Numbered signs of life: empty files that their owner keeps locked.
//!
//! The kernel drops the lock when the owner dies, and whoever looks next removes the file.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::{Pin, PinId};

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
            let path = dir.join(format!("{number:016x}"));
            match File::create_new(&path) {
                Ok(file) => {
                    file.lock()?;
                    // Until it was locked the file looked dead, and may have been removed.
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
        // A file that stays is unlocked, and so counts as dead.
        let _ = fs::remove_file(&self.path);
    }
}

/// The numbers of the claims in `dir` whose owners are alive, in order.
pub(super) fn live(dir: &Path) -> io::Result<Vec<u64>> {
    let Some(entries) = super::disk::if_present(fs::read_dir(dir))? else { return Ok(Vec::new()) };
    let mut numbers = Vec::new();
    for entry in entries {
        let path = entry?.path();
        let number = path.file_name().and_then(|name| u64::from_str_radix(name.to_str()?, 16).ok());
        let Some(number) = number else { continue };
        let Some(file) = super::disk::if_present(File::open(&path))? else { continue };
        // Shared, so that two who look at once do not take each other for the owner.
        match file.try_lock_shared() {
            Ok(()) => {
                // Read-only media keep the file, and it stays dead.
                let _ = fs::remove_file(&path);
            }
            Err(TryLockError::WouldBlock) => numbers.push(number),
            Err(TryLockError::Error(error)) => return Err(error),
        }
    }
    numbers.sort_unstable();
    Ok(numbers)
}
