//! Packs: the bodies of many objects, kept as one object in an object store.
//!
//! Each *part* of a pack keeps a row of its own that says where it is. The pack has a row too, which
//! lists its parts. A part's row has a reference on the pack's, so staging and `gc` treat a pack like
//! any other dependency.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;

use vfs_backends::PinId;
use zstd::zstd_safe;

use super::{Object, Piece};
use crate::base::crypto::Seal;
use crate::base::model::{ContentHash, GlobalId};
use crate::storage::rows::Key;
use crate::{Error, Result};

/// About how many bytes a pack has.
pub(crate) const PACK_LEN: usize = 16 << 20;
/// A write with fewer bytes than this to put in a pack leaves them in rows.
pub(crate) const MIN_PACK: usize = 512 << 10;
/// A shorter body takes little more room than the rows that would say where it is.
const MIN_PART: usize = 1 << 10;

/// A part's hash and length.
const ENTRY_LEN: usize = 36;
/// The size of the list of parts, its checksum, and [`MAGIC`].
const FOOTER_LEN: usize = 16;
const MAGIC: &[u8; 8] = b"vfspack1";
/// The kinds of thing that an encrypted vault seals in a pack.
const PART: &[u8] = b"part";
const LIST: &[u8] = b"list";

/// The key of a pack's row, and its name in the object store. It is not a hash of the pack.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct PackId(pub ContentHash);

impl PackId {
    /// An id that has never been used, and that ends with its writer's pin. No upload or deletion
    /// that arrives late can therefore hit another pack.
    pub(crate) fn random(writer: PinId) -> Result<Self> {
        let mut id = ContentHash::of(&GlobalId::random()?.to_bytes());
        id.0[24..].copy_from_slice(&writer.0.to_be_bytes());
        Ok(Self(id))
    }

    pub(crate) fn writer(self) -> PinId {
        PinId(u64::from_be_bytes(std::array::from_fn(|index| self.0.0[24 + index])))
    }

    /// The pack that has this name, if it is a pack's.
    pub(crate) fn named(name: &str) -> Option<Self> {
        let id = Self(name.rsplit_once('/')?.1.parse().ok()?);
        (id.to_string() == name).then_some(id)
    }
}

impl fmt::Display for PackId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "packs/{:02x}/{}", self.0.0[0], self.0)
    }
}

/// Where a part is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Extent {
    pub pack: PackId,
    pub offset: u32,
    pub len: u32,
    /// The CRC-32 of the part.
    pub checksum: u32,
    /// Where the pack's last part ends, which is as far as a reader may read ahead.
    pub limit: u32,
}

impl Extent {
    pub(crate) fn range(&self) -> Range<u64> {
        self.offset.into()..u64::from(self.offset) + u64::from(self.len)
    }

    pub(crate) fn matches(&self, bytes: &[u8]) -> bool {
        bytes.len() == self.len as usize && crc32fast::hash(bytes) == self.checksum
    }
}

/// The row of an object whose body is in a pack. It also has what a survey of the rows needs to know
/// of that body.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct InPack {
    pub extent: Extent,
    pub decoded_len: u32,
    /// How many chunks a block was made of, and its level. Both are 0 for a chunk.
    pub chunks: u32,
    pub level: u8,
}

impl InPack {
    /// `None` unless `body` is a block, or a chunk that needs no other object. `stored` is its form in the pack.
    fn new(pack: PackId, (offset, limit): (u32, u32), body: &[u8], stored: &[u8]) -> Option<Self> {
        let (decoded_len, chunks, level) = match Object::parse(&pack.0, body).ok()? {
            Object::Raw(bytes) => (bytes.len() as u64, 0, 0),
            Object::Zstd(frame) => (zstd_safe::get_frame_content_size(frame).ok()??, 0, 0),
            Object::Block(block) => (block.decoded_len(), block.count() as u32, block.level),
            _ => return None,
        };
        let (len, checksum) = (stored.len() as u32, crc32fast::hash(stored));
        let extent = Extent { pack, offset, len, checksum, limit };
        Some(Self { extent, decoded_len: decoded_len.try_into().ok()?, chunks, level })
    }

    pub(crate) fn is_block(&self) -> bool {
        self.chunks > 0
    }

    pub(super) fn read(mut body: &[u8]) -> Option<Self> {
        let (pack, offset, len) = Key::read(&mut body)?;
        let (checksum, limit) = Key::read(&mut body)?;
        let (decoded_len, chunks) = Key::read(&mut body)?;
        let (extent, &[level]) =
            (Extent { pack: PackId(pack), offset, len, checksum, limit }, body)
        else {
            return None;
        };
        Some(Self { extent, decoded_len, chunks, level })
    }

    pub(super) fn write(&self, body: &mut Vec<u8>) {
        let Extent { pack, offset, len, checksum, limit } = self.extent;
        (pack.0, offset, len).write(body);
        (checksum, limit).write(body);
        (self.decoded_len, self.chunks).write(body);
        body.push(self.level);
    }
}

/// The list of a pack's parts, which is both its row and the start of its trailer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct PackIndex<'a>(&'a [[u8; ENTRY_LEN]]);

impl<'a> PackIndex<'a> {
    pub(crate) fn read(bytes: &'a [u8]) -> Option<Self> {
        let (entries, []) = bytes.as_chunks() else { return None };
        Some(Self(entries))
    }

    pub(super) fn as_bytes(&self) -> &'a [u8] {
        self.0.as_flattened()
    }

    /// The bytes of the list at the end of a whole pack, if it is intact.
    pub(crate) fn at_end_of(pack: &[u8], id: PackId, seal: &Seal) -> Option<Vec<u8>> {
        let (rest, footer) = pack.split_last_chunk::<FOOTER_LEN>()?;
        let (size, checksum) = <(u32, u32)>::from_bytes(footer.strip_suffix(MAGIC)?)?;
        let list =
            &rest[rest.len().checked_sub((size as usize).checked_mul(list_unit(seal))?)?..];
        seal.open([LIST, &id.0.0], list.to_vec()).filter(|_| crc32fast::hash(list) == checksum)
    }

    pub(crate) fn count(&self) -> u64 {
        self.0.len() as u64
    }

    /// Each part's key, and its place in the pack.
    pub(crate) fn parts(&self) -> impl Iterator<Item = (ContentHash, Range<u64>)> + use<'a> {
        let entries = self.0.iter().filter_map(|entry| <(ContentHash, u32)>::from_bytes(entry));
        entries.scan(0, |end, (hash, len)| {
            let start = std::mem::replace(end, *end + u64::from(len));
            Some((hash, start..*end))
        })
    }

    /// The bytes of all the parts.
    pub(crate) fn parts_len(&self) -> u64 {
        self.parts().last().map_or(0, |(_, range)| range.end)
    }

    /// The bytes of the whole pack, without the few that sealing adds to this list.
    pub(crate) fn pack_len(&self) -> u64 {
        self.parts_len() + (self.as_bytes().len() + FOOTER_LEN) as u64
    }

    /// The key, row and body of each part that `bytes`, the whole pack, has in a form that parses.
    /// The bodies are not verified.
    pub(crate) fn parts_in<'b>(
        &self,
        pack: PackId,
        bytes: &'b [u8],
        seal: &'b Seal,
    ) -> impl Iterator<Item = (ContentHash, InPack, Cow<'b, [u8]>)> + use<'a, 'b> {
        let limit = self.parts_len() as u32;
        self.parts().filter_map(move |(hash, Range { start, end })| {
            let stored = bytes.get(start as usize..end as usize)?;
            let body = match seal.is_on() {
                true => Cow::Owned(seal.open([PART, &hash.0], stored.to_vec())?),
                false => stored.into(),
            };
            Some((hash, InPack::new(pack, (start as u32, limit), &body, stored)?, body))
        })
    }
}

/// What the footer counts the list in: entries, or bytes if it is sealed.
fn list_unit(seal: &Seal) -> usize {
    if seal.is_on() { 1 } else { ENTRY_LEN }
}

/// Whether a vault with packs keeps this body in one.
pub(crate) fn is_packable(body: &[u8]) -> bool {
    body.len() >= MIN_PART
        && matches!(
            Object::parse(&ContentHash([0; 32]), body),
            Ok(Object::Raw(_) | Object::Zstd(_) | Object::Block(_))
        )
}

/// A pack that is ready to be uploaded.
pub(crate) struct NewPack {
    pub id: PackId,
    pub bytes: Vec<u8>,
    pub row: Piece,
}

impl NewPack {
    /// Moves the bodies of `parts`, which are [packable](is_packable), into a pack, and leaves in each
    /// piece the row that says where. `name` is given the list of parts.
    pub(crate) fn of(
        parts: &mut [&mut Piece],
        seal: &Seal,
        name: impl FnOnce(&[u8]) -> Result<PackId>,
    ) -> Result<Self> {
        let (mut list, mut limit) = (Vec::with_capacity(parts.len() * ENTRY_LEN), 0);
        for part in parts.iter() {
            let len = seal.sealed_len(part.body_len());
            (part.hash, len as u32).write(&mut list);
            limit += len;
        }
        let (id, mut bytes) =
            (name(&list)?, Vec::with_capacity(limit + seal.sealed_len(list.len()) + FOOTER_LEN));
        for part in parts.iter_mut() {
            let (body, start) = (part.body.take().unwrap_or_default(), bytes.len());
            seal.seal_into([PART, &part.hash.0], &body, &mut bytes);
            let row = InPack::new(id, (start as u32, limit as u32), &body, &bytes[start..])
                .ok_or_else(|| Error::damaged(format!("object {} cannot be decoded", part.hash)))?;
            (part.body, part.chunk) = (Some(Object::InPack(row).to_body()), None);
        }
        seal.seal_into([LIST, &id.0.0], &list, &mut bytes);
        let size = (bytes.len() - limit) / list_unit(seal);
        (size as u32, crc32fast::hash(&bytes[limit..])).write(&mut bytes);
        bytes.extend_from_slice(MAGIC);
        let row = Piece::encoded(id.0, &Object::Pack(PackIndex(list.as_chunks().0)));
        Ok(Self { id, bytes, row })
    }
}

/// The packs in an object store, each with its size.
pub(crate) type PackSizes = BTreeMap<PackId, u64>;

/// Where a vault reads its packs from. An error is damage only if the store has answered, and lacks
/// the bytes.
pub(crate) trait PackSource: Send + Sync {
    /// A part's bytes, once its checksum has passed.
    fn part(&self, extent: &Extent) -> Result<Vec<u8>>;

    /// Whether a read costs a round trip, so that [`prefetch`](Self::prefetch) is worth calling.
    fn is_distant(&self) -> bool;

    /// Fetches parts that are about to be read. Errors are left for that read to meet.
    fn prefetch(&self, extents: Vec<Extent>);

    fn sizes(&self) -> Result<PackSizes>;

    /// All of a pack that has `size` bytes, from the store itself and not from a cache.
    fn whole(&self, pack: PackId, size: u64) -> Result<Vec<u8>>;
}

/// Stands in for a distant store while the writer lock is held, and answers nothing.
struct NotAsked;

impl PackSource for NotAsked {
    fn part(&self, extent: &Extent) -> Result<Vec<u8>> {
        self.whole(extent.pack, 0)
    }

    fn is_distant(&self) -> bool {
        false
    }

    fn prefetch(&self, _: Vec<Extent>) {}

    fn sizes(&self) -> Result<PackSizes> {
        Err(not_asked())
    }

    fn whole(&self, _: PackId, _: u64) -> Result<Vec<u8>> {
        Err(not_asked())
    }
}

fn not_asked() -> crate::Error {
    use vfs_backends::objects::{ObjectError, ObjectErrorKind::Unreachable};
    ObjectError::new(Unreachable, "the object store", "it is not asked during a commit").into()
}

impl super::Objects {
    /// The body of the object with this key, from its place in a pack.
    pub(super) fn part(&self, hash: &ContentHash, extent: &Extent) -> Result<Vec<u8>> {
        let opened = self.seal.open([PART, &hash.0], self.pack_source()?.part(extent)?);
        opened.ok_or_else(|| {
            Error::damaged(format!("a part of {} is not as it was sealed", extent.pack))
        })
    }

    /// Makes a read fail where it would need a request, for a caller that can do without.
    pub(crate) fn without_requests(mut self) -> Self {
        if self.packs.as_ref().is_some_and(|packs| packs.is_distant()) {
            self.packs = Some(std::sync::Arc::new(NotAsked));
        }
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pack_gives_back_its_parts_from_its_own_bytes() {
        let chunks = [vec![1; 2000], vec![2; 1024], vec![3; 70_000]];
        let piece = |chunk: &Vec<u8>| Piece::encoded(ContentHash::of(chunk), &Object::Raw(chunk));
        let mut pieces = Vec::from_iter(chunks.iter().map(piece));
        let (name, seal) = (|_: &[u8]| PackId::random(PinId(7)), Seal::default());
        let pack = NewPack::of(&mut Vec::from_iter(&mut pieces), &seal, name).unwrap();
        assert_eq!(
            (pack.id.writer(), PackId::named(&pack.id.to_string())),
            (PinId(7), Some(pack.id))
        );

        let list = PackIndex::at_end_of(&pack.bytes, pack.id, &seal).unwrap();
        let index = PackIndex::read(&list).unwrap();
        assert_eq!(pack.row.object(), Some(Object::Pack(index)));
        assert_eq!((index.count(), index.pack_len()), (3, pack.bytes.len() as u64));
        let found = Vec::from_iter(index.parts_in(pack.id, &pack.bytes, &seal));
        assert_eq!(found.len(), 3);
        for (((hash, row, body), piece), chunk) in found.into_iter().zip(&pieces).zip(&chunks) {
            assert_eq!((hash, Some(Object::InPack(row))), (piece.hash, piece.object()));
            assert!(row.extent.matches(&body) && body[1..] == chunk[..]);
        }
        for at in index.parts_len() as usize..pack.bytes.len() {
            let mut damaged = pack.bytes.clone();
            damaged[at] ^= 1;
            assert_eq!(PackIndex::at_end_of(&damaged, pack.id, &seal), None, "{at}");
        }
    }
}
