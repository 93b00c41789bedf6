//! Choosing how to store a chunk.

use std::cell::RefCell;
use std::sync::Mutex;

use foldhash::HashSet;
use zstd::zstd_safe::{self, CCtx, CParameter};

use super::block::{Packed, pack, runs_for_blocks};
use super::load::apply_delta;
use super::{Dictionary, Effort, MAX_DELTA_DEPTH, Object, Objects, Piece};
use crate::base::model::{Content, ContentHash};
use crate::base::parallel::lock;
use crate::{Error, Result};

/// On source code level 3 stores 5% less, and takes 40% longer.
const LEVEL: i32 = 1;
/// Level 1 overlooks much of a dictionary.
pub(super) const DICTIONARY_LEVEL: i32 = 2;

/// A larger chunk gains little from a dictionary, and takes twice as long with one.
pub(crate) const MAX_WITH_DICTIONARY: usize = 8 << 10;
/// Faster levels miss most matches in a base that is larger than their hash tables.
const DELTA_LEVEL: i32 = 5;

/// Encoding a chunk this short takes less time than looking up whether it is already stored. In a
/// block it would save less than the row that says where it is.
const MAX_LEN_WITHOUT_LOOKUP: usize = 128;

/// A delta is lost if its base is damaged, so it must save at least this many bytes, and at least
/// half the size.
const MIN_DELTA_SAVING: usize = 128;

thread_local! {
    /// A zstd context, and a reusable output buffer. The buffer must have room for the worst case,
    /// which is far more than most frames take.
    static ENCODER: RefCell<(CCtx<'static>, Vec<u8>)> = RefCell::new((CCtx::create(), Vec::new()));
}

/// The chunks that one write has given to blocks. They may not be stored yet, so a lookup does not
/// show them. A false match only costs space: that chunk gets a row of its own.
#[derive(Default)]
pub(crate) struct Claims(Mutex<HashSet<u64>>);

/// Encodes the chunks that are not stored yet. With `claims` it puts them into blocks where that
/// pays, and adds those to `pieces`. This needs no lock, and any thread may call it.
pub(crate) fn prepare(
    objects: &Objects,
    dictionary: Option<&Dictionary>,
    claims: Option<&Claims>,
    pieces: &mut Vec<Piece>,
) -> Result<()> {
    let unencoded = pieces.iter_mut().filter(|piece| piece.body.is_none());
    let (tiny, others): (Vec<_>, Vec<_>) =
        unencoded.partition(|piece| len_of(piece) <= MAX_LEN_WITHOUT_LOOKUP);
    tiny.into_iter().for_each(|piece| encode_alone(piece, dictionary));
    let stored = objects.contains(&Vec::from_iter(others.iter().map(|piece| piece.hash)))?;
    let mut new = Vec::from_iter(others.into_iter().zip(stored).filter(|it| !it.1).map(|it| it.0));
    objects.prefetch(new.iter().filter_map(|piece| {
        let (previous, offset) = piece.resembles?;
        let offset = offset.min(previous.size.checked_sub(1)?);
        Some((previous.hash, offset..offset + 1))
    }));
    let mut encoded_alone = Vec::with_capacity(new.len());
    for piece in &mut new {
        encoded_alone.push(try_delta(objects, dictionary, piece)?);
    }
    // Nothing fails once a chunk is claimed, so after an error a caller may try again.
    let full = new.into_iter().zip(encoded_alone).filter(|(piece, _)| piece.body.is_none());
    let Some(claims) = claims else {
        for (piece, plain) in full {
            match plain {
                Some(body) => set_body(piece, body),
                None => encode_alone(piece, dictionary),
            }
        }
        return Ok(());
    };
    let mut unclaimed = Vec::from_iter(full.map(|(piece, _)| piece));
    let mut claimed = lock(&claims.0);
    unclaimed.retain(|piece| claimed.insert(piece.hash.short()));
    drop(claimed);
    let blocks = encode_together(&mut unclaimed, Effort::QUICK, dictionary);
    pieces.extend(blocks);
    Ok(())
}

/// Encodes chunks that are stored already, and adds the blocks that it has made of them.
pub(crate) fn into_blocks(mut chunks: Vec<Piece>, effort: Effort) -> Vec<Piece> {
    let blocks = encode_together(&mut Vec::from_iter(&mut chunks), effort, None);
    chunks.extend(blocks);
    chunks
}

/// The length of a chunk that has a row of its own, if it might take less space in a block.
pub(crate) fn len_in_block(object: &Object<'_>) -> Option<u64> {
    let len = match object {
        Object::Raw(bytes) if bytes.len() <= MAX_WITH_DICTIONARY => bytes.len() as u64,
        Object::Zstd(frame) | Object::WithDictionary { frame, .. } => {
            zstd_safe::get_frame_content_size(frame).ok()??
        }
        Object::InPack(row) if !row.is_block() && row.extent.len < row.decoded_len => {
            row.decoded_len.into()
        }
        _ => return None,
    };
    (len > MAX_LEN_WITHOUT_LOOKUP as u64).then_some(len)
}

/// Gives each chunk a body, and returns the blocks that those refer to.
fn encode_together(
    chunks: &mut [&mut Piece],
    effort: Effort,
    dictionary: Option<&Dictionary>,
) -> Vec<Piece> {
    let mut blocks = Vec::new();
    for run in runs_for_blocks(chunks, effort) {
        match pack(run, effort) {
            Packed::Block(block) => blocks.push(block),
            Packed::TooShort => run.iter_mut().for_each(|piece| encode_alone(piece, dictionary)),
            Packed::Incompressible => {
                for piece in run {
                    match piece.chunk.take_if(|chunk| chunk.len() > MAX_WITH_DICTIONARY) {
                        Some(chunk) => piece.body = Some(Object::raw_body(chunk)),
                        None => encode_alone(piece, dictionary),
                    }
                }
            }
        }
    }
    blocks
}

/// Encodes a chunk as a delta, if it replaces one that is much like it. Otherwise returns its plain
/// encoding, if that had to be made for the comparison.
fn try_delta(
    objects: &Objects,
    dictionary: Option<&Dictionary>,
    piece: &mut Piece,
) -> Result<Option<Vec<u8>>> {
    let Some((chunk, (previous, offset))) = piece.chunk.as_ref().zip(piece.resembles) else {
        return Ok(None);
    };
    let plain = as_plain(chunk, dictionary);
    if plain.len() > MIN_DELTA_SAVING {
        // A base that cannot be read is no reason to refuse the new content.
        match find_base(objects, previous, offset) {
            Ok(Some((hash, depth, base))) => {
                piece.body = as_delta(chunk, (hash, depth, &base), plain.len());
            }
            Err(Error::ObjectStore(_)) => {}
            Err(error) if !error.is_damage() => return Err(error),
            _ => {}
        }
    }
    Ok(piece.body.is_none().then_some(plain))
}

fn len_of(piece: &Piece) -> usize {
    piece.chunk.as_ref().map_or(0, Vec::len)
}

fn encode_alone(piece: &mut Piece, dictionary: Option<&Dictionary>) {
    if let Some(chunk) = &piece.chunk {
        set_body(piece, as_plain(chunk, dictionary));
    }
}

/// A small content that was hashed and compressed before its writer had the lock.
#[derive(Clone)]
pub(crate) struct Precompressed {
    /// The dictionary that was current, as far as the writer knew.
    pub dictionary: Option<ContentHash>,
    pub piece: Piece,
}

impl Precompressed {
    pub(crate) fn of(bytes: &[u8], dictionary: Option<&Dictionary>) -> Option<Self> {
        (bytes.len() <= MAX_WITH_DICTIONARY).then(|| {
            let mut piece = Piece::unencoded(ContentHash::of(bytes), bytes.to_vec());
            encode_alone(&mut piece, dictionary);
            Self { dictionary: dictionary.map(|it| it.hash), piece }
        })
    }
}

/// Frees the chunk's bytes, unless the body depends on another object.
fn set_body(piece: &mut Piece, body: Vec<u8>) {
    piece.body = Some(body);
    if piece.object().is_some_and(|object| object.needs().is_empty()) {
        piece.chunk = None;
    }
}

/// Encodes a chunk without a delta: compressed if that makes it smaller, and otherwise raw.
pub(crate) fn as_plain(chunk: &[u8], dictionary: Option<&Dictionary>) -> Vec<u8> {
    let is_small = chunk.len() <= MAX_WITH_DICTIONARY;
    let digested =
        dictionary.filter(|_| is_small).and_then(|whole| Some((whole.hash, whole.for_encoding()?)));
    ENCODER.with_borrow_mut(|(zstd, frame)| {
        frame.clear();
        frame.reserve(zstd_safe::compress_bound(chunk.len()));
        let compressed = match digested {
            Some((_, digested)) => zstd.compress_using_cdict(frame, chunk, digested),
            None => zstd.compress(frame, chunk, LEVEL),
        };
        let overhead = digested.map_or(0, |_| size_of::<ContentHash>());
        match digested {
            _ if compressed.is_err() || frame.len() + overhead >= chunk.len() => Object::Raw(chunk),
            Some((dictionary, _)) => Object::WithDictionary { dictionary, frame },
            None => Object::Zstd(frame),
        }
        .to_body()
    })
}

/// Encodes a chunk as a delta against `base`. Returns `None` unless the delta is much shorter than
/// `plain_len`, the length of the plain encoding.
pub(crate) fn as_delta(
    chunk: &[u8],
    (base_hash, base_depth, base): (ContentHash, u8, &[u8]),
    plain_len: usize,
) -> Option<Vec<u8>> {
    let mut frame = Vec::with_capacity(zstd_safe::compress_bound(chunk.len()));
    let mut zstd = CCtx::try_create()?;
    zstd.set_parameter(CParameter::CompressionLevel(DELTA_LEVEL)).ok()?;
    zstd.set_parameter(CParameter::WindowLog(19)).ok()?;
    zstd.ref_prefix(base).ok()?;
    zstd.compress2(&mut frame, chunk).ok()?;
    let body = Object::Delta { base: base_hash, depth: base_depth + 1, frame: &frame }.to_body();
    let pays = body.len() + MIN_DELTA_SAVING <= plain_len && body.len() * 2 <= plain_len;
    (pays && apply_delta(base, &frame)? == chunk).then_some(body)
}

/// Chooses a delta base, and returns its hash, depth and bytes. The base is the chunk of `previous`
/// at `offset`. If that chunk's delta chain is already at the limit, it is the full copy at the end
/// of the chain.
fn find_base(
    objects: &Objects,
    previous: Content,
    offset: u64,
) -> Result<Option<(ContentHash, u8, Vec<u8>)>> {
    let Some(last) = previous.size.checked_sub(1) else { return Ok(None) };
    let mut hash = objects.reader(previous).chunk_hash_at(offset.min(last))?;
    let mut body = objects.body(&hash)?;
    if Object::parse(&hash, &body)?.depth() >= MAX_DELTA_DEPTH {
        for _ in 0..MAX_DELTA_DEPTH {
            let Object::Delta { base, .. } = Object::parse(&hash, &body)? else { break };
            (hash, body) = (base, objects.body(&base)?);
        }
    }
    let depth = Object::parse(&hash, &body)?.depth();
    if depth >= MAX_DELTA_DEPTH {
        return Ok(None);
    }
    Ok(Some((hash, depth, objects.decode_chunk(&hash, &body)?)))
}
