//! Atomic commits and fixed views, without races.

use std::thread;

use super::{BLOBS, LEFT, RIGHT, read_range, row};
use crate::testing::subject::Scratch;
use crate::testing::{Outcome, Subject};
use crate::{Batch, CommitError, MAX_KEY_LEN, MAX_VALUE_LEN, Scan};

pub fn a_dropped_writer_changes_nothing(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    store.commit(|batch| batch.put(LEFT, b"key", b"kept"))?;
    let mut writer = store.write()?;
    assert_eq!(writer.get(LEFT, b"key")?, Some(b"kept".to_vec()));
    assert_eq!(store.rows(LEFT)?, [row(b"key", b"kept")], "a reader beside the writer");
    drop(writer);
    store.commit(|batch| batch.put(LEFT, b"next", b"writer"))?;
    assert_eq!(store.rows(LEFT)?, [row(b"key", b"kept"), row(b"next", b"writer")]);
    Ok(())
}

pub fn a_refused_batch_changes_nothing(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    store.commit(|batch| batch.put(LEFT, b"key", b"kept"))?;
    for (key_len, value_len) in [(0, 1), (MAX_KEY_LEN + 1, 1), (1, MAX_VALUE_LEN + 1)] {
        let mut batch = Batch::new();
        batch.delete(LEFT, b"key");
        batch.put(RIGHT, b"key", b"new");
        batch.put(BLOBS, &vec![1; key_len], &vec![1; value_len]);
        let refused = store.write()?.commit(batch);
        assert!(matches!(refused, Err(CommitError::NotApplied(_))), "{refused:?}");
        assert_eq!(store.rows(LEFT)?, [row(b"key", b"kept")]);
        assert_eq!(store.rows(RIGHT)?, []);
    }
    Ok(())
}

pub fn a_view_is_fixed_from_its_start(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    store.commit(|batch| {
        batch.put(LEFT, b"changed", b"old");
        batch.put(LEFT, b"deleted", b"old");
    })?;
    // The view reads nothing until both commits are done.
    let mut view = store.read()?;
    let change = |value: &[u8]| {
        store.commit(|batch| {
            batch.put(LEFT, b"added", value);
            batch.put(LEFT, b"changed", value);
            batch.delete(LEFT, b"deleted");
            batch.put(RIGHT, b"added", value);
        })
    };
    change(b"this thread")?;
    thread::scope(|scope| scope.spawn(|| change(b"new")).join()).expect("the writer panicked")?;

    assert_eq!(store.rows(LEFT)?, [row(b"added", b"new"), row(b"changed", b"new")]);
    assert_eq!(store.rows(RIGHT)?, [row(b"added", b"new")]);
    let old = [row(b"changed", b"old"), row(b"deleted", b"old")];
    assert_eq!(read_range(&mut *view, LEFT, Scan::all())?, old);
    assert_eq!(view.get(LEFT, b"changed")?, Some(b"old".to_vec()));
    assert_eq!(view.contains_many(LEFT, &[b"added", b"deleted"])?, [false, true]);
    assert_eq!(read_range(&mut *view, RIGHT, Scan::all())?, []);
    Ok(())
}

pub fn writing_inside_a_scan_works(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    store.commit(|batch| (0..20).for_each(|n| batch.put(LEFT, &[n], b"old")))?;
    let mut view = store.read()?;
    let mut scan = Scan::all().max_rows(1);
    for n in 0..20 {
        assert_eq!(view.scan(LEFT, &scan)?.rows, [row(&[n], b"old")]);
        scan.advance_past(&[n]);
        store.commit(|batch| {
            batch.put(LEFT, &[n, 1], b"just ahead of the scan");
            batch.delete(LEFT, &[n + 1]);
        })?;
    }
    assert_eq!(view.scan(LEFT, &scan)?.rows, []);
    assert_eq!(store.rows(LEFT)?.len(), 21);
    Ok(())
}

pub fn many_views_can_be_open(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    let mut views = Vec::new();
    for n in 0..4 {
        store.commit(|batch| batch.put(LEFT, b"key", &[n]))?;
        for _ in 0..16 {
            views.push((n, store.read()?));
        }
    }
    for (n, mut view) in views {
        assert_eq!(view.get(LEFT, b"key")?, Some(vec![n]));
    }
    Ok(())
}

pub fn transactions_outlive_their_handle_and_thread(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    store.commit(|batch| batch.put(LEFT, b"key", b"old"))?;
    let (mut view, writer) = (store.read()?, store.write()?);
    let Scratch { backend, dir: _kept } = store;
    drop(backend);
    let moved = thread::spawn(move || -> Outcome {
        let mut batch = Batch::new();
        batch.put(LEFT, b"key", b"new");
        writer.commit(batch)?;
        assert_eq!(view.get(LEFT, b"key")?, Some(b"old".to_vec()));
        Ok(())
    });
    moved.join().expect("the thread panicked")
}

pub fn a_commit_can_keep_the_lock(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    let mut writer = store.write_grouped()?;
    if !writer.can_keep_lock() {
        return Ok(());
    }
    let put = |collection, value: &[u8]| {
        let mut batch = Batch::new();
        batch.put(collection, b"key", value);
        batch
    };
    assert_eq!(writer.get(LEFT, b"key")?, None);
    let mut writer = writer.commit_keeping_lock(put(LEFT, b"first"))?;
    assert_eq!(writer.get(LEFT, b"key")?, Some(b"first".to_vec()));
    assert_eq!(store.get(LEFT, b"key")?, Some(b"first".to_vec()));
    let seen_by_next = thread::scope(|scope| -> Outcome<_> {
        let next = scope.spawn(|| store.write()?.get(RIGHT, b"key"));
        writer.commit_keeping_lock(put(RIGHT, b"second"))?.commit(put(RIGHT, b"third"))?;
        Ok(next.join().expect("a writer panicked")?)
    })?;
    assert_eq!(seen_by_next, Some(b"third".to_vec()));
    assert_eq!(subject.reopen(store)?.rows(LEFT)?, [row(b"key", b"first")]);
    Ok(())
}
