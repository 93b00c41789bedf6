//! Threads that read and write at once.

use std::thread;

use super::{BLOBS, LEFT, RIGHT, read_range, row};
use crate::testing::{Outcome, Subject};
use crate::{Batch, Result, Scan, StorageBackend, WriteTransaction};

pub fn racing_writers_lose_nothing(subject: &Subject) -> Outcome {
    race_writers(subject, |store| store.write())
}

pub fn racing_grouped_writers_lose_nothing(subject: &Subject) -> Outcome {
    race_writers(subject, |store| store.write_grouped())
}

fn race_writers(
    subject: &Subject,
    begin: fn(&dyn StorageBackend) -> Result<Box<dyn WriteTransaction>>,
) -> Outcome {
    let store = subject.create()?;
    let append = || -> Outcome {
        for _ in 0..25 {
            let mut writer = begin(&*store)?;
            let count = writer.get(LEFT, b"count")?.map_or(0, |value| value[0]);
            thread::yield_now();
            let mut batch = Batch::new();
            batch.put(LEFT, b"count", &[count + 1]);
            batch.put(RIGHT, &[count], b"");
            writer.commit(batch)?;
            assert!(store.get(RIGHT, &[count])?.is_some(), "a commit returned before it was made");
        }
        Ok(())
    };
    thread::scope(|scope| {
        let writers = [(); 4].map(|()| scope.spawn(append));
        writers.into_iter().try_for_each(|writer| writer.join().expect("a writer panicked"))
    })?;
    assert_eq!(store.get(LEFT, b"count")?, Some(vec![100]));
    assert_eq!(store.rows(RIGHT)?.len(), 100);
    Ok(())
}

pub fn readers_never_see_half_a_commit(subject: &Subject) -> Outcome {
    let store = subject.create()?;
    // Each generation overwrites one row, and moves thirty to new keys.
    let advance = |generation: u8| {
        store.commit(|batch| {
            for n in 0..30 {
                batch.delete(RIGHT, &[n, generation - 1]);
                batch.put(RIGHT, &[n, generation], &[generation]);
            }
            batch.put(LEFT, b"generation", &[generation]);
            batch.put(BLOBS, b"generation", &[generation; 5000]);
        })
    };
    let check = |newest_seen: &mut u8| -> Outcome {
        let mut view = store.read()?;
        let generation = view.get(LEFT, b"generation")?.ok_or("a row has vanished")?[0];
        assert!(generation >= *newest_seen, "a later view shows an earlier commit");
        *newest_seen = generation;
        let expected: Vec<_> = (0..30).map(|n| row(&[n, generation], &[generation])).collect();
        assert_eq!(read_range(&mut *view, RIGHT, Scan::all().max_rows(8))?, expected);
        assert!(view.get(BLOBS, b"generation")? == Some(vec![generation; 5000]));
        Ok(())
    };
    advance(1)?;
    thread::scope(|scope| {
        let writer = scope.spawn(|| (2..=60).try_for_each(advance));
        let mut newest_seen = 0;
        while !writer.is_finished() {
            check(&mut newest_seen)?;
        }
        writer.join().expect("the writer panicked")?;
        check(&mut newest_seen)?;
        assert_eq!(newest_seen, 60);
        Ok(())
    })
}
