//! Sending a chunk as a list of pieces, where that is shorter or the chunk is too long for a host.
//!
//! A reader joins a list's parts whatever their size. It refuses lists that nest too deeply, so no
//! piece is ever a list itself.

use foldhash::HashMap;

use super::packer::Packer;
use crate::Result;
use crate::base::model::{Content, ContentHash};
use crate::links::sync::catalog::Catalog;
use crate::links::sync::wire;

pub(super) struct Splicer<'a, 'p> {
    catalog: &'a Catalog,
    packer: &'a mut Packer<'p>,
    /// What has been packed here, and whether as a list.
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

    /// Adds chunks that are each the start of `bytes`, given the shortest first.
    ///
    /// They share spans as a Fenwick tree does. The sixth, at 110 in binary, is the span of the
    /// first four and the span of the next two. Each adds one span, and lists a logarithm of them.
    pub(super) fn add_prefixes(&mut self, prefixes: &[Content], bytes: &[u8]) -> Result<()> {
        let end = |count: usize| count.checked_sub(1).map_or(0, |at| prefixes[at].size as usize);
        // The pieces of each prefix, after those of the empty one.
        let mut pieces: Vec<Vec<Content>> = vec![Vec::new()];
        for (count, prefix) in (1_usize..).zip(prefixes) {
            let shared = count & (count - 1);
            let span = self.add_span(&bytes[end(shared)..end(count)])?;
            pieces.push([&pieces[shared][..], &span].concat());
            self.add_list(*prefix, &pieces[count])?;
        }
        Ok(())
    }

    /// Returns the pieces that, joined, are `bytes`.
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

    /// Does nothing for a chunk that has been packed as a piece.
    fn add_list(&mut self, chunk: Content, pieces: &[Content]) -> Result<()> {
        if self.is_list(&chunk.hash).is_some() {
            return Ok(());
        }
        self.packed.insert(chunk.hash, true);
        self.packer.add_item(chunk.hash, true, &wire::encode(&pieces)?)
    }

    /// `None` if the remote will not have the key otherwise.
    fn is_list(&self, key: &ContentHash) -> Option<bool> {
        self.catalog.slot(key).map(|slot| slot.is_list).or_else(|| self.packed.get(key).copied())
    }
}
