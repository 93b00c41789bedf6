//! Group commit: transactions that wait at the same time share a flush.

use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use vfs_backends::testing::{Counting, Failing, Grouping};
use vfs_backends::{Batch, Collection, StorageBackend};
use vfs_core::*;

use crate::assert_fails;
use crate::fixture::*;

/// With this window, only the writers decide where a group ends.
const NEVER: Duration = Duration::from_secs(3600);
const PATIENCE: Duration = Duration::from_secs(120);

type Job<'a> = &'a (dyn Fn() -> Result<Receipt> + Sync);

/// A vault whose flushes can be counted and failed.
struct Watched {
    vault: Vault,
    grouping: Arc<Grouping>,
    counting: Counting,
    failing: Failing,
}

fn on_every_watched_store(window: Duration, test: impl Fn(&Watched, &Vault)) {
    on_every_store(|new_store| {
        let failing = Failing::new(new_store());
        let counting = Counting::new(Arc::new(failing.clone()));
        let grouping = Arc::new(Grouping::new(Arc::new(counting.clone()), window));
        let vault = VaultOptions::new().on_backend(grouping.clone()).unwrap();
        let watched = Watched { vault, grouping, counting, failing };
        watched.flushes();
        test(&watched, &watched.vault);
        assert_sound(&watched.vault);
    });
}

impl Watched {
    /// Lines the jobs up in order behind a held lock, and then lets them all run. A panic counts as
    /// `Error::Cancelled`.
    fn line_up<const N: usize>(&self, jobs: [Job<'_>; N]) -> [Result<Receipt>; N] {
        thread::scope(|scope| {
            let lock = self.vault.begin().unwrap();
            let threads = jobs.map(|job| {
                let ahead = self.grouping.writers();
                let thread = scope.spawn(job);
                eventually(|| self.grouping.writers() > ahead);
                thread
            });
            drop(lock);
            threads.map(|thread| thread.join().unwrap_or(Err(Error::Cancelled)))
        })
    }

    /// The engine's commits since the last call.
    fn flushes(&self) -> u64 {
        self.counting.take().commits
    }
}

#[track_caller]
fn eventually(mut has_happened: impl FnMut() -> bool) {
    let since = Instant::now();
    while !has_happened() {
        assert!(since.elapsed() < PATIENCE, "it never happened");
        thread::sleep(Duration::from_millis(1));
    }
}

fn append(vault: &Vault, text: &str) -> Result<Receipt> {
    vault.write_with("log", text, &WriteOptions::new().append(true))
}

/// Whether a reader that is in no transaction sees `path`.
fn is_visible(vault: &Vault, path: &str) -> bool {
    thread::scope(|scope| scope.spawn(|| vault.exists(path).unwrap()).join().unwrap())
}

#[test]
fn waiting_writers_share_one_flush_and_each_builds_on_the_last() {
    on_every_watched_store(NEVER, |watched, vault| {
        let receipts = watched.line_up([
            &|| append(vault, "a"),
            &|| append(vault, "b"),
            &|| {
                vault.transaction(|tx| {
                    tx.create_dir_all("dir").and_then(|()| tx.copy("log", "dir/copy"))
                })
            },
            &|| vault.create_snapshot("half"),
            &|| vault.rename("dir", "moved"),
            &|| vault.remove_all("moved"),
            &|| append(vault, "c"),
        ]);
        assert_eq!(receipts.map(|it| it.unwrap().seq.unwrap().get()), [1, 2, 3, 4, 5, 6, 7]);
        assert_eq!(watched.flushes(), 1);
        assert_eq!(texts(vault), ["/log=abc"]);
        assert_eq!(vault.at(Seq::new(5)).unwrap().read("moved/copy").unwrap(), b"ab");
    });
}

#[test]
fn a_writer_that_fails_or_panics_leaves_its_neighbours_alone() {
    on_every_watched_store(NEVER, |watched, vault| {
        let oversized = || {
            let mut batch = Batch::new();
            batch.put(Collection::new("rows"), &[0; 501], b"");
            watched.grouping.write_grouped()?.commit(batch)?;
            Ok(Receipt::default())
        };
        let results = watched.line_up([
            &|| append(vault, "a"),
            &|| vault.transaction(|tx| tx.write("log", "lost").and_then(|()| tx.remove("absent"))),
            &oversized,
            &|| append(vault, "b"),
            &|| vault.transaction(|tx| tx.write("log", "lost").map(|()| panic!("on purpose"))),
        ]);
        assert_eq!(results.map(|result| result.is_ok()), [true, false, false, true, false]);
        assert_eq!((watched.flushes(), texts(vault)), (1, vec!["/log=ab".into()]));
    });
}

#[test]
fn a_large_commit_that_the_engine_fails_takes_no_other_with_it() {
    on_every_watched_store(NEVER, |watched, vault| {
        let large = || {
            let mut batch = Batch::new();
            batch.put(Collection::new("rows"), b"key", &noise(1, 2 << 20));
            let writer = watched.grouping.write_grouped()?;
            // The first call is the flush of the commits before it.
            watched.failing.fail_at(2);
            writer.commit(batch)?;
            Ok(Receipt::default())
        };
        let (a, b, c) = (|| append(vault, "a"), || append(vault, "b"), || append(vault, "c"));
        let results = watched.line_up([&a, &b, &large, &c]);
        assert_eq!(results.map(|result| result.is_ok()), [true, true, false, true]);
        assert_eq!((watched.flushes(), texts(vault)), (2, vec!["/log=abc".into()]));
    });
}

#[test]
fn nothing_that_depends_on_a_failed_flush_is_acknowledged() {
    on_every_watched_store(NEVER, |watched, vault| {
        let once = vault.with_request(Request::new("client", 1).unwrap());
        let results = watched.line_up([
            &|| once.write("a", "text"),
            &|| vault.copy("a", "b"),
            // These three commit nothing, but each would report that `a` is there.
            &|| vault.write("a", "text"),
            &|| once.write("a", "text"),
            &|| vault.create_dir_all("a"),
            &|| {
                vault.transaction(|_| {
                    watched.failing.fail_at(1);
                    Err(Error::Cancelled)
                })
            },
        ]);
        results.into_iter().for_each(|result| assert_fails!(result, Error::Engine(_)));
        assert_eq!((watched.flushes(), texts(vault).len()), (0, 0));
        assert!(!once.write("a", "text").unwrap().repeated);
    });
}

#[test]
fn a_flush_of_unknown_outcome_is_unknown_to_all_in_it_and_fails_the_running_writer() {
    on_every_watched_store(NEVER, |watched, vault| {
        watched.failing.fail_after_commit(1);
        let running = || {
            vault.transaction(|tx| {
                tx.write("lost", "")?;
                // The read flushes.
                assert!(vault.exists("log").is_err());
                Ok(())
            })
        };
        let (a, b, c) = (|| append(vault, "a"), || append(vault, "b"), || append(vault, "c"));
        let [a, b, running, c] = watched.line_up([&a, &b, &running, &c]);
        assert_fails!(a, Error::OutcomeUnknown(_));
        assert_fails!(b, Error::OutcomeUnknown(_));
        assert_fails!(running, Error::Engine(_));
        c.unwrap();
        assert_eq!(texts(vault), ["/log=abc"]);
    });
}

#[test]
fn readers_see_no_unflushed_commit_and_a_read_inside_a_transaction_flushes() {
    on_every_watched_store(NEVER, |watched, vault| {
        let second = || {
            vault.transaction(|tx| {
                assert!(tx.exists("log")? && !is_visible(vault, "log"));
                assert_eq!(watched.flushes(), 0);
                let seen = vault.read_to_string("log")?;
                assert_eq!(watched.flushes(), 1);
                tx.write("log", seen + "b").and_then(|()| tx.tag("log", "new").map(drop))
            })
        };
        let results = watched.line_up([&|| append(vault, "a"), &second, &|| append(vault, "c")]);
        assert!(results.iter().all(Result::is_ok), "{results:?}");
        assert_eq!(texts(vault), ["/log=abc"]);
    });
}

#[test]
fn a_group_releases_the_lock_when_its_time_is_up_or_it_is_full() {
    on_every_watched_store(Duration::ZERO, |watched, vault| {
        let results = watched.line_up([&(|| append(vault, "a")) as Job<'_>; 3]);
        assert!(results.iter().all(Result::is_ok) && watched.flushes() == 3);
    });
    on_every_watched_store(NEVER, |watched, vault| {
        let write = |n: u64| move || vault.write(n.to_string(), noise(n, 800_000));
        let results = watched.line_up([&write(1), &write(2), &write(3), &write(4), &write(5)]);
        assert!(results.iter().all(Result::is_ok) && watched.flushes() == 2);
    });
}

/// Runs a test with two handles: clones and separately opened, without and with a daemon.
fn on_every_route(test: impl Fn(&Vault, &Vault)) {
    on_every_engine(|scratch| {
        for is_served in [false, true] {
            let _daemon = is_served.then(|| Daemon::start(scratch.host("vault")).unwrap());
            println!("with a daemon: {is_served}");
            test(scratch, scratch);
            test(scratch, &Vault::open(scratch.host("vault"))?);
        }
        Ok(())
    });
}

#[test]
fn a_neighbour_that_waits_for_an_earlier_commit_gets_it_and_keeps_the_lock() {
    on_every_route(|first, second| {
        // Whether the two fall into one group depends on the clock, so try until they do.
        eventually(|| {
            let path = format!("file{}", first.view().unwrap().seq().unwrap());
            let (path, (acknowledge, acknowledged)) = (path.as_str(), mpsc::channel());
            thread::scope(|scope| {
                let slow = move || {
                    let (mut was_grouped, mut intruder) = (false, None);
                    let receipt = second.transaction(|tx| {
                        was_grouped = tx.exists(path)? && !is_visible(first, path);
                        intruder = Some(scope.spawn(|| first.begin()?.seq()));
                        acknowledged.recv_timeout(PATIENCE).unwrap();
                        assert!(is_visible(first, path));
                        tx.write(path, "second")
                    });
                    assert_eq!(intruder.unwrap().join().unwrap().ok(), receipt.unwrap().seq);
                    was_grouped
                };
                let mut neighbour = None;
                let written = first.transaction(|tx| {
                    neighbour = Some(scope.spawn(slow));
                    thread::sleep(Duration::from_millis(30));
                    tx.write(path, "first")
                });
                acknowledge.send(written.unwrap()).unwrap();
                neighbour.unwrap().join().unwrap()
            })
        });
    });
}

#[test]
fn racing_writers_lose_nothing_and_see_their_own_commits() {
    on_every_route(|first, second| {
        first.write("count", "0").unwrap();
        let count = |view: &View| Ok::<u32, Error>(view.read_to_string("count")?.parse().unwrap());
        let work = |vault: &Vault| {
            for step in 0..12 {
                let mut written = 0;
                let result = vault.transaction(|tx| {
                    written = 1 + if step % 4 == 1 { count(&vault.view()?)? } else { count(tx)? };
                    tx.write("count", written.to_string())?;
                    if step % 4 == 0 { Err(Error::Cancelled) } else { Ok(()) }
                });
                assert_eq!(result.is_err(), step % 4 == 0, "{result:?}");
                // Even a transaction that failed has read only what is durable now.
                assert!(
                    count(&vault.view().unwrap()).unwrap() + u32::from(result.is_err()) >= written
                );
            }
        };
        thread::scope(|scope| {
            for vault in [first, second].repeat(4) {
                scope.spawn(move || work(vault));
            }
            first.gc(&GcOptions::new()).unwrap();
        });
        assert_eq!(first.read("count").unwrap(), b"72");
    });
}

#[test]
fn a_writer_in_line_keeps_its_own_timeout_and_learns_who_has_the_lock() {
    on_every_route(|first, _| {
        let impatient = VaultOptions::new().lock_timeout(Duration::from_millis(100));
        let impatient = impatient.open(first.dir().unwrap()).unwrap();
        let refused = first.transaction(|_| impatient.write("a", "").map(drop));
        let holder = format!("process {} (", std::process::id());
        let names_it = matches!(&refused, Err(Error::Busy { holder: Some(named), .. }) if named.starts_with(&holder));
        assert!(names_it, "{refused:?}");
    });
}
