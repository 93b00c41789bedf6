//! The lengths of a closed store's files.
//!
//! As it recovers, sled skips a blob that is missing or short and carries on with what follows, so
//! rows would vanish without an error. The inventory exists only while the store is closed.

use std::fs;
use std::path::{Path, PathBuf};

use crate::directory::disk;
use crate::{Error, Result};

const FILE: &str = "inventory";

/// Stands for the log among the numbers of blobs.
const LOG: u64 = u64::MAX;

fn path_of(dir: &Path, number: u64) -> PathBuf {
    dir.join(if number == LOG { "data/db".into() } else { format!("data/blobs/{number}") })
}

/// Records the log and `blobs`, which are durable, and which sled has let go of.
pub(super) fn write(dir: &Path, blobs: Vec<u64>) -> Result<()> {
    let mut records = Vec::new();
    for number in blobs.into_iter().chain([LOG]) {
        let len = disk::file_len(&path_of(dir, number))?;
        records.extend([number, len, !(number ^ len)].map(u64::to_be_bytes));
    }
    Ok(fs::write(dir.join(FILE), records.as_flattened())?)
}

/// Refuses a store that lacks any recorded byte, or else removes the inventory for good.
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
