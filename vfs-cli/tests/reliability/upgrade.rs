//! `vfs upgrade`, on vaults that the first release made. `power.rs` also tests it under power cuts.

use std::io::Write;
use std::process::{Command, Stdio};

use crate::machine::on_a_small_disk;
use crate::site::{
    Run, Site, can_kill_at_calls, has_first_release, on_every_backend, on_every_engine,
};
use crate::tree::{Tree, noise};

fn sample() -> Tree {
    Tree::texts("docs", 1, 0..10)
}

/// Asserts that the vault is intact and that both releases agree on its format, which it returns.
#[track_caller]
pub fn whole_in_one_format(site: &Site, tree: &Tree) -> u64 {
    let format = site.format();
    assert_eq!(site.verified(), *tree);
    site.run_old("check").exits(if format == 1 { 0 } else { 2 });
    format
}

#[test]
fn it_keeps_all_and_can_be_run_again() {
    if !has_first_release() {
        return;
    }
    on_every_backend(|site| {
        site.init_old(&sample());
        site.old("tag add docs red");
        let log = site.ok("log --json");
        assert!(site.ok("upgrade").ends_with("from format 1 to 2\n"));
        assert_eq!(site.ok("upgrade --json"), "{\"from\":2,\"format\":2,\"rows\":0}\n");
        assert!(site.shell("cat disk/vault/config.toml").contains("format = 2\n"));
        assert_eq!((site.ok("log --json"), site.ok("find tag:red")), (log, "/docs\n".into()));

        site.feed("write after", "1").exits(0);
        site.ok(&format!("migrate --to {} --codec msgpack", site.next_engine()));
        assert_eq!(whole_in_one_format(site, &sample().with("after", "1")), 2);
    });
}

#[test]
fn a_damaged_vault_is_left_as_it_is() {
    if !has_first_release() {
        return;
    }
    let site = Site::new("sqlite");
    let bytes = noise(7, 2000);
    site.init_old(&sample().with("noise", bytes.clone()));
    let mut spoiled = 0;
    for file in std::fs::read_dir(&site.stores()[0]).unwrap().map(|it| it.unwrap().path()) {
        let mut stored = std::fs::read(&file).unwrap_or_default();
        while let Some(at) = stored.windows(16).position(|window| window == &bytes[100..116]) {
            (stored[at], spoiled) = (!stored[at], spoiled + 1);
            std::fs::write(&file, &stored).unwrap();
        }
    }
    assert!(spoiled > 0);
    site.run("upgrade").exits(2).says("it was not upgraded").says("check --repair");
    assert_eq!(site.format(), 1);
}

#[test]
fn killed_before_each_call_that_changes_a_file() {
    if !has_first_release() || !can_kill_at_calls() {
        return;
    }
    on_every_engine(|site| {
        site.init_old(&sample());
        site.save();
        let mut outcomes = Vec::new();
        for calls in ["fsync,fdatasync", "pwrite64,writev", "?rename,?renameat,renameat2"] {
            for count in 1.. {
                site.restore();
                let run = Run::of(&mut site.killed_before((calls, count), "upgrade"));
                if run.code().is_some() {
                    run.exits(0);
                    break;
                }
                outcomes.push(whole_in_one_format(site, &sample()));
                site.ok("upgrade");
                assert!(site.shell("cat disk/vault/config.toml").contains("format = 2\n"));
            }
        }
        assert!(outcomes.contains(&2), "no kill came between the commit and the config");
    });
}

#[test]
fn on_a_full_disk() {
    if !has_first_release() {
        return;
    }
    on_a_small_disk(32, |site, disk| {
        site.init_old(&sample());
        site.save();
        for has_reserve in [true, false] {
            site.shell("rm -rf disk/vault && cp -a saved disk/vault");
            if !has_reserve {
                site.shell("rm disk/vault/reserve");
            }
            disk.fill(0);
            let run = site.run("upgrade");
            disk.unfill();
            let format = whole_in_one_format(site, &sample());
            run.exits(if has_reserve || format == 2 { 0 } else { 2 });
            assert_eq!(format == 2, run.code() == Some(0));
        }
    });
}

/// Starts `write`, and upgrades the vault while that command has it open and is waiting for input.
fn write_across_an_upgrade(site: &Site, mut write: Command) -> Run {
    let mut child = write.stdin(Stdio::piped()).spawn().unwrap();
    // This is more than a pipe holds, so the command has started reading when the write returns.
    child.stdin.as_mut().unwrap().write_all(&noise(1, 200_000)).unwrap();
    site.ok("upgrade");
    Run(child.wait_with_output().unwrap())
}

#[test]
fn a_process_on_another_machine_goes_on_only_if_it_knows_the_new_format() {
    if !has_first_release() {
        return;
    }
    on_every_backend(|site| {
        // On an engine that serves one process at a time, a command reads all its input before it
        // opens the vault.
        if site.engine != "postgres" {
            return;
        }
        for is_old in [true, false] {
            site.shell("rm -rf disk/vault other");
            site.init_old(&sample());
            site.shell("mkdir other && cp disk/vault/config.toml other");
            let line = "--vault other write late";
            let write = if is_old { site.old_command(line) } else { site.command(line) };
            write_across_an_upgrade(site, write).exits(if is_old { 2 } else { 0 });
            let expected = if is_old { sample() } else { sample().with("late", noise(1, 200_000)) };
            assert_eq!(whole_in_one_format(site, &expected), 2);
        }
    });
}

#[cfg(feature = "mount")]
#[test]
fn only_a_daemon_that_knows_the_new_format_may_be_running() {
    /// Stops the daemon, however the test ends.
    struct Running<'a>(&'a Site);

    impl Drop for Running<'_> {
        fn drop(&mut self) {
            let _ = self.0.run("daemon stop --force");
        }
    }

    if !has_first_release() || !crate::machine::allows(&["test", "-w", "/dev/fuse"]) {
        return;
    }
    on_every_engine(|site| {
        site.init_old(&sample());
        let _running = Running(site);
        site.old("daemon start");
        site.run("upgrade").exits(2).says("cannot read format 2").says("daemon stop");
        site.ok("daemon stop");

        site.ok("mount mnt");
        site.shell("printf 1 >mnt/before");
        site.ok("upgrade");
        site.shell("printf 2 >mnt/after");
        site.ok("daemon stop");
        assert_eq!(whole_in_one_format(site, &sample().with("before", "1").with("after", "2")), 2);
    });
}
