//! Storing the earlier versions of a file that was appended to, along with the longest.
//!
//! An earlier version consists of the longest version's chunks up to some point, and then a prefix
//! of the next chunk. That partial chunk is stored as a delta against the whole chunk, which takes
//! a few dozen bytes.

use zstd::zstd_safe::{self, CCtx, CDict};

use super::cut::Lists;
use super::load::apply_delta;
use super::prefix_hash::PrefixHasher;
use super::{MAX_CHUNK, Object, Piece};
use crate::Result;
use crate::base::model::Content;

const LEVEL: i32 = 3;
/// A partial chunk shorter than this is not stored as a delta.
const MIN_DELTA_LEN: usize = 512;
/// A chunk that could itself be a delta against a stored chunk is stored in full only if it will be
/// the base of at least this many deltas.
const MIN_DELTAS: usize = 8;

/// Watches the pieces that a [`Cutter`](super::Cutter) makes of a content, and adds the pieces
/// needed to store some prefixes of that content.
pub(crate) struct PrefixCutter<'a> {
    /// The prefixes whose ends the stream has not reached yet.
    prefixes: &'a [Content],
    offset: u64,
    lists: Lists,
}

impl<'a> PrefixCutter<'a> {
    /// `prefixes` must be verified already, and sorted by size. Either the whole content and every
    /// prefix fit in one chunk, or none of them does.
    pub(crate) fn new(prefixes: &'a [Content]) -> Self {
        Self { prefixes, offset: 0, lists: Lists::default() }
    }

    /// Passes `piece` to `sink`, followed by the pieces of each prefix that ends inside it. The
    /// pieces that are deltas are already encoded.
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
        // Discard the finished lists: the cutter makes the same ones, and they reach `sink` as
        // ordinary pieces.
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

    /// Decodes each delta to check it. That also catches a base that zstd has mistaken for a
    /// trained dictionary.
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
