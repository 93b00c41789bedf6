//! Verifying the chunks in blocks, in a pass that meets the objects in any order.
//!
//! To decode each such chunk by itself would decompress a block once for every chunk in it. So each
//! block is decompressed once, and what it holds is compared with what the chunks' rows say.

use std::sync::Mutex;

use foldhash::HashSet;

use super::cut::key_of_body;
use super::load::wrong_hash;
use super::{Location, Object};
use crate::Result;
use crate::base::model::{ContentHash, Hasher};
use crate::base::parallel::lock;

/// Any thread may add to this.
#[derive(Default)]
pub(crate) struct BlockAudit {
    /// The chunks whose rows say that they are in a block, each with its [`fingerprint`].
    claimed: Mutex<Vec<(ContentHash, u128)>>,
    found: Mutex<HashSet<u128>>,
}

impl BlockAudit {
    /// Verifies a block, or notes a chunk in a block for [`misplaced`](Self::misplaced). Returns
    /// `false` if the object is neither.
    pub(crate) fn examine(&self, hash: &ContentHash, body: &[u8]) -> Result<bool> {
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
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// The chunks that are not where their rows say. Call it once every object has been examined.
    pub(crate) fn misplaced(&self) -> Vec<ContentHash> {
        let (claimed, found) = (lock(&self.claimed), lock(&self.found));
        claimed.iter().filter(|(_, it)| !found.contains(it)).map(|(hash, _)| *hash).collect()
    }
}

fn fingerprint(chunk: &ContentHash, location: &Location) -> u128 {
    let mut digest = Hasher::default();
    digest.update(&chunk.0);
    digest.update(&Object::InBlock(*location).to_body());
    let whole = digest.finish().0;
    u128::from_be_bytes(std::array::from_fn(|index| whole[index]))
}
