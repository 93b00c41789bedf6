//! A daemon that is killed, a disk that is full, and a machine without FUSE.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use crate::machine::{allows, on_a_small_disk};
use crate::served::{Served, eventually, has_fuse, mounted, mounted_on};
use crate::site::Site;
use crate::tree::noise;

#[test]
fn a_kill_under_load_loses_nothing_that_was_synced() {
    mounted_on(&["sqlite", "rocksdb"], |served| {
        let content = |number: u64| noise(number, (number * 7919 % 90_000) as usize);
        let synced = AtomicU64::new(0);
        let save = |number: u64| -> io::Result<()> {
            let mut file = File::create(served.path("mnt/saving"))?;
            file.write_all(&content(number)).and_then(|()| file.sync_all())?;
            fs::rename(served.path("mnt/saving"), served.path(format!("mnt/{number}")))?;
            File::open(served.path("mnt"))?.sync_all().map(|()| synced.store(number, SeqCst))
        };
        let litter =
            |n: u64| fs::write(served.path(format!("mnt/unsynced-{}", n % 50)), content(n));
        for round in 1..=3 {
            let first = synced.load(SeqCst) + 1;
            thread::scope(|scope| {
                scope.spawn(|| (first..).try_for_each(save));
                scope.spawn(|| (0..).try_for_each(litter));
                eventually(|| synced.load(SeqCst) >= first + 3 * round);
                served.kill();
            });
            served.ok("check --data");
            // Mounting again clears the dead mount.
            served.ok("mount mnt");
            for number in 1..=synced.load(SeqCst) {
                assert!(fs::read(served.path(format!("mnt/{number}"))).unwrap() == content(number));
            }
        }
        served.kill();
        assert_eq!(served.sh("vfs unmount mnt; ls mnt"), "");
    });
}

#[test]
fn what_is_closed_is_committed_without_being_asked_for() {
    mounted(|served| {
        fs::write(served.path("mnt/f"), "closed").unwrap();
        // Reading the vault itself would make the mount commit, so read a copy, which
        // has no daemon.
        let peek = "rm -rf peek; cp -a disk/vault peek; vfs --vault peek cat /f";
        eventually(|| served.try_sh(peek).text() == "closed");
    });
}

#[test]
fn a_forced_stop_ends_a_clients_transaction_before_it_gives_up_on_a_mount() {
    mounted(|served| {
        served.sh("vfs config set lock_timeout 1s");
        let vault = vfs_core::Vault::open(&served.vault).unwrap();
        let tx = vault.begin().unwrap();
        fs::write(served.path("mnt/f"), "closed").unwrap();
        served.ok("daemon stop --force");
        drop(tx);
        assert_eq!(served.ok("cat /f"), "closed");
    });
}

#[test]
fn a_daemon_in_a_pid_namespace_serves_those_outside() {
    let unshare = ["unshare", "--map-root-user", "--pid", "--fork", "--kill-child"];
    if !allows(&[&unshare[..], &["true"]].concat()) {
        return;
    }
    let site = Site::new("sqlite");
    site.init();
    let mut daemon = site.host_command(unshare[0]);
    daemon.args(&unshare[1..]).arg(env!("CARGO_BIN_EXE_vfs"));
    let mut daemon = daemon.args(["daemon", "start", "--foreground"]).spawn().unwrap();
    eventually(|| site.vault.join("daemon.sock").exists());
    let (status, made) = (site.run("daemon status --json"), site.run("mkdir /d"));
    daemon.kill().and_then(|()| daemon.wait()).unwrap();
    assert!(status.exits(0).text().contains("\"pid\":1,"));
    made.exits(0);
}

#[test]
fn on_a_full_disk_closed_files_wait_and_new_writes_are_refused() {
    if !has_fuse() {
        return;
    }
    on_a_small_disk(48, |site, disk| {
        if site.engine != "sqlite" {
            return;
        }
        site.init();
        let (served, bytes) = (Served::new(site), noise(1, 2 << 20));
        served.sh("vfs mount mnt; echo early >mnt/early; sync mnt; vfs mount --read-only other");
        disk.fill(64 << 10);
        fs::write(served.path("mnt/closed"), &bytes).unwrap();
        let synced = File::open(served.path("mnt/closed")).unwrap().sync_all();
        assert_eq!(synced.unwrap_err().kind(), ErrorKind::StorageFull);
        assert_eq!(
            fs::write(served.path("mnt/early"), "").unwrap_err().kind(),
            ErrorKind::StorageFull
        );
        assert_eq!(served.ok("cat /early"), "early\n");
        assert!(served.ok("daemon status").contains("is full"));
        served.run("unmount mnt").exits(2).says("cannot be committed");
        served.run("daemon stop").exits(2).says("cannot be committed");
        assert_eq!(served.sh("cat other/early"), "early\n", "a refused stop unmounts nothing");

        disk.unfill();
        served.ok("daemon stop");
        assert!(served.run("cat /closed").0.stdout == bytes);
        served.ok("check --data");
    });
}

#[test]
fn without_fuse_it_says_what_to_install() {
    let hide = "mount --bind /dev/null null; mount -t tmpfs none /dev; touch /dev/null; mount --bind null /dev/null";
    if !allows(&["unshare", "--map-root-user", "--mount", "mount", "-t", "tmpfs", "none", "/dev"]) {
        return;
    }
    let site = Site::new("sqlite");
    site.init();
    let script =
        format!("touch null; unshare --map-root-user --mount sh -ec '{hide}; vfs mount mnt'");
    Served::new(&site).try_sh(&script).exits(2).says("/dev/fuse").says("install the package fuse3");
    assert!(!site.path("mnt").exists());
}
