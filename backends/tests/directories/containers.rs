//! Processes that share a store from containers of their own, where each is process 1.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use vfs_backends::testing::{Outcome, skip};
use vfs_backends::{Batch, Engine, Error, OpenOptions, StorageBackend};

use crate::child::{Child, role, tell_parent, wait_for_parent};
use crate::race;
use crate::store::{BLOBS, append, on_every_engine, open, verified_count};

fn unshare() -> Command {
    let mut command = Command::new("unshare");
    command.args(["--map-root-user", "--pid", "--fork", "--kill-child", "--mount-proc"]);
    command
}

/// Runs `parent` for each engine that serves several processes, with a way to start a container.
fn in_containers(
    test: &str,
    parent: impl Fn(&Engine, &Path, &dyn Fn() -> Outcome<Child>) -> Outcome,
) -> Outcome {
    if !unshare().arg("true").status().is_ok_and(|status| status.success()) {
        skip("this system does not allow `unshare --pid`");
        return Ok(());
    }
    on_every_engine(|engine, dir| {
        let start = || {
            let mut command = unshare();
            command.arg(std::env::current_exe()?);
            Child::start_as(command, &format!("containers::{test}"), engine, dir)
        };
        if engine.single_process { Ok(()) } else { parent(engine, dir, &start) }
    })
}

/// Overwrites one blob many times. The engine reuses the freed pages unless a reader still needs
/// them.
fn churn(store: &dyn StorageBackend, first_byte: u8) -> Outcome {
    for round in first_byte..first_byte + 40 {
        let mut batch = Batch::new();
        batch.put(BLOBS, b"churned", &[round; 200_000]);
        store.write()?.commit(batch)?;
    }
    Ok(())
}

#[test]
fn a_view_outlasts_the_commits_and_the_closing_of_a_process_with_the_same_id() -> Outcome {
    if let Some((engine, dir)) = role() {
        assert_eq!(std::process::id(), 1);
        let store = open(engine, &dir)?;
        let is_first = append(&*store, 1)? == 1;
        tell_parent(0);
        wait_for_parent()?;
        if !is_first {
            return churn(&*store, 50);
        }
        churn(&*store, 0)?;
        let mut view = store.read()?;
        append(&*store, 1)?;
        tell_parent(0);
        wait_for_parent()?;
        assert!(view.get(BLOBS, b"churned")? == Some(vec![39; 200_000]));
        return Ok(());
    }
    let test = "a_view_outlasts_the_commits_and_the_closing_of_a_process_with_the_same_id";
    in_containers(test, |engine, dir, start| {
        let mut reader = start()?;
        reader.hear()?;
        let mut twin = start()?;
        twin.hear()?;
        reader.resume()?;
        reader.hear()?;
        twin.finish()?;
        let store = open(engine, dir)?;
        churn(&*store, 100)?;
        reader.finish()?;
        assert_eq!(verified_count(&*store)?, 3);
        Ok(())
    })
}

#[test]
fn racing_processes_with_one_id_lose_nothing() -> Outcome {
    if let Some((engine, dir)) = role() {
        return race::run_child(engine, &dir);
    }
    in_containers("racing_processes_with_one_id_lose_nothing", |engine, dir, start| {
        race::run_parent(engine, dir, start)
    })
}

#[test]
fn a_waiter_is_told_that_the_holder_is_in_another_container() -> Outcome {
    if let Some((engine, dir)) = role() {
        let options = OpenOptions::new().create(true).lock_timeout(Duration::from_millis(50));
        match engine.open(&dir, &options).and_then(|store| store.write()) {
            Ok(_writer) => {
                tell_parent(0);
                return wait_for_parent();
            }
            Err(Error::Busy { holder: Some(holder) }) => {
                assert!(holder.contains("process 1") && holder.contains("in another container"));
                assert!(!holder.contains("--exact"), "it has its own arguments: {holder}");
                tell_parent(1);
                return Ok(());
            }
            Err(other) => return Err(other.into()),
        }
    }
    in_containers("a_waiter_is_told_that_the_holder_is_in_another_container", |_, _, start| {
        let mut holder = start()?;
        assert_eq!((holder.hear()?, start()?.hear()?), (0, 1));
        holder.finish()
    })
}

#[test]
fn the_view_of_a_killed_process_keeps_no_pages_from_the_next_with_its_id() -> Outcome {
    if let Some((engine, dir)) = role() {
        let store = open(engine, &dir)?;
        if append(&*store, 1)? == 1 {
            let _view = store.read()?;
            tell_parent(0);
            return wait_for_parent();
        }
        return churn(&*store, 0);
    }
    let test = "the_view_of_a_killed_process_keeps_no_pages_from_the_next_with_its_id";
    in_containers(test, |engine, dir, start| {
        // SQLite has no list of readers, and lets its log grow whatever they do.
        if engine.name != "lmdb" {
            return Ok(());
        }
        // LMDB keeps its table of readers only while some process has the store open.
        let store = open(engine, dir)?;
        let mut killed = start()?;
        killed.hear()?;
        killed.kill()?;
        start()?.finish()?;
        assert!(store.size_on_disk()? < 20 * 200_000);
        Ok(())
    })
}
