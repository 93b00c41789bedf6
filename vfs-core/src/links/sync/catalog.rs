//! Finds and reads the chunks and lists in a remote's packs.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use foldhash::HashMap;

use super::transport::{ParcelId, Reader};
use super::wire::{self, Changes, Header, Index, Item, MAX_BLOB_LEN, MAX_VALUE_LEN, Pack, bad};
use crate::Result;
use crate::base::model::{Content, ContentHash, Hasher};
use crate::storage::content::MAX_CHUNK;

const CACHED_PACKS: usize = 32;
/// The maximum nesting depth of lists, as in a vault. No content whose size fits in a `u64` needs
/// more.
const MAX_LEVELS: usize = 16;

/// The position of an item in a pack. Slots sort in the order in which the items are stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Slot {
    pack: u32,
    offset: u32,
    len: u32,
    pub is_list: bool,
}

/// Where a pack's blob is.
struct PackLocation {
    parcel: ParcelId,
    hash: ContentHash,
    /// How many items it has, with those that an earlier pack has too.
    count: usize,
    was_read: AtomicBool,
}

/// A decompressed pack.
#[derive(Clone)]
struct CachedPack {
    number: u32,
    bytes: Arc<Vec<u8>>,
}

/// Maps the key of every item on a remote to its pack, and reads packs.
pub(super) struct Catalog {
    pub reader: Box<dyn Reader>,
    /// Indexed by pack number.
    packs: Vec<PackLocation>,
    slots: HashMap<ContentHash, Slot>,
    /// An LRU cache, with the most recently used pack first.
    cache: Mutex<VecDeque<CachedPack>>,
}

impl Catalog {
    pub(super) fn new(reader: Box<dyn Reader>) -> Self {
        Self { reader, packs: Vec::new(), slots: HashMap::default(), cache: Mutex::default() }
    }

    /// Reads a push's index from its parcel, and moves its list of packs into the catalog.
    pub(super) fn read_index(
        &mut self,
        commit: &ParcelId,
        parts: &[ContentHash],
        has_past: bool,
    ) -> Result<Index> {
        let mut bytes = Vec::new();
        parts.iter().try_for_each(|hash| append(&mut bytes, &self.expand(commit, hash)?))?;
        let mut index = Index::from_bytes(&bytes, has_past)?;
        for Pack { hash, items } in std::mem::take(&mut index.packs) {
            let (pack, count, mut offset) = (self.packs.len() as u32, items.len(), 0);
            for item in items {
                if item.len as usize > MAX_CHUNK || offset as usize > MAX_BLOB_LEN {
                    return Err(bad(format!("pack {hash} or something in it is too long")));
                }
                let slot = Slot { pack, offset, len: item.len, is_list: item.is_list };
                self.slots.entry(item.key).or_insert(slot);
                offset += item.len;
            }
            self.packs.push(PackLocation {
                parcel: commit.clone(),
                hash,
                count,
                was_read: false.into(),
            });
        }
        Ok(index)
    }

    pub(super) fn slot(&self, key: &ContentHash) -> Option<Slot> {
        self.slots.get(key).copied()
    }

    pub(super) fn pack_numbers(&self) -> std::ops::Range<u32> {
        0..self.packs.len() as u32
    }

    /// Each pack with its parcel, the items that are read from it, and whether it has only those.
    pub(super) fn packs(&self) -> Vec<(&ParcelId, Pack, bool)> {
        let mut slots = Vec::from_iter(self.slots.iter().map(|(key, slot)| (*slot, *key)));
        slots.sort_unstable();
        let mut rest = &slots[..];
        let packs =
            (0..).zip(&self.packs).map(|(number, PackLocation { parcel, hash, count, .. })| {
                let own;
                (own, rest) = rest.split_at(rest.partition_point(|(slot, _)| slot.pack == number));
                let items =
                    own.iter().map(|&(Slot { is_list, len, .. }, key)| Item { key, is_list, len });
                (parcel, Pack { hash: *hash, items: items.collect() }, own.len() == *count)
            });
        packs.collect()
    }

    /// Like [`stream`](Self::stream), and fails at the end unless the bytes have the content's hash.
    pub(super) fn stream_verified(
        &self,
        content: Content,
        sink: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut digest = Hasher::default();
        self.stream(content, &mut |chunk| {
            digest.update(chunk);
            sink(chunk)
        })?;
        let is_sound = digest.finish() == content.hash;
        is_sound
            .then_some(())
            .ok_or_else(|| bad(format!("{} does not have its hash", content.hash)))
    }

    pub(super) fn check_present(&self, pack: u32) -> Result<()> {
        let PackLocation { parcel, hash, .. } = &self.packs[pack as usize];
        // Reading it fails in the same words as for a file that needs it.
        if self.reader.has(parcel, &wire::pack_path(hash))? {
            Ok(())
        } else {
            self.pack(pack).map(drop)
        }
    }

    /// Verifies a pack, unless something has read it already.
    pub(super) fn check_unread(&self, pack: u32) -> Result<()> {
        if self.packs[pack as usize].was_read.load(Relaxed) {
            Ok(())
        } else {
            self.pack(pack).map(drop)
        }
    }

    /// Reads a commit's changes, and makes the checks that do not need the parent's tree.
    pub(super) fn changes(&self, header: &Header) -> Result<Changes> {
        let read = || {
            let mut bytes = Vec::new();
            for key in &header.changes {
                let (chunk, _) = self.item(key)?;
                if ContentHash::of(&chunk) != *key {
                    return Err(bad(format!("chunk {key} does not have its hash")));
                }
                append(&mut bytes, &chunk)?;
            }
            Changes::from_bytes(&bytes)
        };
        read().map_err(wire::within(format_args!("commit {}", header.id)))
    }

    /// Passes a content's chunks to `sink` in order. Only their sizes are checked here: the caller
    /// must verify the content's hash.
    pub(super) fn stream(
        &self,
        content: Content,
        sink: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        self.descend(content, MAX_LEVELS, sink)
    }

    fn descend(
        &self,
        content: Content,
        levels: usize,
        sink: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let wrong_size = || bad(format!("{} does not have {} bytes", content.hash, content.size));
        let (bytes, is_list) = self.item(&content.hash)?;
        if !is_list {
            return if bytes.len() as u64 == content.size {
                sink(&bytes)
            } else {
                Err(wrong_size())
            };
        }
        let parts: Vec<Content> = wire::decode(&bytes, "a list of chunks")?;
        if levels == 0 || parts.iter().any(|part| part.size == 0) {
            return Err(bad(format!("the list {} is misshapen", content.hash)));
        }
        if parts.iter().try_fold(0, |sum: u64, part| sum.checked_add(part.size))
            != Some(content.size)
        {
            return Err(wrong_size());
        }
        parts.into_iter().try_for_each(|part| self.descend(part, levels - 1, sink))
    }

    /// An item's bytes, and whether it is a list.
    pub(super) fn item(&self, key: &ContentHash) -> Result<(Vec<u8>, bool)> {
        let slot = self.slot(key).ok_or_else(|| bad(format!("no pack holds {key}")))?;
        let (pack, start) = (self.pack(slot.pack)?, slot.offset as usize);
        let bytes = pack.get(start..start + slot.len as usize);
        let bytes = bytes.ok_or_else(|| bad(format!("the pack that holds {key} is too short")))?;
        Ok((bytes.to_vec(), slot.is_list))
    }

    fn pack(&self, number: u32) -> Result<Arc<Vec<u8>>> {
        let cache = || self.cache.lock().unwrap_or_else(PoisonError::into_inner);
        {
            let mut cache = cache();
            let position = cache.iter().position(|cached| cached.number == number);
            if let Some(cached) = position.and_then(|position| cache.remove(position)) {
                cache.push_front(cached.clone());
                return Ok(cached.bytes);
            }
        }
        let PackLocation { parcel, hash, was_read, .. } = &self.packs[number as usize];
        was_read.store(true, Relaxed);
        let (bytes, mut cache) = (Arc::new(self.expand(parcel, hash)?), cache());
        cache.push_front(CachedPack { number, bytes: bytes.clone() });
        cache.truncate(CACHED_PACKS);
        Ok(bytes)
    }

    fn expand(&self, commit: &ParcelId, hash: &ContentHash) -> Result<Vec<u8>> {
        let blob = self.reader.read(commit, &wire::pack_path(hash));
        blob.and_then(|blob| wire::expand(hash, &blob))
            .map_err(wire::within(self.reader.describe(commit)))
    }
}

fn append(whole: &mut Vec<u8>, part: &[u8]) -> Result<()> {
    if whole.len() + part.len() > MAX_VALUE_LEN {
        return Err(bad("it is past the limit of 1 GiB"));
    }
    whole.extend_from_slice(part);
    Ok(())
}
