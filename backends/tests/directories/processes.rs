//! Several processes on one store, and their deaths.

use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use vfs_backends::testing::Outcome;
use vfs_backends::{Batch, Collection, Durability, Error, OpenOptions, PinId, StorageBackend};

use crate::child::{Child, role, tell_parent, wait_for_parent};
use crate::race;
use crate::store::{append, on_every_engine, open, verified_count};

#[test]
fn a_second_writer_waits_its_turn_and_names_the_first() -> Outcome {
    const TEST: &str = "processes::a_second_writer_waits_its_turn_and_names_the_first";
    if let Some((engine, dir)) = role() {
        let store = open(engine, &dir)?;
        append(&*store, 1)?;
        let _writer = store.write()?;
        tell_parent(0);
        return wait_for_parent();
    }
    on_every_engine(|engine, dir| {
        let mut child = Child::start(TEST, engine, dir)?;
        child.hear()?;
        let name = format!("process {} (", child.id());

        let impatient = OpenOptions::new().lock_timeout(Duration::from_millis(20));
        let opened = engine.open(dir, &impatient);
        assert_eq!(opened.is_err(), engine.single_process);
        if let Ok(store) = &opened {
            assert_eq!(verified_count(&**store)?, 1, "a reader beside the writer");
        }
        match opened.and_then(|store| store.write().map(drop)) {
            Err(Error::Busy { holder: Some(holder) }) => assert!(holder.starts_with(&name)),
            other => panic!("{other:?}"),
        }

        let (announce, announced) = mpsc::channel();
        let announce = Mutex::new(announce);
        let on_wait = move |holder: &str| announce.lock().unwrap().send(holder.to_owned()).unwrap();
        let patient = OpenOptions::new().lock_timeout(Duration::MAX).on_wait(Arc::new(on_wait));
        thread::scope(|scope| {
            let waiter =
                scope.spawn(move || Outcome::Ok(append(&*engine.open(dir, &patient)?, 1)?));
            let holder = announced.recv();
            child.finish()?;
            assert!(holder?.starts_with(&name));
            assert_eq!(waiter.join().expect("the waiter panicked")?, 2);
            Ok(())
        })
    })
}

#[test]
fn locks_and_pins_die_with_their_process() -> Outcome {
    if let Some((engine, dir)) = role() {
        let store = open(engine, &dir)?;
        let (pin, _view, _writer) = (store.pin()?, store.read()?, store.write()?);
        tell_parent(pin.id().0);
        return wait_for_parent();
    }
    on_every_engine(|engine, dir| {
        let mut child =
            Child::start("processes::locks_and_pins_die_with_their_process", engine, dir)?;
        let pin = PinId(child.hear()?);
        let beside = (!engine.single_process).then(|| open(engine, dir)).transpose()?;
        if let Some(store) = &beside {
            assert_eq!(store.live_pins()?, [pin]);
        }
        child.kill()?;
        let store = open(engine, dir)?;
        assert_eq!(store.live_pins()?, []);
        assert_eq!(append(&*store, 1)?, 1);
        Ok(())
    })
}

#[test]
fn racing_processes_lose_nothing() -> Outcome {
    if let Some((engine, dir)) = role() {
        return race::run_child(engine, &dir);
    }
    on_every_engine(|engine, dir| {
        // They also race to make the store.
        let start = || Child::start("processes::racing_processes_lose_nothing", engine, dir);
        race::run_parent(engine, dir, start)
    })
}

#[test]
fn a_kill_keeps_every_acknowledged_commit() -> Outcome {
    const TEST: &str = "processes::a_kill_keeps_every_acknowledged_commit";
    if let Some((engine, dir)) = role() {
        let full = open(engine, &dir)?;
        let relaxed = engine.open(&dir, &OpenOptions::new().durability(Durability::Relaxed))?;
        for store in [&full, &relaxed].repeat(50) {
            tell_parent(append(&**store, 4)?);
        }
        return wait_for_parent();
    }
    on_every_engine(|engine, dir| {
        for round in 0..8 {
            let mut child = Child::start(TEST, engine, dir)?;
            let first = child.hear()?;
            thread::sleep(Duration::from_micros(round * 1700));
            let acknowledged = child.kill()?.unwrap_or(first);
            let count = verified_count(&*open(engine, dir)?)?;
            assert!([acknowledged, acknowledged + 4].contains(&count), "{count} of {acknowledged}");
        }
        Ok(())
    })
}

#[test]
fn a_kill_leaves_all_or_none_of_a_commit_of_many_rows() -> Outcome {
    const TEST: &str = "processes::a_kill_leaves_all_or_none_of_a_commit_of_many_rows";
    const ROWS: Collection = Collection::new("rows");
    // Each commit writes its number to two rows out of three, and deletes the third.
    let keys: Vec<_> = (0..9000u64).map(u64::to_be_bytes).collect();
    let value = |commit: u64, row: u64| {
        (commit > 0 && (row == 0 || !(row + commit).is_multiple_of(3)))
            .then(|| commit.to_be_bytes())
    };
    let verified_commit = |store: &dyn StorageBackend| -> Outcome<u64> {
        let found =
            store.read()?.get_many(ROWS, &keys.iter().map(|key| &key[..]).collect::<Vec<_>>())?;
        let commit =
            found[0].as_deref().map_or(Ok([0; 8]), TryInto::try_into).map(u64::from_be_bytes)?;
        for (row, found) in (0..).zip(found) {
            assert_eq!(found, value(commit, row).map(Vec::from), "row {row} after commit {commit}");
        }
        Ok(commit)
    };
    if let Some((engine, dir)) = role() {
        let store = open(engine, &dir)?;
        for commit in (verified_commit(&*store)? + 1..).take(50) {
            let mut batch = Batch::new();
            for (row, key) in (0..).zip(&keys) {
                match value(commit, row) {
                    Some(value) => batch.put(ROWS, key, &value),
                    None => batch.delete(ROWS, key),
                }
            }
            store.write()?.commit(batch)?;
            tell_parent(commit);
        }
        return wait_for_parent();
    }
    on_every_engine(|engine, dir| {
        for fifths in 1..5 {
            let mut child = Child::start(TEST, engine, dir)?;
            let started = child.hear().map(|_| Instant::now())?;
            let second = child.hear()?;
            thread::sleep(started.elapsed() * fifths / 5);
            let acknowledged = child.kill()?.unwrap_or(second);
            let commit = verified_commit(&*open(engine, dir)?)?;
            assert!([acknowledged, acknowledged + 1].contains(&commit), "{commit}, {acknowledged}");
        }
        Ok(())
    })
}
