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
    assert_eq!(in_pieces, text);
    encode_like(bytes, &text);
    assert!(words(&text).iter().all(|word| !word.is_empty()));
});
