//! Finding lost chunks again, in the blocks that still hold their bytes.

use std::collections::HashSet;

use crate::Result;
use crate::base::model::ContentHash;
use crate::base::parallel::fan_in;
use crate::storage::content::{Location, Object, Objects};
use crate::storage::rows::schema::CONTENTS;
use crate::storage::rows::{Key, row};

/// Where each of `lost` is, if a sound block has it. This reads every block.
pub(super) fn chunks_in_blocks(
    objects: &Objects,
    lost: &HashSet<ContentHash>,
) -> Result<Vec<(ContentHash, Location)>> {
    let mut found = Vec::new();
    if lost.is_empty() {
        return Ok(found);
    }
    let chunks_in = |key: &[u8], value| {
        let hash = ContentHash::from_bytes(key).filter(|hash| !lost.contains(hash))?;
        match Object::parse(&hash, &row::unseal(CONTENTS, key, value).ok()?) {
            Ok(Object::Block(block)) => Some(block.unpack(hash).ok()?.chunks),
            _ => None,
        }
    };
    fan_in(
        objects.stored(None),
        16,
        |stored, outbox| {
            let (key, value) = match stored {
                Err(error) if error.is_damage() => return Ok(()),
                stored => stored?,
            };
            let chunks = chunks_in(&key, value).into_iter().flatten();
            chunks.filter(|(chunk, _)| lost.contains(chunk)).try_for_each(|it| outbox.send(it))
        },
        |chunk| {
            found.push(chunk);
            Ok(())
        },
    )?;
    Ok(found)
}
