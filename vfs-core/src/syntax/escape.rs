//! Showing names and contents, which may hold any bytes, so that they neither act on a terminal nor
//! break a listing's lines.

use std::borrow::Cow;
use std::fmt::Write;

/// Whether it is a control character, or one that reorders the text around it.
pub fn acts_on_terminal(character: char) -> bool {
    character.is_control() || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Escapes `bytes` for display on a terminal, as in `\x1b`. It escapes each byte that is not UTF-8,
/// and each character that [acts on a terminal](acts_on_terminal) and is not in `kept`.
pub fn visible(bytes: &[u8], kept: &[char]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                _ if !acts_on_terminal(character) || kept.contains(&character) => {
                    text.push(character)
                }
                '\n' | '\r' | '\t' => text.extend(character.escape_default()),
                _ if character.is_ascii() => push_byte(&mut text, character as u8),
                _ => text.extend(character.escape_unicode()),
            }
        }
        chunk.invalid().iter().for_each(|&byte| push_byte(&mut text, byte));
    }
    text
}

fn push_byte(text: &mut String, byte: u8) {
    let _ = write!(text, "\\x{byte:02x}");
}

/// Quotes `name` for output that a program will parse. The name is unchanged unless it holds one of
/// `delimiters` or already looks quoted. In those cases it goes in double quotes with C's escapes,
/// as in git's output.
pub fn delimited<'a>(name: &'a [u8], delimiters: &[u8]) -> Cow<'a, [u8]> {
    let looks_quoted = matches!(name, [b'"', inside @ .., b'"'] if inside.contains(&b'\\'));
    if looks_quoted || name.iter().any(|byte| delimiters.contains(byte)) {
        return quoted(name).into();
    }
    name.into()
}

pub(crate) fn quoted(bytes: &[u8]) -> Vec<u8> {
    let mut text = vec![b'"'];
    for &byte in bytes {
        match byte {
            b'"' | b'\\' | b'\n' | b'\r' | b'\t' => text.extend(byte.escape_ascii()),
            _ if byte.is_ascii_control() => text.extend(format!("\\{byte:03o}").bytes()),
            _ => text.push(byte),
        }
    }
    text.push(b'"');
    text
}
