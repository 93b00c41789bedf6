//! The encodings of mail, where they are found outside a whole mail.

use encoding_rs::{EUC_KR, Encoding};
use memchr::{memchr_iter, memmem};

use super::escapes::{encoded_bytes, on_one_line};
use super::{Replacement, replace};

/// `Sch=C3=B6n`, and a line that `=` continues.
pub(super) fn quoted_printable(text: &str) -> Option<String> {
    let head = &text[..text.floor_char_boundary(64 << 10)];
    let signs = ["=C3=", "=E2=80=", "=D0=", "uoted-printable", "UOTED-PRINTABLE"];
    if !signs.iter().any(|sign| memmem::find(head.as_bytes(), sign.as_bytes()).is_some()) {
        return None;
    }
    // Lines are joined first, since one can end between the bytes of a character.
    let joined = replace(text, memchr_iter(b'=', text.as_bytes()), |at| {
        let soft = ["=\r\n", "=\n"].into_iter().find(|soft| text[at..].starts_with(soft))?;
        Replacement::new(at..at + soft.len(), "")
    });
    let text = joined.as_deref().unwrap_or(text);
    replace(text, memchr_iter(b'=', text.as_bytes()), |at| encoded_bytes(text, at, "=", 16, 2))
        .or(joined)
}

/// A header's `=?UTF-8?B?S8O2bG4=?=` or `=?iso-8859-1?Q?K=F6ln?=`.
pub(super) fn encoded_words(text: &str) -> Option<String> {
    const MAX_LEN: usize = 1024;

    replace(text, memmem::find_iter(text.as_bytes(), "=?"), |at| {
        let mut fields = text[at + 2..text.floor_char_boundary(at + MAX_LEN)].splitn(4, '?');
        let (charset, method, encoded) = (fields.next()?, fields.next()?, fields.next()?);
        fields.next()?.strip_prefix('=')?;
        let bytes = match method {
            "B" | "b" => base64(encoded)?,
            "Q" | "q" => q_encoding(encoded)?,
            _ => return None,
        };
        let decoded =
            Encoding::for_label(charset.as_bytes())?.decode_without_bom_handling(&bytes).0;
        let after = &text[at + charset.len() + encoded.len() + 7..];
        // The space between two of them does not count, and may lie inside a word.
        let next = Some(after.trim_ascii_start()).filter(|next| next.starts_with("=?"));
        let seam = if next.is_some() { "\u{200B}" } else { "" };
        Replacement::new(at..text.len() - next.unwrap_or(after).len(), on_one_line(&decoded) + seam)
    })
}

fn base64(encoded: &str) -> Option<Vec<u8>> {
    const DIGITS: &[u8] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

    let mut bytes = Vec::new();
    for digits in encoded.trim_end_matches('=').as_bytes().chunks(4) {
        let add = |bits: u32, digit: &u8| Some(bits << 6 | memchr::memchr(*digit, DIGITS)? as u32);
        let bits = digits.iter().try_fold(0, add)? << (6 * (4 - digits.len()));
        bytes.extend(&bits.to_be_bytes()[1..digits.len()]);
    }
    Some(bytes)
}

fn q_encoding(encoded: &str) -> Option<Vec<u8>> {
    let spaced = encoded.replace('_', " ");
    let mut pieces = spaced.split('=');
    let mut bytes = Vec::from(pieces.next()?);
    for piece in pieces {
        let (hex, rest) = piece.split_at_checked(2)?;
        bytes.push(u8::from_str_radix(hex, 16).ok()?);
        bytes.extend(rest.bytes());
    }
    Some(bytes)
}

/// ISO-2022-KR, which is EUC-KR without the high bits, between two control codes.
pub(super) fn korean_shifts(text: &str) -> Option<String> {
    memmem::find(&text.as_bytes()[..text.len().min(crate::SNIFF_LEN)], b"\x1b$)C")?;
    replace(text, memchr_iter(0xE, text.as_bytes()), |at| {
        let shifted = text[at + 1..].bytes().take_while(|byte| (b' '..=b'~').contains(byte));
        let bytes = Vec::from_iter(shifted.map(|it| if it == b' ' { it } else { it | 0x80 }));
        let end = at + 1 + bytes.len();
        let decoded = EUC_KR.decode_without_bom_handling(&bytes).0.into_owned();
        Replacement::new(at..end + usize::from(text[end..].starts_with('\u{F}')), decoded)
    })
}
