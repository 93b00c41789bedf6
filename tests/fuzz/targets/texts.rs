//! Any bytes as a file's text. Decoding in pieces gives what decoding at once does. Whatever markup
//! and escapes it has, each of its words is found, on a line that the text has.
#![no_main]

use vfs_search::internal::{Digest, Extractor, Pattern};
use vfs_search::{Decoder, TextQuery, decode, encode_like, lines, words};

libfuzzer_sys::fuzz_target!(|input: (u8, &[u8])| {
    let (piece_len, bytes) = (usize::from(input.0) + 1, input.1);
    let Some(text) = decode(bytes) else { return assert!(Decoder::for_head(bytes).is_none()) };
    let (mut decoder, mut in_pieces) = (Decoder::for_head(bytes).unwrap(), String::new());
    bytes.chunks(piece_len).for_each(|piece| decoder.push(piece, false, &mut in_pieces));
    decoder.push(&[], true, &mut in_pieces);
    // `decode` may be given only the start of a file, so it drops a character that is cut short.
    let cut_short = in_pieces.strip_prefix(&*text).expect("the two texts differ");
    assert!(cut_short.is_empty() || cut_short.starts_with('\u{fffd}'), "{cut_short:?} is lost");
    encode_like(bytes, &text);

    let read = Extractor::decode(bytes.to_vec(), bytes.len() as u64);
    Digest::of(&read).entry(None).unwrap();
    let all = words(read.as_str());
    for run in all.chunks(2).skip(piece_len % 8).take(2) {
        let phrase = TextQuery::Phrase { words: run.to_vec(), prefix: false };
        let snippets = Pattern::new(&phrase, piece_len > 250).snippets(&read, 1);
        assert!(snippets[0].line <= lines(&text).count() as u64, "{snippets:?}");
    }
});
