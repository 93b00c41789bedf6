//! Where phrases occur in a text.

use std::collections::BTreeSet;
use std::ops::Range;

use foldhash::HashMap;
use memchr::memchr3_iter;
use memchr::memmem::Finder;

use crate::pattern::{Phrase, Word};
use crate::stem::Languages;
use crate::tokenize::{JOINT, Words, for_each_number, past_line_end};

/// About how many bytes of text [`Occurrences::skip_blocks`] checks at a time.
const BLOCK: usize = 512;

/// One match of a phrase: its byte range in the text, and the phrase's index.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Occurrence {
    pub(crate) start: usize,
    pub(crate) end: usize,
    pub(crate) phrase: usize,
}

/// A partial match: the first `words_seen` words of a phrase, found from byte `start`.
#[derive(Clone, Copy)]
struct PartialMatch {
    start: usize,
    phrase: usize,
    words_seen: usize,
    /// Where in the current word of the text the phrase's next word has to start.
    offset: usize,
}

/// Yields occurrences in order of their start, reading no more of the text than it must.
pub(crate) struct Occurrences<'a> {
    text: &'a str,
    phrases: &'a [&'a Phrase],
    languages: Languages,
    /// Whether a token is a form of a word, by the word's place in `phrases`. Stemming is slow.
    verdicts: HashMap<(usize, usize, String), bool>,
    words: Words<'a>,
    /// The partial matches that the next word can continue.
    waiting: Vec<PartialMatch>,
    /// Complete matches, held back while a partial match that starts earlier is undecided.
    found: BTreeSet<Occurrence>,
    /// The matches in numbers that are written in groups, until the words reach them. The first is last.
    numbers: Vec<Occurrence>,
    /// For each phrase, what each of its words starts with.
    needles: Vec<Vec<Finder<'a>>>,
    /// The end of the last block that could not be skipped. Text up to here is tokenized.
    scan_until: usize,
    /// A buffer for [`lower_and_join`].
    lowered: Vec<u8>,
}

impl<'a> Occurrences<'a> {
    pub(crate) fn new(text: &'a str, phrases: &'a [&'a Phrase], languages: Languages) -> Self {
        let needles = |phrase: &&'a Phrase| {
            phrase.0.iter().map(|word| Finder::new(word.start().trim_matches(JOINT))).collect()
        };
        Self {
            text,
            phrases,
            languages,
            verdicts: HashMap::default(),
            words: Words::new(text),
            waiting: Vec::new(),
            found: BTreeSet::new(),
            numbers: in_numbers(text, phrases),
            needles: phrases.iter().map(needles).collect(),
            scan_until: 0,
            lowered: Vec::new(),
        }
    }

    /// Skips blocks of ASCII in which no phrase can start. That is many times faster than tokenizing
    /// them.
    fn skip_blocks(&mut self, mut start: usize) {
        let bytes = self.text.as_bytes();
        // The first place after `from` at which white space ends a word.
        let word_end = |from: usize| {
            let ends =
                |pair: &[u8]| pair[0].is_ascii_alphanumeric() && pair[1].is_ascii_whitespace();
            let found = bytes.get(from..).and_then(|rest| rest.windows(2).position(ends));
            found.map_or(bytes.len(), |at| from + at + 1)
        };
        let longest = self.phrases.iter().map(|phrase| phrase.0.len()).max().unwrap_or_default();
        while start < bytes.len() {
            self.scan_until = word_end(start + BLOCK);
            // A phrase that starts in the block ends within as many words after it as it has.
            let reach =
                &self.text[start..(1..longest).fold(self.scan_until, |end, _| word_end(end))];
            if !reach.is_ascii() || !lower_and_join(reach, &mut self.lowered) {
                break;
            }
            let is_there = |needle: &Finder<'_>| needle.find(&self.lowered).is_some();
            if self.needles.iter().any(|phrase| phrase.iter().all(is_there)) {
                break;
            }
            start = self.scan_until;
        }
        self.words.restart(self.text, start);
    }

    /// Reads one word, or returns `None` at the end of the text.
    fn step(&mut self) -> Option<()> {
        if let Some(position) = self.words.resting_position()
            && self.waiting.is_empty()
            && position >= self.scan_until
        {
            self.skip_blocks(position);
        }
        if self.words.advance().is_none() {
            self.found.extend(self.numbers.drain(..));
            return None;
        }
        let reached = self.words.spans.iter().map(|span| span.source.end).max();
        while let Some(number) = self.numbers.pop_if(|number| Some(number.start) < reached) {
            self.found.insert(number);
        }
        let mut open = std::mem::take(&mut self.waiting);
        if self.words.is_emoji() {
            // An emoji can stand between two words of a phrase, as punctuation can.
            self.waiting.extend(&open);
        }
        for span in &self.words.spans {
            let token = &self.words.folded[span.folded.clone()];
            let (start, offset, continued) = (span.source.start, span.folded.start, open.len());
            for number in 0..continued + self.phrases.len() {
                let mut partial = match number.checked_sub(continued) {
                    Some(phrase) => PartialMatch { start, phrase, words_seen: 0, offset },
                    None => open[number],
                };
                let words = &self.phrases[partial.phrase].0;
                let is_accepted = match &words[partial.words_seen] {
                    word if partial.offset != offset || !token.starts_with(word.start()) => false,
                    word @ Word::Forms(_) => {
                        let place = (partial.phrase, partial.words_seen, token.to_owned());
                        *self
                            .verdicts
                            .entry(place)
                            .or_insert_with(|| word.accepts(token, self.languages))
                    }
                    word => word.accepts(token, self.languages),
                };
                if !is_accepted {
                    continue;
                }
                partial.words_seen += 1;
                if partial.words_seen == words.len() {
                    let PartialMatch { start, phrase, .. } = partial;
                    self.found.insert(Occurrence { start, end: span.source.end, phrase });
                } else if span.folded.end == self.words.folded.len() {
                    self.waiting.push(PartialMatch { offset: 0, ..partial });
                } else {
                    open.push(PartialMatch { offset: span.folded.end, ..partial });
                }
            }
        }
        if self.words.is_emoji() {
            // A long row of one emoji would otherwise multiply its partial matches.
            self.waiting.sort_by_key(|partial| (partial.phrase, partial.words_seen, partial.start));
            self.waiting.dedup_by_key(|partial| (partial.phrase, partial.words_seen));
        }
        Some(())
    }
}

/// Copies `block` in lower case, without the marks that a word can be typed without. Returns false
/// if a hyphen ends one of its lines.
fn lower_and_join(block: &str, lowered: &mut Vec<u8>) -> bool {
    let (bytes, mut copied) = (block.as_bytes(), 0);
    lowered.clear();
    for at in memchr3_iter(b'-', b'\'', b'.', bytes) {
        if bytes[at] == b'-' && past_line_end(&block[at + 1..]).is_some() {
            return false;
        }
        lowered.extend_from_slice(&bytes[copied..at]);
        copied = at + 1;
    }
    lowered.extend_from_slice(&bytes[copied..]);
    lowered.make_ascii_lowercase();
    true
}

/// Where a phrase of one word is a number that `text` has in groups, from the last to the first.
fn in_numbers(text: &str, phrases: &[&Phrase]) -> Vec<Occurrence> {
    let has_digit = |word: &Word| word.start().bytes().any(|byte| byte.is_ascii_digit());
    // A prefix with no digit can reach past a group of letters, as `invab*` does in `INV-AB-12`.
    let words = phrases.iter().enumerate().filter_map(|(number, phrase)| match &phrase.0[..] {
        [word] if has_digit(word) || matches!(word, Word::Prefix(_)) => Some((number, word)),
        _ => None,
    });
    let (words, mut found) = (Vec::from_iter(words), Vec::new());
    if !words.is_empty() {
        for_each_number(text, |Range { start, end }, term| {
            let matching = words.iter().filter(|(_, word)| word.accepts(term, Languages::ALL));
            found.extend(matching.map(|&(phrase, _)| Occurrence { start, end, phrase }));
        });
    }
    // Of the terms that a prefix matches at one place, the shortest is shown.
    found.sort_unstable();
    found.dedup_by_key(|it| (it.start, it.phrase));
    found.reverse();
    found
}

impl Iterator for Occurrences<'_> {
    type Item = Occurrence;

    fn next(&mut self) -> Option<Occurrence> {
        loop {
            let is_first =
                |first: &Occurrence| self.waiting.iter().all(|it| first.start <= it.start);
            if self.found.first().is_some_and(is_first) || self.step().is_none() {
                return self.found.pop_first();
            }
        }
    }
}
