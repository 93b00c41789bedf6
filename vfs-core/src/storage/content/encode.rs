//! Choosing how to store a chunk.

use std::cell::RefCell;

use zstd::zstd_safe::{self, CCtx, CParameter};

use super::load::apply_delta;
use super::{Dictionary, MAX_DELTA_DEPTH, Object, Objects, Piece};
use crate::Result;
use crate::base::model::{Content, ContentHash};

/// On source code level 3 stores 5% less, and takes 40% longer.
const LEVEL: i32 = 1;
/// Level 1 overlooks much of a dictionary.
pub(super) const DICTIONARY_LEVEL: i32 = 2;

/// A larger chunk gains little from a dictionary, and takes twice as long with one.
pub(crate) const MAX_WITH_DICTIONARY: usize = 8 << 10;
/// Faster levels miss most matches in a base that is larger than their hash tables.
const DELTA_LEVEL: i32 = 5;

/// Encoding a chunk this short takes less time than looking up whether it is already stored.
const MAX_LEN_WITHOUT_LOOKUP: usize = 128;

/// A delta is lost if its base is damaged, so it must save at least this many bytes, and at least
/// half the size.
const MIN_DELTA_SAVING: usize = 128;

thread_local! {
    /// A zstd context, and a reusable output buffer. The buffer must have room for the worst case,
    /// which is far more than most frames take.
    static ENCODER: RefCell<(CCtx<'static>, Vec<u8>)> = RefCell::new((CCtx::create(), Vec::new()));
}

/// Encodes the chunks that are not stored yet. This needs no lock, and any thread may call it.
pub(crate) fn prepare(
    objects: &Objects,
    dictionary: Option<&Dictionary>,
    pieces: &mut [Piece],
) -> Result<()> {
    let is_worth_a_lookup = |piece: &Piece| {
        piece.chunk.as_ref().is_some_and(|chunk| chunk.len() > MAX_LEN_WITHOUT_LOOKUP)
    };
    let asked = pieces.iter().filter(|piece| is_worth_a_lookup(piece)).map(|piece| piece.hash);
    let mut answers = objects.contains(&asked.collect::<Vec<_>>())?.into_iter();
    let is_stored = |piece: &Piece| is_worth_a_lookup(piece) && answers.next() == Some(true);
    let stored: Vec<_> = pieces.iter().map(is_stored).collect();
    let bases =
        pieces.iter().zip(&stored).filter(|(piece, stored)| is_worth_a_lookup(piece) && !**stored);
    objects.prefetch(bases.filter_map(|(piece, _)| {
        let (previous, offset) = piece.resembles?;
        let offset = offset.min(previous.size.checked_sub(1)?);
        Some((previous.hash, offset..offset + 1))
    }));
    for (piece, stored) in pieces.iter_mut().zip(stored) {
        let Some(chunk) = piece.chunk.as_ref().filter(|_| !stored) else { continue };
        let mut body = as_plain(chunk, dictionary);
        if let Some((previous, offset)) = piece.resembles
            && body.len() > MIN_DELTA_SAVING
        {
            // A base that cannot be read is no reason to refuse the new content.
            match find_base(objects, previous, offset) {
                Ok(Some((hash, depth, base))) => {
                    body = as_delta(chunk, (hash, depth, &base), body.len()).unwrap_or(body);
                }
                Err(error) if !error.is_damage() => return Err(error),
                _ => {}
            }
        }
        if Object::parse(&piece.hash, &body)?.needs().is_empty() {
            piece.chunk = None;
        }
        piece.body = Some(body);
    }
    Ok(())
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
