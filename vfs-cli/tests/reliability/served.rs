//! A site whose vault has a daemon. The daemon ends with the test, and a stuck mount
//! cannot hang it.

use std::ops::Deref;
use std::path::Path;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::time::{Duration, Instant};
use std::{fs, thread};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use crate::machine;
use crate::site::{Run, Site};

/// After this time the daemon is killed, which unblocks every call that is waiting on its mounts.
const DEADLINE: Duration = Duration::from_secs(240);

pub struct Served<'a> {
    pub site: &'a Site,
    _watchdog: Sender<()>,
}

pub fn has_fuse() -> bool {
    machine::allows(&["sh", "-c", "test -r /dev/fuse -a -w /dev/fuse && fusermount3 -V"])
}

/// Runs `test` with a new SQLite vault mounted at `mnt`.
pub fn mounted(test: impl Fn(&Served<'_>)) {
    mounted_on(&["sqlite"], test);
}

/// Like [`mounted`], on each of `engines` that this build has.
pub fn mounted_on(engines: &[&str], test: impl Fn(&Served<'_>)) {
    for engine in vfs_core::backend_names().filter(|name| engines.contains(name) && has_fuse()) {
        let site = Site::new(engine);
        site.init();
        let served = Served::new(&site);
        served.ok("mount mnt");
        test(&served);
        served.ok("check --data");
    }
}

impl<'a> Served<'a> {
    pub fn new(site: &'a Site) -> Self {
        let ((_watchdog, dropped), vault) = (channel(), site.vault.clone());
        thread::spawn(move || {
            if dropped.recv_timeout(DEADLINE) == Err(RecvTimeoutError::Timeout) {
                signal(&vault, Signal::KILL);
            }
        });
        Self { site, _watchdog }
    }

    /// Runs a script that has `vfs` on its `PATH`, and returns its output.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        self.try_sh(script).exits(0).text()
    }

    pub fn try_sh(&self, script: &str) -> Run {
        let program = Path::new(env!("CARGO_BIN_EXE_vfs")).parent().unwrap();
        let mut command = self.host_command("timeout");
        command.args(["-s", "KILL", "200", "sh", "-ec", &format!("PATH=$BIN:$PATH\n{script}")]);
        Run::of(command.env("BIN", program).env("LC_ALL", "C"))
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Vec<Value> {
        let text = self.ok(&format!("{line} --json"));
        text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// The contents that a file has had, the oldest first, with `-` for one that was pruned.
    #[track_caller]
    pub fn versions(&self, path: &str) -> Vec<String> {
        let read = |version: &Value| match version["action"].as_str().unwrap() {
            "pruned" => "-".to_owned(),
            _ => self.ok(&format!("cat {path} --version {}", version["version"])).trim().to_owned(),
        };
        self.json(&format!("log {path}")).iter().rev().map(read).collect()
    }

    pub fn signal(&self, which: Signal) {
        assert!(signal(&self.vault, which), "no daemon is running");
    }

    /// Kills the daemon, and waits until it has released its files and locks.
    pub fn kill(&self) {
        self.signal(Signal::KILL);
        eventually(|| !is_alive(&self.vault));
    }
}

impl Deref for Served<'_> {
    type Target = Site;

    fn deref(&self) -> &Site {
        self.site
    }
}

impl Drop for Served<'_> {
    fn drop(&mut self) {
        signal(&self.vault, Signal::KILL);
        let table = fs::read_to_string("/proc/self/mounts").unwrap_or_default();
        let own = table.lines().rev().filter(|line| line.starts_with("vfs:"));
        let dirs = own.filter_map(|line| line.split(' ').nth(1));
        for dir in dirs.filter(|dir| Path::new(dir).starts_with(self.path(""))) {
            let _ = self.host_command("fusermount3").args(["-uz", dir]).output();
        }
    }
}

fn is_alive(vault: &Path) -> bool {
    fs::File::open(vault.join("daemon.lock")).is_ok_and(|lock| lock.try_lock_shared().is_err())
}

fn signal(vault: &Path, which: Signal) -> bool {
    let text = fs::read(vault.join("daemon.lock")).unwrap_or_default();
    let note: Value = serde_json::from_slice(&text).unwrap_or_default();
    let pid = note["pid"].as_i64().and_then(|pid| Pid::from_raw(pid as i32));
    pid.filter(|_| is_alive(vault)).is_some_and(|pid| kill_process(pid, which).is_ok())
}

/// Waits until a condition holds. How long that takes is measured by benchmarks, not by tests.
#[track_caller]
pub fn eventually(has_happened: impl Fn() -> bool) {
    let since = Instant::now();
    while !has_happened() {
        assert!(since.elapsed() < Duration::from_secs(60), "it never happened");
        thread::sleep(Duration::from_millis(10));
    }
}
