//! Prefetching the objects that a read will need from a server. Each round trip fetches one level
//! of lists, delta bases and blocks. The parts of packs follow, all at once.

use std::collections::HashSet;
use std::ops::Range;

use vfs_backends::{Row, Scan};

use super::{Extent, MAX_DELTA_DEPTH, Object, Objects, PackSource};
use crate::Result;
use crate::base::model::{Content, ContentHash};
use crate::storage::rows::schema::CONTENTS;
use crate::storage::rows::{in_batches, row};

/// How much of a content is fetched in one go.
pub(crate) const BYTES_AHEAD: u64 = 4 << 20;
/// The same for an object store, to which that makes several requests at once.
const BYTES_AHEAD_IN_PACKS: u64 = 32 << 20;
/// The bytes that a server backend's read cache can be relied on to keep.
const MAX_FETCHED: usize = 24 << 20;
/// Enough for the lists above the chunks of a terabyte.
const LIST_LEVELS: u8 = 4;
/// The estimated size of a base that has not been fetched yet.
const BASE_WEIGHT: usize = 16 << 10;

/// An object's hash, and the range of its decoded bytes that will be read.
type Wanted = (ContentHash, Range<u64>);

impl Objects {
    /// Fetches what is needed to read these ranges into the caches. Does nothing if it is all on this
    /// machine.
    pub(crate) fn prefetch(&self, wanted: impl IntoIterator<Item = Wanted>) {
        self.fetch_levels(wanted, true);
    }

    /// [`prefetch`](Self::prefetch), without the blocks.
    pub(super) fn prefetch_rows(&self, wanted: impl IntoIterator<Item = Wanted>) {
        self.fetch_levels(wanted, false);
    }

    fn fetch_levels(&self, wanted: impl IntoIterator<Item = Wanted>, with_blocks: bool) {
        if !(self.session.is_on_server() || with_blocks && self.distant_packs().is_some()) {
            return;
        }
        let (mut level, mut fetched) = (Vec::from_iter(wanted), 0);
        let (mut blocks, mut parts) = (HashSet::new(), Vec::new());
        for _ in 0..=MAX_DELTA_DEPTH + LIST_LEVELS + 1 {
            if level.is_empty() || fetched > MAX_FETCHED {
                break;
            }
            let keys: Vec<_> = level.iter().map(|(hash, _)| hash.0.to_vec()).collect();
            let Ok(bodies) = self.session.bodies(CONTENTS, &keys) else { break };
            let mut next = Vec::new();
            for ((hash, bytes), body) in level.iter().zip(bodies) {
                let body = body.ok().flatten().unwrap_or_default();
                fetched += body.len();
                next.extend(needed_for(hash, &body, bytes));
                parts.extend(extent_of(&body).filter(|_| with_blocks));
                let block =
                    self.block_needed_for(&body).filter(|it| with_blocks && blocks.insert(*it));
                next.extend(block.map(|block| (block, 0..0)));
            }
            level = next;
        }
        self.prefetch_parts(parts);
    }

    /// [`prefetch`](Self::prefetch), for the blocks and the parts of packs that these rows point to.
    pub(crate) fn prefetch_for_rows<'a>(&self, rows: impl Iterator<Item = &'a Vec<u8>>) {
        if self.session.is_on_server() || self.distant_packs().is_some() {
            let (mut blocks, mut parts) = (HashSet::new(), Vec::new());
            for row in rows {
                blocks.extend(self.block_needed_for(row));
                parts.extend(extent_of(row));
            }
            self.prefetch(blocks.into_iter().map(|block| (block, 0..0)));
            self.prefetch_parts(parts);
        }
    }

    fn prefetch_parts(&self, parts: Vec<Extent>) {
        if let Some(packs) = self.distant_packs().filter(|_| !parts.is_empty()) {
            packs.prefetch(parts);
        }
    }

    fn distant_packs(&self) -> Option<&dyn PackSource> {
        self.packs.as_deref().filter(|packs| packs.is_distant())
    }

    /// How far a sequential reader should fetch ahead.
    pub(super) fn bytes_ahead(&self) -> u64 {
        if self.distant_packs().is_some() { BYTES_AHEAD_IN_PACKS } else { BYTES_AHEAD }
    }

    /// The block to fetch in order to decode `body`.
    fn block_needed_for(&self, body: &[u8]) -> Option<ContentHash> {
        let Ok(Object::InBlock(at)) = Object::parse(&ContentHash([0; 32]), body) else {
            return None;
        };
        let is_decoded = self.blocks.get(&at.block).is_some_and(|it| it.len() >= at.range().end);
        (!is_decoded).then_some(at.block)
    }

    /// [`prefetch`](Self::prefetch), for reading each content from its start.
    pub(crate) fn prefetch_starts(&self, contents: impl IntoIterator<Item = Content>) {
        self.prefetch(contents.into_iter().map(|content| (content.hash, 0..BYTES_AHEAD)));
    }

    /// Iterates over every raw row of `contents`, and prefetches the parts of packs that they point to.
    pub(crate) fn stored_with_parts(&self) -> impl Iterator<Item = Result<Row>> {
        let extent =
            |stored: &Result<Row>| extent_of(&row::strip_checksum(stored.as_ref().ok()?.1.clone()));
        let weight = move |stored: &Result<Row>| {
            let row = stored.as_ref().map_or(0, |(_, value)| value.len()) + 256;
            row + extent(stored).map_or(0, |extent| extent.len as usize)
        };
        let rows = self.session.cursor(CONTENTS, Scan::all());
        in_batches(rows, (BYTES_AHEAD as usize, weight), move |batch| {
            self.prefetch_parts(batch.iter().filter_map(extent).collect());
        })
    }

    /// Iterates over every raw row of `contents`. With `Some(reach)`, it prefetches what the caller
    /// needs in order to decode each chunk and the first `reach` bytes of each list, apart from
    /// blocks. With `None` it prefetches nothing.
    pub(crate) fn stored(
        &self,
        reach: Option<u64>,
    ) -> impl Iterator<Item = Result<Row>> + Send + use<> {
        let (objects, is_on_server) =
            (self.clone(), reach.is_some() && self.session.is_on_server());
        let rows = self.session.cursor(CONTENTS, Scan::all()).map(move |stored| {
            let needs = stored.as_ref().ok().filter(|_| is_on_server).map(|(_, value)| {
                let body = row::strip_checksum(value.clone());
                needed_for(&ContentHash([0; 32]), &body, &(0..reach.unwrap_or(0)))
            });
            (stored, needs.unwrap_or_default())
        });
        let weight = |(stored, needs): &(Result<Row>, Vec<Wanted>)| {
            let needed = needs.iter().map(|(_, bytes)| (bytes.end as usize).max(BASE_WEIGHT));
            stored.as_ref().map_or(0, |(_, value)| value.len()) + needed.sum::<usize>() + 256
        };
        let limit = if is_on_server { BYTES_AHEAD as usize } else { 1 };
        let batches = in_batches(rows, (limit, weight), move |batch| {
            if is_on_server {
                objects.prefetch_rows(batch.iter().flat_map(|(_, needs)| needs.iter().cloned()));
            }
        });
        batches.map(|(stored, _)| stored)
    }
}

fn extent_of(row: &[u8]) -> Option<Extent> {
    match Object::parse(&ContentHash([0; 32]), row) {
        Ok(Object::InPack(row)) => Some(row.extent),
        _ => None,
    }
}

/// The objects that must be fetched next in order to read `bytes` of this object.
fn needed_for(hash: &ContentHash, body: &[u8], bytes: &Range<u64>) -> Vec<Wanted> {
    match Object::parse(hash, body) {
        Ok(Object::Delta { base, .. }) => vec![(base, 0..0)],
        Ok(Object::List(parts)) => {
            let mut end: u64 = 0;
            let overlaps = parts.into_iter().map(|part| {
                let start = end;
                end = end.saturating_add(part.size);
                let within = |offset: u64| offset.clamp(start, end) - start;
                (part.hash, within(bytes.start)..within(bytes.end))
            });
            overlaps.filter(|(_, bytes)| !bytes.is_empty()).collect()
        }
        _ => Vec::new(),
    }
}
