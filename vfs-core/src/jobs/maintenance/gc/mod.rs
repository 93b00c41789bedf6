//! Deleting the objects that nothing refers to, in short batches between other writers.

mod batch;
mod pins;

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::sync::Arc;

pub(super) use batch::delete_unused;
use batch::{Batch, Verdict};
pub(super) use pins::{Pinned, adopt_abandoned, has_pinned_garbage};
use vfs_backends::Scan;

use super::packs::{PartMover, Rewrite, SHORT_WAIT, delete_retired, retire_orphans, rewrite_packs};
use super::retrain::retrain;
use crate::base::model::{ContentHash, Time};
use crate::base::progress::{Observer, Phase};
use crate::open::{Connection, Store};
use crate::storage::rows::schema::{CONTENTS, GARBAGE, LEASES};
use crate::storage::rows::{Key, Writer};
use crate::{Error, Result};
use vfs_backends::Compaction;

/// The most that one batch deletes or rewrites.
const BATCH: BatchLimit = BatchLimit { objects: 8192, bytes: 64 << 20 };

#[derive(Clone, Copy)]
struct BatchLimit {
    objects: u64,
    bytes: u64,
}

/// How to collect garbage.
#[derive(Debug, Default, Clone)]
pub struct GcOptions {
    pub(crate) dry_run: bool,
    retrain: bool,
    shrink: bool,
    #[cfg(feature = "workspaces")]
    pub(crate) discard_uncommitted: bool,
}

impl GcOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only reports what would be freed, without blocking writers.
    #[must_use]
    pub fn dry_run(mut self, dry_run: bool) -> Self {
        self.dry_run = dry_run;
        self
    }

    /// Also trains a new compression dictionary on the content that remains, because the old one
    /// may hold fragments of deleted text. This rewrites every small chunk.
    #[must_use]
    pub fn retrain(mut self, retrain: bool) -> Self {
        self.retrain = retrain;
        self
    }

    /// Also gives the space back to the file system, if that is worth rewriting the store for: if it is at least
    /// 4 MiB and a quarter of the store. Writers wait meanwhile. It applies to SQLite and RocksDB. For other
    /// engines, and for less, there is [`Vault::compact`](crate::Vault::compact).
    #[must_use]
    pub fn shrink(mut self, shrink: bool) -> Self {
        self.shrink = shrink;
        self
    }

    /// Lets [`Vault::gc_workspaces`](crate::Vault::gc_workspaces) delete a removed workspace at once,
    /// even if it has uncommitted files.
    #[cfg(feature = "workspaces")]
    #[must_use]
    pub fn discard_uncommitted(mut self, discard: bool) -> Self {
        self.discard_uncommitted = discard;
        self
    }
}

/// What a `gc` freed. The engine reuses that space; `compact` gives it back to the file system.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct GcReport {
    /// The objects deleted.
    pub objects: u64,
    /// The stored size of those objects, minus any growth from rewriting chunks.
    pub bytes: u64,
    /// The chunks that were rewritten so that their delta base, dictionary, block or pack could be deleted.
    pub rewritten: u64,
    /// Whether [`GcOptions::shrink`] has given the space back.
    pub has_shrunk: bool,
    /// The expired leases that were cleared.
    pub leases: u64,
    /// The packs that stay in the object store for now, because a reader that began earlier may need
    /// them. Their bytes are counted as freed, and a later `gc` deletes them.
    pub packs_waiting: u64,
    /// The addresses that a migration has moved the contents from, and that could not be emptied yet.
    pub former_contents: Vec<String>,
}

pub(crate) fn gc(
    connection: &Arc<Connection>,
    observer: &Observer,
    options: &GcOptions,
) -> Result<GcReport> {
    connection.store()?.require_owner()?;
    let (mut report, mut mover) = (GcReport::default(), PartMover::new(connection));
    let mut freed = collect(connection, observer, options.dry_run, &mut mover, &mut report)?;
    if options.retrain && !options.dry_run {
        freed += retrain(connection, observer, &mut report)?;
        freed += collect(connection, observer, false, &mut mover, &mut report)?;
    }
    // While objects are missing, a pack that has no row may be one that was put back for a repair.
    if connection.read()?.1.state()?.missing_objects == 0 {
        freed += retire_orphans(connection, options.dry_run)? as i64;
    }
    if !options.dry_run {
        rewrite_packs(connection, observer, &mut mover, Rewrite::MostlyDead)?;
        let pending = delete_retired(connection, SHORT_WAIT)?;
        (report.packs_waiting, report.former_contents) = (pending.packs, pending.places);
        (freed, report.rewritten) = (freed + mover.freed, report.rewritten + mover.moved);
    }
    report.bytes = freed.max(0) as u64;
    report.leases = clear_leases(connection, options.dry_run)?;
    // The space is free whether or not this succeeds. It needs room for a copy, which a full disk lacks.
    report.has_shrunk =
        options.shrink && !options.dry_run && shrink(connection, report.bytes).unwrap_or(false);
    Ok(report)
}

fn shrink(connection: &Connection, freed: u64) -> Result<bool> {
    const LEAST: u64 = 4 << 20;
    let store = connection.store()?;
    let is_local = store.config.url.is_none() && store.packs().is_none();
    Ok(is_local
        && freed >= LEAST
        && freed >= store.size_with_packs()? / 4
        && store.backend.compact()? != Compaction::NeedsRewrite)
}

fn begin(connection: &Connection, dry_run: bool) -> Result<(Arc<Store>, Writer)> {
    if dry_run {
        return connection.dry_run_writer();
    }
    let (store, writer) = connection.write()?;
    store.expect_requests().map(|()| (store, writer))
}

fn clear_leases(connection: &Connection, dry_run: bool) -> Result<u64> {
    if connection.read()?.1.rows(&LEASES, &()).next().is_none() {
        return Ok(0);
    }
    let ((store, mut writer), now, mut cleared) = (begin(connection, dry_run)?, Time::now(), 0);
    for row in writer.session.rows(&LEASES, &()) {
        let (key, lease) = row?;
        if lease.expires <= now {
            writer.delete(&LEASES, &key)?;
            // Our copy of a remote's lease is not counted: the lease itself is on the remote.
            cleared += u64::from(lease.remote.is_none());
        }
    }
    if !dry_run && writer.has_changes() {
        store.commit(writer)?;
    }
    Ok(cleared)
}

/// Deletes the garbage in batches, and returns the net number of stored bytes that this freed.
fn collect(
    connection: &Connection,
    observer: &Observer,
    dry_run: bool,
    mover: &mut PartMover<'_>,
    report: &mut GcReport,
) -> Result<i64> {
    let meter = observer.start(Phase::Collecting, None, None);
    let (mut sweep, mut pinned, mut freed) = (Sweep::default(), Pinned::default(), 0);
    let mut limit = if dry_run { BatchLimit { objects: u64::MAX, bytes: u64::MAX } } else { BATCH };
    while !sweep.is_done {
        let (store, mut writer) = begin(connection, dry_run)?;
        let (objects, before) = (store.objects(&writer.session), writer.state.stored_bytes);
        let mut next = sweep.clone();
        next.candidates.extend(adopt_abandoned(&store, &mut writer, &objects)?);
        pinned.refresh(&objects)?;
        let mut batch = Batch::new(writer, objects, &pinned, dry_run);
        next.advance(&mut batch, limit)?;
        let Batch { mut writer, done, packable, .. } = batch;
        let batch_freed = before as i64 - writer.state.stored_bytes as i64;
        if !dry_run && writer.has_changes() {
            writer.state.gc_runs += 1;
            match store.commit(writer) {
                Err(Error::DiskFull) if limit.objects > 1 => {
                    limit = BatchLimit {
                        objects: limit.objects / 8 + u64::from(limit.objects < 8),
                        bytes: limit.bytes / 8 + 1,
                    };
                    continue;
                }
                committed => committed?,
            }
            packable.into_iter().try_for_each(|part| mover.add(part))?;
        }
        (sweep, freed) = (next, freed + batch_freed);
        report.objects += done.objects;
        report.rewritten += done.rewritten;
        meter.advance(done.objects, done.bytes)?;
    }
    Ok(freed)
}

/// The progress of a collection, which has three phases. The first deletes the objects that nothing
/// needs, and that removes the deltas of most garbage bases too. The second rewrites the live
/// deltas of the remaining bases, so that those can be deleted. The third does the same for the
/// chunks that are left in blocks which are now mostly dead.
#[derive(Default, Clone)]
struct Sweep {
    may_rewrite: bool,
    /// The last row of `garbage` that was read.
    position: Option<ContentHash>,
    /// The objects to examine before the next row of `garbage`.
    candidates: Vec<ContentHash>,
    /// The delta bases that wait for the second phase.
    postponed: BTreeSet<ContentHash>,
    /// The blocks that have lost a chunk, and wait for the third.
    thinned: BTreeSet<ContentHash>,
    is_done: bool,
}

impl Sweep {
    fn advance(
        &mut self,
        batch: &mut Batch<'_>,
        BatchLimit { objects, bytes }: BatchLimit,
    ) -> Result<()> {
        let session = batch.objects.session.clone();
        let mut rest = Scan::all();
        self.position.inspect(|hash| rest.advance_past(&hash.0));
        let mut rows = session.range(&GARBAGE, rest);
        while batch.done.objects + batch.done.rewritten < objects && batch.done.bytes < bytes {
            if let Some(hash) = self.candidates.pop() {
                if batch.collect(&hash, self.may_rewrite, &mut self.candidates)? == Verdict::IsBase
                {
                    self.postponed.insert(hash);
                }
                self.thinned.extend(batch.thinned.drain(..));
            } else if let Some((hash, ())) = rows.next().transpose()? {
                self.position = Some(hash);
                self.candidates.push(hash);
            } else if !self.may_rewrite {
                self.may_rewrite = true;
                self.candidates.extend(std::mem::take(&mut self.postponed));
                session.prefetch(CONTENTS, self.candidates.iter().map(Key::to_bytes));
                // Take the bases of one block together. An error comes again when its base is read.
                let origin = |hash: &ContentHash| batch.objects.origin(hash).ok().flatten();
                self.candidates.sort_by_cached_key(|hash| Reverse(origin(hash)));
            } else if !self.thinned.is_empty() {
                batch.empty_blocks(&mut self.thinned)?;
            } else {
                self.is_done = true;
                break;
            }
        }
        Ok(())
    }
}
