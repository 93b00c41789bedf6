//! The connections that make storage calls, and which of them has the writer lock.

use std::collections::HashMap;
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Condvar, Mutex};
use std::time::{Duration, Instant};

use super::capacity::{self, PER_NEWCOMER, PER_TRANSACTION};
use super::process::Pid;
use crate::base::parallel::lock;

/// How long a daemon that is stopping lets transactions go on.
const GRACE: Duration = Duration::from_secs(5);
/// How long a client counts as a newcomer, and how long none is let in after a shortage.
const SETTLING: Duration = Duration::from_secs(1);

/// Tells the connections of one process from those of another.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Client {
    pub pid: Pid,
    /// What it calls itself, since processes outside the daemon's container all have the id 0. A
    /// client of the first release gives none.
    pub token: Option<u64>,
}

/// Why a connection is not served.
pub(super) enum Refusal {
    Stopping,
    Full,
}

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
    client: Client,
    activity: Activity,
    /// When its client was let in, if this was that client's first connection.
    admitted: Option<Instant>,
}

impl Peer {
    /// The descriptors that it takes, or is about to.
    fn cost(&self) -> u64 {
        match self.activity {
            _ if self.admitted.is_some_and(|at| at.elapsed() < SETTLING) => PER_NEWCOMER,
            Activity::Idle => 1,
            _ => PER_TRANSACTION,
        }
    }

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
    last_shortage: Option<Instant>,
}

impl Table {
    fn has_room(&self) -> bool {
        let is_short = self.last_shortage.is_some_and(|at| at.elapsed() < SETTLING);
        let taken: u64 = self.peers.values().map(Peer::cost).sum();
        self.peers.is_empty() || (!is_short && taken + PER_NEWCOMER <= capacity::for_clients())
    }

    fn writer(&self) -> Option<&Peer> {
        self.peers.values().find(|peer| matches!(peer.activity, Activity::Writing(_)))
    }
}

#[derive(Default)]
pub(super) struct Peers {
    table: Mutex<Table>,
    left: Condvar,
}

/// A place in the table, given up on drop.
pub(super) struct Registration<'a> {
    peers: &'a Peers,
    number: u64,
}

impl Peers {
    pub(super) fn register(
        &self,
        stream: Arc<UnixStream>,
        client: Client,
    ) -> Result<Registration<'_>, Refusal> {
        let mut table = lock(&self.table);
        if table.is_closing {
            return Err(Refusal::Stopping);
        }
        let is_newcomer = !table.peers.values().any(|peer| peer.client == client);
        // One that gives no token would take a refusal for a failure.
        if is_newcomer && client.token.is_some() && !table.has_room() {
            return Err(Refusal::Full);
        }
        table.issued += 1;
        let (number, admitted) = (table.issued, is_newcomer.then(Instant::now));
        table.peers.insert(number, Peer { stream, client, activity: Activity::Idle, admitted });
        Ok(Registration { peers: self, number })
    }

    /// How many connections have attached so far. It shows a client outside that the daemon moves.
    pub(super) fn served(&self) -> u64 {
        lock(&self.table).issued
    }

    /// Keeps newcomers out for a moment, since the system has refused a thread or a descriptor.
    pub(super) fn note_shortage(&self) {
        lock(&self.table).last_shortage = Some(Instant::now());
    }

    pub(super) fn is_closing(&self) -> bool {
        lock(&self.table).is_closing
    }

    pub(super) fn writer(&self) -> Option<Client> {
        lock(&self.table).writer().map(|writer| writer.client)
    }

    /// Such as `process 4242 (vfs import photos)`.
    pub(super) fn describe_writer(&self) -> Option<String> {
        Some(self.writer()?.pid.describe())
    }

    /// The writer, and the start of its silence.
    pub(super) fn silent_writer(&self) -> Option<(Pid, Instant)> {
        let table = lock(&self.table);
        let writer = table.writer()?;
        let Activity::Writing(Some(since)) = writer.activity else { return None };
        Some((writer.client.pid, since))
    }

    pub(super) fn any_wait_to_write(&self) -> bool {
        lock(&self.table).peers.values().any(|peer| peer.activity == Activity::WaitingToWrite)
    }

    pub(super) fn end_writer_silent_since(&self, since: Instant) {
        let is_silent = |peer: &&Peer| peer.activity == Activity::Writing(Some(since));
        lock(&self.table).peers.values().filter(is_silent).for_each(Peer::hang_up);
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

impl Registration<'_> {
    /// Returns whether the connection is to go on.
    pub(super) fn set(&self, activity: Activity) -> bool {
        let mut table = lock(&self.peers.table);
        table.peers.entry(self.number).and_modify(|peer| peer.activity = activity);
        !(table.is_closing && activity == Activity::Idle)
    }
}

impl Drop for Registration<'_> {
    fn drop(&mut self) {
        lock(&self.peers.table).peers.remove(&self.number);
        self.peers.left.notify_all();
    }
}
