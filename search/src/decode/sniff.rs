//! Telling text from binary, and UTF-16 and UTF-32 from byte-oriented encodings.

use encoding_rs::{Encoding, ISO_2022_JP, UTF_8, UTF_16BE, UTF_16LE};
use memchr::memmem;

use super::SNIFF_LEN;

/// What the start of a text file says about its encoding.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    /// UTF-8 or a code page. The bytes that decide between them may come much later in the file.
    AsciiCompatible,
    Known(&'static Encoding),
    Utf32 {
        big_endian: bool,
    },
}

/// The form of the file that starts with `bytes`, or `None` if it is binary.
pub(super) fn form(bytes: &[u8]) -> Option<Form> {
    let head = &bytes[..bytes.len().min(SNIFF_LEN)];
    match head {
        [0xFF, 0xFE, 0, 0, rest @ ..] => marked_utf32(rest, false),
        [0, 0, 0xFE, 0xFF, rest @ ..] => marked_utf32(rest, true),
        [0xFF, 0xFE, rest @ ..] => marked_utf16(rest, UTF_16LE),
        [0xFE, 0xFF, rest @ ..] => marked_utf16(rest, UTF_16BE),
        [0xEF, 0xBB, 0xBF, rest @ ..] => is_narrow_text(rest).then_some(Form::Known(UTF_8)),
        // A PDF may open with pages of ASCII, but its words are in compressed streams.
        [b'%', b'P', b'D', b'F', b'-', b'1' | b'2', b'.', ..] => None,
        _ if is_narrow_text(head) => {
            let shifts_to_kanji = memmem::find(head, b"\x1b$B").is_some() && head.is_ascii();
            Some(if shifts_to_kanji { Form::Known(ISO_2022_JP) } else { Form::AsciiCompatible })
        }
        _ => [UTF_16LE, UTF_16BE]
            .into_iter()
            .find(|encoding| is_unmarked_utf16(head, encoding))
            .map(Form::Known),
    }
}

/// Whether `code` is a control character that text does not usually have. White space is usual, and
/// so are the bell, backspace, end-of-file mark and escape that terminals and DOS leave in text.
fn is_odd_control(code: u8) -> bool {
    (code <= 6) | (0x0E..=0x19).contains(&code) | (0x1C..=0x1F).contains(&code)
}

/// Whether `head` looks like text in a byte-oriented encoding.
fn is_narrow_text(head: &[u8]) -> bool {
    // A count in bytes, with no branch, compiles to vector instructions.
    let count = |block: &[u8]| {
        block.iter().fold(0, |sum: u8, &byte| sum.wrapping_add(is_odd_control(byte).into()))
    };
    let controls: usize = head.chunks(128).map(|block| usize::from(count(block))).sum();
    if head.contains(&0) {
        // A stray NUL, such as a C program's output can have, is tolerated only in valid UTF-8.
        return controls * 64 <= head.len() && is_utf8(head);
    }
    // One in eleven random bytes is an odd control, so text must have far fewer. Valid UTF-8 is not
    // random and may have more, since some formats use them to separate fields.
    controls * 32 <= head.len() || controls * 3 <= head.len() && is_utf8(head)
}

fn is_utf8(head: &[u8]) -> bool {
    str::from_utf8(head).err().is_none_or(|error| error.error_len().is_none())
}

fn marked_utf32(body: &[u8], big_endian: bool) -> Option<Form> {
    let is_text = |&unit| utf32_char(unit, big_endian).is_some_and(|c| c != '\0');
    body.as_chunks().0.iter().all(is_text).then_some(Form::Utf32 { big_endian })
}

pub(super) fn utf32_char(unit: [u8; 4], big_endian: bool) -> Option<char> {
    char::from_u32(if big_endian { u32::from_be_bytes(unit) } else { u32::from_le_bytes(unit) })
}

fn utf16_units(bytes: &[u8], encoding: &Encoding) -> impl Iterator<Item = u16> + Clone {
    let unit = if encoding == UTF_16BE { u16::from_be_bytes } else { u16::from_le_bytes };
    bytes.as_chunks().0.iter().copied().map(unit)
}

fn marked_utf16(body: &[u8], encoding: &'static Encoding) -> Option<Form> {
    let units = utf16_units(body, encoding);
    let malformed = char::decode_utf16(units.clone()).filter(Result::is_err).count();
    let is_text = malformed <= 1 + body.len() / 512 && units.clone().all(|unit| unit != 0);
    is_text.then_some(Form::Known(encoding))
}

/// Whether `head` is UTF-16 without a byte-order mark. Nearly any bytes are valid UTF-16, so the
/// characters must also look like natural text.
fn is_unmarked_utf16(head: &[u8], encoding: &Encoding) -> bool {
    let units = utf16_units(head, encoding);
    let count = |test: fn(u16) -> bool| units.clone().filter(|&unit| test(unit)).count();
    let total = head.len() / 2;
    if !head.len().is_multiple_of(2)
        || count(|unit| u8::try_from(unit).is_ok_and(is_odd_control)) > 0
    {
        return false;
    }
    if count(|unit| unit < 0x80) * 3 > total * 2 {
        return true;
    }
    // Without a space, a line ending or an ideographic stop, there is too little to go on.
    if count(|unit| matches!(unit, 0x0A | 0x0D | 0x20 | 0x3002)) == 0 {
        return false;
    }
    let alphabetic = count(|unit| matches!(unit, ..0x2070 | 0xD800..0xE000));
    let east_asian = count(|unit| {
        matches!(unit, ..0x80 | 0x2000..0x2070 | 0x3000..0x3100 | 0x4E00..0xA000)
            || matches!(unit, 0xAC00..0xE000 | 0xFF00..0xFFF0)
    });
    // Exclude pure ASCII, because a pair of ASCII letters decodes as an ideograph.
    alphabetic * 20 >= total * 19 || east_asian * 20 >= total * 19 && !head.is_ascii()
}
