//! Finding lost objects again, in the blocks and packs that still hold their bytes.

use std::collections::{BTreeMap, HashSet};

use crate::Result;
use crate::base::model::ContentHash;
use crate::base::parallel::{Outbox, fan_in};
use crate::storage::content::{Object, Objects, PackId, PackIndex, PackSizes};
use crate::storage::rows::schema::{CONTENTS, RETIRED_PACKS};
use crate::storage::rows::{Key, row};

/// The rows that would make some objects readable again, with those of the blocks and packs that
/// they need.
type Rows = Vec<(ContentHash, Vec<u8>)>;

pub(super) struct Salvage<'a> {
    pub objects: &'a Objects,
    pub packs: &'a PackSizes,
    pub lost: &'a HashSet<ContentHash>,
    /// Whether the vault has a sound row for an object.
    pub is_sound: &'a (dyn Fn(&ContentHash) -> bool + Sync),
}

impl Salvage<'_> {
    /// The rows to restore. This reads every block and every pack.
    pub(super) fn search(&self) -> Result<BTreeMap<ContentHash, Vec<u8>>> {
        let mut found = BTreeMap::new();
        if self.lost.is_empty() {
            return Ok(found);
        }
        let mut keep = |rows: Rows| {
            found.extend(rows);
            Ok(())
        };
        let in_row = |stored: Result<(Vec<u8>, Vec<u8>)>, outbox: &Outbox<Rows>| {
            let (key, value) = match stored {
                Err(error) if error.is_damage() => return Ok(()),
                stored => stored?,
            };
            let hash = ContentHash::from_bytes(&key).filter(|hash| !self.lost.contains(hash));
            let block = hash.zip(row::unseal(CONTENTS, &key, value).ok());
            let rows = block.map(|(hash, body)| self.in_block(hash, &body));
            rows.filter(|rows| !rows.is_empty()).map_or(Ok(()), |rows| outbox.send(rows))
        };
        fan_in(self.objects.stored(None), 16, in_row, &mut keep)?;
        let in_pack = |(pack, size): (&PackId, &u64), outbox: &Outbox<Rows>| {
            outbox.send(self.in_pack(*pack, *size)?)
        };
        fan_in(self.packs.iter(), 16, in_pack, &mut keep)?;
        Ok(found)
    }

    fn in_block(&self, hash: ContentHash, body: &[u8]) -> Rows {
        let Ok(Object::Block(block)) = Object::parse(&hash, body) else { return Rows::new() };
        let chunks = block.unpack(hash).into_iter().flat_map(|unpacked| unpacked.chunks);
        let lost = chunks.filter(|(chunk, _)| self.lost.contains(chunk));
        lost.map(|(chunk, location)| (chunk, Object::InBlock(location).to_body())).collect()
    }

    fn in_pack(&self, pack: PackId, size: u64) -> Result<Rows> {
        let mut rows = Rows::new();
        // Another process may delete a retired pack at any moment.
        if self.objects.session.contains(RETIRED_PACKS.id, &[&pack.0.0])? == [true] {
            return Ok(rows);
        }
        let bytes = match self.objects.pack_source()?.whole(pack, size) {
            Err(error) if error.is_damage() => return Ok(rows),
            bytes => bytes?,
        };
        let row = (self.is_sound)(&pack.0).then(|| self.objects.body(&pack.0)).transpose()?;
        let trailer = PackIndex::at_end_of(&bytes, pack, &self.objects.seal);
        let index = match row.as_ref().map(|row| Object::parse(&pack.0, row)) {
            Some(Ok(Object::Pack(index))) => Some(index),
            _ => trailer.as_deref().and_then(PackIndex::read),
        };
        let Some(index) = index else { return Ok(rows) };
        for (hash, place, body) in index.parts_in(pack, &bytes, &self.objects.seal) {
            let chunks = self.in_block(hash, &body);
            if (self.lost.contains(&hash) || !chunks.is_empty())
                && self.objects.is_sound_part(&hash, &body)
            {
                rows.extend(chunks);
                rows.extend(
                    (!(self.is_sound)(&hash)).then(|| (hash, Object::InPack(place).to_body())),
                );
            }
        }
        if row.is_none() && (!rows.is_empty() || self.lost.contains(&pack.0)) {
            rows.push((pack.0, Object::Pack(index).to_body()));
        }
        Ok(rows)
    }
}
