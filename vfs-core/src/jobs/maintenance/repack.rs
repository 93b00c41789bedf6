//! Moving chunks into new blocks: out of blocks that also hold deleted chunks, and out of rows of
//! their own.
//!
//! The new blocks are compressed on every core with no lock held. Each commit moves some chunks and
//! deletes the blocks that this empties, so a repack can be stopped at any point.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use vfs_backends::Scan;

use super::gc::{Pinned, delete_unused};
use super::packs::{PartMover, Rewrite, rewrite_packs};
use crate::Result;
use crate::base::model::{Content, ContentHash};
use crate::base::parallel::{fan_in, runs};
use crate::base::progress::{Meter, Observer, Phase};
use crate::open::Connection;
use crate::storage::content::{
    Effort, Ledger, MAX_CHUNK, Object, Objects, Piece, into_blocks, len_in_block,
};
use crate::storage::rows::schema::{CONTENTS, CONTENTS_META, VERSIONS};
use crate::storage::rows::{Key, row};
use crate::storage::timeline::VersionRow;

/// About how many bytes of chunks one commit moves.
const BYTES_PER_COMMIT: u64 = 16 << 20;
const QUEUED_RUNS: usize = 4;

/// Which chunks to move. Each goal includes those before it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Goal {
    /// No block holds a deleted chunk.
    NoDeadBytes,
    /// The chunks that have rows of their own are in blocks, where that saves space.
    Packed,
    /// Every block is compressed with the most effort.
    Smallest,
}

/// Returns the blocks and packs that held deleted chunks. One remains only if another writer has
/// interfered.
pub(super) fn repack(
    connection: &Arc<Connection>,
    observer: &Observer,
    goal: Goal,
) -> Result<Vec<ContentHash>> {
    connection.store()?.require_owner()?;
    let (chunks, mut wasteful) = {
        let (store, session) = connection.read()?;
        if !session.state()?.allows_features() {
            return Ok(Vec::new());
        }
        let objects = store.objects(&session);
        let survey = Survey::of(&objects, goal, &observer.start(Phase::Scanning, None, None))?;
        survey.into_order(&objects)?
    };
    let effort = if goal == Goal::Smallest { Effort::BEST } else { Effort::QUICK };
    let total = chunks.iter().map(|chunk| chunk.content.size).sum();
    let meter = observer.start(Phase::Storing, Some(chunks.len() as u64), Some(total));
    let (parts, pinned) = (PartMover::new(connection), Pinned::default());
    let mut mover = Mover { connection, parts, pinned, runs: Vec::new(), bytes: 0 };
    // A run ends with the chunk that reaches its limit, and must still fit in one block.
    let limit = (usize::MAX, (effort.block_len - MAX_CHUNK) as u64);
    fan_in(
        runs(&chunks, limit, |chunk| chunk.content.size).into_iter(),
        QUEUED_RUNS,
        |run, outbox| outbox.send((run, encode(connection, run, effort)?)),
        |(run, pieces)| {
            let bytes = run.iter().map(|chunk| chunk.content.size).sum();
            mover.add(pieces, bytes)?;
            meter.advance(run.len() as u64, bytes)
        },
    )?;
    mover.commit(wasteful.clone())?;
    connection.copy_format_to_config()?;
    let packs = if goal == Goal::NoDeadBytes { Rewrite::Wasteful } else { Rewrite::Untidy };
    wasteful.extend(rewrite_packs(connection, observer, &mut mover.parts, packs)?);
    mover.parts.damage.map_or(Ok(wasteful), Err)
}

/// A chunk to move.
#[derive(Clone, Copy)]
struct Mobile {
    content: Content,
    /// The length of its row, or `None` if it has to leave a block whatever that costs.
    own_len: Option<u32>,
}

/// What one pass over the objects has found.
#[derive(Default)]
struct Survey {
    mobile: HashMap<ContentHash, Mobile>,
    lists: HashMap<ContentHash, Vec<ContentHash>>,
    /// The blocks that hold deleted chunks.
    wasteful: Vec<ContentHash>,
}

impl Survey {
    fn of(objects: &Objects, goal: Goal, meter: &Meter) -> Result<Self> {
        let (mut survey, mut packed, mut leaving) =
            (Self::default(), Vec::new(), HashSet::default());
        for stored in objects.session.cursor(CONTENTS, Scan::all()) {
            let (key, value) = stored?;
            meter.advance(1, value.len() as u64)?;
            let hash =
                ContentHash::from_bytes(&key).ok_or_else(|| row::unreadable(CONTENTS, &key))?;
            let body = row::unseal(CONTENTS, &key, value)?;
            match Object::parse(&hash, &body)? {
                object if let Some((count, level)) = object.as_block() => {
                    // A block with no record belongs to a write that has not committed.
                    let Some(record) = objects.session.get(&CONTENTS_META, &hash)? else {
                        continue;
                    };
                    let is_wasteful = record.refs < count;
                    survey.wasteful.extend(is_wasteful.then_some(hash));
                    if is_wasteful || (goal == Goal::Smallest && level < Effort::BEST.level) {
                        leaving.insert(hash);
                    }
                }
                Object::InBlock(location) => packed.push((hash, location)),
                Object::List(parts) => {
                    survey.lists.insert(hash, parts.iter().map(|part| part.hash).collect());
                }
                object => {
                    if let Some(size) = len_in_block(&object).filter(|_| goal != Goal::NoDeadBytes)
                    {
                        let in_pack =
                            if let Object::InPack(row) = object { row.extent.len } else { 0 };
                        let (content, own_len) =
                            (Content { hash, size }, Some(body.len() as u32 + in_pack));
                        survey.mobile.insert(hash, Mobile { content, own_len });
                    }
                }
            }
        }
        for (hash, location) in packed.into_iter().filter(|(_, at)| leaving.contains(&at.block)) {
            let content = Content { hash, size: location.len.into() };
            survey.mobile.insert(hash, Mobile { content, own_len: None });
        }
        Ok(survey)
    }

    /// The chunks to move, and the wasteful blocks. The chunks are in the order of their files' ids,
    /// which keeps a directory's files together, and a file's versions.
    fn into_order(mut self, objects: &Objects) -> Result<(Vec<Mobile>, Vec<ContentHash>)> {
        let (session, mut ordered) = (&objects.session, Vec::with_capacity(self.mobile.len()));
        for stored in session.cursor(VERSIONS.current, Scan::all()) {
            if self.mobile.is_empty() {
                break;
            }
            let version = VersionRow::decode(session, stored?)?;
            let mut stack = Vec::from_iter(version.record.state.holds().map(|it| it.hash));
            while let Some(hash) = stack.pop() {
                ordered.extend(self.mobile.remove(&hash));
                stack.extend(self.lists.remove(&hash).into_iter().flatten().rev());
            }
        }
        // The rest is garbage, or the base of a delta. It is not worth packing.
        let mut rest = Vec::from_iter(self.mobile.into_values().filter(|it| it.own_len.is_none()));
        rest.sort_unstable_by_key(|chunk| chunk.content.hash);
        ordered.extend(rest);
        Ok((ordered, self.wasteful))
    }
}

/// The new blocks for a run of chunks, and the chunks' new rows. Returns none if the chunks are better
/// left as they are.
fn encode(connection: &Connection, run: &[Mobile], effort: Effort) -> Result<Vec<Piece>> {
    let (store, session) = connection.read()?;
    let (objects, hashes) = (store.objects(&session), run.iter().map(|it| it.content.hash));
    let hashes = Vec::from_iter(hashes);
    let held = run.iter().zip(session.get_many(&CONTENTS_META, &hashes)?);
    let held = held.filter(|(_, record)| record.is_some_and(|record| !record.missing));
    let held = Vec::from_iter(held.map(|(chunk, _)| chunk));
    let mut chunks = Vec::with_capacity(held.len());
    let contents = Vec::from_iter(held.iter().map(|chunk| chunk.content));
    for (content, reader) in contents.iter().zip(objects.readers(&contents)?) {
        chunks.push(Piece::unencoded(content.hash, reader?.read_all()?));
    }
    drop((objects, session));

    let pieces = into_blocks(chunks, effort);
    let before: Option<u64> = held.iter().map(|chunk| chunk.own_len.map(u64::from)).sum();
    let after: u64 = pieces.iter().flat_map(|piece| &piece.body).map(|it| it.len() as u64).sum();
    Ok(if before.is_none_or(|before| after < before) { pieces } else { Vec::new() })
}

/// Commits encoded runs, several at a time.
struct Mover<'a> {
    connection: &'a Connection,
    /// Takes the new blocks on to packs, so that the engine never holds many.
    parts: PartMover<'a>,
    pinned: Pinned,
    runs: Vec<Vec<Piece>>,
    bytes: u64,
}

impl Mover<'_> {
    fn add(&mut self, pieces: Vec<Piece>, bytes: u64) -> Result<()> {
        if !pieces.is_empty() {
            self.runs.push(pieces);
            self.bytes += bytes;
        }
        if self.bytes >= BYTES_PER_COMMIT { self.commit(Vec::new()) } else { Ok(()) }
    }

    /// Also deletes those of `blocks` that nothing needs.
    fn commit(&mut self, mut blocks: Vec<ContentHash>) -> Result<()> {
        if self.runs.is_empty() && blocks.is_empty() {
            return Ok(());
        }
        let (store, mut writer) = self.connection.write()?;
        let objects = store.objects(&writer.session);
        let parts = Vec::from_iter(self.runs.iter().flatten().filter_map(Piece::as_part));
        for pieces in self.runs.drain(..) {
            blocks.extend(Ledger::relocate(&mut writer, &objects, pieces)?);
        }
        self.bytes = 0;
        let writer = delete_unused(writer, objects, &mut self.pinned, blocks)?;
        if writer.has_changes() {
            store.commit(writer)?
        } else {
            drop(writer)
        }
        parts.into_iter().try_for_each(|part| self.parts.add(part))
    }
}
