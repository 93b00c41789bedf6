//! Parts of packs that are kept on this machine's disk, for the processes that come later.
//!
//! A part is verified whenever it is read, so nothing here is synced or locked, and errors are ignored.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::SystemTime;

use crate::base::host;
use crate::open::home::Home;
use crate::storage::content::Extent;

/// A process trims the cache at its first write, and each time it has added one part in this many.
const TRIMS: u64 = 8;

pub(super) struct DiskCache {
    home: Home,
    limit: u64,
    /// The bytes that this process may still add before it trims the cache.
    room: AtomicU64,
}

impl DiskCache {
    pub(super) fn new(home: Home, limit: u64) -> Self {
        Self { home, limit, room: AtomicU64::new(0) }
    }

    pub(super) fn has(&self, extent: &Extent) -> bool {
        self.path(extent).exists()
    }

    pub(super) fn get(&self, extent: &Extent) -> Option<Vec<u8>> {
        let (path, mut bytes) = (self.path(extent), Vec::new());
        let file = host::open_for_reading(&path, false).ok()?;
        (&file).take(u64::from(extent.len) + 1).read_to_end(&mut bytes).ok()?;
        if !extent.matches(&bytes) {
            let _ = fs::remove_file(path);
            return None;
        }
        let _ = file.set_modified(SystemTime::now());
        Some(bytes)
    }

    pub(super) fn put(&self, extent: &Extent, bytes: &[u8]) {
        let (len, share) = (bytes.len() as u64, self.limit / TRIMS);
        if len > share || self.has(extent) {
            return;
        }
        let _owner = self.home.as_owner();
        if self.room.fetch_update(Relaxed, Relaxed, |room| room.checked_sub(len)).is_err() {
            self.room.store(share - len, Relaxed);
            let _ = self.trim(self.limit - share);
        }
        let _ = File::create_new(self.path(extent))
            .and_then(|mut file| io::Write::write_all(&mut file, bytes));
    }

    /// Deletes the parts that were used longest ago, until the rest take at most `size` bytes.
    fn trim(&self, size: u64) -> io::Result<()> {
        let dir = self.home.pack_cache_dir();
        let _ = fs::create_dir(&dir);
        let describe = |entry: fs::DirEntry| {
            let found = entry.metadata().ok()?;
            Some((found.modified().ok()?, found.len(), entry.path()))
        };
        let mut parts = Vec::from_iter(fs::read_dir(dir)?.flatten().filter_map(describe));
        parts.sort_unstable();
        let mut total: u64 = parts.iter().map(|(_, len, _)| len).sum();
        for (_, len, path) in parts {
            if total <= size {
                break;
            }
            let _ = fs::remove_file(path);
            total -= len;
        }
        Ok(())
    }

    fn path(&self, extent: &Extent) -> PathBuf {
        self.home.pack_cache_dir().join(format!("{}-{}", extent.pack.0, extent.offset))
    }
}
