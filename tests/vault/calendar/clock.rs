//! Running a test in a process of its own, whose clock and time zone it sets.

use std::path::PathBuf;
use std::process::Command;

use vfs_core::*;

const FILE: &str = "FAKETIME_TIMESTAMP_FILE";

/// The process's clock. It stands still between changes.
pub struct Clock(PathBuf);

impl Clock {
    /// Sets it to a time as `--at` reads it.
    pub fn set(&self, time: &str) {
        let when = Vault::in_memory().and_then(|vault| vault.view()?.parse_when(time));
        let Ok(When::Time(time)) = when else { panic!("{time}: {when:?}") };
        self.set_seconds(time.seconds());
    }

    pub fn set_seconds(&self, seconds: i64) {
        let new = self.0.with_extension("new");
        std::fs::write(&new, seconds.to_string()).unwrap();
        std::fs::rename(new, &self.0).unwrap();
        assert_eq!(Time::now().seconds(), seconds);
    }

    /// Writes each time to `/log`, at that time.
    pub fn log(&self, vault: &Vault, times: &[&str]) -> Result<()> {
        times.iter().try_for_each(|time| {
            self.set(time);
            vault.write("log", time).map(drop)
        })
    }
}

/// Runs the calling test again under `faketime`, and there runs `test`. The clock starts in 2020.
pub fn in_zone(zone: &str, test: impl FnOnce(&Clock) -> Result<()>) {
    if let Some(file) = std::env::var_os(FILE) {
        return test(&Clock(file.into())).unwrap();
    }
    let dir = tempfile::tempdir().unwrap();
    std::fs::write(dir.path().join("clock"), "1577880000").unwrap();
    let mut command = Command::new("faketime");
    // The variable that `faketime` sets would take precedence over the file.
    command.args(["-m", "-f", "+0", "env", "-u", "FAKETIME", "FAKETIME_FMT=%s"]);
    command.arg(format!("{FILE}={}", dir.path().join("clock").display()));
    command.arg(std::env::current_exe().unwrap());
    command
        .args(["--exact", std::thread::current().name().unwrap(), "--nocapture"])
        .env("TZ", zone);
    let flags = ["FAKETIME_NO_CACHE", "FAKETIME_DONT_FAKE_MONOTONIC", "NO_FAKE_STAT"];
    let Ok(output) = command.envs(flags.map(|flag| (flag, "1"))).output() else {
        return vfs_backends::testing::skip("`faketime` is not installed");
    };
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    println!("{stdout}{stderr}");
    assert!(output.status.success() && stdout.contains("1 passed"));
}
