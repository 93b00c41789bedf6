//! Verifying one file's versions in order, at a cost proportional to what each version changed.
//!
//! Every chunk is still decoded from what is stored, and every hash is still compared. The saving
//! is in not hashing the same bytes twice. A SHA-256 state can be copied and resumed, so hashing a
//! version starts where its common prefix with an earlier version ends.

use std::collections::{HashMap, VecDeque};
use std::rc::Rc;

use super::load::{apply_delta, wrong_hash};
use super::reader::MAX_LEVELS;
use super::{MAX_DELTA_DEPTH, Object, Objects};
use crate::Result;
use crate::base::model::{Content, ContentHash, Hasher};

/// Enough for a whole chain of deltas, and the chunks around it.
const RECENT_CHUNKS: usize = MAX_DELTA_DEPTH as usize + 8;
/// This many cached prefixes take about 15 MB. Beyond that the cache is cleared, and shared bytes
/// are hashed once more.
const MAX_CACHED_PREFIXES: usize = 1 << 16;

/// The first bytes of a stream: their hash and size, and the SHA-256 state after them.
#[derive(Clone)]
struct Prefix {
    hasher: Hasher,
    content: Content,
}

impl Prefix {
    fn empty() -> Self {
        Self { hasher: Hasher::default(), content: Content::of(b"") }
    }

    fn then(mut self, bytes: &[u8]) -> Self {
        self.hasher.update(bytes);
        let size = self.content.size + bytes.len() as u64;
        Self { content: Content { hash: self.hasher.clone().finish(), size }, ..self }
    }
}

/// Records that hashing `chunk` after the prefix `from` gave the prefix `to`. If the chunk's next
/// version only appends to it, hashing resumes from `to`.
struct Step {
    from: ContentHash,
    chunk: Rc<[u8]>,
    to: Prefix,
}

#[derive(Clone)]
struct Decoded {
    hash: ContentHash,
    bytes: Rc<[u8]>,
    /// How many deltas a reader applies to decode this chunk.
    deltas: u8,
}

pub(crate) struct SeriesVerifier<'a> {
    objects: &'a Objects,
    /// Maps a prefix's hash and the part that follows it to the longer prefix that they make.
    joined: HashMap<(ContentHash, Content), Prefix>,
    recent: VecDeque<Decoded>,
    /// The latest step from the empty prefix, and the latest step from any other prefix.
    steps: [Option<Step>; 2],
    /// The chunks and whole contents that have matched their hashes.
    pub verified: Vec<ContentHash>,
}

impl<'a> SeriesVerifier<'a> {
    pub(crate) fn new(objects: &'a Objects) -> Self {
        let (joined, recent, steps, verified) = Default::default();
        Self { objects, joined, recent, steps, verified }
    }

    pub(crate) fn verify(&mut self, version: Content) -> Result<()> {
        if self.joined.len() > MAX_CACHED_PREFIXES {
            self.joined.clear();
        }
        if self.join(Prefix::empty(), version, MAX_LEVELS)?.content != version {
            return Err(wrong_hash(&version.hash));
        }
        self.verified.push(version.hash);
        Ok(())
    }

    /// Returns the prefix that consists of `start` followed by the bytes of `part`.
    fn join(&mut self, start: Prefix, part: Content, levels_left: usize) -> Result<Prefix> {
        let key = (start.content.hash, part);
        if let Some(known) = self.joined.get(&key) {
            return Ok(known.clone());
        }
        let levels_left = levels_left.checked_sub(1).ok_or_else(|| wrong_hash(&part.hash))?;
        let (body, offset) = (self.objects.body(&part.hash)?, start.content.size);
        let end = match Object::parse(&part.hash, &body)? {
            Object::List(parts) => {
                let size = parts.iter().try_fold(0u64, |sum, part| sum.checked_add(part.size));
                if size != Some(part.size) {
                    return Err(wrong_hash(&part.hash));
                }
                let join = |prefix, part| self.join(prefix, part, levels_left);
                parts.into_iter().try_fold(start, join)?
            }
            _ => {
                let chunk = self.decode(&part.hash, &body, MAX_DELTA_DEPTH)?.bytes;
                self.hash(start, &chunk)
            }
        };
        if end.content.size - offset != part.size {
            return Err(wrong_hash(&part.hash));
        }
        self.joined.insert(key, end.clone());
        Ok(end)
    }

    fn hash(&mut self, start: Prefix, chunk: &Rc<[u8]>) -> Prefix {
        let (from, slot) =
            (start.content.hash, &mut self.steps[usize::from(start.content.size > 0)]);
        let to =
            match slot.take().filter(|last| last.from == from && chunk.starts_with(&last.chunk)) {
                Some(last) => last.to.then(&chunk[last.chunk.len()..]),
                None => start.then(chunk),
            };
        slot.insert(Step { from, chunk: chunk.clone(), to }).to.clone()
    }

    fn decode(&mut self, hash: &ContentHash, body: &[u8], deltas_left: u8) -> Result<Decoded> {
        let decoded = match Object::parse(hash, body)? {
            Object::Delta { base, frame, .. } if deltas_left > 0 => {
                let base = match self.recent.iter().find(|recent| recent.hash == base) {
                    Some(recent) => recent.clone(),
                    None => self.decode(&base, &self.objects.body(&base)?, deltas_left - 1)?,
                };
                let bytes = apply_delta(&base.bytes, frame).filter(|_| base.deltas < deltas_left);
                let bytes: Rc<[u8]> = bytes.ok_or_else(|| wrong_hash(hash))?.into();
                if self.hash(Prefix::empty(), &bytes).content.hash != *hash {
                    return Err(wrong_hash(hash));
                }
                Decoded { hash: *hash, bytes, deltas: base.deltas + 1 }
            }
            Object::Delta { .. } => return Err(wrong_hash(hash)),
            _ => Decoded {
                hash: *hash,
                bytes: self.objects.decode_chunk(hash, body)?.into(),
                deltas: 0,
            },
        };
        self.recent.truncate(RECENT_CHUNKS - 1);
        self.recent.push_front(decoded.clone());
        self.verified.push(*hash);
        Ok(decoded)
    }
}
