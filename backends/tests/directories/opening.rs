//! Making, finding and sharing a store.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::thread;
use std::time::Duration;

use vfs_backends::testing::Outcome;
use vfs_backends::{Durability, Engine, Error, OpenOptions};

use crate::store::{append, on_every_engine, open, verified_count};

#[test]
fn a_missing_store_is_not_made_unasked() -> Outcome {
    on_every_engine(|engine, dir| {
        for place in [dir.to_owned(), dir.join("absent")] {
            assert!(matches!(engine.open(&place, &OpenOptions::new()), Err(Error::Missing(_))));
        }
        assert_eq!(fs::read_dir(dir)?.count(), 0);
        Ok(())
    })
}

#[test]
fn a_store_is_private_and_can_have_any_name() -> Outcome {
    on_every_engine(|engine, dir| {
        let dir = dir.join("new parent").join(OsStr::from_bytes(b"a?b#c%20'\xff"));
        append(&*open(engine, &dir)?, 1)?;
        assert_eq!(fs::metadata(&dir)?.permissions().mode() & 0o777, 0o700);
        let store = open(engine, &dir)?;
        store.compact()?;
        assert_eq!(verified_count(&*store)?, 1);
        Ok(())
    })
}

#[test]
fn another_engine_or_a_newer_layout_is_refused() -> Outcome {
    on_every_engine(|engine, dir| {
        append(&*open(engine, dir)?, 1)?;
        for other in Engine::built_in().iter().filter(|other| other.name != engine.name) {
            assert!(open(other, dir).is_err_and(|error| error.to_string().contains(engine.name)));
        }
        assert_eq!(verified_count(&*open(engine, dir)?)?, 1);
        fs::write(dir.join("engine"), format!("{} 2\n", engine.name))?;
        assert!(open(engine, dir).is_err_and(|error| error.to_string().contains("layout 2")));
        Ok(())
    })
}

#[test]
fn two_handles_share_the_store_and_its_writer_lock() -> Outcome {
    on_every_engine(|engine, dir| {
        let first = open(engine, &dir.join("store"))?;
        symlink("store", dir.join("link"))?;
        let impatient = OpenOptions::new().lock_timeout(Duration::ZERO);
        let second = engine.open(&dir.join("link"), &impatient)?;
        append(&*first, 1)?;
        let writer = first.write()?;
        assert!(matches!(second.write(), Err(Error::Busy { holder: Some(_) })));
        drop((writer, first));
        assert_eq!(append(&*second, 1)?, 2);
        Ok(())
    })
}

#[test]
fn threads_can_open_and_close_at_once() -> Outcome {
    on_every_engine(|engine, dir| {
        let visit =
            || (0..5).try_for_each(|_| Outcome::Ok(append(&*open(engine, dir)?, 1).map(drop)?));
        thread::scope(|scope| {
            let threads = [(); 3].map(|()| scope.spawn(visit));
            threads.into_iter().try_for_each(|thread| thread.join().expect("a thread panicked"))
        })?;
        assert_eq!(verified_count(&*open(engine, dir)?)?, 15);
        Ok(())
    })
}

#[test]
fn handles_of_both_durabilities_take_turns() -> Outcome {
    on_every_engine(|engine, dir| {
        let full = open(engine, dir)?;
        let relaxed = engine.open(dir, &OpenOptions::new().durability(Durability::Relaxed))?;
        for store in [&relaxed, &full, &relaxed] {
            append(&**store, 1)?;
        }
        drop((full, relaxed));
        assert_eq!(verified_count(&*open(engine, dir)?)?, 3);
        Ok(())
    })
}

#[test]
fn there_can_be_hundreds_of_readers() -> Outcome {
    on_every_engine(|engine, dir| {
        let store = open(engine, dir)?;
        append(&*store, 1)?;
        let _views = (0..150).map(|_| store.read()).collect::<Result<Vec<_>, _>>()?;
        assert_eq!(verified_count(&*store)?, 1);
        Ok(())
    })
}
