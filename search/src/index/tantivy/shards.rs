//! Which field holds a term.
//!
//! tantivy reads a field's whole dictionary when it first needs a term of it, and every page that is read
//! is verified or decrypted. So the terms are spread over many fields, by their first two bytes.

use std::ops::Range;

use tantivy::schema::Field;

pub(super) const SHARDS: u32 = 64;

/// The start that decides a term's shard. A word of one letter has one start at all its levels, since
/// their characters sort no later than `/`.
fn start_of(term: &str) -> [u8; 2] {
    let byte = |at| term.as_bytes().get(at).copied().unwrap_or(0);
    [byte(0), byte(1).max(b'/')]
}

fn shard_of(term: &str) -> u32 {
    u32::from(u16::from_be_bytes(start_of(term))).wrapping_mul(0x9e37_79b1)
        / (u32::MAX / SHARDS + 1)
}

fn fields(shards: Range<u32>) -> impl Iterator<Item = Field> {
    shards.map(|shard| Field::from_field_id(super::schema::FIRST_SHARD + shard))
}

/// The fields that may have a term from `first` to `last`.
pub(super) fn between(first: &str, last: &str) -> impl Iterator<Item = Field> {
    let shard = shard_of(first);
    fields(if start_of(first) == start_of(last) { shard..shard + 1 } else { 0..SHARDS })
}

/// Deals out terms that are each followed by one space.
pub(super) fn deal(terms: &str) -> impl Iterator<Item = (Field, String)> {
    let mut hands = vec![String::new(); SHARDS as usize];
    for term in terms.split_inclusive(' ') {
        hands[shard_of(term) as usize].push_str(term);
    }
    fields(0..SHARDS).zip(hands).filter(|(_, terms)| !terms.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::index::entry::LEVELS;

    #[test]
    fn a_word_needs_one_field_and_a_short_prefix_all() {
        for word in ["a", "ab", "mutex", "é", "東京"] {
            let terms = String::from_iter(LEVELS.chars().map(|level| format!("{word}{level} ")));
            let dealt = Vec::from_iter(deal(&terms).map(|(field, _)| field));
            assert_eq!(dealt, Vec::from_iter(between(word, &format!("{word}/"))));
        }
        assert_eq!(between("a", &format!("a{}", char::MAX)).count(), SHARDS as usize);
    }
}
