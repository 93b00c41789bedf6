//! The terms that stand for a document.
//!
//! A word's term is the word and one character for its *level*, which says about how often it
//! occurs. So an engine needs to keep no counts.
//!
//! A new version of a long text can be a *delta*: it names an earlier version as its base, has terms
//! only for the words whose level differs, and inherits the rest. So a growing log costs what it
//! has grown by.

use foldhash::HashMap;

use super::backend::Length;
use crate::tokenize::Counts;
use crate::{DocKey, Error, Reason, Result, Text, Tokens};

/// The character of each level. They sort before every letter and digit, so one range of terms
/// holds all levels of a word.
pub(super) const LEVELS: &str = "#$%&()*+,-./";
/// The least count of each level. Level 0 says that a delta lacks a word of its base.
const COUNTS: [u32; 12] = [0, 1, 2, 3, 4, 6, 9, 14, 24, 45, 100, 300];

/// Starts the term that names a delta's base. The base's serial follows, in hex.
pub(super) const BASE: &str = "!b";
/// Starts the term of a document that has a gap. The reason's name follows.
pub(super) const GAP: &str = "!g";

fn level_of(count: u32) -> char {
    char::from(LEVELS.as_bytes()[COUNTS.partition_point(|&least| least <= count) - 1])
}

/// The word of a term, and the least count of its level.
pub(super) fn split(term: &str) -> Option<(&str, u32)> {
    let (word, level) = term.split_at_checked(term.len().checked_sub(1)?)?;
    Some((word, COUNTS[LEVELS.bytes().position(|it| level.as_bytes() == [it])?]))
}

/// What an index needs to know of a text.
#[derive(Debug)]
pub struct Digest {
    counts: Counts,
    gap: Option<Reason>,
    /// The text itself, if the index has to keep it.
    stored: Option<String>,
}

/// A document that is ready to be added to an index.
#[derive(Debug)]
pub struct Entry {
    pub(super) terms: String,
    pub(super) length: Length,
    pub(super) base: Option<DocKey>,
    pub(super) blob: Option<Vec<u8>>,
}

impl Digest {
    /// Counts the words of every reading of `text`.
    pub fn of(text: &Text) -> Self {
        let counts = text.readings().map(Counts::of).reduce(Counts::union).unwrap_or_default();
        Self { counts, gap: text.gap().map(|gap| gap.reason), stored: text.to_stored() }
    }

    pub(super) fn of_tokens(tokens: &Tokens) -> Self {
        let counts = Counts::of_tokens(tokens.as_str().split_terminator(' '));
        Self { counts, gap: None, stored: Some(tokens.as_str().to_owned()) }
    }

    /// The entry of this text. It is a delta against `base`, a document that the index holds, if
    /// that has half as many terms or fewer.
    pub fn entry(&self, base: Option<(DocKey, &Self)>) -> Result<Entry> {
        let mut terms = String::with_capacity(self.counts.iter().len() * 10);
        let mut add = |word: &str, level: char| {
            terms.push_str(word);
            terms.extend([level, ' ']);
        };
        let delta = base.map(|(key, base)| (key, base, self.differences(base)));
        let delta = delta.filter(|(.., changed)| changed.len() * 2 <= self.counts.iter().len());
        match &delta {
            Some((.., changed)) => changed.iter().for_each(|(word, level)| add(word, *level)),
            None => self.counts.iter().for_each(|(word, count)| add(word, level_of(count))),
        }
        terms.extend(self.gap.into_iter().flat_map(|reason| [GAP, reason.name(), " "]));
        let base_text =
            delta.as_ref().and_then(|(key, base, _)| Some((*key, base.stored.as_deref()?)));
        let blob = self.stored.as_deref().map(|text| Blob::encode(text, base_text)).transpose()?;
        Ok(Entry {
            terms,
            length: Length::of(self.counts.length),
            base: delta.map(|(key, ..)| key),
            blob,
        })
    }

    fn differences<'a>(&'a self, base: &'a Self) -> Vec<(&'a str, char)> {
        let levels =
            |digest: &'a Self| digest.counts.iter().map(|(word, count)| (word, level_of(count)));
        let mut inherited: HashMap<_, _> = levels(base).collect();
        let mut changed: Vec<_> =
            levels(self).filter(|(word, level)| inherited.remove(word) != Some(*level)).collect();
        changed.extend(inherited.into_keys().map(|word| (word, level_of(0))));
        changed
    }
}

impl Entry {
    /// About how much it adds to a commit, in bytes.
    pub fn len_bytes(&self) -> usize {
        self.terms.len() + self.blob.as_ref().map_or(0, Vec::len)
    }
}

/// A stored text: the start of its base's text, some bytes of its own, and the end of its base's.
///
/// It is one zstd frame with a checksum, of: the two lengths in 8 bytes each, the base's key unless
/// both are zero, and the bytes.
pub(super) struct Blob {
    pub(super) base: Option<DocKey>,
    start: usize,
    end: usize,
    middle: Vec<u8>,
}

impl Blob {
    fn encode(text: &str, base: Option<(DocKey, &str)>) -> Result<Vec<u8>> {
        let (new, old) = (text.as_bytes(), base.map_or(&[][..], |(_, text)| text.as_bytes()));
        let start = new.iter().zip(old).take_while(|(a, b)| a == b).count();
        let ends = new[start..].iter().rev().zip(old[start..].iter().rev());
        let end = ends.take_while(|(a, b)| a == b).count();
        let key = base.filter(|_| start + end > 0).map(|(key, _)| key.0);
        let lengths = [start, end].map(|len| (len as u64).to_le_bytes());
        let plain =
            [lengths.as_flattened(), key.as_slice().as_flattened(), &new[start..new.len() - end]];
        let mut compressor = zstd::bulk::Compressor::new(3)?;
        compressor.include_checksum(true)?;
        Ok(compressor.compress(&plain.concat())?)
    }

    pub(super) fn decode(blob: &[u8]) -> Result<Self> {
        let parse = || {
            let mut plain = zstd::decode_all(blob).ok()?;
            let (start, rest) = plain.split_first_chunk()?;
            let (end, rest) = rest.split_first_chunk()?;
            let [start, end] = [start, end].map(|len| u64::from_le_bytes(*len) as usize);
            let base =
                if (start, end) == (0, 0) { None } else { Some(DocKey(*rest.first_chunk()?)) };
            plain.drain(..if base.is_some() { 48 } else { 16 });
            Some(Self { base, start, end, middle: plain })
        };
        parse().ok_or_else(unreadable_text)
    }

    /// Turns the base's text into this one.
    pub(super) fn apply(self, text: &mut Vec<u8>) -> Result<()> {
        let end = text.len().checked_sub(self.end).filter(|end| *end >= self.start);
        text.splice(self.start..end.ok_or_else(unreadable_text)?, self.middle);
        Ok(())
    }
}

pub(super) fn unreadable_text() -> Error {
    Error::Damaged("a document's text is unreadable".to_owned())
}
