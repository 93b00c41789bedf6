//! Waiting for a lock: the timing of one wait, and a fair lock between threads.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use crate::{Error, OpenOptions, Result};

/// How long a wait lasts before `on_wait` is called. A shorter wait is not worth a message.
const ANNOUNCE_AFTER: Duration = Duration::from_millis(500);

/// How often a wait asks whether to give up, if it has a callback to ask.
const ASK_EVERY: Duration = Duration::from_millis(50);

/// How long the next thread in line stays awake for its turn. Waking it takes a good part of the time
/// for which a small commit holds the lock.
const STAY_AWAKE: Duration = Duration::from_micros(300);

/// Locks a mutex, ignoring poisoning. Every mutex in this crate guards data that stays valid when
/// its holder panics.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The timeout and the `on_wait` call of one wait, which may span several locks.
pub(crate) struct Wait<'a> {
    options: &'a OpenOptions,
    since: Instant,
    announced: bool,
}

impl<'a> Wait<'a> {
    pub fn begin(options: &'a OpenOptions) -> Self {
        Self { options, since: Instant::now(), announced: false }
    }

    /// The rest of a wait that has lasted `waited` in the line of a group commit.
    pub fn resume(options: &'a OpenOptions, waited: Duration) -> Self {
        let since = Instant::now().checked_sub(waited).unwrap_or_else(Instant::now);
        Self { options, since, announced: waited >= ANNOUNCE_AFTER }
    }

    /// The options, for an engine that has to start waits of its own later.
    pub fn options(&self) -> &OpenOptions {
        self.options
    }

    pub fn elapsed(&self) -> Duration {
        self.since.elapsed()
    }

    /// Fails with [`Error::Busy`] if the wait has timed out or is given up, and calls `on_wait` if
    /// that is due. Returns how long the caller may sleep before checking again.
    pub fn check(&mut self, holder: impl Fn() -> Option<String>) -> Result<Duration> {
        let left = self.options.lock_timeout.saturating_sub(self.elapsed());
        if left.is_zero() {
            return Err(Error::Busy { holder: holder() });
        }
        Ok(self.check_without_timeout(holder)?.min(left))
    }

    /// Like [`check`](Self::check), for a wait whose timeout a server enforces.
    pub fn check_without_timeout(
        &mut self,
        holder: impl Fn() -> Option<String>,
    ) -> Result<Duration> {
        let longest = match &self.options.give_up_waiting {
            Some(give_up) if give_up() => return Err(Error::Busy { holder: holder() }),
            Some(_) => ASK_EVERY,
            None => Duration::MAX,
        };
        Ok(self.announce_when_due(holder).map_or(longest, |until_due| until_due.min(longest)))
    }

    /// Calls `on_wait`, once, if the wait has lasted long enough. Until then, returns the time that
    /// is left.
    fn announce_when_due(&mut self, holder: impl Fn() -> Option<String>) -> Option<Duration> {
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

    /// Like [`check`](Self::check), but also fails if the `give_up_opening` callback returns true.
    pub fn check_or_give_up(&mut self, holder: impl Fn() -> Option<String>) -> Result<Duration> {
        if self.options.give_up_opening.as_ref().is_some_and(|give_up| give_up()) {
            return Err(Error::Busy { holder: holder() });
        }
        self.check(holder)
    }

    /// Sleeps before the next attempt on a lock that has to be polled.
    pub fn pause(&mut self, holder: impl Fn() -> Option<String>) -> Result<()> {
        self.pause_after(self.elapsed(), holder)
    }

    /// Like [`pause`](Self::pause), but backs off by `tried_for`, the time spent polling this lock,
    /// instead of by the length of the whole wait.
    pub fn pause_after(
        &mut self,
        tried_for: Duration,
        holder: impl Fn() -> Option<String>,
    ) -> Result<()> {
        let pause = (tried_for / 8).clamp(Duration::from_micros(50), Duration::from_millis(5));
        thread::sleep(self.check_or_give_up(holder)?.min(pause));
        Ok(())
    }
}

/// A fair lock: threads get it in the order in which they asked. A `Mutex` would let a writer in a
/// loop starve the others, and its guard could not move between threads.
#[derive(Default)]
pub(crate) struct Turns {
    /// The thread at the front holds the lock. Each thread has its own condition variable, so that
    /// a release wakes only the first two.
    line: Mutex<VecDeque<Arc<Condvar>>>,
}

/// A place in the line. The one that [`Turns::take`] returns holds the lock until it is dropped.
pub(crate) struct Turn {
    turns: Arc<Turns>,
    signal: Arc<Condvar>,
}

impl Turns {
    pub fn take(
        self: &Arc<Self>,
        wait: &mut Wait<'_>,
        holder: impl Fn() -> Option<String>,
    ) -> Result<Turn> {
        let turn = Turn { turns: Arc::clone(self), signal: Arc::default() };
        lock(&self.line).push_back(Arc::clone(&turn.signal));
        let is_among = |count: usize, line: &VecDeque<Arc<Condvar>>| {
            line.iter().take(count).any(|signal| Arc::ptr_eq(signal, &turn.signal))
        };
        let mut sleep_until_among = |count: usize| -> Result<()> {
            while !is_among(count, &lock(&self.line)) {
                let (timeout, line) = (wait.check(&holder)?, lock(&self.line));
                drop(turn.signal.wait_timeout_while(line, timeout, |line| !is_among(count, line)));
            }
            Ok(())
        };
        sleep_until_among(2)?;
        let since = Instant::now();
        while !is_among(1, &lock(&self.line)) && since.elapsed() < STAY_AWAKE {
            thread::yield_now();
        }
        sleep_until_among(1)?;
        Ok(turn)
    }

    /// How many threads hold the lock or wait for it.
    pub fn len(&self) -> usize {
        lock(&self.line).len()
    }
}

impl Turn {
    /// Whether another thread is waiting for the lock.
    pub fn is_awaited(&self) -> bool {
        self.turns.len() > 1
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let mut line = lock(&self.turns.line);
        if let Some(place) = line.iter().position(|signal| Arc::ptr_eq(signal, &self.signal)) {
            line.remove(place);
        }
        line.iter().take(2).for_each(|signal| signal.notify_one());
    }
}
