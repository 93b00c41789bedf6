//! Disk space set aside so that sled, which writes as it opens, can open on a full disk.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use rustix::fs::FallocateFlags;

use crate::directory::disk;

const FILE: &str = "reserve";

/// Opening fills the last segment of the log, and writes a new table of all pages.
fn needed(data: &Path) -> io::Result<u64> {
    const STEP: u64 = 1 << 20;
    let table = disk::file_len(&data.join("db"))? / 64;
    Ok(2 * STEP + table / STEP * STEP)
}

pub(super) fn release_if_needed(dir: &Path, data: &Path) -> io::Result<()> {
    if disk::space(dir)?.available < needed(data)? {
        disk::if_present(fs::remove_file(dir.join(FILE)))?;
    }
    Ok(())
}

/// The store works without a reserve, so failure is ignored.
pub(super) fn replenish(dir: &Path, data: &Path) {
    let grow = || {
        let (path, needed) = (dir.join(FILE), needed(data)?);
        if disk::file_len(&path)? < needed && disk::space(dir)?.available > 2 * needed {
            let file = File::options().write(true).create(true).truncate(false).open(path)?;
            rustix::fs::fallocate(file, FallocateFlags::empty(), 0, needed)?;
        }
        io::Result::Ok(())
    };
    let _ = grow();
}
