//! Pins that belong to no store.

use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;
use std::time::SystemTime;

use super::claims::{self, Claim};
use crate::{Pin, PinId, Result};

/// A directory of pins, which is created with the first. No promise covers it.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct PinDirectory(pub PathBuf);

impl PinDirectory {
    /// See [`StorageBackend::pin`](crate::StorageBackend::pin).
    pub fn pin(&self) -> Result<Box<dyn Pin>> {
        // The id is 64 random bits. A counter would need an fsync for every pin, so as not to
        // repeat after a loss of power.
        let id = RandomState::new().hash_one((std::process::id(), SystemTime::now()));
        Ok(Box::new(Claim::new(&self.0, id)?))
    }

    /// See [`StorageBackend::live_pins`](crate::StorageBackend::live_pins).
    pub fn live(&self) -> Result<Vec<PinId>> {
        Ok(claims::live(&self.0)?.into_iter().map(PinId).collect())
    }
}
