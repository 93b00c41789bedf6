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

/// The space that opening needs: sled pads the last segment of its log, and writes a new page
/// table.
fn needed(data: &Path) -> io::Result<u64> {
    let table = disk::file_len(&data.join("db"))? / 64;
    Ok(2 * STEP + table / STEP * STEP)
}

/// Deletes the reserve if opening needs its space, and fails if there is still too little. sled may
/// hang on a failed write, so it is not opened at all in that case.
pub(super) fn make_room(dir: &Path, data: &Path) -> Result<()> {
    let needed = needed(data)?;
    if disk::space(dir)?.available < needed {
        disk::if_present(fs::remove_file(dir.join(FILE)))?;
    }
    if disk::space(dir)?.available < needed - STEP { Err(Error::Full) } else { Ok(()) }
}

/// Grows the reserve while sled is open, leaving as much space again free for sled itself.
pub(super) fn replenish(dir: &Path, data: &Path) {
    grow(dir, data, 1);
}

/// Grows the reserve once sled has closed, before another program can take that space.
pub(super) fn reclaim(dir: &Path, data: &Path) {
    grow(dir, data, 0);
}

/// Grows the reserve towards its full size, leaving `shares_left_free` times that size free. The
/// store works without a reserve, so failure is ignored.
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
