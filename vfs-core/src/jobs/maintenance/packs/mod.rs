//! The upkeep of packs: rewriting those that waste space, and deleting those that nothing needs.

mod mover;
mod order;
mod relocation;
mod retired;

use std::sync::Arc;

pub(super) use mover::PartMover;
pub(super) use relocation::Relocation;
pub(super) use retired::{SHORT_WAIT, delete_retired, retire_orphans};

use crate::Result;
use crate::base::model::ContentHash;
use crate::base::progress::{Observer, Phase};
use crate::open::Connection;
use crate::storage::content::{Object, Objects, PACK_LEN, PackId, PackIndex, is_packable};
use crate::storage::rows::Key;
use crate::storage::rows::schema::{CONTENTS, CONTENTS_META};

const PACKS_PER_READ: usize = 64;
/// A compaction joins the packs that are shorter than this.
const SMALL_PACK: u64 = PACK_LEN as u64 / 4;

/// Which packs to rewrite. Each includes those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rewrite {
    MostlyDead,
    /// Those that have any dead part.
    Wasteful,
    /// Small ones too, together with the bodies that are still in rows.
    Untidy,
}

/// A body to move, and its length.
type Part = (ContentHash, u64);

/// Moves the live parts of some packs into new ones. Returns the packs that had a dead part.
pub(super) fn rewrite_packs(
    connection: &Arc<Connection>,
    observer: &Observer,
    mover: &mut PartMover<'_>,
    goal: Rewrite,
) -> Result<Vec<ContentHash>> {
    let (store, session) = connection.read()?;
    let Some(packs) = store.packs() else { return Ok(Vec::new()) };
    let (objects, listed) = (store.objects(&session), packs.sizes()?);
    let (mut parts, mut wasteful, mut small) = (Vec::new(), Vec::new(), Vec::new());
    let ids = Vec::from_iter(listed.keys().map(|pack| pack.0));
    for ids in ids.chunks(PACKS_PER_READ) {
        let keys = Vec::from_iter(ids.iter().map(Key::to_bytes));
        let rows = session.bodies(CONTENTS, &keys)?.into_iter();
        // A pack with no record belongs to a write that has not committed.
        for ((id, record), row) in ids.iter().zip(session.get_many(&CONTENTS_META, ids)?).zip(rows)
        {
            let (Some(record), Some(row)) = (record, row?) else { continue };
            let Object::Pack(index) = Object::parse(id, &row)? else { continue };
            let is_small = goal == Rewrite::Untidy && index.pack_len() < SMALL_PACK;
            if record.refs >= index.count() && !is_small {
                continue;
            }
            let live = live_parts(&objects, PackId(*id), index)?;
            let live_len: u64 = live.iter().map(|(_, len)| len).sum();
            if live_len == index.parts_len() {
                small.extend(is_small.then_some(live));
            } else if goal > Rewrite::MostlyDead || 2 * live_len <= index.parts_len() {
                wasteful.push(*id);
                parts.extend(live);
            }
        }
    }
    if goal == Rewrite::Untidy {
        let in_row = |_: &Object<'_>, row: &[u8]| is_packable(row).then_some(row.len() as u64);
        parts.extend(order::parts_by_file(&objects, observer, in_row)?);
        // Those include all that the mover has queued.
        mover.forget_queue();
    }
    if small.len() > 1 || !parts.is_empty() {
        parts.extend(small.into_iter().flatten());
    }
    drop((objects, session));

    let total = parts.iter().map(|(_, len)| len).sum();
    let meter = observer.start(Phase::Storing, Some(parts.len() as u64), Some(total));
    for part in parts {
        mover.add(part)?;
        meter.advance(1, part.1)?;
    }
    mover.commit(wasteful.clone()).map(|()| wasteful)
}

/// The parts whose rows still point into `pack`.
fn live_parts(objects: &Objects, pack: PackId, index: PackIndex<'_>) -> Result<Vec<Part>> {
    let keys = Vec::from_iter(index.parts().map(|(hash, _)| hash.to_bytes()));
    let mut live = Vec::new();
    for ((hash, range), row) in index.parts().zip(objects.session.bodies(CONTENTS, &keys)?) {
        if let Some(row) = row?
            && let Object::InPack(row) = Object::parse(&hash, &row)?
            && (row.extent.pack, row.extent.range()) == (pack, range)
        {
            live.push((hash, row.extent.len.into()));
        }
    }
    Ok(live)
}

/// The rows of `hashes`, with the parts that they point to fetched ahead.
fn rows_ahead(objects: &Objects, hashes: &[ContentHash]) -> Result<Vec<Result<Option<Vec<u8>>>>> {
    let keys = Vec::from_iter(hashes.iter().map(Key::to_bytes));
    let rows = objects.session.bodies(CONTENTS, &keys)?;
    objects.prefetch_for_rows(rows.iter().flatten().flatten());
    Ok(rows)
}
