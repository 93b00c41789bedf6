//! The other ways in which a file may write a number, a date or a time that a query has.

use crate::text::ungroup_digits;
use crate::tokenize::ungrouped;

/// The spellings of `typed` that have other words than it has.
pub fn other_spellings(typed: &str, is_prefix: bool) -> Vec<String> {
    // A dot alone is more likely a decimal point than a separator of thousands.
    let amount = ungroup_digits(typed, !typed.contains(['.', ' ']));
    // As prefixes, `2025-06-1` and `2025-06-01` are different days.
    let padded =
        [2, 1].into_iter().filter(|_| !is_prefix).filter_map(|width| with_width(typed, width));
    let mut all = Vec::from_iter(ungrouped(typed).into_iter().chain(amount).chain(padded));
    all.retain(|spelling| spelling != typed);
    all.dedup();
    all
}

/// If `typed` is a date or a time, it with its day and month, or its hour, padded to `width`.
fn with_width(typed: &str, width: usize) -> Option<String> {
    let mark = typed.chars().find(|c| !c.is_ascii_digit())?;
    let fields: Vec<_> = typed.split(mark).collect();
    let padded = match (mark, &Vec::from_iter(fields.iter().map(|field| field.len()))[..]) {
        (':', [1 | 2, 2] | [1 | 2, 2, 2]) => 0..1,
        ('.' | '/' | '-', [1 | 2, 1 | 2, 4]) => 0..2,
        ('.' | '/' | '-', [4, 1 | 2, 1 | 2]) => 1..3,
        _ => return None,
    };
    let spell = |(at, field): (usize, &&str)| {
        let width = if padded.contains(&at) { width } else { field.len() };
        Some(format!("{:0width$}", field.parse::<u16>().ok()?))
    };
    let fields = fields.iter().enumerate().map(spell).collect::<Option<Vec<_>>>()?;
    Some(fields.join(&mark.to_string()))
}
