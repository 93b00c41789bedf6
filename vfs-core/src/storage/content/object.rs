//! The bytes of a stored object.

use super::{Block, InPack, Location, PackIndex};
use crate::base::model::{Content, ContentHash};
use crate::storage::rows::Key;
use crate::{Error, Result};

/// A parsed object body. Each frame is a zstd frame.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Object<'a> {
    Raw(&'a [u8]),
    Zstd(&'a [u8]),
    WithDictionary {
        dictionary: ContentHash,
        frame: &'a [u8],
    },
    /// `depth` is at least the number of deltas down to a full copy, this one included.
    Delta {
        base: ContentHash,
        depth: u8,
        frame: &'a [u8],
    },
    List(Vec<Content>),
    /// Stored as two copies, because very many chunks depend on it.
    Dictionary(&'a [u8]),
    /// A chunk whose bytes are in a block.
    InBlock(Location),
    Block(Block<'a>),
    /// A block or a chunk whose body is in a pack.
    InPack(InPack),
    Pack(PackIndex<'a>),
}

/// A dependency: an object without which another object cannot be read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Need {
    /// A part of a list, a chunk's dictionary or block, or the pack that holds a body.
    Whole(ContentHash),
    /// A delta's base. `gc` can still delete it, by first rewriting the delta.
    Base(ContentHash),
}

impl Need {
    pub(crate) fn hash(self) -> ContentHash {
        match self {
            Self::Whole(hash) | Self::Base(hash) => hash,
        }
    }
}

impl<'a> Object<'a> {
    pub(crate) fn parse(hash: &ContentHash, body: &'a [u8]) -> Result<Self> {
        Self::read(body).ok_or_else(|| Error::damaged(format!("object {hash} cannot be decoded")))
    }

    fn read(body: &'a [u8]) -> Option<Self> {
        let (format, mut rest) = body.split_first()?;
        Some(match format {
            0 => Self::Raw(rest),
            1 => Self::Zstd(rest),
            2 => Self::WithDictionary { dictionary: Key::read(&mut rest)?, frame: rest },
            3 => {
                let base = Key::read(&mut rest)?;
                let (&depth, frame) = rest.split_first()?;
                Self::Delta { base, depth, frame }
            }
            4 => {
                let mut parts = Vec::with_capacity(rest.len() / 40);
                while !rest.is_empty() {
                    let (hash, size) = Key::read(&mut rest)?;
                    parts.push(Content { hash, size });
                }
                Self::List(parts)
            }
            5 => Self::Dictionary(&rest[..rest.len() / 2]),
            6 => {
                let (block, offset, len) = Key::from_bytes(rest)?;
                Self::InBlock(Location { block, offset, len })
            }
            7 => Self::Block(Block::read(rest)?),
            8 => Self::InPack(InPack::read(rest)?),
            9 => Self::Pack(PackIndex::read(rest)?),
            _ => return None,
        })
    }

    pub(crate) fn to_body(&self) -> Vec<u8> {
        let join = |parts: &[&[u8]]| {
            // Leave room for the row's checksum.
            let mut body =
                Vec::with_capacity(parts.iter().map(|part| part.len()).sum::<usize>() + 4);
            parts.iter().for_each(|part| body.extend_from_slice(part));
            body
        };
        match self {
            Self::Raw(bytes) => join(&[&[0], bytes]),
            Self::Zstd(frame) => join(&[&[1], frame]),
            Self::WithDictionary { dictionary, frame } => join(&[&[2], &dictionary.0, frame]),
            Self::Delta { base, depth, frame } => join(&[&[3], &base.0, &[*depth], frame]),
            Self::List(parts) => {
                let mut body = vec![4];
                parts.iter().for_each(|part| (part.hash, part.size).write(&mut body));
                body
            }
            Self::Dictionary(bytes) => join(&[&[5], bytes, bytes]),
            Self::InBlock(Location { block, offset, len }) => {
                join(&[&[6], &block.0, &offset.to_be_bytes(), &len.to_be_bytes()])
            }
            Self::Block(block) => {
                let mut body = vec![7];
                block.write(&mut body);
                body
            }
            Self::InPack(row) => {
                let mut body = vec![8];
                row.write(&mut body);
                body
            }
            Self::Pack(index) => join(&[&[9], index.as_bytes()]),
        }
    }

    /// The body of `Raw(&chunk)`, in the chunk's own memory.
    pub(super) fn raw_body(mut chunk: Vec<u8>) -> Vec<u8> {
        chunk.reserve_exact(Self::RAW_OVERHEAD);
        chunk.insert(0, 0);
        chunk
    }

    /// What a raw chunk's form and its row's checksum take.
    pub(super) const RAW_OVERHEAD: usize = 5;

    pub(crate) fn needs(&self) -> Vec<Need> {
        match self {
            Self::Raw(_) | Self::Zstd(_) | Self::Dictionary(_) | Self::Block(_) | Self::Pack(_) => {
                Vec::new()
            }
            Self::InPack(row) => vec![Need::Whole(row.extent.pack.0)],
            Self::InBlock(location) => vec![Need::Whole(location.block)],
            Self::WithDictionary { dictionary, .. } => vec![Need::Whole(*dictionary)],
            Self::Delta { base, .. } => vec![Need::Base(*base)],
            Self::List(parts) => parts.iter().map(|part| Need::Whole(part.hash)).collect(),
        }
    }

    /// The bytes that the object with this body takes, in its row and in the object store.
    pub(crate) fn stored_len(&self, body: &[u8]) -> u64 {
        body.len() as u64 + if let Self::Pack(index) = self { index.pack_len() } else { 0 }
    }

    /// How many chunks a block was made of, and its level, wherever its body is.
    pub(crate) fn as_block(&self) -> Option<(u64, u8)> {
        match self {
            Self::Block(block) => Some((block.count(), block.level)),
            Self::InPack(row) if row.is_block() => Some((row.chunks.into(), row.level)),
            _ => None,
        }
    }

    pub(crate) fn depth(&self) -> u8 {
        match self {
            Self::Delta { depth, .. } => *depth,
            _ => 0,
        }
    }
}
