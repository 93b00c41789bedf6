//! How long a file must be left alone before it is stored.
//!
//! A file that is being written is left until it is quiet. The more often it has been stored lately, the
//! longer it has to be quiet, so a log that grows every few seconds does not get a version each time.

use std::collections::HashMap;
use std::time::Duration;

use crate::base::host::Stamp;
use crate::base::model::Time;

/// How long a file must be quiet at first. That doubles after every third version, five times at most.
pub(super) const QUIET: Duration = Duration::from_secs(2);
const VERSIONS_PER_STEP: u32 = 3;
const STEPS: u32 = 5;
/// A file that never comes to rest is stored after this long all the same.
const LONGEST_WAIT: Duration = Duration::from_secs(600);
/// A file that has not been stored for this long starts afresh.
const MEMORY: Duration = Duration::from_secs(1200);

#[derive(Default)]
pub(super) struct Pace(HashMap<Vec<u8>, History>);

struct History {
    versions: u32,
    last_seen: Time,
    waiting_since: Option<Time>,
}

impl Pace {
    /// Whether a changed file has to wait.
    pub(super) fn must_wait(&self, path: &[u8], stamp: &Stamp, now: Time) -> bool {
        let history = self.0.get(path).filter(|it| it.last_seen > now.minus(MEMORY));
        let step = history.map_or(0, |it| it.versions / VERSIONS_PER_STEP).min(STEPS);
        // A rename changes only the ctime, and a program can set the mtime to the future.
        last_write(stamp) > now.minus(QUIET * (1 << step))
            && history.and_then(|it| it.waiting_since).is_none_or(|it| it > now.minus(LONGEST_WAIT))
    }

    /// Decides whether a changed file is stored now, and remembers that.
    pub(super) fn admits(&mut self, path: &[u8], stamp: &Stamp, now: Time) -> bool {
        let must_wait = self.must_wait(path, stamp, now);
        if last_write(stamp) > now.minus(QUIET * (2 << STEPS)) {
            let fresh = || History { versions: 0, last_seen: now, waiting_since: None };
            let history = self.0.entry(path.to_vec()).or_insert_with(fresh);
            if history.last_seen <= now.minus(MEMORY) {
                *history = fresh();
            }
            history.versions += u32::from(!must_wait);
            history.waiting_since = must_wait.then(|| history.waiting_since.unwrap_or(now));
            history.last_seen = now;
        } else if let Some(history) = self.0.get_mut(path) {
            history.waiting_since = None;
        }
        !must_wait
    }

    pub(super) fn forget_old(&mut self, now: Time) {
        self.0.retain(|_, history| history.last_seen > now.minus(MEMORY));
    }
}

fn last_write(stamp: &Stamp) -> Time {
    stamp.modified.min(stamp.changed)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds at which a file is stored, if it is written every `gap` seconds until `end`.
    fn stored(gap: i64, end: i64) -> Vec<i64> {
        let (mut pace, mut times, mut last_stored) = (Pace::default(), Vec::new(), -1);
        for second in 0..end + 100 {
            let written = second.min(end) / gap * gap;
            let modified = Time::new(1_000_000 + written, 0);
            let stamp = Stamp { device: 1, inode: 1, size: 0, modified, changed: modified };
            if written > last_stored
                && pace.admits(b"log", &stamp, Time::new(1_000_000 + second, 0))
            {
                times.push(second);
                last_stored = written;
            }
        }
        times
    }

    #[test]
    fn a_file_that_is_written_for_an_hour_gets_few_versions_and_its_end_is_stored() {
        // After its third version it has to be quiet for 4 seconds.
        assert_eq!(stored(1, 3000), [600, 1201, 1802, 2403, 3004]);
        for gap in [3, 5, 10, 30, 60] {
            let times = stored(gap, 3600);
            assert!(times.len() <= 22, "{gap}: {times:?}");
            assert!((3600..=3664).contains(times.last().unwrap()), "{gap}: {times:?}");
        }
    }

    #[test]
    fn a_file_that_is_saved_a_few_times_is_stored_each_time() {
        assert_eq!(stored(20, 60), [2, 22, 42, 64]);
    }
}
