//! Disk space set aside so that sled, which writes as it opens, can open on a full disk.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use rustix::fs::FallocateFlags;

use crate::directory::disk;
use crate::{Error, Result};

const FILE: &str = "reserve";
const STEP: u64 = 1 << 20;
/// Left free for lock files and the like.
const SLACK: u64 = 64 << 10;

/// Opening fills the last segment of the log, and writes a new table of all pages.
fn needed(data: &Path) -> io::Result<u64> {
    let table = disk::file_len(&data.join("db"))? / 64;
    Ok(2 * STEP + table / STEP * STEP)
}

/// Gives up the reserve if opening needs it. sled may hang on a write that fails, so it is not
/// opened at all with too little room.
pub(super) fn make_room(dir: &Path, data: &Path) -> Result<()> {
    let needed = needed(data)?;
    if disk::space(dir)?.available < needed {
        disk::if_present(fs::remove_file(dir.join(FILE)))?;
    }
    if disk::space(dir)?.available < needed - STEP { Err(Error::Full) } else { Ok(()) }
}

/// Grows the reserve while sled is open, and needs as much again for itself.
pub(super) fn replenish(dir: &Path, data: &Path) {
    grow(dir, data, 1);
}

/// Grows the reserve once sled has closed, before another program can take that space.
pub(super) fn reclaim(dir: &Path, data: &Path) {
    grow(dir, data, 0);
}

/// The store works without a reserve, so failure is ignored.
fn grow(dir: &Path, data: &Path, shares_left_free: u64) {
    let attempt = || {
        let (path, needed) = (dir.join(FILE), needed(data)?);
        let held = disk::file_len(&path)?;
        if held < needed {
            let spare =
                disk::space(dir)?.available.saturating_sub(shares_left_free * needed + SLACK);
            let file = File::options().write(true).create(true).truncate(false).open(path)?;
            rustix::fs::fallocate(
                file,
                FallocateFlags::empty(),
                0,
                held + spare.min(needed - held),
            )?;
        }
        io::Result::Ok(())
    };
    let _ = attempt();
}
