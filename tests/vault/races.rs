//! Races between threads that each have their own handle on one vault.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use vfs_core::*;

use crate::fixture::*;

#[test]
fn appenders_lose_nothing_even_across_a_migration() {
    on_every_engine(|vault| {
        thread::scope(|scope| {
            for writer in 0..4 {
                scope.spawn(move || {
                    let own = Vault::open(vault.host("vault")).unwrap();
                    for line in 0..25 {
                        own.write_with(
                            "log",
                            format!("{writer}.{line}\n"),
                            &WriteOptions::new().append(true),
                        )
                        .unwrap();
                        if (writer, line) == (0, 10) {
                            own.migrate(&migration_of(&own)).unwrap();
                        }
                    }
                });
            }
        });
        let lines: std::collections::BTreeSet<_> =
            vault.read_to_string("log")?.lines().map(String::from).collect();
        assert_eq!((lines.len(), vault.stat("log")?.version.get()), (100, 100));
        Ok(())
    });
}

#[test]
fn readers_and_searchers_never_see_half_a_commit_while_space_is_reclaimed() {
    on_every_engine(|vault| {
        let write_both = |n: u64| {
            let text = format!("{}round{n}", prose(1, 30));
            vault.transaction(|tx| {
                tx.write("a", &text).and_then(|()| tx.write("d/b", text.clone() + " b"))
            })
        };
        write_both(0)?;
        let is_done = AtomicBool::new(false);
        let until_done = |step: &dyn Fn() -> Result<()>| loop {
            step().unwrap();
            if is_done.load(SeqCst) {
                break;
            }
        };
        thread::scope(|scope| {
            scope.spawn(|| {
                until_done(&|| {
                    let view = vault.view()?;
                    let text = view.read_to_string("a")?;
                    assert_eq!(text.clone() + " b", view.read_to_string("d/b")?);
                    assert_eq!(paths(view.find(text.lines().last().unwrap())), ["/a", "/d/b"]);
                    Ok(())
                });
            });
            scope.spawn(|| {
                until_done(&|| {
                    vault
                        .prune(&PruneOptions::new().keep(1))
                        .and_then(|_| vault.gc(&GcOptions::new()))
                        .map(drop)
                })
            });
            let written = (1..60).try_for_each(|n| write_both(n).map(drop));
            is_done.store(true, SeqCst);
            written
        })
    });
}

#[test]
fn gc_never_takes_a_chunk_that_an_import_has_decided_to_reuse() {
    on_every_engine(|vault| {
        // The new bytes are enough to stage one batch, with a remainder left for the commit.
        let (old, new) = (noise(1, 2 << 20), noise(2, 19 << 20));
        put(&vault.host("src/file"), [&old[..], &new, &old[..1 << 20]].concat());
        for first_gc_at in [1 << 20, 20 << 20] {
            vault.write("garbage", &old)?;
            vault.remove("garbage")?;
            vault.prune(&PruneOptions::new().keep(1))?;
            let collector = vault.vault.clone();
            let collect = move |progress: &Progress| {
                if progress.phase == Phase::Storing && progress.bytes > first_gc_at {
                    collector.gc(&GcOptions::new()).unwrap();
                }
                ControlFlow::Continue(())
            };
            vault
                .with_progress(collect)
                .import(vault.host("src"), &ImportOptions::new().index(false))?;
            assert_sound(vault);
            vault.remove_all("src")?;
            vault.prune(&PruneOptions::new().keep(1))?;
            vault.gc(&GcOptions::new())?;
        }
        Ok(())
    });
}

#[test]
fn of_several_that_create_one_vault_all_get_the_same() {
    for engine in engines() {
        let dir = tempfile::tempdir().unwrap();
        let options = options_for(engine);
        let open = || options.open_or_create(dir.path().join("v")).unwrap();
        thread::scope(|scope| {
            (0..4).for_each(|n| drop(scope.spawn(move || open().write(n.to_string(), "").unwrap())))
        });
        assert_eq!(open().list("/").unwrap().count(), 4);
    }
}

#[test]
fn a_wait_for_another_writer_can_be_given_up() {
    on_every_engine(|vault| {
        let asked = std::sync::atomic::AtomicU32::new(0);
        let options = VaultOptions::new().lock_timeout(std::time::Duration::from_secs(3600));
        let options = options.give_up_waiting_if(move || asked.fetch_add(1, SeqCst) >= 2);
        let impatient = options.open(vault.host("vault"))?;
        let holder = vault.begin()?;
        assert!(matches!(impatient.write("a", "1"), Err(Error::Busy { .. })));
        drop(holder);
        vault.write("b", "2")?;
        impatient.write("c", "3")?;
        assert_eq!(paths(vault.list("/")), ["/b", "/c"]);
        Ok(())
    });
}
