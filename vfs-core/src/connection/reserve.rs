//! Disk space set aside, so that a vault on a full disk can still be made smaller.
//!
//! Deleting rows takes space before it frees any. So a write that grows the vault must be able to
//! leave the reserve in place, and one that shrinks it may use the reserve up.

use std::fs::{self, File};
use std::io::Write;

use super::Store;
use crate::store::Writer;
use crate::{Error, Result, host};

const NAME: &str = "reserve";
const SIZE: u64 = 4 << 20;

impl Store {
    /// Commits new content, if that leaves the reserve in place.
    pub(crate) fn commit_growing(&self, writer: Writer) -> Result<()> {
        self.restore_reserve()?;
        self.commit_or_release(writer)
    }

    /// Commits what may be a step towards freeing space, with the reserve if little else is free.
    pub(crate) fn commit(&self, writer: Writer) -> Result<()> {
        self.release_reserve_if_tight();
        self.commit_or_release(writer)
    }

    fn restore_reserve(&self) -> Result<()> {
        let Some(home) = &self.home else { return Ok(()) };
        let path = home.dir.join(NAME);
        if fs::metadata(&path).is_ok_and(|reserve| reserve.len() >= SIZE) {
            return Ok(());
        }
        let written = File::create(&path).and_then(|mut file| {
            // Noise, where space cannot just be claimed: a file system may compress zeros away.
            host::allocate(&file, SIZE).or_else(|_| file.write_all(&noise()))
        });
        written.map_err(|cause| {
            self.release_reserve();
            Error::own_file(&path)(cause)
        })
    }

    fn commit_or_release(&self, writer: Writer) -> Result<()> {
        let result = writer.commit();
        if result.as_ref().is_err_and(is_full) {
            self.release_reserve();
        }
        result
    }

    /// Gives up the reserve if little else is free.
    pub(crate) fn release_reserve_if_tight(&self) {
        if self
            .home
            .as_ref()
            .and_then(|home| host::free_space(&home.dir))
            .is_some_and(|free| free < SIZE)
        {
            self.release_reserve();
        }
    }

    fn release_reserve(&self) {
        if let Some(home) = &self.home {
            // It is gone already, or cannot be removed: either way there is no more to free.
            let _ = fs::remove_file(home.dir.join(NAME));
        }
    }
}

fn is_full(error: &Error) -> bool {
    match error {
        Error::OutcomeUnknown(cause) => is_full(cause),
        other => matches!(other, Error::DiskFull),
    }
}

fn noise() -> Vec<u8> {
    let blocks = (0..SIZE / 32).map(|block| crate::ContentHash::of(&block.to_be_bytes()));
    blocks.flat_map(|hash| hash.0).collect()
}
