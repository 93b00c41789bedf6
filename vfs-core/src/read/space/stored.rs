//! The stored size of sets of contents, after deduplication and compression.

use std::collections::{BTreeMap, HashMap, HashSet};

use crate::Result;
use crate::base::model::ContentHash;
use crate::base::progress::Meter;
use crate::storage::content::Object;
use crate::storage::rows::Session;
use crate::storage::rows::schema::CONTENTS;

/// How many objects are fetched at once. A chunk has at most 256 KiB, and a block may have more.
const BATCH: usize = 64;
const BLOCKS_PER_BATCH: usize = 16;

/// What an object takes, and what it refers to. A chunk in a block takes a share of the block, by
/// its length. A dictionary serves the whole vault, and is left out.
#[derive(Default)]
struct Shape {
    bytes: u64,
    parts: Vec<ContentHash>,
    base: Option<ContentHash>,
}

/// The objects that some contents are made of. Each is read once.
pub(super) struct ObjectSizes(HashMap<ContentHash, Shape>);

impl ObjectSizes {
    pub(super) fn read(
        session: &Session,
        mut wanted: Vec<ContentHash>,
        meter: &Meter,
    ) -> Result<Self> {
        let (mut shapes, mut in_blocks) = (HashMap::new(), BTreeMap::<_, Vec<_>>::new());
        while !wanted.is_empty() {
            // In the order of their keys, the engine finds them faster.
            wanted.sort_unstable();
            wanted.dedup();
            let mut next = Vec::new();
            for hashes in wanted.chunks(BATCH) {
                let keys = Vec::from_iter(hashes.iter().map(|hash| hash.0.to_vec()));
                for (hash, body) in hashes.iter().zip(session.bodies(CONTENTS, &keys)?) {
                    // An object that a repair has dropped takes no space.
                    let Some(body) = body? else { continue };
                    let mut shape = Shape { bytes: body.len() as u64, ..Shape::default() };
                    match Object::parse(hash, &body)? {
                        Object::List(parts) => shape.parts.extend(parts.iter().map(|it| it.hash)),
                        Object::Delta { base, .. } => shape.base = Some(base),
                        Object::InBlock(at) => {
                            in_blocks.entry(at.block).or_default().push((*hash, at.len));
                        }
                        Object::InPack(row) => shape.bytes += u64::from(row.extent.len),
                        _ => {}
                    }
                    meter.advance(1, shape.bytes)?;
                    next.extend(shape.parts.iter().copied().chain(shape.base));
                    shapes.insert(*hash, shape);
                }
            }
            next.retain(|hash| !shapes.contains_key(hash));
            wanted = next;
        }
        for blocks in Vec::from_iter(in_blocks).chunks(BLOCKS_PER_BATCH) {
            let keys = Vec::from_iter(blocks.iter().map(|(hash, _)| hash.0.to_vec()));
            for ((hash, chunks), body) in blocks.iter().zip(session.bodies(CONTENTS, &keys)?) {
                let Some(body) = body? else { continue };
                let (stored, decoded) = match Object::parse(hash, &body)? {
                    Object::Block(block) => (body.len() as u64, block.decoded_len()),
                    Object::InPack(row) => (row.extent.len.into(), row.decoded_len.into()),
                    _ => continue,
                };
                meter.advance(1, stored)?;
                for (chunk, len) in chunks {
                    let share = stored * u64::from(*len) / decoded.max(1);
                    shapes.entry(*chunk).and_modify(|shape| shape.bytes += share);
                }
            }
        }
        Ok(Self(shapes))
    }

    /// The bytes of each list of contents, not counting what an earlier list has.
    ///
    /// A current file is often a small delta against an old version's full copy. Dropping that
    /// version would free about the size of the delta, so the two count in each other's place.
    pub(super) fn added_by<const N: usize>(&self, lists: [&[ContentHash]; N]) -> [u64; N] {
        let (mut list_of, mut deltas) = (HashMap::new(), Vec::new());
        for (list, contents) in lists.into_iter().enumerate() {
            let mut stack = contents.to_vec();
            while let Some(hash) = stack.pop() {
                if let Some(shape) = self.0.get(&hash).filter(|_| !list_of.contains_key(&hash)) {
                    list_of.insert(hash, list);
                    stack.extend(&shape.parts);
                    deltas.extend(shape.base.filter(|_| list == 0).map(|_| hash));
                }
            }
        }
        for delta in deltas {
            let full_copy = self.full_copy_under(delta);
            if let Some(&list @ 1..) = list_of.get(&full_copy) {
                list_of.extend([(full_copy, 0), (delta, list)]);
            }
        }
        let mut bytes = [0; N];
        list_of.into_iter().for_each(|(hash, list)| bytes[list] += self.0[&hash].bytes);
        bytes
    }

    fn full_copy_under(&self, mut hash: ContentHash) -> ContentHash {
        // In a damaged vault, a chain may be a cycle.
        let mut seen = HashSet::new();
        while let Some(base) = self.0.get(&hash).and_then(|shape| shape.base)
            && seen.insert(base)
        {
            hash = base;
        }
        hash
    }
}
