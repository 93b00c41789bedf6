//! A thread that waits for a slow reader, so that the command need not while it holds the vault.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::mem;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};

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
    file: Option<File>,
    /// The part of the file that is still to be sent.
    unsent: std::ops::Range<u64>,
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
        self.memory.is_empty() && self.unsent.is_empty()
    }

    fn push(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.unsent.is_empty() {
            if self.memory.len() < HELD_IN_MEMORY {
                self.memory.extend_from_slice(bytes);
                return Ok(());
            }
            self.unsent = 0..0;
        }
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(tempfile::tempfile()?),
        };
        file.seek(SeekFrom::Start(self.unsent.end))?;
        file.write_all(bytes)?;
        self.unsent.end += bytes.len() as u64;
        Ok(())
    }

    fn pop(&mut self) -> io::Result<Option<Vec<u8>>> {
        if !self.memory.is_empty() {
            return Ok(Some(mem::take(&mut self.memory)));
        }
        let Some(file) = self.file.as_mut().filter(|_| !self.unsent.is_empty()) else {
            return Ok(None);
        };
        let len = READ_BACK_LEN.min(self.unsent.end - self.unsent.start);
        let mut bytes = vec![0; len as usize];
        file.seek(SeekFrom::Start(self.unsent.start))?;
        file.read_exact(&mut bytes)?;
        self.unsent.start += len;
        Ok(Some(bytes))
    }
}
