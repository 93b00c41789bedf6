//! The one reader of stored contents: a chunk at a time, from any offset.

use std::fs::File;
use std::mem;
use std::ops::Range;

use super::load::Node;
use super::{Object, Objects};
use crate::base::host::SparseWriter;
use crate::base::model::{Content, ContentHash, Hasher};
use crate::base::progress::Meter;
use crate::{Error, Result};

/// A full list has at least 32 parts, so no content whose size fits in a `u64` nests deeper.
pub(super) const MAX_LEVELS: usize = 16;

pub(crate) struct ContentReader {
    objects: Objects,
    content: Content,
    pub position: u64,
    /// The body of the content's root object, if it was fetched in a batch with others.
    fetched: Option<Vec<u8>>,
    /// The lists above the last chunk read, from the root down.
    lists: Vec<List>,
    last_chunk: Option<LoadedChunk>,
    started: bool,
    /// The bytes that have been loaded since the last seek.
    sequential: Range<u64>,
    /// The offset up to which a server has been asked to read ahead.
    prefetched_to: u64,
}

struct LoadedChunk {
    /// The chunk's offset in the content.
    start: u64,
    bytes: Vec<u8>,
}

struct List {
    /// The bytes of the content that it covers.
    span: Range<u64>,
    parts: Vec<Content>,
}

impl ContentReader {
    pub(super) fn new(objects: Objects, content: Content, fetched: Option<Vec<u8>>) -> Self {
        Self {
            objects,
            content,
            position: 0,
            fetched,
            lists: Vec::new(),
            last_chunk: None,
            started: false,
            sequential: 0..0,
            prefetched_to: 0,
        }
    }

    pub(crate) fn size(&self) -> u64 {
        self.content.size
    }

    pub(crate) fn content(&self) -> Content {
        self.content
    }

    /// Returns the bytes from the current position to the end of the chunk, like
    /// `BufRead::fill_buf`. The slice is empty at the end of the content.
    pub(crate) fn fill(&mut self) -> Result<&[u8]> {
        let position = self.position;
        if position >= self.content.size {
            return Ok(&[]);
        }
        let covers = |LoadedChunk { start, bytes }: &LoadedChunk| {
            position.checked_sub(*start).is_some_and(|offset| offset < bytes.len() as u64)
        };
        let found = match self.last_chunk.take().filter(covers) {
            Some(found) => found,
            None => self.load(position)?,
        };
        let LoadedChunk { start, bytes } = self.last_chunk.insert(found);
        Ok(&bytes[(position - *start) as usize..])
    }

    /// The next whole chunk, for a reader that does not seek.
    pub(crate) fn take_chunk(&mut self) -> Result<Option<Vec<u8>>> {
        if mem::replace(&mut self.started, true) && self.position >= self.content.size {
            return Ok(None);
        }
        let chunk = self.load(self.position)?.bytes;
        self.position += chunk.len() as u64;
        Ok(Some(chunk))
    }

    /// Reads the first `limit` bytes into memory. Even an empty content is fetched, so that a
    /// missing object is reported.
    pub(crate) fn read_start(mut self, limit: u64) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        while let Some(chunk) = self.take_chunk()? {
            if bytes.is_empty() {
                bytes = chunk;
            } else {
                bytes.try_reserve(chunk.len()).map_err(std::io::Error::from)?;
                bytes.extend(chunk);
            }
            if bytes.len() as u64 >= limit {
                bytes.truncate(limit as usize);
                break;
            }
        }
        Ok(bytes)
    }

    pub(crate) fn read_all(self) -> Result<Vec<u8>> {
        self.read_start(u64::MAX)
    }

    /// Fills a new file on the host, with holes in place of zeros.
    pub(crate) fn copy_to(mut self, file: &File, meter: &Meter) -> Result<()> {
        let mut out = SparseWriter::new(file);
        while let Some(chunk) = self.take_chunk()? {
            out.append(&chunk)?;
            meter.advance(0, chunk.len() as u64)?;
        }
        Ok(out.finish()?)
    }

    pub(super) fn hash(mut self) -> Result<ContentHash> {
        let mut whole = Hasher::default();
        while let Some(chunk) = self.take_chunk()? {
            whole.update(&chunk);
        }
        Ok(whole.finish())
    }

    /// The hash of the chunk that holds the byte at `offset`. The chunk is not decoded.
    pub(super) fn chunk_hash_at(&self, mut offset: u64) -> Result<ContentHash> {
        let mut hash = self.content.hash;
        for _ in 0..MAX_LEVELS {
            let body = self.objects.body(&hash)?;
            let Object::List(parts) = Object::parse(&hash, &body)? else { return Ok(hash) };
            let (start, part) = part_at(&parts, offset).ok_or_else(|| self.misshapen())?;
            (hash, offset) = (part.hash, offset - start);
        }
        Err(self.misshapen())
    }

    /// The read-ahead window grows while reads stay sequential.
    fn read_ahead(&mut self, offset: u64) {
        let Range { start, end } = self.sequential;
        if offset != end {
            (self.sequential, self.prefetched_to) = (offset..offset, 0);
        } else if start < end && offset >= self.prefetched_to {
            let window = (end - start).min(self.objects.bytes_ahead() / 16) * 16;
            self.prefetched_to = offset.saturating_add(window);
            self.objects.prefetch([(self.content.hash, offset..self.prefetched_to)]);
        }
    }

    /// Loads and verifies the chunk that holds `offset`.
    fn load(&mut self, offset: u64) -> Result<LoadedChunk> {
        self.read_ahead(offset);
        while self.lists.pop_if(|list| !list.span.contains(&offset)).is_some() {}
        while self.lists.len() < MAX_LEVELS {
            let (start, part) = match self.lists.last() {
                None => (0, self.content),
                Some(List { span, parts }) => {
                    let found = part_at(parts, offset - span.start);
                    let (start, part) = found.ok_or_else(|| self.misshapen())?;
                    (span.start + start, part)
                }
            };
            let body = self.fetched.take().map_or_else(|| self.objects.body(&part.hash), Ok)?;
            match self.objects.node(part, &body)? {
                Node::Chunk(chunk) => {
                    self.sequential.end = start + chunk.len() as u64;
                    return Ok(LoadedChunk { start, bytes: chunk });
                }
                Node::List(parts) => {
                    self.lists.push(List { span: start..start + part.size, parts })
                }
            }
        }
        Err(self.misshapen())
    }

    fn misshapen(&self) -> Error {
        Error::damaged(format!("the chunk list of {} is misshapen", self.content.hash))
    }
}

/// The part that holds `offset`, and where it starts.
fn part_at(parts: &[Content], offset: u64) -> Option<(u64, Content)> {
    let mut start = 0;
    for part in parts {
        if offset - start < part.size {
            return Some((start, *part));
        }
        start += part.size;
    }
    None
}
