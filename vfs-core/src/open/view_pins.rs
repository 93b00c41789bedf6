//! The pins that keep `gc` from deleting a pack which a view may still read.
//!
//! A view takes its pin before its snapshot. A pack is deleted once the commit that gave it up is
//! durable, and every pin that was alive after that commit has ended.

use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use vfs_backends::{Pin, PinDirectory, PinId, StorageBackend};

use super::Home;
use crate::Result;
use crate::base::parallel::lock;

/// Views share a pin for this long. Without a limit, overlapping views would keep one for ever.
const SHARED_FOR: Duration = Duration::from_millis(250);

/// The pins of a vault in a directory are kept there, and not in its engine, so that they outlast a
/// migration.
#[derive(Default)]
pub(super) struct ViewPins {
    latest: Mutex<Option<(Instant, Weak<dyn Pin>)>>,
}

impl ViewPins {
    /// `home` is `None` unless the vault is in that directory. A reader that cannot write, such as one
    /// on a read-only disk, gets no pin.
    pub(super) fn take(
        &self,
        home: Option<&Home>,
        backend: &dyn StorageBackend,
    ) -> Option<Arc<dyn Pin>> {
        let mut latest = lock(&self.latest);
        let recent = latest.as_ref().filter(|(taken, _)| taken.elapsed() < SHARED_FOR);
        if let Some(pin) = recent.and_then(|(_, pin)| pin.upgrade()) {
            return Some(pin);
        }
        let _owner = home.and_then(Home::as_owner);
        let pin = home.map_or_else(|| backend.pin(), |home| PinDirectory(home.views_dir()).pin());
        let pin = Arc::from(pin.ok()?);
        *latest = Some((Instant::now(), Arc::downgrade(&pin)));
        Some(pin)
    }

    pub(super) fn live_in(home: &Home) -> Result<Vec<PinId>> {
        Ok(PinDirectory(home.views_dir()).live()?)
    }
}
