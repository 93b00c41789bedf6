//! Counting, delaying and failing the calls to an object store.

use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::objects::{
    Creation, Listing, ObjectError, ObjectErrorKind, ObjectKey, ObjectStore, Result,
};
use crate::turns::lock;

/// Counts the calls to a store, and injects a fault into a chosen one. Clones share their counts
/// and their fault.
#[derive(Debug, Clone)]
pub struct Faulty {
    inner: Arc<dyn ObjectStore>,
    state: Arc<Mutex<State>>,
}

/// What goes wrong with a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// The call is not forwarded, and fails with [`Other`](ObjectErrorKind::Other).
    Error,
    /// The call is not forwarded, and fails at once with [`Unreachable`](ObjectErrorKind::Unreachable).
    Timeout,
    /// The call takes effect, and then fails with [`Unreachable`](ObjectErrorKind::Unreachable).
    LostReply,
    /// A read succeeds with only the first half of its bytes. That breaks the trait's contract, to
    /// test the caller's own checks. Any other call fails as with [`Error`](Self::Error).
    ShortRead,
    /// The call is forwarded after this pause.
    Delay(Duration),
}

/// What a [`Faulty`] store was asked to do, whether or not it succeeded.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// All calls. Each page of a listing is one.
    pub calls: u64,
    /// Calls of `get` and `get_range`.
    pub reads: u64,
    /// Calls of `put` and `create`.
    pub writes: u64,
    /// The bytes that reads returned.
    pub bytes_read: u64,
    /// The bytes that writes were given.
    pub bytes_written: u64,
}

#[derive(Debug, Default)]
struct State {
    counts: Counts,
    delay: Duration,
    armed: Option<Trigger>,
    fired: bool,
}

#[derive(Debug)]
struct Trigger {
    fault: Fault,
    /// How many calls pass first.
    skip: u64,
}

impl Faulty {
    /// Wraps `inner`, with every count at zero and no fault armed.
    pub fn new(inner: Arc<dyn ObjectStore>) -> Self {
        Self { inner, state: Arc::default() }
    }

    /// Injects `fault` into the `n`th call from now. The next call is 1, and 0 counts as 1.
    pub fn fail_at(&self, n: u64, fault: Fault) {
        let mut state = lock(&self.state);
        (state.armed, state.fired) = (Some(Trigger { fault, skip: n.saturating_sub(1) }), false);
    }

    /// Whether the most recently armed fault has fired.
    pub fn fired(&self) -> bool {
        lock(&self.state).fired
    }

    /// Cancels a fault that has not fired. This does not change [`fired`](Self::fired).
    pub fn disarm(&self) {
        lock(&self.state).armed = None;
    }

    /// Pauses before every call from now on. Calls on different threads pause at the same time.
    pub fn delay_all(&self, pause: Duration) {
        lock(&self.state).delay = pause;
    }

    /// Returns the counts and sets them to zero.
    pub fn take(&self) -> Counts {
        std::mem::take(&mut lock(&self.state).counts)
    }

    /// Counts a call, and returns its fault.
    fn begin(&self, count: impl FnOnce(&mut Counts)) -> Option<Fault> {
        let mut state = lock(&self.state);
        state.counts.calls += 1;
        count(&mut state.counts);
        let fault = state.armed.take_if(|trigger| trigger.skip == 0).map(|trigger| trigger.fault);
        state.armed.iter_mut().for_each(|trigger| trigger.skip -= 1);
        state.fired |= fault.is_some();
        let delay = state.delay;
        drop(state);
        std::thread::sleep(delay);
        fault
    }

    fn forward<T>(&self, fault: Option<Fault>, call: impl FnOnce() -> Result<T>) -> Result<T> {
        let fail = |kind, cause| Err(ObjectError::new(kind, self.name(), cause));
        match fault {
            None => call(),
            Some(Fault::Error | Fault::ShortRead) => {
                fail(ObjectErrorKind::Other, "injected failure")
            }
            Some(Fault::Timeout) => fail(ObjectErrorKind::Unreachable, "injected timeout"),
            Some(Fault::LostReply) => {
                let _ = call();
                fail(ObjectErrorKind::Unreachable, "injected loss of a reply")
            }
            Some(Fault::Delay(pause)) => {
                std::thread::sleep(pause);
                call()
            }
        }
    }

    fn read(&self, call: impl FnOnce() -> Result<Vec<u8>>) -> Result<Vec<u8>> {
        let bytes = match self.begin(|counts| counts.reads += 1) {
            Some(Fault::ShortRead) => call().map(|bytes| bytes[..bytes.len() / 2].to_vec()),
            fault => self.forward(fault, call),
        }?;
        lock(&self.state).counts.bytes_read += bytes.len() as u64;
        Ok(bytes)
    }

    fn write<T>(&self, bytes: &[u8], call: impl FnOnce() -> Result<T>) -> Result<T> {
        let fault = self.begin(|counts| {
            counts.writes += 1;
            counts.bytes_written += bytes.len() as u64;
        });
        self.forward(fault, call)
    }
}

impl ObjectStore for Faulty {
    fn name(&self) -> &str {
        self.inner.name()
    }

    fn put(&self, key: &ObjectKey, bytes: &[u8]) -> Result<()> {
        self.write(bytes, || self.inner.put(key, bytes))
    }

    fn create(&self, key: &ObjectKey, bytes: &[u8]) -> Result<Creation> {
        self.write(bytes, || self.inner.create(key, bytes))
    }

    fn get(&self, key: &ObjectKey) -> Result<Vec<u8>> {
        self.read(|| self.inner.get(key))
    }

    fn get_range(&self, key: &ObjectKey, range: Range<u64>) -> Result<Vec<u8>> {
        self.read(|| self.inner.get_range(key, range))
    }

    fn list(&self, prefix: &str, after: Option<&ObjectKey>, limit: usize) -> Result<Listing> {
        self.forward(self.begin(|_| ()), || self.inner.list(prefix, after, limit))
    }

    fn delete(&self, key: &ObjectKey) -> Result<()> {
        self.forward(self.begin(|_| ()), || self.inner.delete(key))
    }
}
