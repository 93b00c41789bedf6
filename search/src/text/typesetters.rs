//! The escapes of TeX and troff.

use memchr::{memchr_iter, memmem};

use super::escapes::in_word;
use super::{Replacement, replace};

/// The letters that TeX has commands for. The tokenizer folds each to its name.
const TEX_LETTERS: [&str; 13] =
    ["ss", "ae", "oe", "aa", "o", "l", "i", "j", "AE", "OE", "AA", "O", "L"];
const TEX_ACCENTS: [char; 7] = ['"', '\'', '`', '^', '~', '=', '.'];

/// `K\"oln`, `Stra{\ss}e`, `Fran\c{c}ais`, `\textbf{W}ord` and `1\,234`, at the backslash.
pub(super) fn tex(text: &str, at: usize) -> Option<Replacement> {
    let rest = &text[at + 1..];
    if rest.starts_with(',') {
        return between_digits(text, at..at + 2, "\u{202F}");
    }
    let name_len = rest.bytes().take(16).take_while(u8::is_ascii_alphabetic).count();
    let is_accent = rest.starts_with(TEX_ACCENTS);
    let (name, after) = rest.split_at(if is_accent { 1 } else { name_len });
    let (letters, after) = if TEX_LETTERS.contains(&name) {
        (if name.eq_ignore_ascii_case("aa") { &name[..1] } else { name }, past_name(after))
    } else if let Some(argument) = after.strip_prefix('{').filter(|_| !name.is_empty()) {
        let argument = if argument.starts_with("\\i}") { &argument[1..] } else { argument };
        let len = argument.bytes().take(64).take_while(u8::is_ascii_alphabetic).count();
        (&argument[..len], argument[len..].strip_prefix('}')?)
    } else if let Some(after) = after.strip_prefix("\\i").filter(|_| is_accent) {
        ("i", past_name(after))
    } else if ["c", "H", "k", "u", "v"].contains(&name) {
        let after = after.strip_prefix(' ')?;
        after.starts_with(|c: char| c.is_ascii_alphabetic()).then(|| after.split_at(1))?
    } else {
        let is_vowel = |c: char| "aeiouyncsz".contains(c.to_ascii_lowercase());
        // At the start of a word the accent hides nothing, and is more likely a quotation mark.
        let follows = text[..at].ends_with(|c: char| c.is_alphabetic() || matches!(c, '{' | '}'));
        (is_accent && follows && after.starts_with(is_vowel)).then(|| after.split_at(1))?
    };
    let (before, after) = match (text[..at].strip_suffix('{'), after.strip_prefix('}')) {
        (Some(before), Some(after)) => (before, after),
        _ => (&text[..at], after),
    };
    let range = before.len()..text.len() - after.len();
    match after.strip_prefix('\\').is_some_and(|next| next.starts_with(TEX_ACCENTS)) {
        true => Replacement::new(range, letters.to_owned()),
        false => in_word(text, range, letters),
    }
}

/// What follows the braces or the space that end a command's name.
fn past_name(after: &str) -> &str {
    after.strip_prefix("{}").or(after.strip_prefix(' ')).unwrap_or(after)
}

/// What TeX writes with no backslash: German's `Gr"un`, `Stra"se` and `Auf"|lage`, and the comma of
/// `1{,}999`.
pub(super) fn tex_shorthands(text: &str) -> Option<String> {
    let bytes = text.as_bytes();
    let umlauts = replace(text, memchr_iter(b'"', bytes), |at| {
        let letter = match bytes.get(at.checked_sub(1)?..at + 2)? {
            [before, ..] if !before.is_ascii_alphabetic() => return None,
            [.., b'a' | b'o' | b'u' | b'A' | b'O' | b'U'] => "",
            [.., b's'] => "s",
            [.., b'|' | b'-'] if text[at + 2..].starts_with(char::is_lowercase) => {
                return Replacement::new(at..at + 2, "");
            }
            _ => return None,
        };
        Replacement::new(at..at + 1, letter)
    });
    let text = umlauts.as_deref().unwrap_or(text);
    let commas = memmem::find_iter(text.as_bytes(), "{,}");
    replace(text, commas, |at| between_digits(text, at..at + 3, ",")).or(umlauts)
}

fn between_digits(
    text: &str,
    range: std::ops::Range<usize>,
    with: &'static str,
) -> Option<Replacement> {
    let is_digit = |c: char| c.is_ascii_digit();
    let is_between =
        text[..range.start].ends_with(is_digit) && text[range.end..].starts_with(is_digit);
    Replacement::new(range, with).filter(|_| is_between)
}

/// A change of font or size, a string, or a named character such as `\(:o`, at the backslash.
pub(super) fn troff(text: &str, at: usize) -> Option<Replacement> {
    let rest = &text[at + 1..];
    let (with, after) = match rest.as_bytes() {
        [b'f', b'B' | b'I' | b'R' | b'P' | b'1'..=b'4', ..] | [b's', b'0', ..] => {
            (String::new(), &rest[2..])
        }
        [b's', b'+' | b'-', b'1'..=b'9', ..] => (String::new(), &rest[3..]),
        [b'f', ..] => (String::new(), troff_name(&rest[1..])?.1),
        [b'*', ..] => (" ".to_owned(), troff_name(&rest[1..])?.1),
        _ => troff_name(rest).map(|(name, after)| (troff_character(name).to_string(), after))?,
    };
    Replacement::new(at..text.len() - after.len(), with)
}

/// The name in `(xx` or `[name]`, and what follows it.
fn troff_name(text: &str) -> Option<(&str, &str)> {
    let (name, after) = match text.strip_prefix('(') {
        Some(rest) => rest.split_at_checked(2)?,
        None => {
            let rest = text.strip_prefix('[')?;
            let len = rest.bytes().take(24).position(|byte| byte == b']')?;
            (&rest[..len], &rest[len + 1..])
        }
    };
    name.bytes().all(|byte| byte.is_ascii_graphic()).then_some((name, after))
}

/// The letter that `name` stands for, without its accent. Any other character is a space.
fn troff_character(name: &str) -> char {
    let letter = match name.as_bytes() {
        b"ss" => Some('ß'),
        b"ae" | b"AE" => Some('æ'),
        b"oe" | b"OE" => Some('œ'),
        b"aq" | b"cq" => return '\'',
        [b':' | b'\'' | b'`' | b'^' | b'~' | b',' | b'/', letter]
        | [b'o', letter @ (b'a' | b'A')]
        | [b'v', letter @ (b's' | b'S' | b'z' | b'Z')] => Some(char::from(*letter)),
        [b'u', ..] => {
            let base = name[1..].split('_').next();
            base.and_then(|hex| char::from_u32(u32::from_str_radix(hex, 16).ok()?))
        }
        _ => None,
    };
    letter.filter(|c| c.is_alphanumeric()).unwrap_or(' ')
}
