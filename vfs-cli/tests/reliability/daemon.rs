//! The daemon as a process: starting, serving many clients, being stopped and being killed.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use rustix::process::Signal;
use vfs_core::Vault;

use crate::served::{Served, eventually};
use crate::site::{Site, on_every_engine};
use crate::tree::Tree;

#[test]
fn many_processes_share_a_vault_and_a_kill_stops_none_that_come_after() {
    on_every_engine(|site| {
        site.init();
        let served = Served::new(site);
        served.run("daemon status").exits(1);
        // A command that is waiting for the engine when the daemon opens it continues
        // through the daemon.
        served.sh("for n in 1 2 3; do echo $n | vfs write /$n & jobs=\"$jobs $!\"; \
                   vfs daemon start & jobs=\"$jobs $!\"; done; for job in $jobs; do wait $job; done");
        assert_eq!(served.json("daemon status")[0]["backend"], site.engine);

        let embedded = Vault::open(&site.vault).unwrap();
        let view = embedded.view().unwrap();
        let tree = Tree::texts("t", 1, 0..20);
        served.import(&tree);
        assert_eq!((view.list("/").unwrap().count(), embedded.list("/").unwrap().count()), (3, 4));
        let tree = tree.with("1", "1\n").with("2", "2\n").with("3", "3\n");
        assert_eq!(served.verified(), tree);

        served.kill();
        served.run("daemon status").exits(1);
        assert_eq!(served.verified(), tree);
        assert!(view.read("/1").is_err());
        assert_eq!(embedded.read("/1").unwrap(), b"1\n");
        drop((view, embedded));
        served.ok("daemon start");
        served.ok("daemon stop");
        assert!(!site.vault.join("daemon.sock").exists());
    });
}

#[test]
fn a_kill_among_group_commits_loses_none_that_was_acknowledged() {
    on_every_engine(|site| {
        site.init();
        let served = Served::new(site);
        served.ok("daemon start");
        let (acknowledged, is_over) = (Mutex::new(Vec::new()), AtomicBool::new(false));
        let write = |lane: usize, vault: Vault| {
            for path in (0..).map(|n| format!("/{lane}-{n}")) {
                if is_over.load(SeqCst) || vault.write(&path, &path).is_err() {
                    break;
                }
                acknowledged.lock().unwrap().push(path);
            }
        };
        thread::scope(|scope| {
            // Groups form in each of the three handles, and in the daemon.
            let handles = [(); 3].map(|()| Vault::open(&site.vault).unwrap());
            for (lane, vault) in handles.iter().cycle().take(12).cloned().enumerate() {
                scope.spawn(move || write(lane, vault));
            }
            eventually(|| acknowledged.lock().unwrap().len() >= 100);
            served.kill();
            is_over.store(true, SeqCst);
        });
        served.ok("check --data");
        let vault = Vault::open(&site.vault).unwrap();
        for path in acknowledged.into_inner().unwrap() {
            assert_eq!(vault.read_to_string(&path).unwrap(), path);
        }
    });
}

#[test]
fn in_the_foreground_it_ends_cleanly_on_sigterm() {
    let site = Site::new("sqlite");
    site.init();
    let served = Served::new(&site);
    let mut daemon = served.command("daemon start --foreground").spawn().unwrap();
    eventually(|| served.run("daemon status").code() == Some(0));
    assert_eq!(served.json("daemon status")[0]["pid"], daemon.id());
    served.run("daemon start --foreground").exits(2).says("already has a daemon");
    served.signal(Signal::TERM);
    assert!(daemon.wait().unwrap().success());
    served.run("daemon stop").exits(0).says("no daemon was running");
}

#[test]
fn a_daemon_that_is_frozen_is_named_and_one_that_cannot_start_says_why() {
    let site = Site::new("sqlite");
    site.run("daemon start").exits(2).says("not a vault");
    site.init();
    let served = Served::new(&site);
    // The daemon closes the file descriptors that it inherits.
    served.sh("flock held vfs daemon start; flock -n held true");
    served.ok("config set lock_timeout 1s");
    served.signal(Signal::STOP);
    served.run("ls").exits(2).says("its daemon, which does not answer");
    served.kill();
    served.sh("rm -r disk/vault/store-1");
    served.run("daemon start").exits(2).says("the daemon did not start: the vault is damaged");
}

#[test]
fn a_daemon_with_few_descriptors_makes_a_crowd_wait_and_serves_all_of_it() {
    on_every_engine(|site| {
        site.init();
        site.ok("config set lock_timeout 3min");
        let served = Served::new(site);
        served.sh("ulimit -n 64; vfs daemon start");
        // The clients start while the daemon is suspended, so they all reach it at the same moment.
        let pid = &served.json("daemon status")[0]["pid"];
        served.sh(&format!(
            "kill -STOP {pid}; for n in $(seq 70); do echo $n | vfs write /$n & jobs=\"$jobs $!\"; done; \
             sleep 1; kill -CONT {pid}; vfs daemon status; for job in $jobs; do wait $job; done"
        ));
        assert_eq!(served.ok("ls").lines().count(), 70);
    });
}
