//! Reading objects, and checking them against their hashes.

use std::cell::RefCell;
use std::sync::Arc;

use zstd::zstd_safe::{self, DCtx, SafeResult};

use super::block::undecodable;
use super::cut::key_of_body;
use super::{
    BlockCache, ContentReader, Dictionaries, Dictionary, Location, MAX_CHUNK, MAX_DELTA_DEPTH,
    MAX_WITH_DICTIONARY, Need, Object, PackSource, Unpacked,
};
use crate::base::crypto::Seal;
use crate::base::model::{Content, ContentHash};
use crate::storage::rows::Session;
use crate::storage::rows::schema::{CONTENTS, CONTENTS_META};
use crate::{Error, Result};

thread_local! {
    pub(super) static DECODER: RefCell<DCtx<'static>> = RefCell::new(DCtx::create());
}

/// An object, decoded.
pub(super) enum Node {
    Chunk(Vec<u8>),
    List(Vec<Content>),
}

/// The stored objects, as one session sees them.
#[derive(Clone)]
pub(crate) struct Objects {
    pub session: Session,
    pub dictionaries: Dictionaries,
    pub blocks: BlockCache,
    pub packs: Option<Arc<dyn PackSource>>,
    pub seal: Seal,
}

impl Objects {
    pub(crate) fn body(&self, hash: &ContentHash) -> Result<Vec<u8>> {
        self.session.body(CONTENTS, &hash.0)?.ok_or_else(|| missing(hash))
    }

    /// An object's own body, given its row. They differ if the body is in a pack.
    pub(crate) fn resolve(&self, hash: &ContentHash, row: Vec<u8>) -> Result<Vec<u8>> {
        match Object::parse(hash, &row)? {
            Object::InPack(row) => self.part(hash, &row.extent),
            _ => Ok(row),
        }
    }

    pub(crate) fn pack_source(&self) -> Result<&dyn PackSource> {
        // This is not damage, or a repair would drop every row that points into a pack.
        let unknown = || {
            let problem = "it does not say where the vault's packs are";
            Error::InvalidConfig(format!("{problem}: add the lines `contents` and `contents_id`"))
        };
        self.packs.as_deref().ok_or_else(unknown)
    }

    pub(crate) fn contains(&self, hashes: &[ContentHash]) -> Result<Vec<bool>> {
        let keys: Vec<&[u8]> = hashes.iter().map(|hash| &hash.0[..]).collect();
        self.session.contains(CONTENTS, &keys)
    }

    pub(crate) fn needs(&self, hash: &ContentHash) -> Result<Vec<Need>> {
        Ok(Object::parse(hash, &self.body(hash)?)?.needs())
    }

    pub(crate) fn reader(&self, content: Content) -> ContentReader {
        ContentReader::new(self.clone(), content, None)
    }

    /// All of a content, in memory.
    pub(crate) fn read(&self, content: Content) -> Result<Vec<u8>> {
        self.read_start(content, u64::MAX)
    }

    /// The content that has this hash. Its size is taken from the object itself.
    pub(crate) fn content(&self, hash: ContentHash) -> Result<Content> {
        let body = self.body(&hash)?;
        let size = match Object::parse(&hash, &body)? {
            Object::List(parts) => parts.iter().fold(0, |sum: u64, it| sum.saturating_add(it.size)),
            _ => self.decode_chunk(&hash, &body)?.len() as u64,
        };
        Ok(Content { hash, size })
    }

    /// The first `limit` bytes of a content.
    pub(crate) fn read_start(&self, content: Content, limit: u64) -> Result<Vec<u8>> {
        self.reader(content).read_start(limit)
    }

    /// Opens a reader for each content. Single-chunk contents are fetched now, in one call to the
    /// engine. A damaged row fails only its own reader.
    pub(crate) fn readers(&self, contents: &[Content]) -> Result<Vec<Result<ContentReader>>> {
        let is_small = |content: &&Content| content.size <= MAX_CHUNK as u64;
        let keys = Vec::from_iter(contents.iter().filter(is_small).map(|it| it.hash.0.to_vec()));
        let bodies = self.session.bodies(CONTENTS, &keys)?;
        self.prefetch_for_rows(bodies.iter().flatten().flatten());
        let mut bodies = bodies.into_iter();
        let open = |content: &Content| {
            let fetched = is_small(&content).then(|| bodies.next()).flatten();
            let fetched = fetched.map(|body| body?.ok_or_else(|| missing(&content.hash)));
            Ok(ContentReader::new(self.clone(), *content, fetched.transpose()?))
        };
        Ok(contents.iter().map(open).collect())
    }

    pub(super) fn node(&self, content: Content, body: &[u8]) -> Result<Node> {
        let (size, node) = match Object::parse(&content.hash, body)? {
            Object::List(parts) => {
                let size = parts.iter().try_fold(0, |sum: u64, part| sum.checked_add(part.size));
                (size, Node::List(parts))
            }
            _ => {
                let chunk = self.decode_chunk(&content.hash, body)?;
                (Some(chunk.len() as u64), Node::Chunk(chunk))
            }
        };
        if size == Some(content.size) { Ok(node) } else { Err(wrong_size(&content)) }
    }

    pub(crate) fn chunk(&self, hash: &ContentHash) -> Result<Vec<u8>> {
        self.decode_chunk(hash, &self.body(hash)?)
    }

    /// Decodes `body` if it is an intact chunk that uses no base or dictionary, and is small enough
    /// to be compressed with a dictionary.
    pub(crate) fn small_chunk(&self, hash: &ContentHash, body: &[u8]) -> Option<Vec<u8>> {
        let len = match Object::parse(hash, body).ok()? {
            Object::Raw(bytes) => bytes.len() as u64,
            Object::Zstd(frame) => zstd_safe::get_frame_content_size(frame).ok()??,
            _ => return None,
        };
        (len <= MAX_WITH_DICTIONARY as u64).then(|| self.decode_chunk(hash, body).ok())?
    }

    /// Whether a version or another object needs this one.
    pub(crate) fn is_referenced(&self, hash: &ContentHash) -> Result<bool> {
        Ok(self.session.get(&CONTENTS_META, hash)?.is_some_and(|record| record.refs > 0))
    }

    /// Checks a body against its key. The root list of a content is keyed by the hash of the whole
    /// content, so checking it reads every chunk.
    pub(crate) fn verify(&self, hash: &ContentHash, body: &[u8]) -> Result<()> {
        match Object::parse(hash, body)? {
            Object::List(_) if key_of_body(body) == *hash => Ok(()),
            Object::List(parts) => {
                let size = parts.iter().fold(0, |sum: u64, part| sum.saturating_add(part.size));
                let actual = self.reader(Content { hash: *hash, size }).hash()?;
                if actual == *hash { Ok(()) } else { Err(wrong_hash(hash)) }
            }
            _ => self.decode_chunk(hash, body).map(drop),
        }
    }

    /// Checks a chunk against its key. A list always passes, because a repair may have dropped its
    /// parts.
    pub(crate) fn verify_alone(&self, hash: &ContentHash, body: &[u8]) -> Result<()> {
        match Object::parse(hash, body)? {
            Object::List(_) => Ok(()),
            _ => self.decode_chunk(hash, body).map(drop),
        }
    }

    /// Whether the body of a pack's part has this key.
    pub(crate) fn is_sound_part(&self, hash: &ContentHash, body: &[u8]) -> bool {
        match Object::parse(hash, body) {
            Ok(Object::Block(_)) => key_of_body(body) == *hash,
            Ok(Object::Raw(_) | Object::Zstd(_)) => self.decode_chunk(hash, body).is_ok(),
            _ => false,
        }
    }

    /// Decodes a chunk, and fails unless its bytes have this hash.
    pub(crate) fn decode_chunk(&self, hash: &ContentHash, body: &[u8]) -> Result<Vec<u8>> {
        let chunk = self.expand(hash, body, MAX_DELTA_DEPTH)?;
        if ContentHash::of(&chunk) != *hash {
            // The fault may be in a block, which a repair and an import can store again.
            self.blocks.clear();
            return Err(wrong_hash(hash));
        }
        Ok(chunk)
    }

    fn expand(&self, hash: &ContentHash, body: &[u8], deltas_left: u8) -> Result<Vec<u8>> {
        let chunk = match Object::parse(hash, body)? {
            Object::Raw(bytes) => Some(bytes.to_vec()),
            Object::Dictionary(_) => Some(self.load_dictionary(hash)?.bytes().to_vec()),
            Object::Zstd(frame) => {
                inflate(frame, |out| DECODER.with_borrow_mut(|zstd| zstd.decompress(out, frame)))
            }
            Object::WithDictionary { dictionary, frame } => {
                let dictionary = self.dictionary(&dictionary)?;
                let digested = dictionary.for_decoding()?;
                inflate(frame, |out| {
                    DECODER
                        .with_borrow_mut(|zstd| zstd.decompress_using_ddict(out, frame, digested))
                })
            }
            Object::Delta { base, frame, .. } if deltas_left > 0 => {
                apply_delta(&self.expand(&base, &self.body(&base)?, deltas_left - 1)?, frame)
            }
            Object::InBlock(location) if location.len as usize <= MAX_CHUNK => {
                self.block_up_to(&location)?.get(location.range()).map(<[u8]>::to_vec)
            }
            Object::InPack(row) => {
                let part = self.part(hash, &row.extent)?;
                match Object::parse(hash, &part)? {
                    Object::Raw(_) | Object::Zstd(_) => Some(self.expand(hash, &part, 0)?),
                    _ => None,
                }
            }
            Object::Delta { .. } | Object::InBlock(_) => None,
            Object::List(_) | Object::Block(_) | Object::Pack(_) => None,
        };
        chunk.ok_or_else(|| Error::damaged(format!("chunk {hash} cannot be decompressed")))
    }

    /// A block's bytes, at least up to the end of one chunk. A read that looks random stops there,
    /// which on average halves its cost, and leaves only a note in the cache. The next one takes all.
    fn block_up_to(&self, location: &Location) -> Result<Arc<Vec<u8>>> {
        let (hash, range) = (&location.block, location.range());
        let wanted = match self.blocks.get(hash) {
            Some(bytes) if bytes.len() >= range.end => return Ok(bytes),
            None if range.start > 0 => range.end,
            _ => usize::MAX,
        };
        let body = self.resolve(hash, self.body(hash)?)?;
        let Object::Block(block) = Object::parse(hash, &body)? else {
            return Err(undecodable(hash));
        };
        let bytes = Arc::new(block.decode(wanted).ok_or_else(|| undecodable(hash))?);
        self.blocks
            .insert(*hash, if wanted == usize::MAX { bytes.clone() } else { Arc::default() });
        Ok(bytes)
    }

    /// Where the bytes of a chunk come from, if that is a block: its own, or those at the end of its
    /// chain of deltas. Many chunks are best decoded in this order. Damage gives `None`.
    pub(crate) fn origin(&self, hash: &ContentHash) -> Result<Option<Location>> {
        let mut hash = *hash;
        for _ in 0..=MAX_DELTA_DEPTH {
            let body = match self.body(&hash) {
                Err(error) if error.is_damage() => break,
                body => body?,
            };
            match Object::parse(&hash, &body) {
                Ok(Object::InBlock(location)) => return Ok(Some(location)),
                Ok(Object::Delta { base, .. }) => hash = base,
                _ => break,
            }
        }
        Ok(None)
    }

    /// A block's bytes, and all the chunks that it was made of.
    pub(crate) fn unpack(&self, hash: &ContentHash) -> Result<Unpacked> {
        match Object::parse(hash, &self.resolve(hash, self.body(hash)?)?)? {
            Object::Block(block) => block.unpack(*hash),
            _ => Err(undecodable(hash)),
        }
    }

    pub(crate) fn dictionary(&self, hash: &ContentHash) -> Result<Arc<Dictionary>> {
        self.dictionaries.get_or_load(hash, || self.load_dictionary(hash))
    }

    /// A dictionary's row holds two copies. This takes whichever has the right hash, even if the
    /// row's checksum fails.
    pub(crate) fn load_dictionary(&self, hash: &ContentHash) -> Result<Dictionary> {
        let body = self.session.unchecked_body(CONTENTS, &hash.0)?.ok_or_else(|| missing(hash))?;
        let both = body.get(1..).unwrap_or_default();
        let (first, second) = both.split_at(both.len() / 2);
        let sound = [first, second].into_iter().find(|copy| ContentHash::of(copy) == *hash);
        // A file with exactly the dictionary's bytes may have been stored first, as a plain chunk.
        let as_chunk = || match Object::parse(hash, &body) {
            Ok(Object::Raw(_) | Object::Zstd(_) | Object::InBlock(_) | Object::InPack(_)) => {
                self.chunk(hash).ok()
            }
            _ => None,
        };
        let bytes = sound.map(<[u8]>::to_vec).or_else(as_chunk).ok_or_else(|| wrong_hash(hash))?;
        Ok(Dictionary::new(*hash, bytes))
    }

    /// The dictionary that new chunks use, if the vault has one and it is intact.
    pub(crate) fn current_dictionary(&self, hash: Option<ContentHash>) -> Option<Arc<Dictionary>> {
        self.dictionary(&hash?).ok()
    }
}

pub(super) fn apply_delta(base: &[u8], frame: &[u8]) -> Option<Vec<u8>> {
    // A context keeps a pointer to its prefix, so the thread's shared context cannot be used: it
    // would outlive `base`.
    let mut zstd = DCtx::try_create()?;
    zstd.ref_prefix(base).ok()?;
    inflate(frame, |out| zstd.decompress(out, frame))
}

fn inflate(frame: &[u8], decompress: impl FnOnce(&mut Vec<u8>) -> SafeResult) -> Option<Vec<u8>> {
    let size = zstd_safe::get_frame_content_size(frame).ok()??;
    let mut out = Vec::with_capacity(usize::try_from(size).ok().filter(|&size| size <= MAX_CHUNK)?);
    decompress(&mut out).ok().map(|_| out)
}

fn missing(hash: &ContentHash) -> Error {
    Error::damaged(format!("object {hash} is missing"))
}

pub(super) fn wrong_hash(hash: &ContentHash) -> Error {
    Error::damaged(format!("object {hash} does not have its hash"))
}

fn wrong_size(content: &Content) -> Error {
    Error::damaged(format!("object {} does not have {} bytes", content.hash, content.size))
}
