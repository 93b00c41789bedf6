//! The connections that make storage calls, and which of them has the writer lock.

use std::collections::HashMap;
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Condvar, Mutex};
use std::time::{Duration, Instant};

use super::capacity::{self, PER_NEWCOMER, PER_TRANSACTION};
use super::process::Pid;
use crate::base::parallel::lock;

/// How long a stopping daemon waits for open transactions to finish.
const GRACE: Duration = Duration::from_secs(5);
/// How long a client counts as a newcomer, and how long new clients are refused after a shortage of
/// threads or descriptors.
const SETTLING: Duration = Duration::from_secs(1);

/// Tells the connections of one process from those of another.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Client {
    pub pid: Pid,
    /// The random token that the client sent. The pid is not enough, since all processes outside
    /// the daemon's container have pid 0. Clients of the first release send no token.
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
    /// The connection holds the writer lock. The time is when the daemon began to wait for its next
    /// call. It is `None` during a call, and if the client has said that it may be silent.
    Writing(Option<Instant>),
}

/// One attached connection.
struct Peer {
    stream: Arc<UnixStream>,
    client: Client,
    activity: Activity,
    /// When the client was admitted, if this was its first connection.
    admitted: Option<Instant>,
}

impl Peer {
    /// The estimated number of file descriptors that the connection uses, or is about to use.
    fn cost(&self) -> u64 {
        match self.activity {
            _ if self.admitted.is_some_and(|at| at.elapsed() < SETTLING) => PER_NEWCOMER,
            Activity::Idle => 1,
            _ => PER_TRANSACTION,
        }
    }

    /// Shuts the socket down. The connection's thread then gets an error, and drops its transaction
    /// or pin.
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
    /// Notified whenever a connection leaves the table.
    left: Condvar,
}

/// A connection's entry in the table, which is removed on drop.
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
        // A client without a token is never refused, because it would fail instead of retrying.
        if is_newcomer && client.token.is_some() && !table.has_room() {
            return Err(Refusal::Full);
        }
        table.issued += 1;
        let (number, admitted) = (table.issued, is_newcomer.then(Instant::now));
        table.peers.insert(number, Peer { stream, client, activity: Activity::Idle, admitted });
        Ok(Registration { peers: self, number })
    }

    /// How many connections have attached so far. A refused client uses this to see that the daemon
    /// is making progress.
    pub(super) fn served(&self) -> u64 {
        lock(&self.table).issued
    }

    /// Records that the system refused a thread or a descriptor, which keeps new clients out for a
    /// moment.
    pub(super) fn note_shortage(&self) {
        lock(&self.table).last_shortage = Some(Instant::now());
    }

    pub(super) fn is_closing(&self) -> bool {
        lock(&self.table).is_closing
    }

    pub(super) fn writer(&self) -> Option<Client> {
        lock(&self.table).writer().map(|writer| writer.client)
    }

    /// Describes the holder of the writer lock, as in `process 4242 (vfs import photos)`.
    pub(super) fn describe_writer(&self) -> Option<String> {
        Some(self.writer()?.pid.describe())
    }

    /// The holder of the writer lock, and since when the daemon has been waiting for its next call.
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

    /// Closes idle connections at once, and the others after at most [`GRACE`]. Returns when every
    /// connection has ended and released what it held.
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
    /// Records what the connection is doing. Returns `false` if it should close, because it is idle
    /// and the daemon is stopping.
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
