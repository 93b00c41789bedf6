//! Failing one chosen call.

use std::io;
use std::sync::{Arc, Mutex};

use super::observed::{Observed, Observer, observed_backend};
use crate::turns::lock;
use crate::{Error, Result, StorageBackend};

/// Fails one call to a backend or its transactions with [`Error::Io`], and passes on the rest.
/// Clones share their fault.
///
/// Calls are numbered as [`Counts::calls`](super::Counts::calls) counts them.
#[derive(Debug, Clone)]
pub struct Failing {
    inner: Arc<dyn StorageBackend>,
    observer: Arc<Mutex<Fault>>,
}

#[derive(Debug, Default)]
struct Fault {
    /// Where it strikes, and how many such steps pass first.
    armed: Option<(Step, u64)>,
    fired: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Step {
    Call,
    Committed,
}

impl Failing {
    /// Wraps `inner`, with no fault armed.
    pub fn new(inner: Arc<dyn StorageBackend>) -> Self {
        Self { inner, observer: Arc::default() }
    }

    /// Fails the `n`th call from now, without passing it on. The next call is 1, and 0 counts as 1.
    /// A commit fails as [`NotApplied`](crate::CommitError::NotApplied).
    pub fn fail_at(&self, n: u64) {
        self.arm(Step::Call, n);
    }

    /// Applies the `n`th commit from now, and reports it as
    /// [`Unknown`](crate::CommitError::Unknown). The next commit is 1, and 0 counts as 1.
    pub fn fail_after_commit(&self, n: u64) {
        self.arm(Step::Committed, n);
    }

    /// Whether the fault that was armed last has struck.
    pub fn fired(&self) -> bool {
        lock(&self.observer).fired
    }

    /// Withdraws a fault that has not struck. [`fired`](Self::fired) keeps its answer.
    pub fn disarm(&self) {
        lock(&self.observer).armed = None;
    }

    fn arm(&self, step: Step, n: u64) {
        *lock(&self.observer) = Fault { armed: Some((step, n.saturating_sub(1))), fired: false };
    }
}

observed_backend!(Failing);

impl Fault {
    fn pass(&mut self, step: Step) -> Result<()> {
        match self.armed.as_mut().filter(|(armed, _)| *armed == step) {
            Some((_, 0)) => {
                *self = Self { armed: None, fired: true };
                return Err(Error::Io(io::Error::other("injected failure")));
            }
            Some((_, left)) => *left -= 1,
            None => {}
        }
        Ok(())
    }
}

impl Observer for Mutex<Fault> {
    fn call(&self) -> Result<()> {
        lock(self).pass(Step::Call)
    }

    fn committed(&self, _: usize) -> Result<()> {
        lock(self).pass(Step::Committed)
    }
}
