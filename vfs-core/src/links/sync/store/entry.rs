//! One entry of the journal. The fields of these types, and their order, are the format.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::base::model::{ContentHash, GlobalId};
use crate::links::sync::wire::{bad, decode, encode};

/// What an entry before a base is overwritten with. Deleting it would let a slow writer take its number.
pub(super) const STUB: &[u8] = b"vfs-gone";
const MAGIC: &[u8; 8] = b"vfs-refs";

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Entry {
    pub previous: Option<ContentHash>,
    /// No two writers offer the same bytes, so one that finds its own knows that it has won.
    pub nonce: GlobalId,
    pub parcels: Vec<Parcel>,
    pub refs: Vec<(String, Option<GlobalId>)>,
    pub is_fence: bool,
    /// Its own number, if it is a *base*: it has every ref and their parcels, so no earlier entry is needed.
    pub base: Option<u64>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Parcel {
    pub id: GlobalId,
    pub parent: Option<GlobalId>,
    pub files: BTreeMap<String, File>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum File {
    Inline(#[serde(with = "serde_bytes")] Vec<u8>),
    Stored { object: GlobalId, offset: u32, len: u32 },
}

impl Entry {
    pub(super) fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut bytes = [&MAGIC[..], &encode(self)?].concat();
        bytes.extend(ContentHash::of(&bytes).0);
        Ok(bytes)
    }

    /// The entry, and its hash.
    pub(super) fn parse(bytes: &[u8]) -> Result<(Self, ContentHash)> {
        let sound =
            bytes.split_last_chunk().filter(|(body, hash)| ContentHash::of(body).0 == **hash);
        let found = sound.and_then(|(body, hash)| Some((body.strip_prefix(MAGIC)?, *hash)));
        let (body, hash) = found.ok_or_else(|| bad("it fails its checksum"))?;
        Ok((decode(body, "it")?, ContentHash(hash)))
    }
}

impl Parcel {
    pub(super) fn objects(&self) -> impl Iterator<Item = GlobalId> {
        self.files.values().filter_map(|file| match file {
            File::Stored { object, .. } => Some(*object),
            File::Inline(_) => None,
        })
    }
}
