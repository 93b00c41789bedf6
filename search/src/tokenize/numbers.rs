//! Numbers that are written in groups and typed without them: IBANs, phone numbers and references.
//!
//! A *group* is a token of digits and capitals. Hyphens, slashes and dots join groups into a *block*,
//! and spaces join blocks into a *row*. `IBAN DE89 3704 0044 0532 0130 00 2025` is one row, and
//! nothing says where the number in it ends. So each start and each end of a row is a term too.

use std::ops::{Range, RangeInclusive};

/// The length of a term: from a postcode to the longest IBAN.
const LEN: RangeInclusive<usize> = 6..=34;
/// The least length of a term that is only the start or the end of its row.
const MIN_PARTIAL_LEN: usize = 8;
/// A row of more blocks is a table's.
const MAX_BLOCKS: usize = 14;
/// After this many rows a text is taken for data, and its rows get no terms for their starts and ends.
const MANY_ROWS: usize = 1000;

const WITHIN_BLOCK: [&str; 6] = ["-", "/", ".", "\u{2010}", "\u{2011}", "–"];
const SPACES: [&str; 4] = [" ", "\u{A0}", "\u{2009}", "\u{202F}"];
/// These join blocks only between digits, as in `+44 (0)20` and `030 / 12 34 56`.
const IN_PHONE_NUMBER: [&str; 9] = [" - ", " / ", " – ", "/ ", " (", "(", ") ", ")-", ")"];

/// Calls `emit` with each number's bytes in `text`, and its term.
pub(crate) fn for_each_number(text: &str, mut emit: impl FnMut(Range<usize>, &str)) {
    let (mut at, mut rows, mut blocks) = (0, 0, Vec::new());
    while let Some(last) = next_group_end(text.as_bytes(), at) {
        let group = text.as_bytes()[at..=last].iter().rev().take_while(|it| is_in_group(**it));
        at = read_row(text, last + 1 - group.count(), &mut blocks).max(last + 1);
        if blocks.len() > MAX_BLOCKS {
            continue;
        }
        let belong_together = |a: &Range<usize>, b: &Range<usize>| {
            has_digit(&text[a.clone()]) || has_digit(&text[b.clone()])
        };
        for row in blocks.split(|block| is_fraction_or_address(&text[block.clone()])) {
            for row in row.chunk_by(belong_together) {
                rows += usize::from(row.len() > 2);
                emit_row(text, row, rows <= MANY_ROWS, &mut emit);
            }
        }
    }
}

/// The term of the number that `typed` spells in groups, if it is long enough not to be taken for
/// another: `1/11/2025` is not `11/1/2025`.
pub(crate) fn ungrouped(typed: &str) -> Option<String> {
    let (typed, mut blocks) =
        (typed.trim_matches([' ', '+', '(']).to_ascii_uppercase(), Vec::new());
    let is_row = read_row(&typed, 0, &mut blocks) == typed.len()
        && !blocks.into_iter().any(|block| is_fraction_or_address(&typed[block]));
    let least_digits = match groups(&typed).count() {
        0 | 1 => return None,
        _ if groups(&typed).any(|group| group.len() == 1) => 10,
        2 => 8,
        _ => 6,
    };
    term(&typed).filter(|term| is_row && digits(term) >= least_digits)
}

fn emit_row(
    text: &str,
    row: &[Range<usize>],
    with_partials: bool,
    emit: &mut impl FnMut(Range<usize>, &str),
) {
    let is_number = |block: &Range<usize>| has_digit(&text[block.clone()]);
    let Some((first, last)) = row.iter().position(is_number).zip(row.iter().rposition(is_number))
    else {
        return;
    };
    for (from, start) in row.iter().enumerate() {
        let starts = from <= first || is_iban_start(&text[start.clone()]);
        for (to, end) in row.iter().enumerate().skip(from) {
            let (source, ends) = (start.start..end.end, to >= last);
            let least_len = match (starts, ends) {
                (true, true) => *LEN.start(),
                _ if from == to => *LEN.start(),
                (true, _) | (_, true) if with_partials => MIN_PARTIAL_LEN,
                _ => continue,
            };
            let written = &text[source.clone()];
            let Some(term) = term(written).filter(|term| term.len() >= least_len) else { continue };
            emit(source.clone(), &term);
            if text[..source.start].ends_with('+') {
                for_other_prefixes(written, &term, |term| emit(source.clone(), term));
            }
        }
    }
}

/// A phone number that starts with a country's code is also dialled without it.
fn for_other_prefixes(written: &str, term: &str, mut emit: impl FnMut(&str)) {
    let Some(country) = groups(written).next().filter(|code| code.len() <= 3) else { return };
    let rest = &term[country.len()..];
    let national = rest.strip_prefix('0').unwrap_or(rest);
    if national.len() >= *LEN.start() {
        emit(national);
        emit(&format!("0{national}"));
        if national != rest {
            emit(&term.replacen(rest, national, 1));
        }
    }
}

/// The groups of `written` as one token, unless they are only one or do not look like a number.
fn term(written: &str) -> Option<String> {
    let may_fit = (LEN.start() + 1..4 * LEN.end()).contains(&written.len());
    if !may_fit || written.bytes().all(is_in_group) {
        return None;
    }
    let term = groups(written).collect::<String>().to_ascii_lowercase();
    let single_characters = groups(written).filter(|group| group.len() == 1).count();
    (LEN.contains(&term.len()) && digits(&term) >= 2 && single_characters <= 2).then_some(term)
}

/// Fills `blocks` with the row that starts at `start`, up to one more than [`MAX_BLOCKS`]. Returns
/// where the row ends.
fn read_row(text: &str, start: usize, blocks: &mut Vec<Range<usize>>) -> usize {
    blocks.clear();
    let Some(mut end) = group_end(text, start) else { return start };
    blocks.push(start..end);
    let mut is_iban = is_iban_start(&text[start..end]);
    loop {
        let rest = &text[end..];
        let after = |separator: &&str| {
            let start = rest.starts_with(separator).then(|| end + separator.len())?;
            let next = start..group_end(text, start)?;
            let is_digit = |at: usize| text.as_bytes()[at].is_ascii_digit();
            let needs_digits = *separator == "." || IN_PHONE_NUMBER.contains(separator);
            (!needs_digits || is_digit(end - 1) && is_digit(start)).then_some(next)
        };
        let line_ends: &[&str] = if is_iban { &["\n", "\r\n", " \n", " \r\n", "  "] } else { &[] };
        let mut between_blocks = SPACES.iter().chain(&IN_PHONE_NUMBER).chain(line_ends);
        if let Some(next) = WITHIN_BLOCK.iter().find_map(after) {
            end = next.end;
            blocks.last_mut().into_iter().for_each(|block| block.end = end);
        } else if let Some(next) = between_blocks.find_map(after) {
            // Only a group of four is followed by more of an IBAN.
            is_iban = is_iban && next.len() == 4 || is_iban_start(&text[next.clone()]);
            let is_full = blocks.len() > MAX_BLOCKS;
            end = next.end;
            blocks.extend((!is_full).then_some(next));
        } else {
            return end;
        }
        // In a list of IBANs, each starts a row.
        let next = text[end..].trim_start_matches([' ', '\r', '\n']);
        if blocks.len() > 3 && next.get(..4).is_some_and(is_iban_start) {
            return end;
        }
    }
}

/// Where the group that starts at `start` ends, if one does start there.
fn group_end(text: &str, start: usize) -> Option<usize> {
    const MAX_GROUP: usize = 12;
    const MAX_LETTERS: usize = 5;

    let (before, rest) = text.as_bytes().split_at(start);
    let len = rest.iter().take(MAX_GROUP).take_while(|it| is_in_group(**it)).count();
    // A number can follow a word with no space, as in `scan2025-06-17`.
    let follows_word =
        matches!((before, rest), ([.., b'a'..=b'z', b'a'..=b'z'], [b'0'..=b'9', ..]));
    let is_inside_token = before.last().is_some_and(u8::is_ascii_alphanumeric) && !follows_word;
    let is_group = match (before, rest) {
        _ if len == 0 || is_inside_token => false,
        // The time of `2025-06-17T08:30` and `2025-06-17 08:30` is no part of the date.
        ([.., b'-'], [b'0'..=b'3', b'0'..=b'9', b'T', b'0'..=b'9', ..]) => return Some(start + 2),
        (_, [_, b':', b'0'..=b'9', ..] | [_, _, b':', b'0'..=b'9', ..]) => false,
        ([.., b'0'..=b'9', b':'], _) | ([.., b'_'], [b'A'..=b'Z', ..]) => false,
        _ if rest.get(len).is_some_and(u8::is_ascii_alphanumeric) => false,
        _ => len <= MAX_LETTERS || has_digit(&text[start..start + len]),
    };
    is_group.then_some(start + len)
}

/// The last byte, from `at` on, of the first group that another may follow.
fn next_group_end(bytes: &[u8], mut at: usize) -> Option<usize> {
    // With no branch, the test of 16 places compiles to vector instructions.
    let is_end = |last: u8, next: u8, then: u8| {
        let is_mark = (next.wrapping_sub(b'-') < 3) | (next.wrapping_sub(b'(') < 2);
        let is_space = (next == b' ') & (then != b' ') | (next == 0xC2) | (next == 0xE2);
        is_in_group(last) & (is_mark | is_space) & (then.wrapping_sub(b'a') >= 26)
    };
    while let Some(block) = bytes[at..].first_chunk::<18>() {
        let flags =
            std::array::from_fn(|at| u8::from(is_end(block[at], block[at + 1], block[at + 2])));
        // Without the hint, link-time optimisation assembles the number a byte at a time.
        match u128::from_le_bytes(std::hint::black_box(flags)) {
            0 => at += 16,
            found => return Some(at + found.trailing_zeros() as usize / 8),
        }
    }
    bytes[at..].array_windows().position(|&[a, b, c]| is_end(a, b, c)).map(|found| at + found)
}

/// Whether the dots of `block` are those of `3.14159`, `6.1.12` or `192.168.10.20`.
fn is_fraction_or_address(block: &str) -> bool {
    match block.bytes().filter(|byte| *byte == b'.').count() {
        0 => false,
        1 => true,
        dots => {
            groups(block).any(|group| group.len() == 1)
                || dots == 3 && groups(block).all(|group| group.len() <= 3)
        }
    }
}

fn is_iban_start(group: &str) -> bool {
    matches!(group.as_bytes(), [b'A'..=b'Z', b'A'..=b'Z', b'0'..=b'9', b'0'..=b'9'])
}

fn is_in_group(byte: u8) -> bool {
    (byte.wrapping_sub(b'0') < 10) | (byte.wrapping_sub(b'A') < 26)
}

fn groups(written: &str) -> impl Iterator<Item = &str> {
    written.split(|c: char| !c.is_ascii_alphanumeric()).filter(|group| !group.is_empty())
}

fn digits(text: &str) -> usize {
    text.bytes().filter(u8::is_ascii_digit).count()
}

fn has_digit(text: &str) -> bool {
    text.bytes().any(|byte| byte.is_ascii_digit())
}
