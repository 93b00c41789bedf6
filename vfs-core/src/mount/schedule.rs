//! Group commit: deciding when the next commit starts, and notifying those who wait for it.

use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use rustix::io::Errno;

use super::fault::CommitFailure;
use super::tree::Ino;

/// How long to gather changes before committing. A closed file should be in the vault within a
/// second, and this leaves half of that for the commit itself.
const GROUP_FOR: Duration = Duration::from_millis(500);
const RETRY_AFTER: Duration = Duration::from_secs(1);
/// Once this many bytes are pending, the commit starts at once: waiting for more would gain
/// nothing.
const WORTH_A_COMMIT: u64 = 4 << 20;
/// Backpressure: above this many pending bytes, closing a changed file blocks until the commit.
pub(super) const MAX_BACKLOG: u64 = 32 << 20;
/// What a batch has in place of `GROUP_FOR` and `WORTH_A_COMMIT`.
const BATCH_FOR: Duration = Duration::from_secs(30);
const WORTH_A_BATCH: u64 = MAX_BACKLOG / 2;

pub(super) type Outcome = Result<(), CommitFailure>;

struct Waiter {
    revision: u64,
    /// Set if the waiter is a program in `fsync` or `close` on this file. Unlike a client of the
    /// daemon, a program has no timeout: it waits for as long as someone else holds the writer
    /// lock.
    file: Option<Ino>,
    tell: Box<dyn FnOnce(Outcome) + Send>,
}

/// The schedule's state when a commit took its changes. It tells which waiters that commit serves.
#[derive(Clone, Copy)]
pub(super) struct Mark {
    revision: u64,
    backlog: u64,
    taken: Instant,
}

#[derive(Default)]
pub(super) struct Schedule {
    /// Whether to make as few commits as memory and `fsync` allow, and not a version of each save.
    pub is_batch: bool,
    /// Counts the changes that are to be committed.
    revision: u64,
    due_since: Option<Instant>,
    pub backlog: u64,
    waiters: Vec<Waiter>,
    /// Why the last commit failed, and when.
    failure: Option<(CommitFailure, Instant)>,
}

impl Schedule {
    /// Records a change that needs a commit, and adds `bytes` to the backlog.
    pub(super) fn add(&mut self, bytes: u64) {
        self.revision += 1;
        self.backlog = self.backlog.saturating_add(bytes);
        self.due_since.get_or_insert_with(Instant::now);
    }

    pub(super) fn is_due(&self) -> bool {
        self.due_since.is_some()
    }

    /// Whether a commit asked for now would probably be made at once.
    pub(super) fn is_prompt(&self) -> bool {
        !self.is_batch
            && self.failure.is_none()
            && self.due_since.is_none_or(|since| since.elapsed() < 3 * GROUP_FOR)
    }

    pub(super) fn has_just_failed(&self) -> bool {
        self.last_failure().is_some()
            && self.failure.as_ref().is_some_and(|(_, at)| at.elapsed() < RETRY_AFTER)
    }

    /// The last commit's failure, unless that commit only has to be retried.
    pub(super) fn last_failure(&self) -> Option<&CommitFailure> {
        self.failure.as_ref().map(|(failure, _)| failure).filter(|failure| !failure.is_busy)
    }

    pub(super) fn next_commit(&self) -> Option<Instant> {
        let since = self.due_since?;
        Some(match &self.failure {
            Some((failure, at)) if failure.is_busy => *at + RETRY_AFTER / 10,
            _ if !self.waiters.is_empty() => since,
            Some((_, at)) => *at + RETRY_AFTER,
            None if self.is_batch && self.backlog < WORTH_A_BATCH => since + BATCH_FOR,
            None if self.backlog >= WORTH_A_COMMIT => since,
            None => since + GROUP_FOR,
        })
    }

    /// Calls `tell` once all the changes that are due now are committed, or their commit has
    /// failed. `tell` must not block.
    pub(super) fn after_commit(
        &mut self,
        file: Option<Ino>,
        tell: impl FnOnce(Outcome) + Send + 'static,
    ) {
        if self.is_due() {
            self.waiters.push(Waiter { revision: self.revision, file, tell: Box::new(tell) });
        } else {
            tell(Ok(()));
        }
    }

    /// Like [`after_commit`](Self::after_commit), but returns a channel to wait on. Returns `None`
    /// if nothing is due.
    pub(super) fn outcome(&mut self) -> Option<Receiver<Outcome>> {
        self.due_since?;
        let (sender, receiver) = channel();
        // The thread may have stopped waiting.
        self.after_commit(None, move |outcome| drop(sender.send(outcome)));
        Some(receiver)
    }

    pub(super) fn mark(&self) -> Mark {
        Mark { revision: self.revision, backlog: self.backlog, taken: Instant::now() }
    }

    /// Notifies the waiters that a commit has served. `lost` lists the files whose content the
    /// commit had to leave out, each with the reason.
    pub(super) fn committed(&mut self, mark: Mark, lost: &[(Ino, String)]) {
        self.failure = None;
        self.backlog = self.backlog.saturating_sub(mark.backlog);
        self.due_since = (self.revision != mark.revision).then_some(mark.taken);
        let served = self.waiters.extract_if(.., |waiter| waiter.revision <= mark.revision);
        for waiter in served {
            let loss = lost.iter().find(|(ino, _)| Some(*ino) == waiter.file);
            let failure = |message| CommitFailure { errno: Errno::IO, message, is_busy: false };
            (waiter.tell)(loss.map_or(Ok(()), |(_, reason)| Err(failure(reason.clone()))));
        }
    }

    pub(super) fn failed(&mut self, failure: CommitFailure) {
        let told =
            self.waiters.extract_if(.., |waiter| !(waiter.file.is_some() && failure.is_busy));
        told.for_each(|waiter| (waiter.tell)(Err(failure.clone())));
        self.failure = Some((failure, Instant::now()));
    }

    /// Abandons the pending changes. Dropping a waiter's callback tells it that no commit will
    /// come.
    pub(super) fn give_up(&mut self) {
        self.due_since = None;
        self.waiters.clear();
    }
}
