//! Keeps names and contents from acting on a terminal, or from breaking a listing's lines.

use std::fmt::Write;

/// Control characters, and those that reorder the text around them.
pub fn is_unsafe(character: char) -> bool {
    character.is_control() || matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Spells out each unsafe character that is not `kept`, and each byte that is not UTF-8.
pub fn visible(bytes: &[u8], kept: &[char]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                _ if !is_unsafe(character) || kept.contains(&character) => text.push(character),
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

/// Whether a reader could take these bytes for the result of [`quoted`].
pub fn looks_quoted(bytes: &[u8]) -> bool {
    matches!(bytes, [b'"', inside @ .., b'"'] if inside.contains(&b'\\'))
}

/// In double quotes with C's escapes, as git writes an awkward name.
pub fn quoted(bytes: &[u8]) -> Vec<u8> {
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
