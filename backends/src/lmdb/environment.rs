//! Opening and closing LMDB and starting its read transactions, safely even if a process in another
//! container has the same process id. `reader_lock` explains the problem.

use std::io::ErrorKind;
use std::ops::Deref;
use std::path::Path;
use std::sync::{Arc, Mutex};

use heed::{Env, EnvFlags, EnvOpenOptions, MdbError, RoTxn, WithoutTls};

use super::failure;
use super::reader_lock::{self, Mode, ReaderLock};
use crate::directory::{Access, disk};
use crate::turns::{Wait, lock};
use crate::{OpenOptions, Result};

pub(super) const MAX_READERS: u32 = 1000;

/// A multiple of every page size.
const MAP_UNIT: u64 = 1 << 24;

/// The maps that could not be closed yet, because another process with the same id was reading.
/// This mutex is held during every open and close, since closing a file descriptor would release
/// the POSIX locks of a map that was just opened.
static UNCLOSED: Mutex<Vec<Map>> = Mutex::new(Vec::new());

/// An open LMDB environment, which is a memory map of its data file.
struct Map {
    // Fields drop in this order, so that LMDB closes while the reader lock is held.
    env: Env<WithoutTls>,
    /// `None` on read-only media, where LMDB lists no readers.
    reader_lock: Option<ReaderLock>,
}

pub(super) struct Environment {
    /// `None` only during drop.
    map: Option<Map>,
    /// The number of open views. The reader lock is held while this is above zero.
    views: Mutex<usize>,
    options: OpenOptions,
}

/// Counts one open view until it is dropped. It must outlive the view's transaction.
pub(super) struct ReaderGuard(Arc<Environment>);

/// The outcome of one attempt to open the environment.
enum Attempt {
    Opened(Map),
    /// Another user of the store is in the way for now. The text describes it.
    Blocked(Option<String>),
}

impl Environment {
    pub fn open(dir: &Path, access: Access, wait: &mut Wait<'_>) -> Result<Arc<Self>> {
        loop {
            match Map::try_open(dir, access)? {
                Attempt::Blocked(holder) => wait.pause(|| holder.clone())?,
                Attempt::Opened(map) => {
                    let options = OpenOptions { give_up_opening: None, ..wait.options().clone() };
                    return Ok(Arc::new(Self { map: Some(map), views: Mutex::new(0), options }));
                }
            }
        }
    }

    pub fn begin_read(self: &Arc<Self>) -> Result<(ReaderGuard, RoTxn<'static, WithoutTls>)> {
        let mut wait = None;
        while !self.try_count_view()? {
            wait.get_or_insert_with(|| Wait::begin(&self.options)).pause(reader_lock::holder)?;
        }
        let guard = ReaderGuard(Arc::clone(self));
        Ok((guard, begin_read(self).map_err(failure)?))
    }

    /// Counts a new view, taking the reader lock if it is the first. Returns `false` if that lock
    /// is unavailable.
    fn try_count_view(&self) -> Result<bool> {
        let mut views = lock(&self.views);
        let is_locked = *views > 0 || self.map().try_set(Mode::Shared)?;
        *views += usize::from(is_locked);
        Ok(is_locked)
    }

    fn map(&self) -> &Map {
        self.map.as_ref().expect("only `drop` takes the map")
    }
}

impl Deref for Environment {
    type Target = Env<WithoutTls>;

    fn deref(&self) -> &Self::Target {
        &self.map().env
    }
}

impl Drop for Environment {
    fn drop(&mut self) {
        let mut unclosed = lock(&UNCLOSED);
        unclosed.extend(self.map.take());
        close_where_safe(&mut unclosed);
    }
}

impl Drop for ReaderGuard {
    fn drop(&mut self) {
        let mut views = lock(&self.0.views);
        *views -= 1;
        if *views == 0 {
            // If unlocking fails, the only harm is that a process with the same id cannot open the
            // store.
            let _ = self.0.map().try_set(Mode::Unlocked);
        }
    }
}

impl Map {
    fn try_open(dir: &Path, access: Access) -> Result<Attempt> {
        let mut unclosed = lock(&UNCLOSED);
        close_where_safe(&mut unclosed);
        let mut may_have_stale_readers = true;
        loop {
            let env = match map(dir, access) {
                // Another thread is still closing the environment, or it is in `UNCLOSED`.
                Err(heed::Error::EnvAlreadyOpened) => {
                    let own = unclosed.is_empty().then(|| "this process".to_owned());
                    return Ok(Attempt::Blocked(own.or_else(reader_lock::holder)));
                }
                env => env.map_err(failure)?,
            };
            if access == Access::ReadOnly {
                return Ok(Attempt::Opened(Self { env, reader_lock: None }));
            }
            // LMDB takes its lock on this process id when the first read transaction starts.
            match begin_read(&env).map(drop) {
                Err(heed::Error::Io(error)) if reader_lock::is_conflict(&error) => {
                    return Ok(Attempt::Blocked(reader_lock::holder()));
                }
                begun => begun.map_err(failure)?,
            }
            // The reader slots of a killed process that had our id would look like ours, and would
            // keep every freed page from being reused. Only closing the environment clears them, so
            // close it and open it again.
            if std::mem::take(&mut may_have_stale_readers) && env.info().number_of_readers > 1 {
                continue;
            }
            let map = Self { env, reader_lock: Some(ReaderLock::open(dir)?) };
            map.try_set(Mode::Unlocked)?;
            return Ok(Attempt::Opened(map));
        }
    }

    fn try_set(&self, mode: Mode) -> std::io::Result<bool> {
        self.reader_lock.as_ref().map_or(Ok(true), |lock| lock.try_set(mode))
    }
}

/// Closes each map on which no other process with our id is reading.
fn close_where_safe(maps: &mut Vec<Map>) {
    maps.retain(|map| !map.try_set(Mode::Exclusive).unwrap_or(false));
}

/// Opens the environment with a map twice the size of the file system, so that the disk fills
/// before the map does. The map takes only address space. If that is limited, the size is halved
/// until it fits.
#[allow(unsafe_code)]
fn map(dir: &Path, access: Access) -> heed::Result<Env<WithoutTls>> {
    let wanted = match disk::space(dir)?.total {
        0 => 1 << 40,
        total => total.saturating_mul(2).clamp(1 << 36, 1 << 45),
    };
    let mut units = wanted.min(isize::MAX as u64) / MAP_UNIT;
    let flags = match access {
        Access::ReadOnly => EnvFlags::READ_ONLY | EnvFlags::NO_LOCK,
        Access::Create | Access::Write => EnvFlags::empty(),
    };
    loop {
        let mut options = EnvOpenOptions::new().read_txn_without_tls();
        options.map_size((units * MAP_UNIT) as usize).max_readers(MAX_READERS);
        // SAFETY: only LMDB changes the file, and it does so under its locks. They are off only in
        // a directory that cannot be written.
        match unsafe { options.flags(flags).open(dir) } {
            Err(heed::Error::Io(error)) if error.kind() == ErrorKind::OutOfMemory && units > 1 => {
                units /= 2;
            }
            opened => return opened,
        }
    }
}

fn begin_read(env: &Env<WithoutTls>) -> heed::Result<RoTxn<'static, WithoutTls>> {
    let begin = || env.clone().static_read_txn();
    match begin() {
        Err(heed::Error::Mdb(MdbError::ReadersFull)) => {
            env.clear_stale_readers().and_then(|_| begin())
        }
        begun => begun,
    }
}
