//! Reopening, pins and compaction.

use super::{BLOBS, LEFT, RIGHT, noise, read_range, row};
use crate::testing::subject::Scratch;
use crate::testing::{Outcome, Subject};
use crate::{Compaction, Error, Row, Scan};

pub fn commits_survive_reopening(subject: &Subject) -> Outcome {
    let mut store = subject.reopen(subject.create()?)?;
    for (n, collection) in (1..).zip([RIGHT, BLOBS, LEFT]) {
        // This view starts before the first commit since the store was reopened.
        let mut view = store.read()?;
        store.commit(|batch| {
            batch.put(collection, b"own", &[n]);
            batch.put(RIGHT, &[n], b"latest");
            batch.delete(RIGHT, &[n - 1]);
        })?;
        assert_eq!(view.contains_many(RIGHT, &[&[n - 1], &[n]])?, [n > 1, false]);
        drop(view);
        store = subject.reopen(store)?;
    }
    assert_eq!(store.rows(RIGHT)?, [row(&[3], b"latest"), row(b"own", &[1])]);
    assert_eq!(store.rows(BLOBS)?, [row(b"own", &[2])]);
    assert_eq!(store.rows(LEFT)?, [row(b"own", &[3])]);
    Ok(())
}

pub fn pins_live_as_long_as_their_holder(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    assert_eq!(store.live_pins()?, []);
    let first = store.pin()?;
    let writer = store.write()?;
    let second = store.pin()?;
    let ids = [first.id(), second.id()];
    let live = store.live_pins()?;
    assert!(ids[0] != ids[1] && live.len() == 2 && ids.iter().all(|id| live.contains(id)));
    drop((writer, first));
    assert_eq!(store.live_pins()?, [ids[1]]);
    drop(second);
    let store = subject.reopen(store)?;
    assert_eq!(store.live_pins()?, []);
    assert!(!ids.contains(&store.pin()?.id()), "a pin's id was given out twice");
    Ok(())
}

/// Writes 16 MiB, deletes all but every sixteenth row, and returns the rows that are left.
fn fill_and_thin(store: &Scratch) -> Outcome<Vec<Row>> {
    let blob = |n: u64| (noise(n, 32), noise(!n, 32 << 10));
    let (mut kept, mut doomed): (Vec<Row>, Vec<Row>) = Default::default();
    (0..512).for_each(|n| if n % 16 == 0 { &mut kept } else { &mut doomed }.push(blob(n)));
    store.commit(|batch| {
        (0..512).map(blob).for_each(|(key, value)| batch.put(BLOBS, &key, &value));
    })?;
    store.commit(|batch| doomed.iter().for_each(|(key, _)| batch.delete(BLOBS, key)))?;
    kept.sort();
    Ok(kept)
}

pub fn compaction_frees_space(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    let kept = fill_and_thin(&store)?;
    let mut store = subject.reopen(store)?;
    if store.compact()? == Compaction::NeedsRewrite {
        let rows = store.rows(BLOBS)?;
        store = subject.create()?;
        store.commit(|batch| rows.iter().for_each(|(key, value)| batch.put(BLOBS, key, value)))?;
    }
    let size = store.size_on_disk()?;
    assert!((1 << 20..8 << 20).contains(&size), "1 MiB is left of 16, and takes {size} bytes");
    store.commit(|batch| batch.put(LEFT, b"after", b"compaction"))?;
    let store = subject.reopen(store)?;
    assert!(store.rows(BLOBS)? == kept, "compaction changed the rows");
    assert_eq!(store.rows(LEFT)?, [row(b"after", b"compaction")]);
    Ok(())
}

pub fn compaction_leaves_a_view_fixed(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    let value = noise(1, 50_000);
    store.commit(|batch| batch.put(BLOBS, b"old", &value))?;
    let mut view = store.read()?;
    store.commit(|batch| {
        batch.delete(BLOBS, b"old");
        batch.put(BLOBS, b"new", b"");
    })?;
    // An engine may give up when a reader is in its way.
    let compacted = store.compact();
    assert!(matches!(compacted, Ok(_) | Err(Error::Busy { .. })), "{compacted:?}");
    assert!(read_range(&mut *view, BLOBS, Scan::all())? == [row(b"old", &value)]);
    assert_eq!(store.rows(BLOBS)?, [row(b"new", b"")]);
    Ok(())
}
