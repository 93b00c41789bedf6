//! Work on every core, feeding one consumer through a bounded queue.

use std::num::NonZero;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread;

use crate::{Error, Result};

/// More workers than this would outrun the single writer, and only use more memory.
const MAX_WORKERS: usize = 16;

pub(crate) fn workers() -> usize {
    static COUNT: OnceLock<usize> = OnceLock::new();
    *COUNT.get_or_init(|| thread::available_parallelism().map_or(1, NonZero::get).min(MAX_WORKERS))
}

/// Locks a mutex, whether or not an earlier holder panicked.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A worker's end of the queue.
pub(crate) struct Outbox<T>(SyncSender<Result<T>>);

impl<T> Outbox<T> {
    /// Waits for room. Fails once the consumer has stopped.
    pub(crate) fn send(&self, output: T) -> Result<()> {
        self.0.send(Ok(output)).map_err(|_| Error::Cancelled)
    }
}

/// Runs `work` on each job in worker threads, and runs `consume` on this thread for each output
/// that they send, in no set order. At most `queued` outputs wait in between. The first error stops
/// everything.
pub(crate) fn fan_in<J, T: Send>(
    jobs: impl Iterator<Item = J> + Send,
    queued: usize,
    work: impl Fn(J, &Outbox<T>) -> Result<()> + Sync,
    mut consume: impl FnMut(T) -> Result<()>,
) -> Result<()> {
    let threads = workers().min(jobs.size_hint().1.unwrap_or(usize::MAX));
    let (jobs, stopped) = (Mutex::new(jobs), AtomicBool::new(false));
    let next_job = || jobs.lock().unwrap_or_else(PoisonError::into_inner).next();
    thread::scope(|scope| {
        let (sender, receiver) = sync_channel(queued);
        for _ in 0..threads {
            let (outbox, work, stopped) = (Outbox(sender.clone()), &work, &stopped);
            thread::Builder::new().spawn_scoped(scope, move || {
                // Check `stopped` before taking a job. A job that is taken must run, because a
                // later job may be waiting for it.
                while !stopped.load(Relaxed)
                    && let Some(job) = next_job()
                {
                    if let Err(error) = work(job, &outbox) {
                        stopped.store(true, Relaxed);
                        // If the consumer has gone, it has an error of its own.
                        let _ = outbox.0.send(Err(error));
                    }
                }
            })?;
        }
        drop(sender);
        let result = receiver.iter().try_for_each(|output| consume(output?));
        stopped.store(true, Relaxed);
        result
    })
}

/// Splits `items` into slices of at most `max_len` items. A slice also ends with the item that
/// brings its total weight to `max_weight`.
pub(crate) fn runs<T>(
    mut items: &[T],
    (max_len, max_weight): (usize, u64),
    weight: impl Fn(&T) -> u64,
) -> Vec<&[T]> {
    let mut runs = Vec::new();
    while !items.is_empty() {
        let mut sum: u64 = 0;
        let len = items.iter().take(max_len).take_while(|item| {
            let has_room = sum < max_weight;
            sum = sum.saturating_add(weight(item));
            has_room
        });
        let (run, rest) = items.split_at(len.count());
        runs.push(run);
        items = rest;
    }
    runs
}
