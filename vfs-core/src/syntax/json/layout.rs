//! Changes to whitespace alone.

use super::scan;

/// Valid JSON on one line, without any whitespace outside its strings.
pub(crate) fn compact(text: &str) -> String {
    let mut compacted = String::with_capacity(text.len());
    let mut rest = text.trim_start_matches(scan::BYTE_ORDER_MARK);
    while !rest.is_empty() {
        let (between, after) = rest.split_at(rest.find('"').unwrap_or(rest.len()));
        compacted.extend(between.split_ascii_whitespace());
        let (string, after) = after.split_at(scan::string_len(after.as_bytes()));
        compacted.push_str(string);
        rest = after;
    }
    compacted
}

/// The last line break in some whitespace, with the indentation after it.
pub(super) fn line_start(space: &str) -> Option<&str> {
    let newline = space.rfind('\n')?;
    Some(&space[newline - usize::from(space[..newline].ends_with('\r'))..])
}

/// Re-indents `value` so that its last line begins with `start`, and yields the result in pieces.
/// `start` is a [`line_start`], or is empty to keep the line breaks and remove the outer
/// indentation.
///
/// JSON strings hold no raw line breaks, so every line break here is whitespace.
pub(super) fn reindent<'a>(value: &'a str, start: &'a str) -> impl Iterator<Item = &'a str> {
    let last = value.rsplit_once('\n').map_or("", |(_, last)| last);
    let old = &last[..last.len() - last.trim_ascii_start().len()];
    value.split_inclusive('\n').flat_map(move |line| {
        let line = line.strip_prefix(old).unwrap_or(line);
        match line.strip_suffix('\n') {
            Some(line) if !start.is_empty() => [line.trim_end_matches('\r'), start],
            _ => [line, ""],
        }
    })
}
