//! The wrappers that count and fail calls.

use std::sync::Arc;

use vfs_backends::testing::{Counting, Failing, Outcome};
use vfs_backends::{Batch, Collection, CommitError, MemoryBackend, Scan, StorageBackend};

const ROWS: Collection = Collection::new("rows");

fn two_rows() -> Batch {
    let mut batch = Batch::new();
    batch.put(ROWS, b"a", b"1");
    batch.put(ROWS, b"b", b"2");
    batch
}

/// Nine calls, of which the second is the commit.
fn exercise(backend: &dyn StorageBackend) -> Outcome {
    backend.write()?.commit(two_rows())?;
    let mut view = backend.read()?;
    view.get_many(ROWS, &[b"a", b"b", b"absent"])?;
    view.scan(ROWS, &Scan::all())?;
    backend.pin()?;
    backend.live_pins()?;
    backend.compact()?;
    backend.size_on_disk()?;
    Ok(())
}

#[test]
fn counts_are_exact_and_start_again() -> Outcome {
    let counting = Counting::new(Arc::new(MemoryBackend::new()));
    exercise(&counting)?;
    let counts = counting.take();
    assert_eq!((counts.calls, counts.commits, counts.rows_read, counts.rows_written), (9, 1, 5, 2));
    assert_eq!(counting.take(), Default::default());
    Ok(())
}

#[test]
fn every_call_can_be_failed_once() -> Outcome {
    for n in 1..=10 {
        let store = MemoryBackend::new();
        let failing = Failing::new(Arc::new(store.clone()));
        failing.fail_at(n);
        assert_eq!(exercise(&failing).is_err(), n <= 9);
        assert_eq!(failing.fired(), n <= 9);
        assert_eq!(store.read()?.get(ROWS, b"a")?.is_some(), n > 2);
        if n > 9 {
            failing.disarm();
        }
        exercise(&failing)?;
    }
    Ok(())
}

#[test]
fn a_commit_can_be_applied_and_reported_unknown() -> Outcome {
    let failing = Failing::new(Arc::new(MemoryBackend::new()));
    failing.fail_after_commit(2);
    failing.write()?.commit(Batch::new())?;
    assert!(matches!(failing.write()?.commit(two_rows()), Err(CommitError::Unknown(_))));
    assert!(failing.fired());
    assert_eq!(failing.read()?.get(ROWS, b"b")?, Some(b"2".to_vec()));
    Ok(())
}
