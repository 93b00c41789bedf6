//! The inventory: a record of the length of each file of a closed store.
//!
//! During recovery, sled skips a blob file that is missing or truncated and carries on, so rows
//! would vanish without an error. The inventory detects that. It exists only while the store is
//! closed.

use std::fs;
use std::path::{Path, PathBuf};

use crate::directory::disk;
use crate::{Error, Result};

const FILE: &str = "inventory";

/// The number under which the log is recorded. Every other number names a blob file.
const LOG: u64 = u64::MAX;

fn path_of(dir: &Path, number: u64) -> PathBuf {
    dir.join(if number == LOG { "data/db".into() } else { format!("data/blobs/{number}") })
}

/// Records the lengths of the log and of `blobs`. They must be durable, and sled must have closed
/// them.
pub(super) fn write(dir: &Path, blobs: Vec<u64>) -> Result<()> {
    let mut records = Vec::new();
    for number in blobs.into_iter().chain([LOG]) {
        let len = disk::file_len(&path_of(dir, number))?;
        records.extend([number, len, !(number ^ len)].map(u64::to_be_bytes));
    }
    Ok(fs::write(dir.join(FILE), records.as_flattened())?)
}

/// Refuses a store in which a file is shorter than recorded. Otherwise removes the inventory,
/// durably.
pub(super) fn check_and_remove(dir: &Path) -> Result<()> {
    let Some(bytes) = disk::if_present(fs::read(dir.join(FILE)))? else { return Ok(()) };
    for record in bytes.as_chunks::<8>().0.as_chunks::<3>().0 {
        let [number, len, check] = record.map(u64::from_be_bytes);
        let path = path_of(dir, number);
        if check == !(number ^ len) && disk::file_len(&path)? < len {
            return Err(Error::Damaged(format!("{} is missing or cut short", path.display())));
        }
    }
    fs::remove_file(dir.join(FILE))?;
    Ok(disk::sync(dir)?)
}
