//! How a store is opened.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

/// Which failures a commit survives once it has returned.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Durability {
    /// A crash of the process or a loss of power.
    #[default]
    Full,
    /// A crash of the process. A loss of power may undo the latest commits, each as a whole.
    Relaxed,
}

type OnWait = Arc<dyn Fn(&str) + Send + Sync>;
type GiveUp = Arc<dyn Fn() -> bool + Send + Sync>;

/// Options for opening a store. Each handle keeps its own, even where handles share an engine.
#[derive(Clone)]
pub struct OpenOptions {
    pub(crate) create: bool,
    pub(crate) durability: Durability,
    pub(crate) lock_timeout: Duration,
    pub(crate) on_wait: Option<OnWait>,
    pub(crate) give_up_opening: Option<GiveUp>,
    pub(crate) give_up_waiting: Option<GiveUp>,
}

impl OpenOptions {
    /// Opens an existing store with full durability, and waits 30 seconds for a lock.
    pub fn new() -> Self {
        Self {
            create: false,
            durability: Durability::Full,
            lock_timeout: Duration::from_secs(30),
            on_wait: None,
            give_up_opening: None,
            give_up_waiting: None,
        }
    }

    /// Whether to make the directory and an empty store where there is none.
    #[must_use]
    pub fn create(mut self, create: bool) -> Self {
        self.create = create;
        self
    }

    /// What a commit must survive.
    #[must_use]
    pub fn durability(mut self, durability: Durability) -> Self {
        self.durability = durability;
        self
    }

    /// How long to wait for the writer lock, or for a single-process engine, before giving up with
    /// [`Error::Busy`](crate::Error::Busy).
    #[must_use]
    pub fn lock_timeout(mut self, timeout: Duration) -> Self {
        self.lock_timeout = timeout;
        self
    }

    /// Sets a callback that is called once, with a description of the lock's holder, when a wait
    /// has lasted half a second.
    #[must_use]
    pub fn on_wait(mut self, on_wait: Arc<dyn Fn(&str) + Send + Sync>) -> Self {
        self.on_wait = Some(on_wait);
        self
    }

    /// Sets a callback that is polled while opening waits for another process. If it returns true,
    /// the wait ends as if it had timed out.
    #[must_use]
    pub fn give_up_opening_if(mut self, give_up: Arc<dyn Fn() -> bool + Send + Sync>) -> Self {
        self.give_up_opening = Some(give_up);
        self
    }

    /// Sets a callback that a thread polls during any wait for a lock. If it returns true, the wait
    /// ends as if it had timed out.
    #[must_use]
    pub fn give_up_waiting_if(mut self, give_up: Arc<dyn Fn() -> bool + Send + Sync>) -> Self {
        self.give_up_waiting = Some(give_up);
        self
    }
}

impl Default for OpenOptions {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for OpenOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OpenOptions")
            .field("create", &self.create)
            .field("durability", &self.durability)
            .field("lock_timeout", &self.lock_timeout)
            .finish_non_exhaustive()
    }
}
