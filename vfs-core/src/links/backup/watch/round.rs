//! What one backup of a watched source is to look at.

use std::collections::BTreeMap;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use super::pace::Pace;
use crate::base::host::{Directory, Events, Stamp};
use crate::base::model::Time;
use crate::base::parallel::lock;
use crate::jobs::import::Focus;

/// The paths that may have changed. `true` means that all below a path may have changed too.
pub(super) type Paths = BTreeMap<Vec<u8>, bool>;

pub(super) struct Round {
    /// `None` for the whole source.
    pub paths: Option<Paths>,
    /// The source's events, or the reason why it has none.
    pub events: Arc<Mutex<io::Result<Events>>>,
    pub pace: Arc<Mutex<Pace>>,
    pub postponed: Mutex<Vec<Vec<u8>>>,
    pub has_met_hard_link: AtomicBool,
}

impl Focus for Round {
    fn is_whole(&self) -> bool {
        self.paths.is_none()
    }

    fn covers(&self, path: &[u8]) -> bool {
        let Some(paths) = &self.paths else { return true };
        let below = [path, b"/"].concat();
        let mut above = (0..path.len()).filter(|at| path[*at] == b'/').map(|at| &path[..at]);
        paths.contains_key(path)
            || above.any(|dir| paths.get(dir) == Some(&true))
            || paths.range(below.clone()..).next().is_some_and(|(next, _)| next.starts_with(&below))
    }

    fn entering(&self, path: &[u8], dir: &Directory) {
        let mut events = lock(&self.events);
        // Giving up also frees the watches, which the user's other programs need too.
        if let Some(cause) = events.as_mut().ok().and_then(|events| events.watch(path, dir).err()) {
            *events = Err(cause);
        }
    }

    fn meets_hard_link(&self) {
        self.has_met_hard_link.store(true, Relaxed);
    }

    fn postpones(&self, path: &[u8], stamp: &Stamp) -> bool {
        let is_postponed = !lock(&self.pace).admits(path, stamp, Time::now());
        lock(&self.postponed).extend(is_postponed.then(|| path.to_vec()));
        is_postponed
    }
}
