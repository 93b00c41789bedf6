//! Finds the parts of JSON text that is already known to be valid, without allocating.

pub(super) const BYTE_ORDER_MARK: char = '\u{feff}';

/// An array's element or an object's member. Together the fields are all the text between two commas.
pub(super) struct Child<'a> {
    /// Where `lead` starts in the parent's text.
    pub(super) start: usize,
    pub(super) lead: &'a str,
    /// With its quotes; empty in an array.
    pub(super) key: &'a str,
    /// With the whitespace round it; empty in an array.
    pub(super) colon: &'a str,
    pub(super) value: &'a str,
    pub(super) trail: &'a str,
}

/// Splits a whole text into what comes before its value, the value, and what comes after.
pub(super) fn margins(text: &str) -> (&str, &str, &str) {
    let rest = text.trim_start_matches(BYTE_ORDER_MARK).trim_ascii_start();
    let value = rest.trim_ascii_end();
    (&text[..text.len() - rest.len()], value, &rest[value.len()..])
}

/// The children of the array or object that `parent` holds, from bracket to bracket.
pub(super) fn children(parent: &str) -> impl Iterator<Item = Child<'_>> {
    run(&parent[..parent.len() - 1], 1, parent.starts_with('{'))
}

/// The children, separated by commas, from `at` to the end of `text`.
pub(super) fn run(text: &str, mut at: usize, is_object: bool) -> impl Iterator<Item = Child<'_>> {
    std::iter::from_fn(move || {
        let start = at;
        let mut rest = text.get(at..).filter(|rest| !rest.trim_ascii_start().is_empty())?;
        let mut take = |len: fn(&[u8]) -> usize| {
            let (taken, after) = rest.split_at(len(rest.as_bytes()));
            rest = after;
            taken
        };
        let lead = take(space_len);
        let (key, colon) = if is_object { (take(string_len), take(colon_len)) } else { ("", "") };
        let (value, trail) = (take(value_len), take(space_len));
        at = text.len() - rest.len() + 1;
        Some(Child { start, lead, key, colon, value, trail })
    })
}

fn space_len(text: &[u8]) -> usize {
    text.len() - text.trim_ascii_start().len()
}

fn colon_len(text: &[u8]) -> usize {
    let after = space_len(text) + 1;
    after + space_len(&text[after..])
}

/// The length of the string that `text` starts with, quotes included.
pub(super) fn string_len(text: &[u8]) -> usize {
    let mut at = 1;
    while let Some(&byte) = text.get(at) {
        match byte {
            b'"' => return at + 1,
            b'\\' => at += 2,
            _ => at += 1,
        }
    }
    text.len()
}

fn value_len(text: &[u8]) -> usize {
    let end = match text.first() {
        Some(b'"') => return string_len(text),
        Some(b'[' | b'{') => brackets(text).find(|&(_, depth)| depth == 0).map(|(at, _)| at + 1),
        _ => text.iter().position(|&byte| byte == b',' || byte.is_ascii_whitespace()),
    };
    end.unwrap_or(text.len())
}

/// Each bracket's offset, and how many are open after it.
fn brackets(text: &[u8]) -> impl Iterator<Item = (usize, usize)> {
    let (mut at, mut depth) = (0, 0);
    std::iter::from_fn(move || {
        loop {
            let here = at;
            at += 1;
            match text.get(here)? {
                b'"' => {
                    at = here + string_len(&text[here..]);
                    continue;
                }
                b'[' | b'{' => depth += 1,
                b']' | b'}' => depth -= 1,
                _ => continue,
            }
            return Some((here, depth));
        }
    })
}

/// How deep `text` nests, or the offset of the bracket that passes `limit`.
pub(super) fn depth(text: &str, limit: usize) -> Result<usize, usize> {
    brackets(text.as_bytes()).try_fold(0, |deepest, (at, depth)| {
        if depth > limit { Err(at) } else { Ok(depth.max(deepest)) }
    })
}

/// Decodes the JSON string that `text` starts with, as UTF-16 code units. It cannot yield `char`s,
/// because an escape may be an unpaired surrogate.
pub(super) fn units(text: &str) -> impl Iterator<Item = u16> {
    let mut raw = text.encode_utf16().skip(1).map(|unit| (unit, char::from_u32(unit.into())));
    std::iter::from_fn(move || match raw.next()? {
        (_, Some('"')) => None,
        (_, Some('\\')) => match raw.next()? {
            (_, Some('b')) => Some(0x08),
            (_, Some('t')) => Some(0x09),
            (_, Some('n')) => Some(0x0a),
            (_, Some('f')) => Some(0x0c),
            (_, Some('r')) => Some(0x0d),
            (_, Some('u')) => {
                (0..4).try_fold(0, |unit, _| Some(unit << 4 | raw.next()?.1?.to_digit(16)? as u16))
            }
            (unit, _) => Some(unit),
        },
        (unit, _) => Some(unit),
    })
}

/// Whether the quoted `key` spells `name`.
pub(super) fn spells(key: &str, name: &str) -> bool {
    // Escapes only ever make a key longer than its name.
    let inner = &key[1..key.len() - 1];
    match inner.len().cmp(&name.len()) {
        std::cmp::Ordering::Less => false,
        std::cmp::Ordering::Equal => inner == name && !name.contains('\\'),
        std::cmp::Ordering::Greater => units(key).eq(name.encode_utf16()),
    }
}
