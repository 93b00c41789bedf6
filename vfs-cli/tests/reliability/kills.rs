//! Processes that are killed at random moments.

use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use fastrand::Rng;
use rustix::process::{Pid, Signal, kill_process};

use crate::site::{Run, Site, can_kill_at_calls, input, on_every_engine};
use crate::tree::{BIRDS, Tree, noise};

/// How many times each operation is killed on each engine.
fn rounds() -> u32 {
    std::env::var("VFS_KILLS").map_or(3, |count| count.parse().unwrap())
}

/// Starts a command and kills it after `delay`. Returns false if it had already succeeded.
fn kill_after(delay: Duration, command: &mut Command) -> bool {
    let mut child = command.spawn().unwrap();
    std::thread::sleep(delay);
    child.kill().unwrap();
    let run = Run(child.wait_with_output().unwrap());
    let killed = run.0.status.signal() == Some(Signal::KILL.as_raw());
    if !killed {
        run.exits(0);
    }
    killed
}

fn timed(action: impl FnOnce()) -> Duration {
    let start = Instant::now();
    action();
    start.elapsed()
}

/// Divides the running time of `line` into equal intervals, and kills it once in each. Every run
/// starts from the vault's current state, and `inspect` is called after each kill. The lock timeout
/// is short, so a stale lock causes an error.
pub fn kill_throughout(site: &Site, line: &str, inspect: impl Fn()) {
    site.ok("config set lock_timeout 1s");
    site.save();
    let mut rng = Rng::with_seed(line.len() as u64);
    let mut span = timed(|| drop(site.ok(line)));
    for round in 0..rounds() {
        let share = (f64::from(round) + rng.f64()) / f64::from(rounds());
        site.restore();
        while !kill_after(span.mul_f64(share), &mut site.command(line)) {
            span = span.mul_f64(0.8);
            site.restore();
        }
        println!("killed `{line}` after {:?} of {span:?}", span.mul_f64(share));
        inspect();
    }
}

/// Asserts that the vault holds `before` or `after` when `line` is killed, and `after` once `line`
/// has run again.
fn is_all_or_nothing(site: &Site, line: &str, before: &Tree, after: &Tree) {
    kill_throughout(site, line, || {
        let found = site.verified();
        assert!(found == *before || found == *after, "{found:?}");
        site.ok(line);
        assert_eq!(site.verified(), *after);
        assert_eq!(site.stores().len(), 1);
    });
}

fn sample() -> Tree {
    Tree::texts("docs", 1, 0..60).with("large", noise(1, 600_000))
}

/// Fills the vault with [`sample`], and with content that nothing refers to.
fn fill_with_garbage(site: &Site) {
    site.init();
    site.import(&sample().and(&Tree::texts("old", 2, 0..60)).with("old/large", noise(2, 900_000)));
    site.ok("rm -r old");
    site.ok("prune --older-than 0s");
}

#[test]
fn every_acknowledged_write_survives() {
    on_every_engine(|site| {
        site.init();
        let (mut rng, mut log) = (Rng::with_seed(1), format!("{}\n", BIRDS[0]));
        let span = timed(|| _ = site.feed("write log", &log).exits(0));
        let (mut kills, mut number) = (0, 0);
        while kills < 4 * rounds() {
            number += 1;
            let line = format!("{number} {}\n", "entry ".repeat(rng.usize(..3000)));
            let mut append = site.command("write log --append");
            let delay = span.mul_f64(1.5 * rng.f64().powi(1 + number / 50));
            let killed = kill_after(delay, append.stdin(input(&line)));
            kills += u32::from(killed);
            if !killed || site.ok("cat log") != log {
                log += &line;
            }
        }
        assert_eq!(site.verified(), Tree::default().with("log", log));
    });
}

#[test]
fn before_each_call_of_a_write_that_changes_a_file() {
    if !can_kill_at_calls() {
        return;
    }
    on_every_engine(|site| {
        site.init();
        let (mut log, mut kills) = (format!("{}\n", BIRDS[0]), 0);
        site.feed("write log", &log).exits(0);
        let renames = "?rename,?renameat,renameat2";
        for calls in ["write", "pwrite64", "writev", "ftruncate", renames, "?unlink,unlinkat"] {
            for count in 1.. {
                let line = format!("{calls} {count}\n");
                let mut append = site.killed_before((calls, count), "write log --append");
                let run = Run::of(append.stdin(input(&line)));
                let found = site.ok("cat log");
                let is_made = found == log.clone() + &line;
                assert!(is_made || (found == log && run.code().is_none()), "{line}: {found}");
                log = found;
                if run.code().is_some() {
                    run.exits(0);
                    break;
                }
                kills += 1;
            }
        }
        assert!(kills > 0);
        assert_eq!(site.verified(), Tree::default().with("log", log));
    });
}

#[test]
fn in_an_init() {
    on_every_engine(|site| {
        let line = format!("init disk/vault --backend {}", site.engine);
        let (mut rng, span) = (Rng::with_seed(1), timed(|| site.init()));
        for _ in 0..rounds() {
            site.shell("rm -r disk/vault");
            kill_after(span.mul_f64(rng.f64()), &mut site.command(&line));
            if !site.vault.join("config.toml").exists() {
                site.init();
            }
            assert_eq!(site.verified(), Tree::default());
        }
    });
}

#[test]
fn in_an_import() {
    on_every_engine(|site| {
        site.init();
        site.import(&sample());
        // This fills more than one batch, so some content is staged before the commit.
        let after = Tree::texts("docs", 2, 30..120).with("large", noise(2, 18 << 20));
        site.source(&after);
        is_all_or_nothing(site, "import src / --delete", &sample(), &after);
    });
}

#[test]
fn in_a_merge() {
    on_every_engine(|site| {
        site.init();
        site.import(&sample());
        site.ok("branch create side");
        let (ours, theirs) = (Tree::texts("docs", 2, 0..10), Tree::texts("docs", 3, 20..150));
        site.import(&ours);
        site.source(&theirs);
        site.ok("import src / --branch side");
        let before = sample().and(&ours);
        is_all_or_nothing(site, "merge side", &before, &before.clone().and(&theirs));
    });
}

#[test]
fn in_a_gc() {
    on_every_engine(|site| {
        fill_with_garbage(site);
        assert!(!site.ok("gc --dry-run --json").contains("\"objects\":0"));
        is_all_or_nothing(site, "gc", &sample(), &sample());
        assert!(site.ok("gc --dry-run --json").contains("\"objects\":0"));
    });
}

#[test]
fn in_a_compaction() {
    on_every_engine(|site| {
        fill_with_garbage(site);
        site.ok("gc");
        is_all_or_nothing(site, "compact", &sample(), &sample());
    });
}

#[test]
fn in_a_migration() {
    on_every_engine(|site| {
        site.init();
        site.import(&sample());
        let line = format!("migrate --to {} --codec cbor", site.next_engine());
        is_all_or_nothing(site, &line, &sample(), &sample());
        assert_eq!(site.ok("config get backend").trim(), site.next_engine());
    });
}

#[test]
fn in_a_backup() {
    on_every_engine(|site| {
        site.init();
        site.import(&sample());
        kill_throughout(site, "migrate --into disk/copy", || {
            if !site.path("disk/copy/config.toml").exists() {
                site.ok("migrate --into disk/copy");
            }
            site.shell("rm -r disk/vault && mv disk/copy disk/vault");
            assert_eq!(site.verified(), sample());
        });
    });
}

#[test]
fn in_a_backup_that_has_begun_its_index() {
    on_every_engine(|site| {
        site.init();
        site.import(&sample());
        site.ok("migrate --into disk/copy");
        // Simulate a kill just before the last step. That window is too short to hit by chance.
        site.shell("cd disk/copy && mv config.toml config.toml.next && touch create.lock");
        site.import(&Tree::texts("docs", 2, 0..60));
        site.ok("migrate --into disk/copy");
        site.shell("rm -r disk/vault && mv disk/copy disk/vault");
        assert_eq!(site.verified(), sample().and(&Tree::texts("docs", 2, 0..60)));
    });
}

#[test]
fn while_the_index_is_built() {
    on_every_engine(|site| {
        site.init();
        site.import(&sample());
        let more = Tree::texts("docs", 2, 30..150);
        site.source(&more);
        site.ok("import src / --no-index");
        let all = sample().and(&more);
        for line in [&format!("search {}", BIRDS[1]), "reindex"] {
            kill_throughout(site, line, || assert_eq!(site.verified(), all));
        }
    });
}

#[test]
fn an_interrupt_ends_a_write_and_commits_nothing() {
    on_every_engine(|site| {
        site.init();
        site.import(&sample());
        // A shell starts a background job with SIGINT ignored, and its children inherit that.
        let mut command = site.host_command("env");
        command.args(["--default-signal=INT", env!("CARGO_BIN_EXE_vfs"), "write", "endless"]);
        let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
        let mut pipe = child.stdin.take().unwrap();
        pipe.write_all(&noise(2, 1 << 20)).unwrap();
        kill_process(Pid::from_child(&child), Signal::INT).unwrap();
        // A command that outlived the signal would now commit, and fail the test.
        drop(pipe);
        assert_eq!(child.wait().unwrap().signal(), Some(Signal::INT.as_raw()));
        assert_eq!(site.verified(), sample());
    });
}
