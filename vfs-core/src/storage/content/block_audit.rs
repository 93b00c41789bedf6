//! Verifying the chunks in blocks, in a pass that meets the objects in any order.
//!
//! To decode each such chunk by itself would decompress a block once for every chunk in it. So each
//! block is decompressed once, and what it holds is compared with what the chunks' rows say.
//! The deltas against such chunks are put off, and then decoded block by block.

use std::sync::Mutex;

use foldhash::HashSet;

use super::cut::key_of_body;
use super::load::wrong_hash;
use super::{Location, Object, Objects};
use crate::Result;
use crate::base::model::{ContentHash, Hasher};
use crate::base::parallel::{fan_in, lock};

const DELTAS_PER_JOB: usize = 256;

/// Any thread may add to this.
#[derive(Default)]
pub(crate) struct BlockAudit {
    /// The chunks whose rows say that they are in a block, each with its [`fingerprint`].
    claimed: Mutex<Vec<(ContentHash, u128)>>,
    found: Mutex<HashSet<u128>>,
    deltas: Mutex<Vec<(Location, ContentHash)>>,
}

impl BlockAudit {
    /// Verifies a block, or notes a chunk that needs one for [`finish`](Self::finish). Returns `false`
    /// if the object is neither.
    pub(crate) fn examine(
        &self,
        objects: &Objects,
        hash: &ContentHash,
        body: &[u8],
    ) -> Result<bool> {
        match Object::parse(hash, body)? {
            Object::InBlock(location) => {
                lock(&self.claimed).push((*hash, fingerprint(hash, &location)));
            }
            Object::Block(_) if key_of_body(body) != *hash => return Err(wrong_hash(hash)),
            Object::Block(block) => {
                let chunks = block.unpack(*hash)?.chunks;
                let found = Vec::from_iter(chunks.iter().map(|(hash, at)| fingerprint(hash, at)));
                lock(&self.found).extend(found);
            }
            Object::Delta { base, .. } => match objects.origin(&base)? {
                Some(origin) => lock(&self.deltas).push((origin, *hash)),
                None => return Ok(false),
            },
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// Returns the chunks that do not have their hashes. Call it once every object has been examined.
    /// `go_on` is asked now and then, and an error from it stops the work.
    pub(crate) fn finish(
        &self,
        objects: &Objects,
        go_on: impl Fn() -> Result<()>,
    ) -> Result<Vec<ContentHash>> {
        let (claimed, found) = (lock(&self.claimed), lock(&self.found));
        let misplaced = claimed.iter().filter(|(_, it)| !found.contains(it));
        let (mut unsound, mut deltas) =
            (Vec::from_iter(misplaced.map(|(hash, _)| *hash)), lock(&self.deltas));
        deltas.sort_unstable();
        let verify = |deltas: &[(Location, ContentHash)]| {
            objects.prefetch(deltas.iter().map(|(_, hash)| (*hash, 0..0)));
            let mut unsound = Vec::new();
            for (_, hash) in deltas {
                match objects.chunk(hash) {
                    Err(error) if error.is_damage() => unsound.push(*hash),
                    chunk => drop(chunk?),
                }
            }
            Ok::<_, crate::Error>(unsound)
        };
        fan_in(
            deltas.chunks(DELTAS_PER_JOB),
            4,
            |deltas, outbox| outbox.send(verify(deltas)?),
            |more| {
                unsound.extend(more);
                go_on()
            },
        )?;
        Ok(unsound)
    }
}

fn fingerprint(chunk: &ContentHash, location: &Location) -> u128 {
    let mut digest = Hasher::default();
    digest.update(&chunk.0);
    digest.update(&Object::InBlock(*location).to_body());
    let whole = digest.finish().0;
    u128::from_be_bytes(std::array::from_fn(|index| whole[index]))
}
