//! Failing one chosen call.

use std::io;
use std::sync::{Arc, Mutex};

use super::observed::{Observed, Observer, observed_backend};
use crate::turns::lock;
use crate::{Error, Result, StorageBackend};

/// Injects a fault: fails one call to a backend or its transactions with [`Error::Io`], and
/// forwards all other calls. Clones share the fault.
///
/// Calls are numbered as [`Counts::calls`](super::Counts::calls) counts them.
#[derive(Debug, Clone)]
pub struct Failing {
    inner: Arc<dyn StorageBackend>,
    observer: Arc<Mutex<Fault>>,
}

#[derive(Debug, Default)]
struct Fault {
    armed: Option<Trigger>,
    fired: bool,
}

/// When a fault fires.
#[derive(Debug)]
struct Trigger {
    step: Step,
    /// How many steps of that kind succeed first.
    skip: u64,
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

    /// Fails the `n`th call from now, without forwarding it. The next call is 1, and 0 counts as 1.
    /// A commit fails as [`NotApplied`](crate::CommitError::NotApplied).
    pub fn fail_at(&self, n: u64) {
        self.arm(Step::Call, n);
    }

    /// Applies the `n`th commit from now, and reports it as
    /// [`Unknown`](crate::CommitError::Unknown). The next commit is 1, and 0 counts as 1.
    pub fn fail_after_commit(&self, n: u64) {
        self.arm(Step::Committed, n);
    }

    /// Whether the most recently armed fault has fired.
    pub fn fired(&self) -> bool {
        lock(&self.observer).fired
    }

    /// Cancels a fault that has not fired. This does not change [`fired`](Self::fired).
    pub fn disarm(&self) {
        lock(&self.observer).armed = None;
    }

    fn arm(&self, step: Step, n: u64) {
        let trigger = Trigger { step, skip: n.saturating_sub(1) };
        *lock(&self.observer) = Fault { armed: Some(trigger), fired: false };
    }
}

observed_backend!(Failing);

impl Fault {
    fn pass(&mut self, step: Step) -> Result<()> {
        match self.armed.as_mut().filter(|trigger| trigger.step == step) {
            Some(Trigger { skip: 0, .. }) => {
                *self = Self { armed: None, fired: true };
                return Err(Error::Io(io::Error::other("injected failure")));
            }
            Some(trigger) => trigger.skip -= 1,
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
