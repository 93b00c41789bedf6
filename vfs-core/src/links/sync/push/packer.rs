//! Filling packs with commits, lists and other items that come one at a time.

use std::mem;

use crate::Result;
use crate::base::model::ContentHash;
use crate::links::sync::wire::{self, Changes, Header, Item, Pack};
use crate::storage::content::MAX_CHUNK;

/// Where finished packs go.
pub(super) trait PackSink {
    fn add_pack(&mut self, pack: Pack, blob: Vec<u8>) -> Result<()>;
}

pub(super) struct Packer<'a> {
    pub sink: &'a mut dyn PackSink,
    /// The target size of a pack, before compression.
    pub pack_len: usize,
    bytes: Vec<u8>,
    items: Vec<Item>,
    headers: Vec<Header>,
}

impl<'a> Packer<'a> {
    pub(super) fn new(sink: &'a mut dyn PackSink, pack_len: usize) -> Self {
        Self { sink, pack_len, bytes: Vec::new(), items: Vec::new(), headers: Vec::new() }
    }

    pub(super) fn max_item_len(&self) -> usize {
        self.pack_len.min(MAX_CHUNK)
    }

    pub(super) fn add_commit(&mut self, mut header: Header, changes: &Changes) -> Result<()> {
        for chunk in changes.to_bytes()?.chunks(self.max_item_len()) {
            let key = ContentHash::of(chunk);
            self.add_item(key, false, chunk)?;
            header.changes.push(key);
        }
        self.headers.push(header);
        Ok(())
    }

    /// Adds a commit whose changes are in other packs.
    pub(super) fn add_header(&mut self, header: Header) {
        self.headers.push(header);
    }

    pub(super) fn add_item(&mut self, key: ContentHash, is_list: bool, bytes: &[u8]) -> Result<()> {
        self.items.push(Item { key, is_list, len: bytes.len() as u32 });
        self.bytes.extend_from_slice(bytes);
        // Also count each item's entry in the push's index.
        let len = self.bytes.len() + self.items.len() * size_of::<Item>();
        if len >= self.pack_len { self.close_pack() } else { Ok(()) }
    }

    /// Closes the last pack, and returns the commits' headers for the push's index.
    pub(super) fn finish(mut self) -> Result<Vec<Header>> {
        self.close_pack().map(|()| self.headers)
    }

    fn close_pack(&mut self) -> Result<()> {
        if self.items.is_empty() {
            return Ok(());
        }
        let (hash, blob) = wire::compress(&mem::take(&mut self.bytes))?;
        self.sink.add_pack(Pack { hash, items: mem::take(&mut self.items) }, blob)
    }
}
