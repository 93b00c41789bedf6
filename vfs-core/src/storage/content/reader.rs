//! Reading a content a chunk at a time, from any offset.

use std::mem;
use std::ops::Range;

use super::load::Node;
use super::{BYTES_AHEAD, Object, Objects};
use crate::base::model::{Content, ContentHash, Hasher};
use crate::{Error, Result};

/// Lists have at least 32 parts, so no content that a `u64` can measure nests deeper.
pub(super) const MAX_LEVELS: usize = 16;

pub(crate) struct ContentReader {
    objects: Objects,
    content: Content,
    pub position: u64,
    /// The lists above the last chunk read, from the root down, with where each starts and ends.
    lists: Vec<(u64, u64, Vec<Content>)>,
    /// The last chunk read, and where it starts.
    chunk: Option<(u64, Vec<u8>)>,
    started: bool,
    /// The bytes that have been loaded without a seek, and how far a remote engine has been asked.
    run: (Range<u64>, u64),
}

impl ContentReader {
    pub(super) fn new(objects: Objects, content: Content) -> Self {
        let (lists, run) = (Vec::new(), (0..0, 0));
        Self { objects, content, position: 0, lists, chunk: None, started: false, run }
    }

    pub(crate) fn size(&self) -> u64 {
        self.content.size
    }

    /// The bytes from the position to the end of their chunk; none at the end of the content.
    pub(crate) fn fill(&mut self) -> Result<&[u8]> {
        let position = self.position;
        if position >= self.content.size {
            return Ok(&[]);
        }
        let covers = |(start, chunk): &(u64, Vec<u8>)| {
            position.checked_sub(*start).is_some_and(|offset| offset < chunk.len() as u64)
        };
        let found = match self.chunk.take().filter(covers) {
            Some(found) => found,
            None => self.load(position)?,
        };
        let (start, chunk) = self.chunk.insert(found);
        Ok(&chunk[(position - *start) as usize..])
    }

    /// The next whole chunk, for a reader that does not seek.
    pub(crate) fn take_chunk(&mut self) -> Result<Option<Vec<u8>>> {
        if mem::replace(&mut self.started, true) && self.position >= self.content.size {
            return Ok(None);
        }
        let (_, chunk) = self.load(self.position)?;
        self.position += chunk.len() as u64;
        Ok(Some(chunk))
    }

    pub(super) fn hash(mut self) -> Result<ContentHash> {
        let mut whole = Hasher::default();
        while let Some(chunk) = self.take_chunk()? {
            whole.update(&chunk);
        }
        Ok(whole.finish())
    }

    /// Which chunk holds the byte at `offset`, without decoding it.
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

    /// The longer a run of reads in order has been, the more is fetched ahead of it.
    fn read_ahead(&mut self, offset: u64) {
        let (run, asked) = &mut self.run;
        if offset != run.end {
            (*run, *asked) = (offset..offset, 0);
        } else if !run.is_empty() && offset >= *asked {
            *asked = offset.saturating_add((run.end - run.start).min(BYTES_AHEAD / 16) * 16);
            self.objects.prefetch([(self.content.hash, offset..*asked)]);
        }
    }

    fn load(&mut self, offset: u64) -> Result<(u64, Vec<u8>)> {
        self.read_ahead(offset);
        while self.lists.pop_if(|(start, end, _)| !(*start..*end).contains(&offset)).is_some() {}
        while self.lists.len() < MAX_LEVELS {
            let (start, part) = match self.lists.last() {
                None => (0, self.content),
                Some((list_start, _, parts)) => {
                    let found = part_at(parts, offset - list_start);
                    let (start, part) = found.ok_or_else(|| self.misshapen())?;
                    (list_start + start, part)
                }
            };
            match self.objects.node(part)? {
                Node::Chunk(chunk) => {
                    self.run.0.end = start + chunk.len() as u64;
                    return Ok((start, chunk));
                }
                Node::List(parts) => self.lists.push((start, start + part.size, parts)),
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
