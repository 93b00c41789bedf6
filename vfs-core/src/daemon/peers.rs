//! The connections that make storage calls, and which of them has the writer lock.

use std::collections::HashMap;
use std::fs;
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Condvar, Mutex};
use std::time::{Duration, Instant};

use crate::parallel::lock;

/// How long a writer may say nothing while somebody waits for it.
pub(super) const STALL_LIMIT: Duration = Duration::from_secs(10);
/// How long a daemon that is stopping lets transactions go on.
const GRACE: Duration = Duration::from_secs(5);
const MAX_COMMAND_CHARS: usize = 120;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Activity {
    Idle,
    /// In a call or a read transaction.
    Busy,
    WaitingToWrite,
    /// It has the writer lock. The time is when the daemon began to wait for its next call.
    Writing(Option<Instant>),
}

struct Peer {
    stream: Arc<UnixStream>,
    pid: u32,
    activity: Activity,
}

impl Peer {
    /// Its thread wakes up with an error, and drops what it holds.
    fn hang_up(&self) {
        // It fails only if the other end has hung up first.
        let _ = self.stream.shutdown(Shutdown::Both);
    }
}

#[derive(Default)]
struct Table {
    peers: HashMap<u64, Peer>,
    issued: u64,
    is_closing: bool,
}

impl Table {
    fn writer(&self) -> Option<&Peer> {
        self.peers.values().find(|peer| matches!(peer.activity, Activity::Writing(_)))
    }
}

pub(super) struct Peers {
    table: Mutex<Table>,
    left: Condvar,
    stall_limit: Duration,
}

/// A place in the table, given up on drop.
pub(super) struct Seat<'a> {
    peers: &'a Peers,
    number: u64,
}

impl Peers {
    pub(super) fn new(stall_limit: Duration) -> Self {
        Self { table: Mutex::default(), left: Condvar::new(), stall_limit }
    }

    /// `None` if the daemon is stopping.
    pub(super) fn seat(&self, stream: Arc<UnixStream>, pid: u32) -> Option<Seat<'_>> {
        let mut table = Some(lock(&self.table)).filter(|table| !table.is_closing)?;
        table.issued += 1;
        let number = table.issued;
        table.peers.insert(number, Peer { stream, pid, activity: Activity::Idle });
        Some(Seat { peers: self, number })
    }

    pub(super) fn is_closing(&self) -> bool {
        lock(&self.table).is_closing
    }

    pub(super) fn writer_pid(&self) -> Option<u32> {
        lock(&self.table).writer().map(|writer| writer.pid)
    }

    /// Such as `process 4242 (vfs import photos)`.
    pub(super) fn describe_writer(&self) -> Option<String> {
        let pid = self.writer_pid()?;
        if pid == 0 {
            return Some("a process outside the daemon's container".into());
        }
        let line = fs::read(format!("/proc/{pid}/cmdline")).unwrap_or_default();
        let line = String::from_utf8_lossy(&line);
        let (program, _) = line.split_once('\0').unwrap_or_default();
        let command =
            line[program.rfind('/').map_or(0, |slash| slash + 1)..].trim_end_matches('\0');
        let printable = command.chars().map(|c| if c.is_control() { ' ' } else { c });
        Some(format!("process {pid} ({})", printable.take(MAX_COMMAND_CHARS).collect::<String>()))
    }

    /// Aborts a transaction that has been silent for too long, if it is in anybody's way.
    pub(super) fn end_stalled_writer(&self, mounts_wait: impl FnOnce() -> bool) {
        let is_stalled = |peer: &&Peer| matches!(peer.activity, Activity::Writing(Some(at)) if at.elapsed() >= self.stall_limit);
        if lock(&self.table).writer().filter(is_stalled).is_none() {
            return;
        }
        let (mounts_wait, table) = (mounts_wait(), lock(&self.table));
        if mounts_wait || table.peers.values().any(|peer| peer.activity == Activity::WaitingToWrite)
        {
            table.peers.values().filter(is_stalled).for_each(Peer::hang_up);
        }
    }

    /// Returns once every connection has ended, and holds nothing any longer.
    pub(super) fn close(&self) {
        let mut table = lock(&self.table);
        table.is_closing = true;
        table.peers.values().filter(|peer| peer.activity == Activity::Idle).for_each(Peer::hang_up);
        let any_left = |table: &mut Table| !table.peers.is_empty();
        drop(self.left.wait_timeout_while(table, GRACE, any_left));
        lock(&self.table).peers.values().for_each(Peer::hang_up);
        drop(self.left.wait_while(lock(&self.table), any_left));
    }
}

impl Seat<'_> {
    /// Returns whether the connection is to go on.
    pub(super) fn set(&self, activity: Activity) -> bool {
        let mut table = lock(&self.peers.table);
        table.peers.entry(self.number).and_modify(|peer| peer.activity = activity);
        !(table.is_closing && activity == Activity::Idle)
    }
}

impl Drop for Seat<'_> {
    fn drop(&mut self) {
        lock(&self.peers.table).peers.remove(&self.number);
        self.peers.left.notify_all();
    }
}
