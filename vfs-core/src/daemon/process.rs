//! Which process is at the other end of a connection and, where there is a `/proc`, what it is and
//! whether it is running.

use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::{fs, io};

// Use nix, because rustix cannot represent the pid 0 of a peer outside our PID namespace.
use nix::sys::socket::{getsockopt, sockopt};

const MAX_COMMAND_CHARS: usize = 120;

/// The process at the other end of a connection.
pub(super) struct Peer {
    pub user: u32,
    pub pid: Pid,
}

impl Peer {
    #[cfg(target_os = "linux")]
    pub(super) fn of(stream: &UnixStream) -> io::Result<Self> {
        let peer = getsockopt(stream, sockopt::PeerCredentials)?;
        Ok(Self { user: peer.uid(), pid: Pid(peer.pid().unsigned_abs()) })
    }

    #[cfg(not(target_os = "linux"))]
    pub(super) fn of(stream: &UnixStream) -> io::Result<Self> {
        let user = getsockopt(stream, sockopt::LocalPeerCred)?.uid();
        Ok(Self { user, pid: Pid(getsockopt(stream, sockopt::LocalPeerPid)?.unsigned_abs()) })
    }
}

/// A process id in the daemon's PID namespace. Every process outside that namespace has the id 0.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Pid(pub u32);

impl Pid {
    /// Describes the process for an error message, as in `process 4242 (vfs import photos)`.
    pub(super) fn describe(self) -> String {
        if self.0 == 0 {
            return "a process outside the daemon's container".into();
        }
        let Some(line) = self.dir().and_then(|dir| fs::read(dir.join("cmdline")).ok()) else {
            return format!("process {}", self.0);
        };
        let line = String::from_utf8_lossy(&line);
        let (program, _) = line.split_once('\0').unwrap_or_default();
        let words = line[program.rfind('/').map_or(0, |slash| slash + 1)..].split_terminator('\0');
        // A URL can hold a password.
        let words = words.map(|word| if word.contains("://") { "URL" } else { word });
        let command = words.collect::<Vec<_>>().join(" ");
        let printable = command.chars().map(|c| if c.is_control() { ' ' } else { c });
        format!("process {} ({})", self.0, printable.take(MAX_COMMAND_CHARS).collect::<String>())
    }

    /// Whether any of the process's threads is runnable or waiting for disk I/O, as opposed to
    /// asleep or suspended. A process that cannot be inspected counts as working while the machine
    /// is overloaded.
    pub(super) fn is_working(self) -> bool {
        // Our own process would always look busy, because this thread is running.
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

    /// The process's directory in `/proc`. `None` if `/proc` belongs to another PID namespace,
    /// where the same id means a different process.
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
    // Allow one extra, because this thread is among the runnable ones.
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    runnable().is_some_and(|runnable| runnable > cores + 1)
}
