//! Storing the earlier versions of a file that was appended to, along with the longest.
//!
//! Such a version is the longest one's chunks up to some point, and then the start of one more.
//! That start is stored as a delta against its whole chunk, which takes a few dozen bytes.

use zstd::zstd_safe::{self, CCtx, CDict};

use super::cut::Lists;
use super::load::apply_delta;
use super::prefix_hash::PrefixHasher;
use super::{MAX_CHUNK, Object, Piece};
use crate::Result;
use crate::base::model::Content;

const LEVEL: i32 = 3;
/// A shorter start is encoded on its own.
const MIN_DELTA_LEN: usize = 512;
/// A chunk that may be an edit of a stored one is kept whole only as the base of this many deltas.
const MIN_DELTAS: usize = 8;

/// Follows the pieces that a [`Cutter`](super::Cutter) makes of a content, and adds those of some
/// of its prefixes.
pub(crate) struct PrefixCutter<'a> {
    /// Those that the stream has yet to reach.
    prefixes: &'a [Content],
    offset: u64,
    lists: Lists,
}

impl<'a> PrefixCutter<'a> {
    /// `prefixes` are verified already, and sorted by size. Either they and the whole are one chunk
    /// each, or none of them is.
    pub(crate) fn new(prefixes: &'a [Content]) -> Self {
        Self { prefixes, offset: 0, lists: Lists::default() }
    }

    /// Hands `sink` the piece, and then the pieces of each prefix that ends in it. Those that are
    /// deltas have their body already.
    pub(crate) fn follow(
        &mut self,
        mut piece: Piece,
        sink: &mut dyn FnMut(Piece) -> Result<()>,
    ) -> Result<()> {
        let Some(chunk) = piece.chunk.as_ref().filter(|_| !self.prefixes.is_empty()) else {
            return sink(piece);
        };
        let (start, whole) = (self.offset, Content { hash: piece.hash, size: chunk.len() as u64 });
        self.offset += whole.size;
        let count = self.prefixes.partition_point(|prefix| prefix.size <= self.offset);
        let (ending, later) = self.prefixes.split_at(count);
        self.prefixes = later;
        let chunk = if ending.is_empty() { Vec::new() } else { chunk.clone() };
        let is_edit = piece.resembles.is_some_and(|(previous, _)| start < previous.size);
        let is_base = !ending.is_empty() && (!is_edit || ending.len() >= MIN_DELTAS);
        let resembles = piece.resembles.filter(|_| !is_base);
        piece.resembles = resembles;
        sink(piece)?;

        let mut deltas = is_base.then(|| Deltas::new(whole, &chunk)).flatten();
        let mut hasher = PrefixHasher::new(ending.iter().map(|prefix| prefix.size - start));
        hasher.update(&chunk);
        for (prefix, last) in ending.iter().zip(hasher.finish().1) {
            if last != whole {
                let bytes = &chunk[..last.size as usize];
                let body = deltas.as_mut().and_then(|deltas| deltas.encode(bytes));
                sink(Piece { hash: last.hash, chunk: Some(bytes.to_vec()), body, resembles })?;
            }
            if prefix.size > MAX_CHUNK as u64 {
                let (mut lists, mut pieces) = (self.lists.clone(), Vec::new());
                lists.add(last, &mut pieces);
                lists.finish(prefix.hash, &mut pieces);
                pieces.into_iter().try_for_each(&mut *sink)?;
            }
        }
        // The cutter makes the same lists, and they pass through here.
        self.lists.add(whole, &mut Vec::new());
        Ok(())
    }
}

/// Encodes many deltas against one full copy, which zstd then has to index only once.
struct Deltas<'a> {
    base: Content,
    bytes: &'a [u8],
    indexed: CDict<'static>,
    zstd: CCtx<'static>,
    frame: Vec<u8>,
}

impl<'a> Deltas<'a> {
    fn new(base: Content, bytes: &'a [u8]) -> Option<Self> {
        let (indexed, zstd) = (CDict::try_create(bytes, LEVEL)?, CCtx::try_create()?);
        let frame = Vec::with_capacity(zstd_safe::compress_bound(bytes.len()));
        Some(Self { base, bytes, indexed, zstd, frame })
    }

    /// Reading it back also catches a base that zstd has taken for a trained dictionary.
    fn encode(&mut self, chunk: &[u8]) -> Option<Vec<u8>> {
        if chunk.len() < MIN_DELTA_LEN {
            return None;
        }
        self.frame.clear();
        self.zstd.compress_using_cdict(&mut self.frame, chunk, &self.indexed).ok()?;
        let delta = Object::Delta { base: self.base.hash, depth: 1, frame: &self.frame };
        (apply_delta(self.bytes, &self.frame)? == chunk).then(|| delta.to_body())
    }
}
