//! Detects a writer that has stalled, as opposed to one that is only slow because the machine is
//! busy.

use std::time::{Duration, Instant};

use super::service::Service;

/// How long the holder of the writer lock may be idle before it loses the lock to a waiter.
pub(super) const STALL_LIMIT: Duration = Duration::from_secs(10);
const CHECK_INTERVAL: Duration = Duration::from_millis(250);
/// The most idle time that one check can add. A longer gap between checks means that the daemon
/// itself was delayed.
const LONGEST_STEP: Duration = Duration::from_secs(1);

pub(super) struct StallWatch {
    limit: Duration,
    last_check: Instant,
    /// When the silence that is being measured began.
    silent_since: Option<Instant>,
    /// How much of that silence the writer has spent asleep or suspended.
    idle: Duration,
}

impl StallWatch {
    pub(super) fn new(limit: Duration) -> Self {
        Self { limit, last_check: Instant::now(), silent_since: None, idle: Duration::ZERO }
    }

    /// Aborts a write transaction that has been idle for too long, if a client or a mount is
    /// waiting for the lock.
    pub(super) fn check(&mut self, service: &Service) {
        let step = self.last_check.elapsed();
        if step < CHECK_INTERVAL {
            return;
        }
        self.last_check = Instant::now();
        let Some((pid, silent_since)) = service.peers.silent_writer() else { return };
        if self.silent_since.replace(silent_since) != Some(silent_since) {
            self.idle = Duration::ZERO;
        } else if !pid.is_working() {
            self.idle += step.min(LONGEST_STEP);
            let is_waited_for =
                || service.peers.any_wait_to_write() || service.mounts.have_changes();
            if self.idle >= self.limit && is_waited_for() {
                service.peers.end_writer_silent_since(silent_since);
            }
        }
    }
}
