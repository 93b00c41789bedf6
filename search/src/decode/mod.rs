//! From a file's bytes to its text.

mod code_page;
mod encode;
mod sniff;
mod stream;

use std::borrow::Cow;

use encoding_rs::UTF_8;

pub use encode::encode_like;
use sniff::Form;
pub use stream::Decoder;

/// How many bytes at the start of a file decide whether it is text.
pub const SNIFF_LEN: usize = 8 * 1024;

/// Whether a file is text, given its first [`SNIFF_LEN`] bytes, or all of a shorter file.
///
/// This is true exactly when [`decode`] returns `Some`.
pub fn is_text(head: &[u8]) -> bool {
    sniff::form(head).is_some()
}

/// The text of a file, or `None` if it is binary.
///
/// It reads UTF-8, UTF-16, UTF-32 with a byte-order mark, and the legacy encodings of the web,
/// which it has to guess. The mark is dropped and malformed bytes become U+FFFD. `bytes` may be
/// just the start of the file: a character cut short at the end is dropped.
pub fn decode(bytes: &[u8]) -> Option<Cow<'_, str>> {
    let mut form = sniff::form(bytes)?;
    if form == Form::AsciiCompatible {
        if let Ok(text) = str::from_utf8(bytes) {
            return Some(Cow::Borrowed(text));
        }
        form = Form::Known(code_page::guess(bytes));
    }
    if form == Form::Known(UTF_8)
        && let Ok(text) = str::from_utf8(bytes)
    {
        return Some(Cow::Borrowed(text.strip_prefix('\u{FEFF}').unwrap_or(text)));
    }
    let mut text = String::new();
    Decoder::new(form).push(bytes, false, &mut text);
    Some(Cow::Owned(text))
}
