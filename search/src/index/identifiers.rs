//! Indexing a popular identifier, such as `spin_lock_irqsave`, as a whole.
//!
//! To a query it is a phrase, and confirming it in the thousands of files that have it would mean
//! reading them all. Its term vouches for a document, which then need not be read. No answer depends
//! on which documents have the term, so only the identifiers that pay for their space get one.

use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use foldhash::HashSet;
use foldhash::fast::FixedState;

use super::entry::Entry;
use crate::Text;
use crate::pattern::{Phrase, Word};

/// Starts the term of an identifier. A delta does not inherit it.
const IDENTIFIER: &str = "!i";
/// An identifier is popular once this many documents of one indexing run have had it.
const POPULAR: u8 = 24;
const MAX_LEN: usize = 64;

/// About how many documents have had each identifier.
#[derive(Debug)]
pub struct Identifiers(Vec<AtomicU8>);

impl Identifiers {
    /// For a run that indexes this many documents.
    pub fn new(documents: usize) -> Self {
        let slots = if documents < POPULAR.into() { 0 } else { documents.min(1 << 16) * 64 };
        Self((0..slots).map(|_| AtomicU8::new(0)).collect())
    }

    /// Counts the identifiers in `text`, and adds the popular ones to its entry.
    pub fn vouch(&self, text: &Text, entry: &mut Entry) {
        if self.0.is_empty() || entry.base.is_some() {
            return;
        }
        for name in identifiers(text.source()) {
            let count = &self.0[FixedState::default().hash_one(name) as usize % self.0.len()];
            match count.load(Relaxed) {
                POPULAR.. => entry.terms.extend([IDENTIFIER, name, " "]),
                seen => count.store(seen + 1, Relaxed),
            }
        }
    }
}

/// The term that vouches for `phrase`, if it can have one.
pub(super) fn term_of(phrase: &Phrase) -> Option<String> {
    let words = phrase.0.iter().map(|word| match word {
        Word::Exact(word) if !word.contains('_') => Some(word.as_str()),
        _ => None,
    });
    let name = words.collect::<Option<Vec<_>>>()?.join("_");
    (phrase.0.len() > 1 && name.len() <= MAX_LEN).then(|| format!("{IDENTIFIER}{name}"))
}

/// The distinct runs of whole lower-case ASCII words with underscores between them.
fn identifiers(text: &str) -> HashSet<&str> {
    let bytes = text.as_bytes();
    let is_inside = |byte: &&u8| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_');
    let is_edge =
        |byte: Option<&u8>| byte.is_none_or(|it| it.is_ascii() && !it.is_ascii_alphabetic());
    let (mut found, mut end) = (HashSet::default(), 0);
    for at in memchr::memchr_iter(b'_', bytes) {
        if at <= end || !bytes[at - 1].is_ascii_lowercase() {
            continue;
        }
        let start = at - bytes[..at].iter().rev().take_while(is_inside).count();
        end = at + bytes[at..].iter().take_while(is_inside).count();
        let name = text[start..end].trim_matches('_');
        if is_edge(bytes[..start].last()) && is_edge(bytes.get(end)) && name.len() <= MAX_LEN {
            found.insert(name);
        }
    }
    found
}
