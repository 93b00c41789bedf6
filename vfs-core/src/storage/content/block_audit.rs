//! Verifying the chunks in blocks and the parts of packs, in a pass that meets the objects in any order.
//!
//! To decode each such chunk by itself would decompress a block once for every chunk in it. So each
//! block is decompressed once, and what it holds is compared with what the chunks' rows say.
//! The deltas against such chunks are put off, and then decoded block by block. In the same way, each
//! pack is fetched once.

use std::sync::Mutex;

use foldhash::HashSet;

use super::cut::key_of_body;
use super::load::wrong_hash;
use super::{Location, Object, Objects, PackId, PackSizes};
use crate::base::model::{ContentHash, Hasher};
use crate::base::parallel::{fan_in, lock};
use crate::{Error, Result};

const DELTAS_PER_JOB: usize = 256;

/// Any thread may add to this.
#[derive(Default)]
pub(crate) struct BlockAudit {
    /// What the object store held when the audit began.
    pub packs: PackSizes,
    /// The objects whose rows say that they are in a block or a pack, each with its [`fingerprint`].
    claimed: Mutex<Vec<(ContentHash, u128)>>,
    found: Mutex<HashSet<u128>>,
    deltas: Mutex<Vec<(Location, ContentHash)>>,
}

impl BlockAudit {
    pub(crate) fn new(objects: &Objects) -> Result<Self> {
        let packs = objects.packs.as_ref().map(|packs| packs.sizes()).transpose()?;
        Ok(Self { packs: packs.unwrap_or_default(), ..Self::default() })
    }

    /// Fails if the object is a pack that the store lacks, or a part that lies past its pack's end.
    /// This fetches nothing.
    pub(crate) fn check_presence(
        &self,
        objects: &Objects,
        hash: &ContentHash,
        object: &Object<'_>,
    ) -> Result<()> {
        let (pack, end) = match object {
            Object::Pack(_) => (PackId(*hash), 0),
            Object::InPack(row) => (row.extent.pack, row.extent.range().end),
            _ => return Ok(()),
        };
        objects.pack_source()?;
        match self.packs.get(&pack) {
            Some(size) if *size >= end => Ok(()),
            _ => Err(Error::damaged(format!("the pack {pack} is missing or cut short"))),
        }
    }

    /// Verifies a block or a pack, or notes an object that needs one for [`finish`](Self::finish).
    /// Returns `false` if the object is none of those.
    pub(crate) fn examine(
        &self,
        objects: &Objects,
        hash: &ContentHash,
        body: &[u8],
    ) -> Result<bool> {
        match Object::parse(hash, body)? {
            Object::InBlock(_) | Object::InPack(_) => {
                lock(&self.claimed).push((*hash, fingerprint(hash, body)));
            }
            object @ Object::Pack(index) => {
                self.check_presence(objects, hash, &object)?;
                let pack = PackId(*hash);
                let bytes = objects.pack_source()?.whole(pack, self.packs[&pack])?;
                for (part, row, body) in index.parts_in(pack, &bytes, &objects.seal) {
                    // The body is in memory and needs no other, so an error can only be damage.
                    let is_sound = match row.is_block() {
                        true => self.examine(objects, &part, &body).is_ok(),
                        false => objects.is_sound_part(&part, &body),
                    };
                    let row = Object::InPack(row).to_body();
                    lock(&self.found).extend(is_sound.then(|| fingerprint(&part, &row)));
                }
            }
            Object::Block(_) if key_of_body(body) != *hash => return Err(wrong_hash(hash)),
            Object::Block(block) => {
                let chunks = block.unpack(*hash)?.chunks;
                let rows = chunks.iter().map(|(hash, at)| (hash, Object::InBlock(*at).to_body()));
                let found = Vec::from_iter(rows.map(|(hash, row)| fingerprint(hash, &row)));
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

    /// Returns the objects that do not have their hashes. Call it once every object has been examined.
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
            Ok::<_, Error>(unsound)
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

fn fingerprint(hash: &ContentHash, row: &[u8]) -> u128 {
    let mut digest = Hasher::default();
    digest.update(&hash.0);
    digest.update(row);
    let whole = digest.finish().0;
    u128::from_be_bytes(std::array::from_fn(|index| whole[index]))
}
