//! The order in which waiting processes get the writer lock.

use std::fs::{self, File};
use std::path::Path;
use std::thread;
use std::time::Duration;

use vfs_backends::testing::Outcome;
use vfs_backends::{Engine, OpenOptions};

use crate::child::{Child, role, tell_parent};
use crate::store::{append, on_every_engine, open};

/// The queue in which a second process waits for one that is writing.
fn queue_of(engine: &Engine, dir: &Path) -> std::path::PathBuf {
    dir.join(if engine.single_process { "process.queue" } else { "writer.queue" })
}

fn tickets(queue: &Path) -> usize {
    fs::read_dir(queue).map_or(0, Iterator::count)
}

#[test]
fn waiters_go_in_order_of_arrival_whatever_the_clock_says_and_whoever_dies() -> Outcome {
    const TEST: &str =
        "queue::waiters_go_in_order_of_arrival_whatever_the_clock_says_and_whoever_dies";
    if let Some((engine, dir)) = role() {
        let store = engine.open(&dir, &OpenOptions::new().lock_timeout(Duration::MAX))?;
        tell_parent(append(&*store, 1)?);
        return Ok(());
    }
    on_every_engine(|engine, dir| {
        let (writer, queue) = (open(engine, dir)?.write()?, queue_of(engine, dir));
        // A ticket from before the clock was set back.
        fs::create_dir_all(&queue)?;
        let early = File::create(queue.join("7000000000000000"))?;
        early.lock()?;
        let mut waiters = Vec::new();
        for place in 2..8 {
            waiters.push(Child::start(TEST, engine, dir)?);
            while tickets(&queue) < place {
                thread::sleep(Duration::from_millis(2));
            }
        }
        assert!(fs::read_dir(&queue)?.flatten().all(|it| it.file_name() >= *"7000000000000000"));
        waiters.remove(2).kill()?;
        early.unlock()?;
        drop(writer);
        let turns = waiters.iter_mut().map(Child::hear).collect::<Outcome<Vec<_>>>()?;
        assert_eq!((turns, tickets(&queue)), (vec![1, 2, 3, 4, 5], 0));
        Ok(())
    })
}

#[test]
fn a_waiter_that_never_takes_its_turn_loses_its_ticket() -> Outcome {
    on_every_engine(|engine, dir| {
        let store = open(engine, dir)?;
        let suspended = File::create(dir.join("writer.queue/0000000000000001"))?;
        suspended.lock()?;
        assert_eq!(append(&*store, 1)?, 1);
        assert_eq!(tickets(&dir.join("writer.queue")), 0);
        Ok(())
    })
}
