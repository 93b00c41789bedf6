//! Content-defined chunking: cutting a stream into chunks, and listing the chunks in a tree.

use std::io::{ErrorKind, Read};
use std::mem;

use fastcdc::v2020::FastCDC;

use super::{MAX_CHUNK, Object};
use crate::Result;
use crate::base::model::{Content, ContentHash, Hasher};

const MIN_CHUNK: usize = 16 << 10;
const AVERAGE_CHUNK: usize = 64 << 10;
const BUFFER: usize = 4 * MAX_CHUNK;

/// List boundaries are content-defined too, so an edit in a huge file makes only one new list on
/// each level.
const MIN_LIST: usize = 32;
const MAX_LIST: usize = 512;
/// A part ends its list if the first byte of its hash is below this, as it is for one part in 32.
const ENDS_LIST: u8 = 8;

/// An object that has been cut from a stream and is waiting to be stored.
#[derive(Debug, Clone)]
pub(crate) struct Piece {
    pub hash: ContentHash,
    /// A chunk's uncompressed bytes. They are kept after encoding if `body` depends on a base or a
    /// dictionary, because `gc` may delete that object before this one is stored.
    pub chunk: Option<Vec<u8>>,
    /// The encoded object. `None` for a chunk that is not encoded yet, or that seemed to be stored
    /// already.
    pub body: Option<Vec<u8>>,
    /// Where to look for a delta base: the content that is being replaced, and the offset in it at
    /// which a similar chunk probably lies.
    pub resembles: Option<(Content, u64)>,
}

impl Piece {
    pub(crate) fn encoded(hash: ContentHash, object: &Object<'_>) -> Self {
        Self::with_body(hash, object.to_body())
    }

    pub(crate) fn with_body(hash: ContentHash, body: Vec<u8>) -> Self {
        Self { hash, chunk: None, body: Some(body), resembles: None }
    }

    /// A chunk that replaces none, and is not encoded yet.
    pub(crate) fn unencoded(hash: ContentHash, bytes: Vec<u8>) -> Self {
        Self { hash, chunk: Some(bytes), body: None, resembles: None }
    }

    /// The encoded object, if there is one.
    pub(crate) fn object(&self) -> Option<Object<'_>> {
        Object::parse(&self.hash, self.body.as_ref()?).ok()
    }

    pub(crate) fn body_len(&self) -> usize {
        self.body.as_ref().map_or(0, Vec::len)
    }

    /// Whether a vault with packs would put it in one.
    pub(crate) fn is_packable(&self) -> bool {
        self.body.as_deref().is_some_and(super::is_packable)
    }

    /// Its key and the length of its body, if it is packable.
    pub(crate) fn as_part(&self) -> Option<(ContentHash, u64)> {
        self.is_packable().then(|| (self.hash, self.body_len() as u64))
    }

    /// The bytes of memory that this piece takes.
    pub(crate) fn weight(&self) -> usize {
        let len = |bytes: &Option<Vec<u8>>| bytes.as_ref().map_or(0, Vec::len);
        size_of::<Self>() + len(&self.chunk) + len(&self.body)
    }
}

/// Turns one stream into pieces. A list always comes after the pieces that it names.
pub(crate) struct Cutter {
    previous: Option<Content>,
    buffer: Vec<u8>,
    /// The bytes cut off so far.
    offset: u64,
    whole: Hasher,
    lists: Lists,
}

impl Cutter {
    /// `previous` is the content that the stream replaces.
    pub(crate) fn new(previous: Option<Content>) -> Self {
        Self {
            previous,
            buffer: Vec::new(),
            offset: 0,
            whole: Hasher::default(),
            lists: Lists::default(),
        }
    }

    /// Consumes as much of `bytes` as fits in the buffer, and returns how many bytes that was.
    pub(crate) fn push(&mut self, bytes: &[u8], pieces: &mut Vec<Piece>) -> usize {
        let taken = bytes.len().min(BUFFER - self.buffer.len());
        self.buffer.extend_from_slice(&bytes[..taken]);
        if self.buffer.len() == BUFFER {
            self.cut(MAX_CHUNK, pieces);
        }
        taken
    }

    /// Reads up to a megabyte from `source`. Returns the number of bytes read, and whether the
    /// source has ended. `expected` is the stream's likely length, which saves a reallocation and a
    /// system call.
    pub(crate) fn pull(
        &mut self,
        source: &mut impl Read,
        expected: u64,
        pieces: &mut Vec<Piece>,
    ) -> std::io::Result<(usize, bool)> {
        let start = self.buffer.len();
        let mut filled = start;
        let wanted = usize::try_from(expected.saturating_sub(self.offset)).unwrap_or(BUFFER);
        self.buffer.resize(wanted.saturating_add(1).clamp(start, BUFFER), 0);
        let ended = loop {
            if filled == BUFFER {
                break Ok(false);
            } else if filled == self.buffer.len() {
                self.buffer.resize((filled * 2).clamp(4096, BUFFER), 0);
            }
            match source.read(&mut self.buffer[filled..]) {
                Ok(0) => break Ok(true),
                Ok(len) => filled += len,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => break Err(error),
            }
        };
        self.buffer.truncate(filled);
        if filled == BUFFER {
            self.cut(MAX_CHUNK, pieces);
        }
        Ok((filled - start, ended?))
    }

    pub(crate) fn finish(mut self, pieces: &mut Vec<Piece>) -> Content {
        if self.offset == 0 && self.buffer.len() <= MAX_CHUNK {
            let bytes = mem::take(&mut self.buffer);
            return self.chunk(bytes, pieces);
        }
        self.cut(0, pieces);
        let content = Content { hash: self.whole.finish(), size: self.offset };
        self.lists.finish(content.hash, pieces);
        content
    }

    /// Cuts a whole stream, handing `sink` the pieces a megabyte at a time.
    pub(crate) fn run(
        mut self,
        mut source: impl Read,
        expected: u64,
        mut sink: impl FnMut(Vec<Piece>, u64) -> Result<()>,
    ) -> Result<Content> {
        loop {
            let mut pieces = Vec::new();
            let (len, ended) = self.pull(&mut source, expected, &mut pieces)?;
            if ended {
                let content = self.finish(&mut pieces);
                return sink(pieces, len as u64).map(|()| content);
            }
            sink(pieces, len as u64)?;
        }
    }

    /// Continues the stream with a chunk that is already stored, and makes no piece of it. Every
    /// byte before it must have been cut.
    pub(super) fn reuse(&mut self, chunk: Content, bytes: &[u8], pieces: &mut Vec<Piece>) {
        self.whole.update(bytes);
        self.offset += chunk.size;
        self.lists.add(chunk, pieces);
    }

    /// Like [`push`](Self::push), but takes all of `bytes`, and stops at the first cut whose offset
    /// `is_goal` accepts. It then forgets the bytes after that cut, and returns the offset.
    pub(super) fn push_until(
        &mut self,
        bytes: &[u8],
        is_goal: impl Fn(u64) -> bool,
        pieces: &mut Vec<Piece>,
    ) -> Option<u64> {
        self.buffer.extend_from_slice(bytes);
        self.cut_until(MAX_CHUNK, is_goal, pieces).then(|| {
            self.buffer.clear();
            self.offset
        })
    }

    /// Cuts chunks until no more than `keep` bytes are left.
    fn cut(&mut self, keep: usize, pieces: &mut Vec<Piece>) {
        self.cut_until(keep, |_| false, pieces);
    }

    /// Like [`cut`](Self::cut), but stops and returns true after a cut that `is_goal` accepts.
    fn cut_until(
        &mut self,
        keep: usize,
        is_goal: impl Fn(u64) -> bool,
        pieces: &mut Vec<Piece>,
    ) -> bool {
        let mut buffer = mem::take(&mut self.buffer);
        let chunker = FastCDC::new(&buffer, MIN_CHUNK, AVERAGE_CHUNK, MAX_CHUNK);
        let (mut start, mut is_reached) = (0, false);
        while !is_reached && buffer.len() - start > keep {
            let (_, end) = chunker.cut(start, buffer.len() - start);
            self.whole.update(&buffer[start..end]);
            let mut bytes = Vec::with_capacity(end - start + Object::RAW_OVERHEAD);
            bytes.extend_from_slice(&buffer[start..end]);
            let chunk = self.chunk(bytes, pieces);
            self.lists.add(chunk, pieces);
            (start, is_reached) = (end, is_goal(self.offset));
        }
        buffer.drain(..start);
        self.buffer = buffer;
        is_reached
    }

    fn chunk(&mut self, bytes: Vec<u8>, pieces: &mut Vec<Piece>) -> Content {
        let content = Content::of(&bytes);
        let resembles = self.previous.map(|previous| (previous, self.offset + content.size / 2));
        self.offset += content.size;
        pieces.push(Piece { resembles, ..Piece::unencoded(content.hash, bytes) });
        content
    }
}

/// Builds the tree of lists above a stream's chunks.
#[derive(Default, Clone)]
pub(super) struct Lists {
    /// The unfinished list on each level. Level 0 lists chunks.
    levels: Vec<Vec<Content>>,
}

impl Lists {
    pub(super) fn add(&mut self, chunk: Content, pieces: &mut Vec<Piece>) {
        self.list(0, chunk, pieces);
    }

    /// Closes every list. The root list is keyed by `whole`, the hash of the whole stream.
    pub(super) fn finish(mut self, whole: ContentHash, pieces: &mut Vec<Piece>) {
        let mut level = 0;
        while level + 1 < self.levels.len() {
            if !self.levels[level].is_empty() {
                self.close_list(level, pieces);
            }
            level += 1;
        }
        pieces.push(Piece::encoded(whole, &Object::List(self.levels.pop().unwrap_or_default())));
    }

    fn list(&mut self, level: usize, part: Content, pieces: &mut Vec<Piece>) {
        if level == self.levels.len() {
            self.levels.push(Vec::new());
        }
        let parts = &self.levels[level];
        let ended = parts.last().is_some_and(|last| last.hash.0[0] < ENDS_LIST);
        if parts.len() == MAX_LIST || (parts.len() >= MIN_LIST && ended) {
            self.close_list(level, pieces);
        }
        self.levels[level].push(part);
    }

    fn close_list(&mut self, level: usize, pieces: &mut Vec<Piece>) {
        let parts = mem::take(&mut self.levels[level]);
        let size = parts.iter().map(|part| part.size).sum();
        let body = Object::List(parts).to_body();
        let hash = key_of_body(&body);
        pieces.push(Piece { hash, chunk: None, body: Some(body), resembles: None });
        self.list(level + 1, Content { hash, size }, pieces);
    }
}

/// The key of a block, or of a list below the root: the hash of its body with every bit flipped.
/// Without the flip, a file whose bytes equal that body would have the same key.
pub(super) fn key_of_body(body: &[u8]) -> ContentHash {
    ContentHash(ContentHash::of(body).0.map(|byte| !byte))
}
