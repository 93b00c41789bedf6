//! Lines, as Unix, Windows and classic Mac OS end them.

use memchr::{memchr_iter, memchr2};

/// The lines of `text` without their endings: LF, CRLF or a lone CR.
///
/// As with [`str::lines`], a final line ending is not followed by an empty line.
pub fn lines(text: &str) -> impl Iterator<Item = &str> {
    let mut rest = text;
    std::iter::from_fn(move || {
        if rest.is_empty() {
            return None;
        }
        let (line, after) = rest.split_at(line_len(rest));
        rest = after.strip_prefix("\r\n").or_else(|| after.get(1..)).unwrap_or_default();
        Some(line)
    })
}

/// The length of the first line of `text`, without its ending.
pub(crate) fn line_len(text: &str) -> usize {
    memchr2(b'\n', b'\r', text.as_bytes()).unwrap_or(text.len())
}

/// How many line endings `text` has.
pub(crate) fn count_endings(text: &str) -> u64 {
    let bytes = text.as_bytes();
    let lone_returns = memchr_iter(b'\r', bytes).filter(|at| bytes.get(at + 1) != Some(&b'\n'));
    (memchr_iter(b'\n', bytes).count() + lone_returns.count()) as u64
}
