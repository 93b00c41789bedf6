//! A thread that waits for a slow reader, so that the command need not while it holds the vault.

use std::io::{self, ErrorKind, Read, Write};
use std::mem;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};

use vfs_core::Spool;

use crate::failure::{Failure, Result};

const HELD_IN_MEMORY: usize = 8 << 20;
const READ_BACK_LEN: u64 = 1 << 20;

pub struct Pump {
    shared: Arc<Shared>,
    thread: JoinHandle<()>,
}

#[derive(Default)]
struct Shared {
    backlog: Mutex<Backlog>,
    changed: Condvar,
}

/// Output that is still to be written: first the bytes in memory, then those in the temporary file.
#[derive(Default)]
struct Backlog {
    memory: Vec<u8>,
    /// It is dropped once all of it has been sent.
    file: Option<Spool>,
    is_complete: bool,
    failure: Option<Failure>,
}

impl Pump {
    pub fn start(write: fn(&[u8]) -> Result) -> Result<Self> {
        let shared = Arc::<Shared>::default();
        let theirs = shared.clone();
        let run = move || {
            let failure = theirs.drain(write).err();
            theirs.lock().failure = failure;
        };
        let thread = thread::Builder::new().spawn(run).map_err(Failure::Output)?;
        Ok(Self { shared, thread })
    }

    /// Fails if an earlier write has.
    pub fn push(&self, bytes: &[u8]) -> Result {
        let mut backlog = self.shared.lock();
        backlog.failure.take().map_or(Ok(()), Err)?;
        backlog.push(bytes).map_err(Failure::Spool)?;
        self.shared.changed.notify_one();
        Ok(())
    }

    pub fn finish(self) -> Result {
        self.shared.lock().is_complete = true;
        self.shared.changed.notify_one();
        self.thread.join().map_err(|_| Failure::Output(ErrorKind::Other.into()))?;
        self.shared.lock().failure.take().map_or(Ok(()), Err)
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Backlog> {
        self.backlog.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn drain(&self, write: fn(&[u8]) -> Result) -> Result {
        loop {
            let is_idle = |backlog: &mut Backlog| backlog.is_empty() && !backlog.is_complete;
            let waited = self.changed.wait_while(self.lock(), is_idle);
            let bytes = waited.unwrap_or_else(PoisonError::into_inner).pop();
            match bytes.map_err(Failure::Spool)? {
                Some(bytes) => write(&bytes)?,
                None => return Ok(()),
            }
        }
    }
}

impl Backlog {
    fn is_empty(&self) -> bool {
        self.memory.is_empty() && self.file.is_none()
    }

    fn push(&mut self, bytes: &[u8]) -> io::Result<()> {
        match &mut self.file {
            None if self.memory.len() < HELD_IN_MEMORY => self.memory.write_all(bytes),
            Some(file) => file.write_all(bytes),
            none => none.insert(Spool::new()?).write_all(bytes),
        }
    }

    fn pop(&mut self) -> io::Result<Option<Vec<u8>>> {
        if !self.memory.is_empty() {
            return Ok(Some(mem::take(&mut self.memory)));
        }
        let (Some(file), mut bytes) = (&mut self.file, Vec::new()) else { return Ok(None) };
        if (file.take(READ_BACK_LEN).read_to_end(&mut bytes)? as u64) < READ_BACK_LEN {
            self.file = None;
        }
        Ok(Some(bytes))
    }
}
