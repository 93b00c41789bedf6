//! What the system tells about the process at the other end of a connection.

use std::fs;
use std::path::{Path, PathBuf};

const MAX_COMMAND_CHARS: usize = 120;

/// A process's id in this process's namespace. It is 0 for every process outside that.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Pid(pub u32);

impl Pid {
    /// Such as `process 4242 (vfs import photos)`.
    pub(super) fn describe(self) -> String {
        if self.0 == 0 {
            return "a process outside the daemon's container".into();
        }
        let line = self.dir().and_then(|dir| fs::read(dir.join("cmdline")).ok());
        let line = String::from_utf8_lossy(line.as_deref().unwrap_or_default());
        let (program, _) = line.split_once('\0').unwrap_or_default();
        let words = line[program.rfind('/').map_or(0, |slash| slash + 1)..].split_terminator('\0');
        // A URL can hold a password.
        let words = words.map(|word| if word.contains("://") { "URL" } else { word });
        let command = words.collect::<Vec<_>>().join(" ");
        let printable = command.chars().map(|c| if c.is_control() { ' ' } else { c });
        format!("process {} ({})", self.0, printable.take(MAX_COMMAND_CHARS).collect::<String>())
    }

    /// Whether it is running, or waiting for a core or a disk, and not asleep or suspended. One that
    /// cannot be seen is taken to be while the machine has more work than cores.
    pub(super) fn is_working(self) -> bool {
        // The thread that asks is always running.
        if self.0 == std::process::id() {
            return false;
        }
        let Some(threads) = self.dir().and_then(|dir| fs::read_dir(dir.join("task")).ok()) else {
            return is_machine_overloaded();
        };
        let mut stats = threads.flatten().flat_map(|thread| fs::read(thread.path().join("stat")));
        // The state follows the thread's name, which is in parentheses and may contain them.
        stats.any(|stat| {
            let after_name = stat.rsplit(|byte| *byte == b')').next();
            matches!(after_name, Some([b' ', b'R' | b'D', ..]))
        })
    }

    /// `None` if `/proc` is that of another namespace, where the same id is another process.
    fn dir(self) -> Option<PathBuf> {
        let own = fs::read_link("/proc/self").ok()?;
        (own == Path::new(&std::process::id().to_string()))
            .then(|| format!("/proc/{}", self.0).into())
    }
}

fn is_machine_overloaded() -> bool {
    let runnable = || -> Option<usize> {
        let load = fs::read_to_string("/proc/loadavg").ok()?;
        load.split(' ').nth(3)?.split_once('/')?.0.parse().ok()
    };
    // One of them is this thread.
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    runnable().is_some_and(|runnable| runnable > cores + 1)
}
