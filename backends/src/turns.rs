//! Waiting for a lock: the clock of one wait, and a first-come lock between threads.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::{Error, OpenOptions, Result};

/// A shorter wait is not worth a message.
const ANNOUNCE_AFTER: Duration = Duration::from_millis(500);

/// Locks a mutex whose contents stay valid when a holder panics, as all in this crate do.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// One wait, which may pass through several locks.
pub(crate) struct Wait<'a> {
    options: &'a OpenOptions,
    since: Instant,
    announced: bool,
}

impl<'a> Wait<'a> {
    pub fn begin(options: &'a OpenOptions) -> Self {
        Self { options, since: Instant::now(), announced: false }
    }

    pub fn elapsed(&self) -> Duration {
        self.since.elapsed()
    }

    /// Gives up or announces the wait when either is due, and returns the time until the next is.
    pub fn check(&mut self, holder: impl Fn() -> Option<String>) -> Result<Duration> {
        let left = self.options.lock_timeout.saturating_sub(self.elapsed());
        if left.is_zero() {
            return Err(Error::Busy { holder: holder() });
        }
        Ok(self.announce_when_due(holder).map_or(left, |until_due| until_due.min(left)))
    }

    /// Announces the wait, or returns the time until that is due.
    pub fn announce_when_due(&mut self, holder: impl Fn() -> Option<String>) -> Option<Duration> {
        let elapsed = self.elapsed();
        if elapsed < ANNOUNCE_AFTER {
            return Some(ANNOUNCE_AFTER - elapsed);
        }
        if let Some(on_wait) = self.options.on_wait.as_ref().filter(|_| !self.announced) {
            self.announced = true;
            on_wait(holder().as_deref().unwrap_or("another process"));
        }
        None
    }

    /// Sleeps before the next try at a lock that cannot wake its waiters.
    pub fn pause(&mut self, holder: impl Fn() -> Option<String>) -> Result<()> {
        if self.options.give_up.as_ref().is_some_and(|give_up| give_up()) {
            return Err(Error::Busy { holder: holder() });
        }
        let pause = (self.elapsed() / 8).clamp(Duration::from_micros(50), Duration::from_millis(5));
        std::thread::sleep(self.check(holder)?.min(pause));
        Ok(())
    }
}

/// A lock that threads get in the order in which they asked. A `Mutex` would let a looping writer
/// starve the others, and its guard could not move between threads.
#[derive(Default)]
pub(crate) struct Turns {
    line: Mutex<Line>,
    moved: Condvar,
}

#[derive(Default)]
struct Line {
    /// The first holds the lock.
    numbers: VecDeque<u64>,
    issued: u64,
}

/// A place in the line, given up on drop.
pub(crate) struct Turn {
    turns: Arc<Turns>,
    number: u64,
}

impl Turns {
    pub fn take(
        self: &Arc<Self>,
        wait: &mut Wait<'_>,
        holder: impl Fn() -> Option<String>,
    ) -> Result<Turn> {
        let turn = {
            let mut line = lock(&self.line);
            let number = line.issued;
            line.issued += 1;
            line.numbers.push_back(number);
            Turn { turns: Arc::clone(self), number }
        };
        let behind = |line: &mut Line| line.numbers.front() != Some(&turn.number);
        while behind(&mut lock(&self.line)) {
            let patience = wait.check(&holder)?;
            drop(self.moved.wait_timeout_while(lock(&self.line), patience, behind));
        }
        Ok(turn)
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let mut line = lock(&self.turns.line);
        line.numbers.retain(|number| *number != self.number);
        if !line.numbers.is_empty() {
            self.turns.moved.notify_all();
        }
    }
}
