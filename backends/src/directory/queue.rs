//! The order in which processes get a file lock.
//!
//! A process that has to wait takes a ticket, numbered by the clock. Only the owner of the oldest
//! ticket tries the lock. Every other waiter sleeps until the ticket just ahead of its own is
//! dropped, so a release wakes one process however many are waiting. The queue provides only
//! fairness: mutual exclusion holds even against a process that ignores the queue.

use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Condvar, Mutex};
use std::thread;
use std::time::{Duration, SystemTime};

use super::claims::{self, Claim, LiveClaim};
use super::disk;
use crate::Result;
use crate::turns::lock;

pub(super) struct Queue {
    dir: PathBuf,
    /// Each watch is kept until its ticket ends, so that repeated waits behind a suspended process
    /// share one thread.
    watches: Mutex<Vec<Arc<Watch>>>,
}

/// A place in the queue, given up on drop.
pub(super) struct Ticket {
    number: u64,
    _claim: Option<Claim>,
}

/// Signals when another process's ticket ends. `flock` has no timeout, so a separate thread blocks
/// in that call.
pub(super) struct Watch {
    ticket: LiveClaim,
    has_ended: Mutex<bool>,
    ended: Condvar,
}

impl Queue {
    pub fn new(dir: PathBuf) -> Self {
        Self { dir, watches: Mutex::default() }
    }

    /// Creates the directory in advance, since the disk may be full when it is needed.
    pub fn prepare(&self) -> Result<()> {
        Ok(disk::create_private(&self.dir)?)
    }

    /// The ticket whose owner is next to get the lock.
    pub fn first(&self) -> io::Result<Option<LiveClaim>> {
        claims::first_live(&self.dir, claims::listed(&self.dir)?)
    }

    pub fn join(&self) -> io::Result<Ticket> {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64;
        // A clock that has been set back must not let a newcomer go first.
        let last = claims::listed(&self.dir)?.pop().unwrap_or(0);
        let number = now.max(last.saturating_add(1));
        // If the ticket's file cannot be created, as on a full disk, wait without it. Only fairness
        // suffers.
        let claim = Claim::new(&self.dir, number).ok();
        Ok(Ticket { number: claim.as_ref().map_or(number, |claim| claim.number), _claim: claim })
    }

    /// The ticket just ahead of `own`, or `None` if `own` is the first.
    pub fn ahead_of(&self, own: &Ticket) -> io::Result<Option<LiveClaim>> {
        let older = claims::listed(&self.dir)?.into_iter().filter(|number| *number < own.number);
        claims::first_live(&self.dir, older.rev())
    }

    /// Starts watching `ticket`, unless it is watched already. Fails if no thread can be spawned.
    pub fn watch(&self, ticket: LiveClaim) -> io::Result<Arc<Watch>> {
        let mut watches = lock(&self.watches);
        watches.retain(|watch| !*lock(&watch.has_ended));
        if let Some(known) = watches.iter().find(|watch| watch.ticket.number == ticket.number) {
            return Ok(Arc::clone(known));
        }
        let watch = Arc::new(Watch { ticket, has_ended: false.into(), ended: Condvar::new() });
        let watched = Arc::clone(&watch);
        thread::Builder::new().name("vfs-queue".into()).spawn(move || {
            watched.ticket.wait_for_end();
            *lock(&watched.has_ended) = true;
            watched.ended.notify_all();
        })?;
        watches.push(Arc::clone(&watch));
        Ok(watch)
    }
}

impl Watch {
    /// Sleeps until the ticket ends or `timeout` has passed, and returns whether the ticket has
    /// left the queue.
    pub fn leaves_within(&self, timeout: Duration) -> io::Result<bool> {
        drop(self.ended.wait_timeout_while(lock(&self.has_ended), timeout, |ended| !*ended));
        Ok(*lock(&self.has_ended) || self.ticket.is_removed()?)
    }
}
