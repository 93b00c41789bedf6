//! The write buffer. Written bytes wait for their commit in memory or, beyond a budget, in an
//! unnamed temporary file.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use crate::base::crypto::Spool;
use crate::base::parallel::lock;
use crate::{Error, Result};

pub(super) const PAGE: usize = 64 << 10;
const MEMORY: usize = 64 << 20;

/// One mount's pages.
pub(super) struct Pages {
    dir: PathBuf,
    is_sealed: bool,
    in_memory: AtomicUsize,
    spill: Mutex<Option<Spill>>,
}

/// The temporary file, divided into slots of one page each. It is closed when its last slot is
/// freed.
struct Spill {
    file: Arc<Spool>,
    slots: u64,
    free: Vec<u64>,
}

/// Up to [`PAGE`] bytes. What lies beyond them reads as zeros.
pub(super) struct Page {
    pages: Arc<Pages>,
    place: Place,
}

enum Place {
    Memory(Vec<u8>),
    Slot { file: Arc<Spool>, slot: u64, len: usize },
}

impl Pages {
    pub(super) fn new(dir: &Path, is_sealed: bool) -> Arc<Self> {
        Arc::new(Self {
            dir: dir.to_owned(),
            is_sealed,
            in_memory: 0.into(),
            spill: Mutex::default(),
        })
    }

    pub(super) fn hold(self: &Arc<Self>, bytes: Vec<u8>) -> Result<Page> {
        if self.has_room() {
            self.in_memory.fetch_add(bytes.len(), Relaxed);
            return Ok(Page { pages: self.clone(), place: Place::Memory(bytes) });
        }
        let place = self.empty_slot().map_err(Error::own_file(&self.dir))?;
        let mut page = Page { pages: self.clone(), place };
        page.write(0, &bytes).map(|()| page)
    }

    fn has_room(&self) -> bool {
        self.in_memory.load(Relaxed) < MEMORY
    }

    fn empty_slot(&self) -> io::Result<Place> {
        let mut guard = lock(&self.spill);
        let spill = match &mut *guard {
            Some(spill) => spill,
            none => {
                let file = Arc::new(Spool::new_in(&self.dir, self.is_sealed)?);
                none.insert(Spill { file, slots: 0, free: Vec::new() })
            }
        };
        let slot = spill.free.pop().unwrap_or(spill.slots);
        spill.slots = spill.slots.max(slot + 1);
        Ok(Place::Slot { file: spill.file.clone(), slot, len: 0 })
    }
}

impl Page {
    pub(super) fn len(&self) -> usize {
        match &self.place {
            Place::Memory(bytes) => bytes.len(),
            Place::Slot { len, .. } => *len,
        }
    }

    pub(super) fn read(&self, at: usize, buffer: &mut [u8]) -> Result<()> {
        let (held, beyond) = buffer.split_at_mut(buffer.len().min(self.len().saturating_sub(at)));
        beyond.fill(0);
        match &self.place {
            _ if held.is_empty() => {}
            Place::Memory(bytes) => held.copy_from_slice(&bytes[at..at + held.len()]),
            Place::Slot { file, slot, .. } => file
                .read_exact_at(held, slot * PAGE as u64 + at as u64)
                .map_err(Error::host(&self.pages.dir))?,
        }
        Ok(())
    }

    /// Whether a write that ends at offset `end` can be made in place without exceeding the memory
    /// budget.
    pub(super) fn takes(&self, end: usize) -> bool {
        end <= self.len() || matches!(self.place, Place::Slot { .. }) || self.pages.has_room()
    }

    pub(super) fn write(&mut self, at: usize, data: &[u8]) -> Result<()> {
        let end = at + data.len();
        match &mut self.place {
            Place::Memory(bytes) => {
                self.pages.in_memory.fetch_add(end.saturating_sub(bytes.len()), Relaxed);
                bytes.resize(end.max(bytes.len()), 0);
                bytes[at..end].copy_from_slice(data);
            }
            Place::Slot { file, slot, len } => {
                // A reused slot still holds the bytes of its previous page, so fill any gap with
                // zeros.
                let (start, gap) = (*slot * PAGE as u64, vec![0; at.saturating_sub(*len)]);
                file.write_all_at(&gap, start + *len as u64)
                    .and_then(|()| file.write_all_at(data, start + at as u64))
                    .map_err(Error::own_file(&self.pages.dir))?;
                *len = end.max(*len);
            }
        }
        Ok(())
    }
}

impl Drop for Page {
    fn drop(&mut self) {
        match &self.place {
            Place::Memory(bytes) => _ = self.pages.in_memory.fetch_sub(bytes.len(), Relaxed),
            Place::Slot { slot, .. } => {
                lock(&self.pages.spill).take_if(|spill| {
                    spill.free.push(*slot);
                    spill.free.len() as u64 == spill.slots
                });
            }
        }
    }
}
