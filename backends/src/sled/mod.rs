//! sled, with every row in its default tree.
//!
//! sled has no snapshots, so views come from an [`UndoLog`]. It also recovers silently from a
//! truncated log. To detect that, each commit increments a counter in the tree, and a [`Watermark`]
//! records the counter outside it.

mod inventory;
mod journal;
mod reserve;
mod sync;

use std::io::ErrorKind;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use sled::{Db, IVec};

use self::journal::{Draft, Journal};
use self::sync::Syncer;
use crate::directory::{Access, DirectoryStore, Watermark, directory_backend, disk};
use crate::flat::undo::{Live, UndoLog, UndoView};
use crate::flat::{Changes, Span, Store};
use crate::turns::{Wait, lock};
use crate::{CommitError, Direction, Durability, Error, Result};

directory_backend! {
    /// A store in sled, which is written in Rust. One process has it open at a time.
    SledBackend(SledStore)
}

/// The size of sled's cache. sled counts a page by its size on disk, so it uses several times this
/// much memory.
const CACHE_BYTES: u64 = 32 << 20;

/// The key of the commit counter. It sorts after the keys of every collection.
const COMMITS: &[u8] = &[0xff, 0xff];

pub(crate) struct SledStore {
    undo: UndoLog<Rows>,
    rows: Rows,
    // Declared after the two fields above, so that it is dropped after sled has closed.
    syncer: Mutex<Syncer>,
    commits: Watermark,
    dir: PathBuf,
}

#[derive(Clone)]
pub(crate) struct Rows(Arc<Db>);

impl DirectoryStore for SledStore {
    const NAME: &'static str = "sled";
    const SINGLE_PROCESS: bool = true;

    fn open(dir: &Path, access: Access, wait: &mut Wait<'_>) -> Result<Self> {
        let data = dir.join("data");
        match access {
            // sled writes as it opens.
            Access::ReadOnly => return Err(Error::ReadOnly),
            Access::Write => {
                for file in ["db", "conf"].map(|name| data.join(name)) {
                    if disk::file_len(&file)? == 0 {
                        return Err(Error::Damaged(format!(
                            "{} is missing or empty",
                            file.display()
                        )));
                    }
                }
                remove_drafts(&data)?;
                reserve::make_room(dir, &data)?;
                inventory::check_and_remove(dir)?;
            }
            Access::Create => {}
        }
        let rows = Rows(start(&data, wait)?.into());
        let commits = Watermark::open(&dir.join("watermark"), access)?;
        commits.check(|| rows.commits())?;
        if access == Access::Create {
            guarded(|| rows.0.flush())?;
            disk::sync_tree(&data)?;
        } else {
            // sled has just replaced its page table by a rename, and does not sync the directory.
            disk::sync(&data)?;
        }
        reserve::replenish(dir, &data);
        let syncer = Syncer::open(dir, &data)?.into();
        let undo = UndoLog::new(rows.clone());
        let store = Self { undo, rows, syncer, commits, dir: dir.to_owned() };
        store.finish_journal()?;
        Ok(store)
    }
}

impl SledStore {
    /// Applies the journal's commit if it is the next in sequence, and removes the journal.
    fn finish_journal(&self) -> Result<()> {
        let Some(mut journal) = Journal::find(&self.dir)? else { return Ok(()) };
        if self.rows.commits()?.checked_add(1) == Some(journal.number) {
            while let Some(slice) = journal.next_slice()? {
                guarded(|| self.rows.0.apply_batch(slice))?;
            }
            // Sync even under relaxed durability: once the journal is removed, a loss of power
            // could otherwise leave half of the commit.
            self.finish_commit(sled::Batch::default(), journal.number, Durability::Full)?;
        }
        journal.remove(&self.dir)
    }

    /// Applies the last batch of a commit together with the new commit counter, and flushes.
    fn finish_commit(
        &self,
        mut batch: sled::Batch,
        number: u64,
        durability: Durability,
    ) -> Result<()> {
        batch.insert(COMMITS, &number.to_be_bytes());
        guarded(|| self.rows.0.apply_batch(batch).and_then(|()| self.rows.0.flush()))?;
        if durability == Durability::Full {
            lock(&self.syncer).sync()?;
            self.commits.raise(number);
        }
        reserve::replenish(&self.dir, &self.dir.join("data"));
        Ok(())
    }
}

/// Removes sled's temporary page tables. As it opens, sled writes its page table to a temporary
/// file and renames it. If a killed process left such a file, sled would mistake it for the table
/// and never open again.
fn remove_drafts(data: &Path) -> std::io::Result<()> {
    for entry in std::fs::read_dir(data)? {
        let path = entry?.path();
        if path.extension().is_some_and(|ending| ending == "generating") {
            std::fs::remove_file(path)?;
        }
    }
    Ok(())
}

fn start(data: &Path, wait: &mut Wait<'_>) -> Result<Db> {
    loop {
        let config = sled::Config::new().path(data).cache_capacity(CACHE_BYTES);
        match guarded(|| config.flush_every_ms(None).open()) {
            // sled's background threads hold its file lock for a moment after the `Db` is dropped.
            Err(Error::Io(error)) if error.to_string().starts_with("could not acquire lock") => {
                wait.pause(|| None)?;
            }
            started => return started,
        }
    }
}

impl Store for SledStore {
    type View = UndoView<Rows>;

    fn view(&self) -> Result<Self::View> {
        Ok(self.undo.view())
    }

    fn apply(
        &self,
        view: Self::View,
        changes: &Changes<'_>,
        durability: Durability,
    ) -> Result<(), CommitError> {
        drop(view);
        // After a failed write sled stops working, even for reads, so check for room first. Allow
        // for several copies of the data, because sled logs a page again as it grows.
        let is_large = changes.len() > journal::SLICE;
        let copies = 3 + usize::from(is_large);
        disk::require_room(&self.dir, copies * changes.bytes()).map_err(CommitError::NotApplied)?;
        let commits = self.rows.commits().map_err(CommitError::NotApplied)?.saturating_add(1);
        if is_large {
            let draft =
                Draft::write(&self.dir, commits, changes).map_err(CommitError::NotApplied)?;
            let apply = |_: &Rows| draft.publish(&self.dir).and_then(|()| self.finish_journal());
            return self.undo.commit(changes, apply);
        }
        self.undo.commit(changes, |_| {
            let mut batch = sled::Batch::default();
            changes.try_for_each(|key, value, _| {
                match value {
                    Some(value) => batch.insert(key, value),
                    None => batch.remove(key),
                }
                Ok::<_, Error>(())
            })?;
            self.finish_commit(batch, commits, durability)
        })
    }
}

impl Rows {
    fn commits(&self) -> Result<u64> {
        let Some(count) = self.get(COMMITS)? else { return Ok(0) };
        let count = count.as_ref().try_into().map(u64::from_be_bytes);
        count.map_err(|_| Error::Damaged("the count of commits is invalid".into()))
    }
}

impl Live for Rows {
    type Bytes = IVec;

    fn get(&self, key: &[u8]) -> Result<Option<IVec>> {
        guarded(|| self.0.get(key))
    }

    fn rows(&self, span: Span<'_>) -> impl Iterator<Item = Result<(IVec, IVec)>> {
        let mut range = self.0.range(span.start..span.end);
        std::iter::from_fn(move || {
            let next = || match span.direction {
                Direction::Forward => range.next().transpose(),
                Direction::Backward => range.next_back().transpose(),
            };
            guarded(next).transpose()
        })
    }
}

/// Calls into sled, and turns a panic into [`Error::Damaged`]: some damage makes sled fail an
/// assertion.
fn guarded<T>(call: impl FnOnce() -> sled::Result<T>) -> Result<T> {
    let Ok(result) = catch_unwind(AssertUnwindSafe(call)) else {
        return Err(Error::Damaged("sled found its files inconsistent".into()));
    };
    result.map_err(|error| match error {
        sled::Error::Io(error)
            if !matches!(error.kind(), ErrorKind::UnexpectedEof | ErrorKind::NotFound) =>
        {
            error.into()
        }
        _ => Error::Damaged(error.to_string()),
    })
}
