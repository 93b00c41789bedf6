//! Full and read-only disks, simulated by a small tmpfs that a child mounts in its own mount
//! namespace.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;
use std::process::Command;

use vfs_backends::testing::Outcome;
use vfs_backends::{Batch, CommitError, Engine, Error, OpenOptions};

use crate::child::{Child, role, tell_parent};
use crate::store::{BLOBS, append, on_every_engine, open, verified_count};

fn mount(options: &str, dir: &Path) -> Outcome {
    let mut command = Command::new("mount");
    command.args(["--options-mode", "ignore", "-t", "tmpfs", "-o", options, "tmpfs"]).arg(dir);
    assert!(command.status()?.success(), "cannot mount with {options}");
    Ok(())
}

fn on_a_small_disk(name: &str, test: impl Fn(&Engine, &Path) -> Outcome) -> Outcome {
    if let Some((engine, dir)) = role() {
        mount("size=24m", &dir)?;
        test(engine, &dir)?;
        tell_parent(0);
        return Ok(());
    }
    let unshare = || {
        let mut command = Command::new("unshare");
        command.args(["--map-root-user", "--mount"]);
        command
    };
    if !unshare().arg("true").status().is_ok_and(|status| status.success()) {
        let reason = "this system does not allow `unshare --map-root-user --mount`";
        vfs_backends::testing::skip(reason);
        return Ok(());
    }
    on_every_engine(|engine, dir| {
        let mut command = unshare();
        command.arg(std::env::current_exe()?);
        let mut child = Child::start_as(command, name, engine, dir)?;
        child.hear()?;
        child.finish()
    })
}

#[test]
fn a_store_that_fills_its_disk_still_reads_and_deletes() -> Outcome {
    on_a_small_disk("media::a_store_that_fills_its_disk_still_reads_and_deletes", |engine, dir| {
        fs::write(dir.join("ballast"), vec![0; 2 << 20])?;
        let path = dir.join("store");
        let store = open(engine, &path)?;
        let mut count = 0;
        let refusal = loop {
            match append(&*store, 10) {
                Ok(appended) => count = appended,
                Err(error) => break error,
            }
        };
        assert!(matches!(refusal, CommitError::NotApplied(Error::Full)), "{refusal:?}");
        assert!(count >= 50, "only {count} blobs fitted");
        assert_eq!(verified_count(&*store)?, count);
        let compacted = store.compact();
        assert!(matches!(compacted, Ok(_) | Err(Error::Full | Error::NeedsSpace { .. })));
        drop(store);

        let store = open(engine, &path)?;
        assert_eq!(verified_count(&*store)?, count);
        fs::remove_file(dir.join("ballast"))?;
        let mut batch = Batch::new();
        batch.delete(BLOBS, &0u64.to_be_bytes());
        store.write()?.commit(batch)?;
        assert_eq!(store.read()?.get(BLOBS, &0u64.to_be_bytes())?, None);
        Ok(())
    })
}

#[test]
fn a_store_opens_on_a_disk_that_others_filled() -> Outcome {
    on_a_small_disk("media::a_store_opens_on_a_disk_that_others_filled", |engine, dir| {
        let path = dir.join("store");
        append(&*open(engine, &path)?, 10)?;
        let filled =
            io::copy(&mut io::repeat(1).take(1 << 30), &mut File::create(dir.join("ballast"))?);
        assert!(filled.is_err_and(|error| error.kind() == io::ErrorKind::StorageFull));
        let other = open(engine, &dir.join("other"));
        assert!(matches!(other, Err(Error::Full)), "{other:?}");

        let store = open(engine, &path)?;
        assert_eq!(verified_count(&*store)?, 10);
        let refusal = append(&*store, 10);
        assert!(matches!(refusal, Err(CommitError::NotApplied(Error::Full))), "{refusal:?}");

        fs::remove_file(dir.join("ballast"))?;
        assert_eq!(append(&*store, 10)?, 20);
        assert_eq!(verified_count(&*store)?, 20);
        assert_eq!(append(&*open(engine, &dir.join("other"))?, 1)?, 1);
        Ok(())
    })
}

#[test]
fn read_only_media_is_read_or_refused_by_name() -> Outcome {
    on_a_small_disk("media::read_only_media_is_read_or_refused_by_name", |engine, dir| {
        let path = dir.join("store");
        append(&*open(engine, &path)?, 10)?;
        mount("remount,ro", dir)?;
        let opened = engine.open(&path, &OpenOptions::new());
        if engine.name == "sled" {
            assert!(matches!(opened, Err(Error::ReadOnly)), "{opened:?}");
            return Ok(());
        }
        let store = opened?;
        assert_eq!(verified_count(&*store)?, 10);
        assert_eq!(store.live_pins()?, []);
        assert!(matches!(store.write(), Err(Error::ReadOnly)));
        assert!(matches!(store.pin(), Err(Error::ReadOnly)));
        assert!(matches!(store.compact(), Err(Error::ReadOnly)));
        Ok(())
    })
}
