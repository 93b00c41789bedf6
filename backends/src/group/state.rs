//! What the members of a group share: the engine's transaction, and the commits that await the flush.

use std::mem;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::overlay::Overlay;
use crate::turns::lock;
use crate::{Batch, CommitError, Error, Result, WriteTransaction};

/// A group admits no more writers once its commits have this many bytes.
const FULL_GROUP: usize = 2 << 20;

pub(super) struct Group(Mutex<State>);

/// A group is flushed once. If a member is running then, it keeps the lock and goes on alone.
pub(super) struct State {
    /// `None` once the writer lock has been released.
    transaction: Option<Box<dyn WriteTransaction>>,
    unflushed: Overlay,
    bytes: usize,
    first_commit: Option<Instant>,
    window: Duration,
    /// Whether a member has begun, and has not yet committed or aborted.
    is_in_use: bool,
    outcome: Option<Result<(), CommitError>>,
    flushed: Arc<Condvar>,
}

impl Group {
    /// A group whose first member is running.
    pub fn new(transaction: Box<dyn WriteTransaction>, window: Duration) -> Self {
        Self(Mutex::new(State {
            transaction: Some(transaction),
            unflushed: Overlay::default(),
            bytes: 0,
            first_commit: None,
            window,
            is_in_use: true,
            outcome: None,
            flushed: Arc::default(),
        }))
    }

    pub fn lock(&self) -> MutexGuard<'_, State> {
        lock(&self.0)
    }

    /// Waits for the flush. If none comes within twice the window, this thread flushes: the running
    /// member is slow or is waiting for this very thread, or the next in line has timed out.
    pub fn await_flush(&self) -> Result<(), CommitError> {
        let state = self.lock();
        let (flushed, left) =
            (state.flushed.clone(), (2 * state.window).saturating_sub(state.age()));
        let waited = flushed.wait_timeout_while(state, left, |state| state.outcome.is_none());
        let (mut state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        state.flush();
        match &state.outcome {
            Some(Ok(())) => Ok(()),
            Some(Err(CommitError::NotApplied(cause))) => {
                Err(CommitError::NotApplied(cause.duplicate()))
            }
            Some(Err(CommitError::Unknown(cause))) => Err(CommitError::Unknown(cause.duplicate())),
            None => Err(CommitError::Unknown(engine_panicked())),
        }
    }
}

impl State {
    pub fn has_unflushed(&self) -> bool {
        !self.unflushed.is_empty()
    }

    pub fn is_flushed(&self) -> bool {
        self.outcome.is_some()
    }

    /// Lets the writer whose turn it is join, unless the group has ended.
    pub fn admit(&mut self) -> bool {
        self.is_in_use = self.has_unflushed();
        self.is_in_use
    }

    /// Adds the running member's batch to those that await the flush.
    pub fn add(&mut self, batch: &Batch) {
        self.unflushed.apply(batch);
        self.bytes += batch.bytes();
        self.first_commit.get_or_insert_with(Instant::now);
    }

    /// Ends the running member. The lock is kept only for a next writer who may join.
    pub fn leave(&mut self, has_next: bool) {
        self.is_in_use = false;
        let has_room = self.bytes < FULL_GROUP && self.age() < self.window;
        if !(has_next && has_room && self.has_unflushed()) {
            self.flush();
            self.transaction = None;
        }
    }

    /// Commits whatever awaits the flush, and wakes those who made it. The lock is released unless
    /// a member is running.
    pub fn flush(&mut self) {
        if !self.has_unflushed() {
            return;
        }
        let batch = mem::take(&mut self.unflushed).into_batch();
        let Some(transaction) = self.transaction.take() else { return };
        self.outcome = Some(if self.is_in_use {
            transaction.commit_keeping_lock(batch).map(|kept| self.transaction = Some(kept))
        } else {
            transaction.commit(batch)
        });
        self.flushed.notify_all();
    }

    /// The engine's transaction, and the commits that it lacks. This fails after a failed flush,
    /// because the running member has read commits that the store may not have.
    pub fn view(&mut self) -> Result<(&mut dyn WriteTransaction, &Overlay)> {
        match (&mut self.transaction, &self.outcome) {
            (Some(transaction), _) => Ok((transaction.as_mut(), &self.unflushed)),
            (None, outcome) => Err(why_ended(outcome.as_ref())),
        }
    }

    /// Flushes, and gives the engine's transaction to the running member alone.
    pub fn take_transaction(&mut self) -> Result<Box<dyn WriteTransaction>> {
        self.flush();
        self.transaction.take().ok_or_else(|| why_ended(self.outcome.as_ref()))
    }

    fn age(&self) -> Duration {
        self.first_commit.map_or(Duration::ZERO, |since| since.elapsed())
    }
}

fn why_ended(outcome: Option<&Result<(), CommitError>>) -> Error {
    match outcome {
        Some(Err(CommitError::NotApplied(cause) | CommitError::Unknown(cause))) => {
            cause.duplicate()
        }
        _ => engine_panicked(),
    }
}

fn engine_panicked() -> Error {
    Error::Other("the engine panicked during a commit".into())
}
