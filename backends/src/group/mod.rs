//! Group commit: writers that are waiting at the same time share one commit of the engine.
//!
//! Writers take turns in a line. The first takes the engine's writer lock. If another is waiting
//! when it commits, it leaves its batch in memory and passes the lock on. The next reads the store
//! with that batch applied. The last one *flushes*: it gives the engine all their changes as one
//! batch. Only then does any of their commits return.

mod member;
mod state;

use std::fmt;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use self::member::Member;
use self::state::Group;
use crate::turns::{Turns, Wait, lock};
use crate::{Durability, OpenOptions, Result, WriteTransaction};

/// How long a group admits writers after its first commit. It then releases the lock, so that other
/// processes get their turn.
const WINDOW: Duration = Duration::from_millis(50);

/// Lets an engine's writers share a flush. Keep one for each store, and call
/// [`write`](Self::write) from [`StorageBackend::write_grouped`](crate::StorageBackend::write_grouped).
///
/// The engine's transactions must implement [`WriteTransaction::commit_keeping_lock`], and take a
/// batch of 3 MiB. Without that method, each writer commits alone.
pub struct GroupCommit {
    /// A flush has one durability, so writers that ask for different ones are in different groups.
    full: Line,
    relaxed: Line,
    window: Duration,
}

#[derive(Default)]
struct Line {
    turns: Arc<Turns>,
    latest: Mutex<Weak<Group>>,
}

impl GroupCommit {
    /// One with no writers.
    pub fn new() -> Self {
        Self::with_window(WINDOW)
    }

    pub(crate) fn with_window(window: Duration) -> Self {
        Self { full: Line::default(), relaxed: Line::default(), window }
    }

    /// Waits for this writer's turn, as long as `options` allow, and joins the group that holds the
    /// writer lock.
    ///
    /// If there is none, `take_lock` starts the engine's transaction for a new group. It is told
    /// how long the writer has waited so far. `holder` describes who has the lock, for a long wait.
    pub fn write(
        &self,
        options: &OpenOptions,
        holder: impl Fn() -> Option<String>,
        take_lock: impl FnOnce(Duration) -> Result<Box<dyn WriteTransaction>>,
    ) -> Result<Box<dyn WriteTransaction>> {
        let line = match options.durability {
            Durability::Full => &self.full,
            Durability::Relaxed => &self.relaxed,
        };
        let mut wait = Wait::begin(options);
        let turn = line.turns.take(&mut wait, holder)?;
        let latest = lock(&line.latest).upgrade();
        if let Some(group) = latest.filter(|group| group.lock().admit()) {
            return Ok(Box::new(Member::new(group, turn)));
        }
        let transaction = take_lock(wait.elapsed())?;
        if !transaction.can_keep_lock() {
            return Ok(transaction);
        }
        let group = Arc::new(Group::new(transaction, self.window));
        *lock(&line.latest) = Arc::downgrade(&group);
        Ok(Box::new(Member::new(group, turn)))
    }

    /// How many writers have their turn or are waiting for it.
    #[cfg(feature = "testing")]
    pub(crate) fn writers(&self) -> usize {
        self.full.turns.len() + self.relaxed.turns.len()
    }
}

impl Default for GroupCommit {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for GroupCommit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("GroupCommit").finish_non_exhaustive()
    }
}
