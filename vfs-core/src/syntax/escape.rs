//! Showing names and contents, which may hold any bytes, so that they neither act on a terminal nor
//! break a listing's lines.

use std::borrow::Cow;
use std::fmt::Write;

/// Whether it is a control character, or one that reorders the text around it.
pub fn acts_on_terminal(character: char) -> bool {
    character.is_control() || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// For a terminal. Spells out each byte that is not UTF-8, and each character that
/// [acts on one](acts_on_terminal) and is not `kept`, as in `\x1b`.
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

/// For a program. Gives `name` as it is, unless it holds one of `delimiters` or looks quoted itself.
/// Then it goes in double quotes with C's escapes, as git writes an awkward name.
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
