//! Where phrases occur in a text.

use std::collections::BTreeSet;

use memchr::memmem::Finder;

use crate::query::Phrase;
use crate::tokenize::Scanner;

/// About how many bytes of text [`Occurrences::skip_blocks`] checks at a time.
const BLOCK: usize = 1024;

/// One match of a phrase: its byte range in the text, and the phrase's index.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Occurrence {
    pub(crate) start: usize,
    pub(crate) end: usize,
    pub(crate) phrase: usize,
}

/// A partial match: the first `words_seen` words of a phrase, found from byte `start`.
struct PartialMatch {
    start: usize,
    phrase: usize,
    words_seen: usize,
}

/// Yields occurrences in order of their start, reading no more of the text than it must.
pub(crate) struct Occurrences<'a> {
    text: &'a str,
    phrases: &'a [Phrase<'a>],
    scanner: Scanner<'a>,
    /// Oldest first.
    partial_matches: Vec<PartialMatch>,
    /// Complete matches, held back while a partial match that starts earlier is undecided.
    found: BTreeSet<Occurrence>,
    /// The first word of each phrase.
    first_words: Vec<Finder<'a>>,
    /// The end of the last block that could not be skipped. Text up to here is tokenized.
    scan_until: usize,
    /// A buffer for a block in lower case.
    lowered: Vec<u8>,
}

impl<'a> Occurrences<'a> {
    pub(crate) fn new(text: &'a str, phrases: &'a [Phrase<'a>]) -> Self {
        let first_word = |phrase: &Phrase<'a>| Finder::new(phrase.words[0].trim_matches('_'));
        Self {
            text,
            phrases,
            scanner: Scanner::new(text, 0),
            partial_matches: Vec::new(),
            found: BTreeSet::new(),
            first_words: phrases.iter().map(first_word).collect(),
            scan_until: 0,
            lowered: Vec::new(),
        }
    }

    /// Skips blocks of ASCII that do not contain the first word of any phrase. That is many times
    /// faster than tokenizing them.
    fn skip_blocks(&mut self) {
        let bytes = self.text.as_bytes();
        let is_separator = |byte: &u8| byte.is_ascii() && !byte.is_ascii_alphanumeric();
        let mut start = self.scanner.position();
        while start < bytes.len() {
            let least = bytes.len().min(start + BLOCK);
            let extra = bytes[least..].iter().position(is_separator);
            self.scan_until = extra.map_or(bytes.len(), |extra| least + extra);
            let block = &bytes[start..self.scan_until];
            if block.len() > 2 * BLOCK || !block.is_ascii() {
                break;
            }
            self.lowered.clear();
            self.lowered.extend(block.iter().map(u8::to_ascii_lowercase));
            if self.first_words.iter().any(|word| word.find(&self.lowered).is_some()) {
                break;
            }
            start = self.scan_until;
        }
        self.scanner = Scanner::new(self.text, start);
    }

    /// Reads one token, or returns `None` at the end of the text.
    fn step(&mut self) -> Option<()> {
        if self.partial_matches.is_empty()
            && self.scanner.position() >= self.scan_until
            && self.scanner.is_between_words()
        {
            self.skip_blocks();
        }
        let source = self.scanner.advance()?;
        let token = self.scanner.token();
        for (phrase, candidate) in self.phrases.iter().enumerate() {
            if candidate.words[0].as_bytes().first() == token.as_bytes().first() {
                self.partial_matches.push(PartialMatch {
                    start: source.start,
                    phrase,
                    words_seen: 0,
                });
            }
        }
        self.partial_matches.retain_mut(|PartialMatch { start, phrase, words_seen }| {
            if !self.phrases[*phrase].accepts(*words_seen, token) {
                return false;
            }
            *words_seen += 1;
            let complete = *words_seen == self.phrases[*phrase].words.len();
            if complete {
                self.found.insert(Occurrence { start: *start, end: source.end, phrase: *phrase });
            }
            !complete
        });
        Some(())
    }
}

impl Iterator for Occurrences<'_> {
    type Item = Occurrence;

    fn next(&mut self) -> Option<Occurrence> {
        loop {
            let undecided =
                self.partial_matches.first().map_or(usize::MAX, |partial| partial.start);
            let ready = self.found.first().is_some_and(|first| first.start <= undecided);
            if ready || self.step().is_none() {
                return self.found.pop_first();
            }
        }
    }
}
