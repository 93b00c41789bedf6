//! Making a content from a stored one, by overwriting a range of it or changing its length.
//!
//! Only the bytes around the change are cut again. Cutting starts at a boundary before the change,
//! and ends at the first cut after it that the old content has too. The result therefore has the
//! chunks that a write of the whole content would give. Forcing a cut would save a little work, but
//! then storing a damaged file's bytes again would not bring back the chunk that it lacks.

use std::io::{self, Read};
use std::mem;
use std::ops::Range;

use foldhash::HashSet;

use super::chunks::{Chunks, load_in_order};
use super::{Cutter, MAX_CHUNK, Objects, Piece};
use crate::Result;
use crate::base::model::{Content, ContentHash};

/// FastCDC looks at up to this many bytes after a cut in order to make it.
const LOOKAHEAD: u64 = 2;

/// A change to a stored content.
pub(crate) struct Splice {
    pub old: Option<Content>,
    /// Where the new bytes go. Zeros fill any gap between the old content's end and its start.
    pub range: Range<u64>,
    /// Whether the result ends with `range`. Otherwise the old bytes after it stay.
    pub truncates: bool,
}

impl Splice {
    /// Hands `sink` the pieces that the result needs beyond those of the old content. `bytes` are
    /// those of `range`.
    pub(crate) fn run(
        &self,
        objects: &Objects,
        bytes: impl Read,
        sink: impl FnMut(Vec<Piece>) -> Result<()>,
    ) -> Result<Content> {
        let Range { start, end } = self.range;
        let old = self.old.unwrap_or_else(|| Content::of(b""));
        let size = if self.truncates { end } else { end.max(old.size) };
        let Chunks { chunks, ends, lists } = Chunks::of(objects, old)?;
        let mut output = Output {
            cutter: Cutter::new(self.old),
            pieces: NewPieces { known: lists.into_iter().collect(), cut: Vec::new(), sink },
        };

        let unchanged = start.min(old.size);
        // A result that fits in one chunk is stored as one.
        let is_list = size > MAX_CHUNK as u64;
        let kept = ends.partition_point(|end| is_list && end + LOOKAHEAD <= unchanged);
        output.reuse(objects, &chunks[..kept])?;

        let mut reader = objects.reader(old);
        reader.position = ends[..kept].last().copied().unwrap_or(0);
        while reader.position < unchanged {
            let wanted = usize::try_from(unchanged - reader.position).unwrap_or(usize::MAX);
            let found = reader.fill()?;
            let len = found.len().min(wanted);
            output.push(&found[..len])?;
            reader.position += len as u64;
        }
        output.push_all(io::repeat(0).take(start - unchanged).chain(bytes))?;

        reader.position = end;
        let is_shared = |cut| cut >= end && ends.binary_search(&cut).is_ok();
        while reader.position < size {
            let found = reader.fill()?;
            let shared = output.cutter.push_until(found, is_shared, &mut output.pieces.cut);
            reader.position += found.len() as u64;
            output.pieces.flush()?;
            if let Some(cut) = shared {
                output.reuse(objects, &chunks[ends.partition_point(|end| *end <= cut)..])?;
                break;
            }
        }
        let Output { cutter, mut pieces } = output;
        let content = cutter.finish(&mut pieces.cut);
        pieces.flush().map(|()| content)
    }
}

/// The new content, as far as it has been made.
struct Output<S> {
    cutter: Cutter,
    pieces: NewPieces<S>,
}

impl<S: FnMut(Vec<Piece>) -> Result<()>> Output<S> {
    /// These chunks are read only for the hash of the whole content.
    fn reuse(&mut self, objects: &Objects, chunks: &[Content]) -> Result<()> {
        load_in_order(objects, chunks, |chunk, bytes| {
            self.cutter.reuse(chunk, bytes, &mut self.pieces.cut);
            self.pieces.flush()
        })
    }

    fn push(&mut self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            bytes = &bytes[self.cutter.push(bytes, &mut self.pieces.cut)..];
            self.pieces.flush()?;
        }
        Ok(())
    }

    fn push_all(&mut self, mut source: impl Read) -> Result<()> {
        loop {
            let (_, has_ended) = self.cutter.pull(&mut source, 0, &mut self.pieces.cut)?;
            self.pieces.flush()?;
            if has_ended {
                return Ok(());
            }
        }
    }
}

/// Passes on the pieces that are not known to be stored, which saves looking the others up.
struct NewPieces<S> {
    /// The old content's lists, and the pieces passed on so far. A run of zeros repeats one chunk.
    known: HashSet<ContentHash>,
    cut: Vec<Piece>,
    sink: S,
}

impl<S: FnMut(Vec<Piece>) -> Result<()>> NewPieces<S> {
    fn flush(&mut self) -> Result<()> {
        self.cut.retain(|piece| self.known.insert(piece.hash));
        if self.cut.is_empty() { Ok(()) } else { (self.sink)(mem::take(&mut self.cut)) }
    }
}
