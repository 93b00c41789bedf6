//! What `gc` does under the writer lock: deleting objects, and rewriting the chunks that keep a delta
//! base or a mostly dead block alive.

use std::collections::{BTreeSet, HashSet};

use super::{GcReport, Pinned};
use crate::Result;
use crate::base::model::ContentHash;
use crate::storage::content::{
    Effort, Ledger, Object, Objects, Piece, Unpacked, as_delta, as_plain, into_blocks, is_packable,
};
use crate::storage::rows::schema::{CONTENTS, CONTENTS_META, DELTAS, GARBAGE, RETIRED_PACKS};
use crate::storage::rows::{Key, Writer};

/// `gc` packs the chunks that it saves from blocks about this many bytes at a time.
const SAVED_AT_ONCE: usize = 2 << 20;

#[derive(PartialEq, Eq)]
pub(super) enum Verdict {
    /// The object was deleted, or is not garbage.
    Settled,
    /// The object is garbage, but deltas still use it as their base.
    IsBase,
}

pub(super) struct Batch<'a> {
    pub writer: Writer,
    pub objects: Objects,
    pinned: &'a HashSet<ContentHash>,
    pub done: GcReport,
    /// The blocks of the chunks that were deleted.
    pub thinned: Vec<ContentHash>,
    /// The keys and lengths of the bodies that it has put in rows, and that belong in a pack.
    pub packable: Vec<(ContentHash, u64)>,
    dry_run: bool,
}

impl<'a> Batch<'a> {
    pub(super) fn new(writer: Writer, objects: Objects, pinned: &'a Pinned, dry_run: bool) -> Self {
        let (done, thinned, packable) = Default::default();
        Self { writer, objects, pinned: &pinned.hashes, done, thinned, packable, dry_run }
    }

    /// Deletes an object if it is garbage, and adds what it needed to `next`.
    pub(super) fn collect(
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
            let object = Object::parse(hash, &body)?;
            state.stored_bytes = state.stored_bytes.saturating_sub(object.stored_len(&body));
            self.writer.set_body(CONTENTS, hash.to_bytes(), None, true);
            match &object {
                Object::InBlock(location) => self.thinned.push(location.block),
                Object::Pack(_) => self.writer.put(&RETIRED_PACKS, hash, &None)?,
                _ => {}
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
            let body = shorter.unwrap_or(plain);
            self.packable.extend(is_packable(&body).then_some((delta, body.len() as u64)));
            Ledger::rewrite(&mut self.writer, &self.objects, &delta, body)?;
            self.done.rewritten += 1;
            first.get_or_insert((delta, chunk));
        }
        Ok(session.require(&CONTENTS_META, base)?.as_base == 0)
    }

    /// Takes some of `blocks`, and replaces those that are mostly dead.
    pub(super) fn empty_blocks(&mut self, blocks: &mut BTreeSet<ContentHash>) -> Result<()> {
        let (mut saved, mut emptied, mut read) = (Vec::new(), Vec::new(), 0);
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
                    if 2 * len(&live) <= total {
                        saved.extend(live);
                        emptied.push(block);
                    }
                }
                // The block stays as it is, for `check` to report.
                Err(error) if error.is_damage() => {}
                Err(error) => return Err(error),
            }
        }
        self.done.rewritten += saved.len() as u64;
        // Count the work, so that the batch ends in time.
        self.done.bytes += read as u64;
        if self.dry_run {
            return self.count_as_moved(saved, &emptied);
        }
        let pieces = into_blocks(saved, Effort::QUICK);
        self.packable.extend(pieces.iter().filter_map(Piece::as_part));
        Ledger::relocate(&mut self.writer, &self.objects, pieces)?;
        emptied.iter().try_for_each(|block| self.collect(block, false, &mut Vec::new()).map(drop))
    }

    /// A dry run never commits, so it would have to keep every new block in memory.
    fn count_as_moved(&mut self, saved: Vec<Piece>, emptied: &[ContentHash]) -> Result<()> {
        let mut freed = 0;
        for hash in saved.iter().map(|chunk| &chunk.hash).chain(emptied) {
            freed += self.objects.body(hash)?.len() as u64;
        }
        let pieces = into_blocks(saved, Effort::QUICK);
        let added: u64 = pieces.iter().flat_map(|it| &it.body).map(|it| it.len() as u64).sum();
        let stored_bytes = &mut self.writer.state.stored_bytes;
        *stored_bytes = stored_bytes.saturating_add(added).saturating_sub(freed);
        self.done.objects += emptied.len() as u64;
        Ok(())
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

/// Deletes those of some blocks or packs that no other object and no live writer needs.
pub(in super::super) fn delete_unused(
    writer: Writer,
    objects: Objects,
    pinned: &mut Pinned,
    blocks: Vec<ContentHash>,
) -> Result<Writer> {
    pinned.refresh(&objects)?;
    let mut batch = Batch::new(writer, objects, pinned, false);
    let mut candidates = blocks;
    while let Some(hash) = candidates.pop() {
        batch.collect(&hash, false, &mut candidates)?;
    }
    Ok(batch.writer)
}
