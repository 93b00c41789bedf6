//! Any bytes as a file's text. Decoding in pieces gives what decoding at once does, and the
//! tokenizer finds no empty word.
#![no_main]

use vfs_search::{Decoder, decode, encode_like, words};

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
    assert!(words(&text).iter().all(|word| !word.is_empty()));
});
