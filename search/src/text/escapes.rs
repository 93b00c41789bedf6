//! Resolving the escapes, control codes and inline markup that hide a word or touch it.
//!
//! Plain text does not say which of them it uses, so all are tried. A wrong guess, such as `\n` in
//! `C:\new`, loses nothing, because the text is also searched as it is written.

use std::ops::Range;

use memchr::{memchr_iter, memchr2_iter, memmem};

use super::markup::{is_inline, resolve_reference};
use super::typesetters::{tex, tex_shorthands, troff};
use super::{Replacement, mime, replace};

/// Returns `None` if `text` has nothing to resolve.
pub(super) fn resolve(text: &str) -> Option<String> {
    // Backslashes come before control codes, since `\x1b[31m` spells one.
    const PASSES: [fn(&str) -> Option<String>; 13] = [
        mime::korean_shifts,
        folded_lines,
        mime::encoded_words,
        mime::quoted_printable,
        backslashes,
        tex_shorthands,
        control_codes,
        references,
        tags,
        |text| emphasis(text, "*"),
        |text| emphasis(text, "__"),
        |text| emphasis(text, "=="),
        links,
    ];
    PASSES.iter().fold(None, |done, pass| pass(done.as_deref().unwrap_or(text)).or(done))
}

/// vCard and iCalendar fold a long line anywhere, and start its continuation with a space.
fn folded_lines(text: &str) -> Option<String> {
    text.get(..7).filter(|start| start.eq_ignore_ascii_case("BEGIN:V"))?;
    replace(text, memchr_iter(b'\n', text.as_bytes()), |at| {
        let start = at - usize::from(text[..at].ends_with('\r'));
        Replacement::new(start..at + 2, "").filter(|_| text[at + 1..].starts_with([' ', '\t']))
    })
}

/// The escapes of JSON, C and their like, of troff, and of TeX.
fn backslashes(text: &str) -> Option<String> {
    replace(text, memchr_iter(b'\\', text.as_bytes()), |at| {
        let rest = &text[at + 1..];
        let after_letter = text[..at].ends_with(char::is_alphabetic);
        let skip = |len: usize, with| Replacement::new(at..at + 1 + len, with);
        let before_word = |len: usize| rest[len..].starts_with(char::is_alphanumeric);
        let plain = match rest.as_bytes() {
            [b'u' | b'U', ..] => code_points(text, at),
            [b'x', ..] => encoded_bytes(text, at, "\\x", 16, 2),
            [b'0'..=b'3', ..] => encoded_bytes(text, at, "\\", 8, 3),
            [b'e', b'[', ..] => skip(1, "\u{1B}"),
            [b'&' | b'-' | b'%' | b'\n', ..] if after_letter && before_word(1) => skip(1, ""),
            _ => troff(text, at),
        };
        plain.or_else(|| tex(text, at)).or_else(|| {
            let is_space = rest.starts_with(['n', 'r', 't', 'b', 'f', 'v', 'N']) && before_word(1);
            skip(1, " ").filter(|_| is_space)
        })
    })
}

/// `\u00f6`, `\u{f6}`, `\U000000f6`, `%u00f6`, or a pair of surrogates, at `at`.
fn code_points(text: &str, at: usize) -> Option<Replacement> {
    let number = |at: usize| {
        let rest = text.get(at..)?;
        let (start, len, end) = match rest.as_bytes() {
            [b'\\', b'u', b'{', digits @ ..] => {
                let len = digits.iter().take(7).position(|&byte| byte == b'}')?;
                (3, len, 4 + len)
            }
            [b'\\' | b'%', b'u', ..] => (2, 4, 6),
            [b'\\', b'U', ..] => (2, 8, 10),
            _ => return None,
        };
        Some((u32::from_str_radix(rest.get(start..start + len)?, 16).ok()?, at + end))
    };
    let (code, end) = match number(at)? {
        (high @ 0xD800..0xDC00, end) => {
            let (low, end) = number(end)?;
            (0x10000 + ((high - 0xD800) << 10) + low.checked_sub(0xDC00)? % 0x400, end)
        }
        single => single,
    };
    // JSON inside JSON doubles the backslash.
    let start = at - text[..at].bytes().rev().take(7).take_while(|byte| *byte == b'\\').count();
    Replacement::new(start..end, on_one_line(&char::from_u32(code)?.to_string()))
}

/// A run of bytes at `at`, each written as `mark` and `width` digits. It counts only if it spells a
/// letter or touches one, since tables of binary data are written this way too. Quoted-printable has no such tables.
pub(super) fn encoded_bytes(
    text: &str,
    at: usize,
    mark: &str,
    radix: u32,
    width: usize,
) -> Option<Replacement> {
    const MAX_RUN: usize = 4096;

    // A run is decided once, at its start.
    if at.checked_sub(mark.len() + width).and_then(|at| text.get(at..)).is_some_and(|before| {
        before
            .strip_prefix(mark)
            .is_some_and(|it| it.chars().take(width).all(|c| c.is_digit(radix)))
    }) {
        return None;
    }
    let (mut bytes, mut end) = (Vec::new(), at);
    while bytes.len() < MAX_RUN
        && let Some(digits) = text[end..].strip_prefix(mark).and_then(|rest| rest.get(..width))
        && digits.chars().all(|c| c.is_digit(radix))
        && let Ok(byte) = u8::from_str_radix(digits, radix)
    {
        bytes.push(byte);
        end += mark.len() + width;
    }
    let before_word = text[end..].starts_with(char::is_alphanumeric);
    let decoded = match String::from_utf8(bytes) {
        Ok(decoded) if !decoded.is_ascii() || decoded == "\u{1B}" => decoded,
        // `%08x` and `%02d` are formats, and no text has those control codes.
        Ok(decoded)
            if (before_word || mark == "=")
                && decoded.chars().all(|c| c >= ' ' || c.is_whitespace()) =>
        {
            decoded
        }
        Err(latin) if before_word || text[..at].ends_with(char::is_alphabetic) => {
            let letters = latin.into_bytes().into_iter().map(char::from);
            Some(letters.collect::<String>()).filter(|it| it.chars().all(char::is_alphabetic))?
        }
        _ => return None,
    };
    Replacement::new(at..end, on_one_line(&decoded)).filter(|_| end > at)
}

pub(super) fn on_one_line(text: &str) -> String {
    text.replace(['\n', '\r'], " ")
}

/// A terminal's escape sequences, also as logs spell them, and the overstrikes of a manual page.
fn control_codes(text: &str) -> Option<String> {
    let bytes = text.as_bytes();
    let overstruck = replace(text, memchr_iter(8, bytes), |at| {
        let under = text[..at].chars().next_back().filter(|c| !matches!(c, '\n' | '\r'))?;
        Replacement::new(at - under.len_utf8()..at + 1, "")
    });
    let sequences = |text: &str, escape: &str| {
        replace(text, memmem::find_iter(text.as_bytes(), escape), |at| {
            let rest = &text.as_bytes()[at + escape.len()..];
            let mut body = rest.iter().take(2048).skip(1);
            let len = match rest.first()? {
                b'[' => {
                    let end = body.position(|byte| !matches!(byte, b'0'..=b'?'))? + 1;
                    rest[end].is_ascii_alphabetic().then_some(end + 1)?
                }
                _ if escape.len() > 1 => return None,
                b']' => body.position(|byte| matches!(byte, 7 | 0x1B | b'\n'))? + 1,
                b'(' | b')' => rest.get(1).filter(|byte| byte.is_ascii_graphic()).map(|_| 2)?,
                byte => byte.is_ascii_graphic().then_some(1)?,
            };
            // A colour may start inside a word or between two. A zero-width space allows both.
            let end = at + escape.len() + len;
            let is_between = text[..at].ends_with(char::is_alphanumeric)
                && text[end..].starts_with(char::is_alphanumeric);
            Replacement::new(at..end, if is_between { "\u{200B}" } else { "" })
        })
    };
    ["\u{1B}", "^[", "#033"].into_iter().fold(overstruck, |done, escape| {
        sequences(done.as_deref().unwrap_or(text), escape).or(done)
    })
}

/// `K&ouml;ln` and `K%C3%B6ln`.
fn references(text: &str) -> Option<String> {
    let bytes = text.as_bytes();
    replace(text, memchr2_iter(b'&', b'%', bytes), |at| {
        if bytes[at..].starts_with(b"%u") {
            return code_points(text, at);
        } else if bytes[at] == b'%' {
            // Lower-case hex is rare in a URL, and `%2d` is common in C.
            let is_format = matches!(bytes.get(at + 1..at + 3)?, [b'0'..=b'9', b'a'..=b'f']);
            return if is_format { None } else { encoded_bytes(text, at, "%", 16, 2) };
        }
        let is_name = |byte: &&u8| byte.is_ascii_alphanumeric() || **byte == b'#';
        let resolve = |name: usize| {
            let end = name + bytes[name..].iter().take(32).take_while(is_name).count();
            let reference =
                (bytes.get(end) == Some(&b';')).then(|| format!("&{}", &text[name..=end]))?;
            Replacement::new(at..end + 1, on_one_line(&resolve_reference(&reference)?))
        };
        // Feeds and mail often escape a text twice.
        let twice = bytes[at..].starts_with(b"&amp;").then(|| resolve(at + 5));
        twice.flatten().or_else(|| resolve(at + 1))
    })
}

/// `<b>W</b>ord`, as in Markdown or subtitles.
fn tags(text: &str) -> Option<String> {
    let bytes = text.as_bytes();
    memmem::find(bytes, b"</")?;
    replace(text, memchr_iter(b'<', bytes), |at| {
        let tag = &bytes[at + 1..];
        let len = tag.iter().take(256).position(|byte| matches!(byte, b'>' | b'<' | b'\n'))?;
        let name = tag[..len].split(|byte| b" /".contains(byte)).find(|name| !name.is_empty())?;
        // A tag stays if an escape in one of its attributes has been resolved to a letter.
        let is_tag =
            tag[len] == b'>' && tag[..len].is_ascii() && is_inline(&name.to_ascii_lowercase());
        Replacement::new(at..at + len + 2, "").filter(|_| is_tag)
    })
}

/// Markdown's `**W**ord`, `un*believ*able`, `__W__ord` and `==W==ord`. A single `_` is more likely in
/// a name.
fn emphasis(text: &str, mark: &str) -> Option<String> {
    let bytes = text.as_bytes();
    replace(text, memmem::find_iter(bytes, mark), |at| {
        let marks = bytes[at..].iter().take(3).take_while(|byte| **byte == bytes[at]).count();
        let rest = &text[at + marks..];
        let len = rest.chars().take(32).take_while(|c| c.is_alphabetic()).map(char::len_utf8).sum();
        let after = rest[len..].strip_prefix(&text[at..at + marks]).filter(|_| len > 0)?;
        in_word(text, at..text.len() - after.len(), &rest[..len])
    })
}

/// Markdown's `[Ver](url)trag`.
fn links(text: &str) -> Option<String> {
    replace(text, memmem::find_iter(text.as_bytes(), "]("), |at| {
        let before = text[..at].trim_end_matches(char::is_alphabetic).strip_suffix('[')?;
        let end =
            at + text[at..].bytes().take(256).position(|byte| matches!(byte, b')' | b'\n'))?;
        in_word(text, before.len()..end + 1, &text[before.len() + 1..at])
            .filter(|_| text[end..].starts_with(')'))
    })
}

/// Puts `letters` in place of `range`, if that touches a letter.
pub(super) fn in_word(text: &str, range: Range<usize>, letters: &str) -> Option<Replacement> {
    let touches = text[..range.start].ends_with(char::is_alphabetic)
        || text[range.end..].starts_with(char::is_alphabetic);
    touches.then(|| Replacement::new(range, letters.to_owned()))?
}
