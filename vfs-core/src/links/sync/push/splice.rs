//! Sends a chunk as a list of smaller pieces. This is done when the chunk is a prefix of another,
//! which saves space, or when it is too large for the git host.
//!
//! A reader concatenates a list's parts whatever their size. It refuses lists that nest too deeply,
//! so a piece is never itself a list.

use foldhash::HashMap;

use super::packer::Packer;
use crate::Result;
use crate::base::model::{Content, ContentHash};
use crate::links::sync::catalog::Catalog;
use crate::links::sync::wire;

pub(super) struct Splicer<'a, 'p> {
    catalog: &'a Catalog,
    packer: &'a mut Packer<'p>,
    /// The keys that this splicer has packed, and for each whether it is a list.
    packed: HashMap<ContentHash, bool>,
}

impl<'a, 'p> Splicer<'a, 'p> {
    pub(super) fn new(catalog: &'a Catalog, packer: &'a mut Packer<'p>) -> Self {
        Self { catalog, packer, packed: HashMap::default() }
    }

    pub(super) fn add_in_pieces(&mut self, chunk: Content, bytes: &[u8]) -> Result<()> {
        let pieces = self.add_span(bytes)?;
        self.add_list(chunk, &pieces)
    }

    /// Adds chunks that are all prefixes of `bytes`. `prefixes` must be sorted with the shortest
    /// first.
    ///
    /// The prefixes share spans of bytes as the nodes of a Fenwick tree do. For example, prefix 6
    /// (110 in binary) is the span up to the end of prefix 4, followed by the span from there to
    /// its own end. Each of n prefixes thus adds one new span, and lists O(log n) spans.
    pub(super) fn add_prefixes(&mut self, prefixes: &[Content], bytes: &[u8]) -> Result<()> {
        let end = |count: usize| count.checked_sub(1).map_or(0, |at| prefixes[at].size as usize);
        // `pieces[n]` lists the pieces of prefix n, where prefix 0 is empty.
        let mut pieces: Vec<Vec<Content>> = vec![Vec::new()];
        for (count, prefix) in (1_usize..).zip(prefixes) {
            let shared = count & (count - 1);
            let span = self.add_span(&bytes[end(shared)..end(count)])?;
            pieces.push([&pieces[shared][..], &span].concat());
            self.add_list(*prefix, &pieces[count])?;
        }
        Ok(())
    }

    /// Packs `bytes` as one or more pieces, and returns them in order.
    fn add_span(&mut self, bytes: &[u8]) -> Result<Vec<Content>> {
        let mut pieces = Vec::new();
        for bytes in bytes.chunks(self.packer.max_item_len()) {
            let piece = Content::of(bytes);
            match self.is_list(&piece.hash) {
                Some(true) if bytes.len() > 1 => {
                    let (first, second) = bytes.split_at(bytes.len() / 2);
                    pieces.extend([self.add_span(first)?, self.add_span(second)?].concat());
                    continue;
                }
                Some(_) => {}
                None => {
                    self.packer.add_item(piece.hash, false, bytes)?;
                    self.packed.insert(piece.hash, false);
                }
            }
            pieces.push(piece);
        }
        Ok(pieces)
    }

    /// Packs `chunk` as a list of `pieces`, unless it has been packed already, for example as a
    /// piece.
    fn add_list(&mut self, chunk: Content, pieces: &[Content]) -> Result<()> {
        if self.is_list(&chunk.hash).is_some() {
            return Ok(());
        }
        self.packed.insert(chunk.hash, true);
        self.packer.add_item(chunk.hash, true, &wire::encode(&pieces)?)
    }

    /// Whether the item under `key` is a list. `None` if it is neither on the remote nor packed by
    /// this splicer.
    fn is_list(&self, key: &ContentHash) -> Option<bool> {
        self.catalog.slot(key).map(|slot| slot.is_list).or_else(|| self.packed.get(key).copied())
    }
}
