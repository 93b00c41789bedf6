//! Blocks: runs of chunks that are compressed together.
//!
//! A block is an object, and each chunk in it keeps a row of its own that says where it is. That row
//! has a reference on the block, so staging and `gc` treat a block like any other dependency.

use std::cell::RefCell;
use std::ops::Range;

use zstd::zstd_safe::{self, CCtx, InBuffer, OutBuffer, ResetDirective};

use super::cut::key_of_body;
use super::load::DECODER;
use super::{Object, Piece};
use crate::base::model::ContentHash;
use crate::storage::rows::Key;
use crate::{Error, Result};

/// The most bytes that a block's chunks may have together.
const MAX_BLOCK: usize = 8 << 20;
/// A shorter run of chunks gains too little from being compressed together.
const MIN_BLOCK: usize = 32 << 10;
/// Compression must save one part in this many. Photos and archives therefore stay rows of their own,
/// which are quicker to read and to delete, and of which damage takes only one.
const MIN_SAVING: usize = 32;

thread_local! {
    /// A zstd context, and buffers for its input and its output.
    static ENCODER: RefCell<(CCtx<'static>, Vec<u8>, Vec<u8>)> =
        RefCell::new((CCtx::create(), Vec::new(), Vec::new()));
}

/// How hard to compress.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    /// The level of zstd.
    pub level: u8,
    /// About the most bytes of chunks in one block. Reading one chunk may decompress all of them.
    pub block_len: usize,
}

impl Effort {
    pub(crate) const QUICK: Self = Self { level: 3, block_len: 640 << 10 };
    pub(crate) const BEST: Self = Self { level: 15, block_len: 2 << 20 };
}

/// Where a chunk is in the decompressed bytes of a block.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Location {
    pub block: ContentHash,
    pub offset: u32,
    pub len: u32,
}

impl Location {
    pub(crate) fn range(&self) -> Range<usize> {
        self.offset as usize..(self.offset as usize).saturating_add(self.len as usize)
    }
}

/// A parsed block.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Block<'a> {
    /// The level that it was compressed at.
    pub level: u8,
    lens: &'a [[u8; 4]],
    frame: &'a [u8],
}

/// A block's bytes, and the chunks that they make. Some of those may have been deleted since.
pub(crate) struct Unpacked {
    pub bytes: Vec<u8>,
    pub chunks: Vec<(ContentHash, Location)>,
}

impl<'a> Block<'a> {
    /// Parses what follows the first byte of the body.
    pub(super) fn read(body: &'a [u8]) -> Option<Self> {
        let (&level, mut rest) = body.split_first()?;
        let count = u32::read(&mut rest)? as usize;
        let (lens, frame) = rest.split_at_checked(count.checked_mul(4)?)?;
        Some(Self { level, lens: lens.as_chunks().0, frame })
    }

    pub(super) fn write(&self, body: &mut Vec<u8>) {
        // Leave room for the row's checksum.
        body.reserve_exact(9 + size_of_val(self.lens) + self.frame.len());
        body.push(self.level);
        (self.lens.len() as u32).write(body);
        body.extend_from_slice(self.lens.as_flattened());
        body.extend_from_slice(self.frame);
    }

    /// How many chunks it was made of.
    pub(crate) fn count(&self) -> u64 {
        self.lens.len() as u64
    }

    pub(crate) fn decoded_len(&self) -> u64 {
        self.lens.iter().map(|len| u64::from(u32::from_be_bytes(*len))).sum()
    }

    /// Decompresses the first `wanted` bytes, or all of them if there are fewer.
    pub(super) fn decode(&self, wanted: usize) -> Option<Vec<u8>> {
        let len = usize::try_from(self.decoded_len()).ok().filter(|len| *len <= MAX_BLOCK)?;
        if zstd_safe::get_frame_content_size(self.frame).ok()?? != len as u64 {
            return None;
        }
        let mut bytes = Vec::with_capacity(len.min(wanted));
        DECODER.with_borrow_mut(|zstd| {
            if wanted >= len {
                return zstd.decompress(&mut bytes, self.frame).ok().map(drop);
            }
            zstd.reset(ResetDirective::SessionOnly).ok()?;
            let (mut input, mut output) =
                (InBuffer::around(self.frame), OutBuffer::around(&mut bytes));
            zstd.decompress_stream(&mut output, &mut input).ok().map(drop)
        })?;
        (bytes.len() >= len.min(wanted)).then_some(bytes)
    }

    /// Decompresses the block whose key is `block`, and hashes each chunk.
    pub(crate) fn unpack(&self, block: ContentHash) -> Result<Unpacked> {
        let (bytes, mut end) = (self.decode(usize::MAX).ok_or_else(|| undecodable(&block))?, 0);
        let chunks = self.lens.iter().map(|len| {
            let location = Location { block, offset: end, len: u32::from_be_bytes(*len) };
            end += location.len;
            (ContentHash::of(&bytes[location.range()]), location)
        });
        Ok(Unpacked { chunks: chunks.collect(), bytes })
    }
}

pub(super) fn undecodable(block: &ContentHash) -> Error {
    Error::damaged(format!("block {block} cannot be decompressed"))
}

/// What became of a run of chunks.
pub(super) enum Packed {
    /// The block. Each chunk's body now says where it is.
    Block(Piece),
    TooShort,
    Incompressible,
}

/// Splits `chunks` into runs of about equal length, each for one block.
pub(super) fn runs_for_blocks<'a, 'b>(
    mut chunks: &'a mut [&'b mut Piece],
    effort: Effort,
) -> Vec<&'a mut [&'b mut Piece]> {
    let mut left: usize = chunks.iter().map(|piece| bytes_of(piece).len()).sum();
    let mut runs = Vec::new();
    while !chunks.is_empty() {
        let (share, mut taken, mut count) = (left / left.div_ceil(effort.block_len).max(1), 0, 0);
        while count < chunks.len() && (count == 0 || taken < share) {
            taken += bytes_of(chunks[count]).len();
            count += 1;
        }
        let (run, rest) = chunks.split_at_mut(count);
        runs.push(run);
        (chunks, left) = (rest, left - taken);
    }
    runs
}

/// Compresses one of [`runs_for_blocks`] as a block, if that pays.
pub(super) fn pack(run: &mut [&mut Piece], Effort { level, .. }: Effort) -> Packed {
    let len: usize = run.iter().map(|piece| bytes_of(piece).len()).sum();
    if run.len() < 2 || len < MIN_BLOCK {
        return Packed::TooShort;
    }
    let lens = Vec::from_iter(run.iter().map(|piece| (bytes_of(piece).len() as u32).to_be_bytes()));
    let body = ENCODER.with_borrow_mut(|(zstd, joined, frame)| {
        joined.clear();
        run.iter().for_each(|piece| joined.extend_from_slice(bytes_of(piece)));
        frame.clear();
        frame.reserve(zstd_safe::compress_bound(len));
        zstd.compress(frame, joined, level.into()).ok()?;
        let pays = frame.len() <= len - len / MIN_SAVING;
        pays.then(|| Object::Block(Block { level, lens: &lens, frame }).to_body())
    });
    let Some(body) = body else { return Packed::Incompressible };
    let (block, mut offset) = (key_of_body(&body), 0);
    for piece in run {
        let len = piece.chunk.take().map_or(0, |chunk| chunk.len() as u32);
        piece.body = Some(Object::InBlock(Location { block, offset, len }).to_body());
        offset += len;
    }
    Packed::Block(Piece { hash: block, chunk: None, body: Some(body), resembles: None })
}

fn bytes_of(piece: &Piece) -> &[u8] {
    piece.chunk.as_deref().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chunks(lens: &[usize]) -> Vec<Piece> {
        let text = |(number, len): (usize, &usize)| {
            format!("line {number}\n").bytes().cycle().take(*len).collect()
        };
        let piece = |bytes: Vec<u8>| Piece::unencoded(ContentHash::of(&bytes), bytes);
        lens.iter().enumerate().map(text).map(piece).collect()
    }

    #[test]
    fn any_start_of_a_block_can_be_decoded_and_its_chunks_found_again() {
        let (before, mut pieces) = (chunks(&[200_000, 1, 150_000]), chunks(&[200_000, 1, 150_000]));
        let Packed::Block(piece) = pack(&mut Vec::from_iter(&mut pieces), Effort::QUICK) else {
            panic!("text was not packed")
        };
        let body = piece.body.unwrap();
        let Ok(Object::Block(block)) = Object::parse(&piece.hash, &body) else { panic!() };
        let whole: Vec<u8> = before.iter().flat_map(bytes_of).copied().collect();
        for wanted in [1, 131_072, 131_073, 350_000, 350_001, 350_002] {
            assert!(block.decode(wanted).unwrap() == whole[..wanted.min(whole.len())], "{wanted}");
        }
        let found = block.unpack(piece.hash).unwrap().chunks;
        assert_eq!(found.len(), 3);
        for ((hash, location), piece) in found.into_iter().zip(pieces) {
            assert_eq!((hash, Some(Object::InBlock(location).to_body())), (piece.hash, piece.body));
        }
    }

    #[test]
    fn runs_are_even_and_leave_no_short_one_over() {
        let mut pieces = chunks(&[10_000; 70]);
        let mut all = Vec::from_iter(&mut pieces);
        let runs = runs_for_blocks(&mut all, Effort::QUICK);
        assert_eq!(Vec::from_iter(runs.iter().map(|run| run.len())), [35, 35]);
    }
}
