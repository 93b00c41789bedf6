//! Deleting the objects that nothing refers to, in short batches between other writers.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use vfs_backends::Scan;

use super::retrain::retrain;
use crate::base::model::{ContentHash, Time};
use crate::base::progress::{Observer, Phase};
use crate::open::{Connection, Store};
use crate::storage::content::{
    Effort, Ledger, Object, Objects, Piece, Unpacked, as_delta, as_plain, into_blocks,
};
use crate::storage::rows::schema::{CONTENTS, CONTENTS_META, DELTAS, GARBAGE, LEASES, STAGED};
use crate::storage::rows::{Key, Writer};
use crate::{Error, Result};

/// The most that one batch deletes or rewrites.
const BATCH: BatchLimit = BatchLimit { objects: 8192, bytes: 64 << 20 };

/// `gc` packs the chunks that it saves from blocks about this many bytes at a time.
const SAVED_AT_ONCE: usize = 2 << 20;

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
    /// The chunks that were rewritten so that their delta base, dictionary or block could be deleted.
    pub rewritten: u64,
    /// The expired leases that were cleared.
    pub leases: u64,
}

pub(crate) fn gc(
    connection: &Connection,
    observer: &Observer,
    options: &GcOptions,
) -> Result<GcReport> {
    let mut report = GcReport::default();
    let mut freed = collect(connection, observer, options.dry_run, &mut report)?;
    if options.retrain && !options.dry_run {
        freed += retrain(connection, observer, &mut report)?;
        freed += collect(connection, observer, false, &mut report)?;
    }
    report.bytes = freed.max(0) as u64;
    report.leases = clear_leases(connection, options.dry_run)?;
    Ok(report)
}

fn begin(connection: &Connection, dry_run: bool) -> Result<(Arc<Store>, Writer)> {
    if dry_run { connection.dry_run_writer() } else { connection.write() }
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
        let mut batch = Batch::new(writer, objects, &pinned);
        next.advance(&mut batch, limit)?;
        let Batch { mut writer, done, .. } = batch;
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
        }
        (sweep, freed) = (next, freed + batch_freed);
        report.objects += done.objects;
        report.rewritten += done.rewritten;
        meter.advance(done.objects, done.bytes)?;
    }
    Ok(freed)
}

/// Turns the objects staged by writers whose pins have ended into garbage, and returns their
/// hashes.
pub(super) fn adopt_abandoned(
    store: &Store,
    writer: &mut Writer,
    objects: &Objects,
) -> Result<Vec<ContentHash>> {
    let rows: Vec<_> = objects.session.rows(&STAGED, &()).collect::<Result<_>>()?;
    let live = if rows.is_empty() { Vec::new() } else { store.backend.live_pins()? };
    let mut abandoned = Vec::new();
    for (key, hashes) in
        rows.into_iter().filter(|((pin, _), _)| !live.iter().any(|live| live.0 == *pin))
    {
        writer.delete(&STAGED, &key)?;
        let stored = objects.contains(&hashes)?;
        abandoned.extend(
            hashes.into_iter().zip(stored).filter_map(|(hash, stored)| stored.then_some(hash)),
        );
    }
    let mut ledger = Ledger::default();
    ledger.adopt(abandoned.iter().copied());
    ledger.settle(writer, objects).map(|()| abandoned)
}

/// Whether a live writer keeps `gc` from deleting an object that no version refers to.
pub(super) fn has_pinned_garbage(objects: &Objects) -> Result<bool> {
    let mut pinned = Pinned::default();
    pinned.refresh(objects)?;
    let keys: Vec<&[u8]> = pinned.hashes.iter().map(|hash| &hash.0[..]).collect();
    Ok(objects.session.contains(GARBAGE.id, &keys)?.contains(&true))
}

/// Deletes those of `blocks` that no chunk and no live writer needs.
pub(super) fn delete_unused(
    writer: Writer,
    objects: Objects,
    pinned: &mut Pinned,
    blocks: Vec<ContentHash>,
) -> Result<Writer> {
    pinned.refresh(&objects)?;
    let mut batch = Batch::new(writer, objects, pinned);
    blocks.iter().try_for_each(|block| batch.collect(block, false, &mut Vec::new()).map(drop))?;
    Ok(batch.writer)
}

/// The objects that live writers have staged or reused, and all that those objects depend on.
#[derive(Default)]
pub(super) struct Pinned {
    rows: HashSet<(u64, u32)>,
    hashes: HashSet<ContentHash>,
}

impl Pinned {
    fn refresh(&mut self, objects: &Objects) -> Result<()> {
        for row in objects.session.rows(&STAGED, &()) {
            let (key, mut unvisited) = row?;
            // A scan still shows the rows that this batch has deleted.
            if objects.session.get(&STAGED, &key)?.is_none() || !self.rows.insert(key) {
                continue;
            }
            while let Some(hash) = unvisited.pop() {
                // A held object already has a reference on each object that it needs.
                if self.hashes.insert(hash) && objects.session.get(&CONTENTS_META, &hash)?.is_none()
                {
                    unvisited.extend(objects.needs(&hash)?.into_iter().map(|need| need.hash()));
                }
            }
        }
        Ok(())
    }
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

#[derive(PartialEq, Eq)]
enum Verdict {
    /// The object was deleted, or is not garbage.
    Settled,
    /// The object is garbage, but deltas still use it as their base.
    IsBase,
}

struct Batch<'a> {
    writer: Writer,
    objects: Objects,
    pinned: &'a HashSet<ContentHash>,
    done: GcReport,
    /// The blocks of the chunks that were deleted.
    thinned: Vec<ContentHash>,
}

impl<'a> Batch<'a> {
    fn new(writer: Writer, objects: Objects, pinned: &'a Pinned) -> Self {
        let (done, thinned) = Default::default();
        Self { writer, objects, pinned: &pinned.hashes, done, thinned }
    }

    /// Deletes an object if it is garbage, and adds what it needed to `next`.
    fn collect(
        &mut self,
        hash: &ContentHash,
        may_rewrite: bool,
        next: &mut Vec<ContentHash>,
    ) -> Result<Verdict> {
        let record = self.objects.session.get(&CONTENTS_META, hash)?;
        let Some(record) = record.filter(|record| record.refs == 0 && !self.pinned.contains(hash))
        else {
            return Ok(Verdict::Settled);
        };
        if record.as_base > 0 && !(may_rewrite && self.free_deltas_of(hash, next)?) {
            return Ok(Verdict::IsBase);
        }
        let state = &mut self.writer.state;
        state.dictionary.take_if(|dictionary| dictionary == hash);
        if record.missing {
            state.missing_objects = state.missing_objects.saturating_sub(1);
        } else {
            let body = self.objects.body(hash)?;
            state.stored_bytes = state.stored_bytes.saturating_sub(body.len() as u64);
            self.writer.set_body(CONTENTS, hash.to_bytes(), None, true);
            let object = Object::parse(hash, &body)?;
            if let Object::InBlock(location) = &object {
                self.thinned.push(location.block);
            }
            for need in object.needs() {
                Ledger::release(&mut self.writer, hash, need)?;
                next.push(need.hash());
            }
            (self.done.objects, self.done.bytes) =
                (self.done.objects + 1, self.done.bytes + body.len() as u64);
        }
        self.writer.delete(&CONTENTS_META, hash)?;
        self.writer.delete(&GARBAGE, hash).map(|_| Verdict::Settled)
    }

    /// Rewrites the deltas on `base`: the first in full, and the others against the first. Returns
    /// whether none is left.
    fn free_deltas_of(&mut self, base: &ContentHash, next: &mut Vec<ContentHash>) -> Result<bool> {
        let session = self.objects.session.clone();
        let dictionary = self.objects.current_dictionary(self.writer.state.dictionary);
        let mut first: Option<(ContentHash, Vec<u8>)> = None;
        for row in session.rows(&DELTAS, base) {
            let (key @ (_, delta), ()) = row?;
            // Try to delete the delta first: if it is garbage too, it is not worth rewriting.
            if session.get(&DELTAS, &key)?.is_some() {
                // Reading the delta proves that its chain has no cycle, so the recursion ends.
                self.objects.chunk(&delta)?;
                self.collect(&delta, true, next)?;
            }
            if session.get(&DELTAS, &key)?.is_none() {
                continue;
            }
            let chunk = self.objects.chunk(&delta)?;
            let plain = as_plain(&chunk, dictionary.as_deref());
            let shorter = first
                .as_ref()
                .and_then(|(hash, bytes)| as_delta(&chunk, (*hash, 0, bytes), plain.len()));
            Ledger::rewrite(&mut self.writer, &self.objects, &delta, shorter.unwrap_or(plain))?;
            self.done.rewritten += 1;
            first.get_or_insert((delta, chunk));
        }
        Ok(session.require(&CONTENTS_META, base)?.as_base == 0)
    }

    /// Takes some of `blocks`, and replaces those that are mostly dead.
    fn empty_blocks(&mut self, blocks: &mut BTreeSet<ContentHash>) -> Result<()> {
        let (mut saved, mut read) = (Vec::new(), 0);
        let len =
            |pieces: &[Piece]| pieces.iter().flat_map(|it| &it.chunk).map(Vec::len).sum::<usize>();
        while len(&saved) < SAVED_AT_ONCE
            && read < 8 * SAVED_AT_ONCE
            && let Some(block) = blocks.pop_first()
        {
            if self.pinned.contains(&block) || self.objects.contains(&[block])? == [false] {
                continue;
            }
            match self.live_chunks(&block) {
                Ok((live, total)) => {
                    read += total;
                    saved.extend((2 * len(&live) <= total).then_some(live).into_iter().flatten());
                }
                // The block stays as it is, for `check` to report.
                Err(error) if error.is_damage() => {}
                Err(error) => return Err(error),
            }
        }
        self.done.rewritten += saved.len() as u64;
        // Count the work, so that the batch ends in time.
        self.done.bytes += read as u64;
        let pieces = into_blocks(saved, Effort::QUICK);
        let emptied = Ledger::relocate(&mut self.writer, &self.objects, pieces)?;
        emptied.iter().try_for_each(|block| self.collect(block, false, &mut Vec::new()).map(drop))
    }

    /// The chunks whose rows still point into `block`, and the length of all that it holds.
    fn live_chunks(&self, block: &ContentHash) -> Result<(Vec<Piece>, usize)> {
        let Unpacked { bytes, chunks } = self.objects.unpack(block)?;
        let keys = Vec::from_iter(chunks.iter().map(|(hash, _)| hash.to_bytes()));
        let (rows, mut live) = (self.objects.session.bodies(CONTENTS, &keys)?, Vec::new());
        for ((hash, location), row) in chunks.into_iter().zip(rows) {
            if row? == Some(Object::InBlock(location).to_body()) {
                live.push(Piece::unencoded(hash, bytes[location.range()].to_vec()));
            }
        }
        Ok((live, bytes.len()))
    }
}
