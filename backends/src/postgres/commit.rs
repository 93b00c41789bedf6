//! Applying a batch, and finding out whether it was committed when the connection is lost.
//!
//! Each commit adds a row to `vfs_commits` with the next commit number and its writer's random
//! token. The token works as an idempotency key: a writer whose commit is in doubt reads the row
//! with that number, and sees whether the token is its own.

use std::collections::VecDeque;
use std::time::{Duration, Instant};
use std::{mem, thread};

use super::connection::{Reply, byte_strings, column, int};
use super::fault::Fault;
use super::fetcher::{MAX_RESUMES, ServerTransaction};
use super::pool::{Cleanup, PooledConnection};
use super::store::{LastCommit, Store};
use super::tables::stored_key;
use super::transaction::Purpose;
use super::writer_lock::WriterLock;
use crate::{Batch, Change, CommitError, Durability, Error, Result};

/// How many rows `vfs_commits` keeps. A writer can check on its commit until this many more have
/// been made.
const REMEMBERED_COMMITS: i64 = 1 << 16;
/// A batch is sent in slices of about this size, so that the server can start before all of it has
/// arrived.
const SLICE_BYTES: usize = 1 << 20;
const STATEMENTS_IN_FLIGHT: usize = 8;
const PAUSE: Duration = Duration::from_millis(200);

/// Commits `batch`, retrying on a new connection if that is known to be safe.
pub(super) fn commit(
    store: &Store,
    mut lock: WriterLock,
    batch: &Batch,
) -> Result<(), CommitError> {
    let mut resumes = 0..MAX_RESUMES;
    loop {
        let mut is_in_doubt = false;
        let lost = match apply(store, &lock, &lock.pooled, batch, &mut is_in_doubt) {
            Ok(()) => {
                lock.pooled.cleanup = Cleanup::Nothing;
                return Ok(());
            }
            // After `COMMIT` was sent, only an error from the server itself proves that it did not
            // commit.
            Err(Fault::Failed(error @ Error::Other(_))) if is_in_doubt => {
                return Err(CommitError::Unknown(error));
            }
            Err(Fault::Failed(error)) => return Err(CommitError::NotApplied(error)),
            Err(lost) => lost,
        };
        if !is_in_doubt {
            lock.resume(store).map_err(CommitError::NotApplied)?;
        } else if was_made(store, &mut lock)? {
            return Ok(());
        }
        if resumes.next().is_none() {
            return Err(CommitError::NotApplied(lost.into_error(store.pool.url())));
        }
    }
}

/// Commits `batch` on a second connection, because a `COMMIT` would release `lock`. Returns `false`,
/// with nothing committed, if there is none to be had: those of a full server may be waiting for `lock`.
///
/// If the lock is lost just then, another writer may take it. Both commits have the same number,
/// which is the primary key of `vfs_commits`, so only one of them can be made.
pub(super) fn commit_keeping_lock(
    store: &Store,
    lock: &mut WriterLock,
    batch: &Batch,
) -> Result<bool, CommitError> {
    let begin = |mut pooled: PooledConnection| {
        pooled.cleanup = Cleanup::RollbackAndWait;
        pooled.begin(Purpose::Write)?.wait()?;
        Ok(pooled)
    };
    let Ok(mut second) = store.pool.run_once(begin) else { return Ok(false) };
    let is_still_held = lock.pooled.run("SELECT").is_ok();
    if !is_still_held {
        lock.resume(store).map_err(CommitError::NotApplied)?;
    }
    let mut is_in_doubt = false;
    match apply(store, lock, &second, batch, &mut is_in_doubt) {
        Ok(()) => second.cleanup = Cleanup::Nothing,
        Err(Fault::Lost(_)) if !is_in_doubt => return Ok(false),
        Err(fault) => {
            let is_refusal =
                matches!(&fault, Fault::Failed(error) if !matches!(error, Error::Other(_)));
            let cause = fault.into_error(store.pool.url());
            drop(second);
            if is_refusal || !is_in_doubt {
                return Err(CommitError::NotApplied(cause));
            } else if !is_recorded(store, lock)? {
                // The lock does not wait for the second connection, whose commit may yet be made.
                return Err(CommitError::Unknown(cause));
            }
        }
    }
    lock.last_commit = LastCommit { number: lock.last_commit.number + 1, token: lock.token };
    Ok(true)
}

/// Whether `vfs_commits` has this writer's commit. Fails if it has another in its place.
fn is_recorded(store: &Store, lock: &WriterLock) -> Result<bool, CommitError> {
    let (number, token) = (lock.last_commit.number + 1, lock.token);
    let query = format!("SELECT token FROM {} WHERE number = $1", store.tables.commits);
    let (since, timeout) = (Instant::now(), store.options.lock_timeout);
    let rows = loop {
        match store.pool.run(|pooled| pooled.ask(&query, vec![int(number)])) {
            Err(Error::Server(_)) if since.elapsed() < timeout => thread::sleep(PAUSE),
            rows => break rows,
        }
    };
    let found = rows.and_then(|rows| rows.first().map(|row| column::<i64>(row, 0)).transpose());
    match found.map_err(CommitError::Unknown)? {
        Some(other) if other != token => Err(CommitError::NotApplied(Error::Interrupted)),
        found => Ok(found.is_some()),
    }
}

/// Finds out whether a commit that is in doubt was made. `Ok(false)` means that it was not, that
/// nobody else has committed, and that `lock` is held again.
fn was_made(store: &Store, lock: &mut WriterLock) -> Result<bool, CommitError> {
    if is_recorded(store, lock)? {
        return Ok(true);
    }
    // The commit may still be in flight. Once we hold the lock again, it has either been made or
    // never will be.
    match lock.resume(store) {
        Ok(()) => Ok(false),
        Err(_) if is_recorded(store, lock)? => Ok(true),
        Err(Error::Interrupted) => {
            Err(CommitError::Unknown(store.pool.url().failure("it has no record of that commit")))
        }
        Err(error) => Err(CommitError::Unknown(error)),
    }
}

/// Pipelines the batch's statements and `COMMIT` on `pooled`, and sets `is_in_doubt` just before
/// sending `COMMIT`. There is no need to wait for the earlier replies first: after a failed
/// statement, the server treats `COMMIT` as a rollback.
fn apply(
    store: &Store,
    lock: &WriterLock,
    pooled: &PooledConnection,
    batch: &Batch,
    is_in_doubt: &mut bool,
) -> Result<(), Fault> {
    let statements = [&store.tables.rows, &store.tables.blobs].map(|table| {
        let put = format!(
            "INSERT INTO {table} SELECT * FROM unnest($1, $2)
             ON CONFLICT (key) DO UPDATE SET value = excluded.value"
        );
        (put, format!("DELETE FROM {table} WHERE key = ANY($1)"))
    });
    let end = end_of_commit(store, lock);
    let (mut slice, mut replies) = (Vec::new(), VecDeque::<Reply<'_>>::new());
    let mut send = |mut slice: Vec<OwnedChange>| {
        keep_last_changes(&mut slice);
        for (holds_blobs, (put, delete)) in [false, true].into_iter().zip(&statements) {
            let (mut keys, mut values, mut deleted) = (Vec::new(), Vec::new(), Vec::new());
            for change in slice.extract_if(.., |change| change.is_blob == holds_blobs) {
                let list = if change.value.is_some() { &mut keys } else { &mut deleted };
                list.push(change.key);
                values.extend(change.value);
            }
            if !deleted.is_empty() {
                replies.push_back(pooled.send(delete, vec![byte_strings(deleted)])?);
            }
            if !keys.is_empty() {
                let rows = vec![byte_strings(keys), byte_strings(values)];
                replies.push_back(pooled.send(put, rows)?);
            }
        }
        let answered = replies.len().saturating_sub(STATEMENTS_IN_FLIGHT);
        replies.drain(..answered).try_for_each(|reply| reply.wait().map(drop))
    };
    let mut bytes = 0;
    batch.try_for_each(|Change { collection, key, value }| {
        let (key, value) = (stored_key(collection, key), value.map(<[u8]>::to_vec));
        bytes += key.len() + value.as_ref().map_or(0, Vec::len);
        slice.push(OwnedChange { is_blob: collection.holds_blobs(), key, value });
        if bytes < SLICE_BYTES {
            return Ok(());
        }
        bytes = 0;
        send(mem::take(&mut slice))
    })?;
    send(slice)?;
    // Set the flag before sending: the send itself can report a connection that was lost after
    // `COMMIT` went out.
    *is_in_doubt = pooled.is_healthy();
    if !*is_in_doubt {
        return Err(Fault::Lost("it was closed".into()));
    }
    let committed = pooled.send_script(&end);
    replies.into_iter().try_for_each(|reply| reply.wait().map(drop))?;
    committed?.wait().map(drop)
}

struct OwnedChange {
    is_blob: bool,
    /// As it is stored, with its collection.
    key: Vec<u8>,
    value: Option<Vec<u8>>,
}

/// Sorts by key, and keeps only the last change to each, because one statement may not touch a row twice.
fn keep_last_changes(slice: &mut Vec<OwnedChange>) {
    slice.reverse();
    slice.sort_by(|a, b| (a.is_blob, &a.key).cmp(&(b.is_blob, &b.key)));
    slice.dedup_by(|a, b| (a.is_blob, &a.key) == (b.is_blob, &b.key));
}

/// The statements that set the durability, record the commit in `vfs_commits`, and commit.
fn end_of_commit(store: &Store, lock: &WriterLock) -> String {
    let durability = match store.options.durability {
        // Every value but `off` already waits for the disk, and some wait for standbys too, so keep
        // it.
        Durability::Full => {
            "SELECT set_config('synchronous_commit', 'on', true)
             WHERE current_setting('synchronous_commit') = 'off'"
        }
        Durability::Relaxed => "SET LOCAL synchronous_commit = off",
    };
    let (commits, number, token) = (&store.tables.commits, lock.last_commit.number + 1, lock.token);
    format!(
        "{durability}; INSERT INTO {commits} VALUES ({number}, {token});
         DELETE FROM {commits} WHERE number = {}; COMMIT",
        number - REMEMBERED_COMMITS
    )
}
