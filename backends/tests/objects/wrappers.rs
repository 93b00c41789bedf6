//! The wrapper that counts and fails calls, and the probe on stores that break their word.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::time::Duration;

use vfs_backends::objects::ObjectErrorKind::{NotFound, Other, Unreachable};
use vfs_backends::objects::*;
use vfs_backends::testing::Outcome;
use vfs_backends::testing::objects::{Fault, Faulty, Subject};

use crate::{fails, key};

#[test]
fn each_fault_hits_one_call_and_is_counted() -> Outcome {
    let (store, a) = (Faulty::new(Arc::new(MemoryStore::new())), key("a"));
    for (fault, kind) in
        [(Fault::Error, Other), (Fault::Timeout, Unreachable), (Fault::ShortRead, Other)]
    {
        store.fail_at(2, fault);
        store.delete(&a)?;
        assert!(!store.fired());
        fails(store.put(&a, b"1234"), kind, "memory: injected");
        assert!(store.fired());
        fails(store.get(&a), NotFound, "no object a");
    }
    store.take();

    store.fail_at(1, Fault::LostReply);
    fails(store.create(&a, b"1234"), Unreachable, "injected");
    assert_eq!(store.create(&a, b"1234")?, Creation::Identical);
    store.fail_at(0, Fault::ShortRead);
    assert_eq!(store.get(&a)?, b"12");
    store.fail_at(1, Fault::Delay(Duration::from_millis(1)));
    assert_eq!((store.get_range(&a, 1..4)?, store.fired()), (b"234".to_vec(), true));
    store.fail_at(1, Fault::Error);
    store.disarm();
    assert_eq!((store.list_all("")?.len(), store.fired()), (1, false));

    let counts = store.take();
    assert_eq!((counts.calls, counts.reads, counts.writes), (5, 2, 2));
    assert_eq!((counts.bytes_read, counts.bytes_written), (5, 8));
    Ok(())
}

#[test]
fn a_delay_holds_back_every_call() -> Outcome {
    let (store, pause) = (Faulty::new(Arc::new(MemoryStore::new())), Duration::from_millis(10));
    store.delay_all(pause);
    let start = std::time::Instant::now();
    store.put(&key("a"), b"")?;
    store.get(&key("a"))?;
    assert!(start.elapsed() >= 2 * pause);
    Ok(())
}

/// A store whose `create` is broken.
#[derive(Debug)]
struct Broken {
    inner: MemoryStore,
    /// With this, it checks and writes in two steps, and its first two callers meet between them.
    /// Without it, it does not check at all.
    meeting: Option<Barrier>,
    callers: AtomicUsize,
}

impl Broken {
    fn new(meeting: Option<Barrier>) -> Self {
        Self { inner: MemoryStore::new(), meeting, callers: AtomicUsize::new(0) }
    }
}

impl ObjectStore for Broken {
    fn name(&self) -> &str {
        self.inner.name()
    }

    fn create(&self, key: &ObjectKey, bytes: &[u8]) -> Result<Creation> {
        if let Some(meeting) = &self.meeting {
            if self.get(key).is_ok() {
                return Ok(Creation::Taken);
            }
            if self.callers.fetch_add(1, SeqCst) < 2 {
                meeting.wait();
            }
        }
        self.put(key, bytes).map(|()| Creation::Created)
    }

    fn put(&self, key: &ObjectKey, bytes: &[u8]) -> Result<()> {
        self.inner.put(key, bytes)
    }

    fn get(&self, key: &ObjectKey) -> Result<Vec<u8>> {
        self.inner.get(key)
    }

    fn get_range(&self, key: &ObjectKey, range: Range<u64>) -> Result<Vec<u8>> {
        self.inner.get_range(key, range)
    }

    fn list(&self, prefix: &str, after: Option<&ObjectKey>, limit: usize) -> Result<Listing> {
        self.inner.list(prefix, after, limit)
    }

    fn delete(&self, key: &ObjectKey) -> Result<()> {
        self.inner.delete(key)
    }
}

#[test]
fn the_probe_finds_out_a_store_that_overwrites() -> Outcome {
    for store in [Broken::new(None), Broken::new(Some(Barrier::new(2)))] {
        assert!(!honours_create(&store)?);
        assert_eq!(store.list_all("")?, []);
    }
    Ok(())
}

#[test]
fn a_failed_probe_is_an_error_and_not_a_verdict() -> Outcome {
    let store = Faulty::new(Arc::new(MemoryStore::new()));
    store.fail_at(3, Fault::Timeout);
    fails(honours_create(&store), Unreachable, "injected");
    assert_eq!(store.list_all("")?, []);
    Ok(())
}

#[test]
#[should_panic(expected = "right: Taken")]
fn the_suite_finds_out_a_store_that_overwrites() {
    Subject::volatile(|| Arc::new(Broken::new(None))).run_all().unwrap();
}
