//! Reading tokens one at a time, each with its byte range in the text.

use std::collections::VecDeque;
use std::ops::Range;

use unicode_normalization::char::{canonical_combining_class, compose};

use super::fold::{Part, fold};
use super::{JOINT, MAX_WORD};

/// Reads tokens in constant memory, however long a word is.
pub(crate) struct Scanner<'t> {
    text: &'t str,
    /// Where the next character to fold starts.
    position: usize,
    /// The unread parts of the character before `position`. That character starts at `parts_start`.
    parts: VecDeque<Part>,
    parts_start: usize,
    token: String,
    /// Whether the last token was cut from a long word that continues in the next token.
    cut: bool,
}

impl<'t> Scanner<'t> {
    /// Starts at `position`, which must not be inside a word.
    pub(crate) fn new(text: &'t str, position: usize) -> Self {
        let (parts, token) = (VecDeque::new(), String::new());
        Self { text, position, parts, parts_start: position, token, cut: false }
    }

    /// Like [`new`](Self::new), but keeps the buffers.
    pub(crate) fn restart(&mut self, text: &'t str, position: usize) {
        self.parts.clear();
        (self.text, self.position, self.parts_start, self.cut) = (text, position, position, false);
    }

    /// How much of the text has been read.
    pub(crate) fn position(&self) -> usize {
        self.position
    }

    /// Whether a new scanner at [`position`](Self::position) would give the same tokens.
    pub(crate) fn is_between_words(&self) -> bool {
        self.parts.is_empty() && !self.cut
    }

    /// The last token read.
    pub(crate) fn token(&self) -> &str {
        &self.token
    }

    /// Reads the next token, and returns its byte range in the text.
    pub(crate) fn advance(&mut self) -> Option<Range<usize>> {
        self.token.clear();
        let mut limit = MAX_WORD;
        let mut source = self.parts_start..self.position;
        if std::mem::take(&mut self.cut) {
            self.token.push(JOINT);
            limit += JOINT.len_utf8();
        }
        let mut unspaced = false;
        while let Some(part) = self.next_part() {
            let started = !self.token.is_empty();
            match part {
                Part::Separator if started => break,
                Part::Separator => continue,
                Part::Skipped | Part::Mark(_) if !started => continue,
                Part::Skipped => {}
                Part::Mark(c) | Part::Unspaced(c) if unspaced && self.compose(c) => {}
                Part::Letter(_) | Part::Unspaced(_)
                    if started && (unspaced || matches!(part, Part::Unspaced(_))) =>
                {
                    self.parts.push_front(part);
                    break;
                }
                Part::Letter(c) | Part::Unspaced(c) | Part::Mark(c)
                    if self.token.len() + c.len_utf8() > limit =>
                {
                    self.parts.push_front(part);
                    self.token.push(JOINT);
                    self.cut = true;
                    break;
                }
                Part::Mark(c) => self.insert_mark(c),
                Part::Letter(c) => self.token.push(c),
                Part::Unspaced(c) => {
                    self.token.push(c);
                    unspaced = true;
                }
            }
            if !started {
                source.start = self.parts_start;
            }
            source.end = self.position;
        }
        (!self.token.is_empty()).then_some(source)
    }

    #[inline]
    fn next_part(&mut self) -> Option<Part> {
        if self.parts.is_empty() {
            let c = self.text[self.position..].chars().next()?;
            self.parts_start = self.position;
            self.position += c.len_utf8();
            if c.is_ascii_alphanumeric() {
                return Some(Part::Letter(c.to_ascii_lowercase()));
            } else if c.is_ascii() {
                return Some(Part::Separator);
            }
            fold(c, |part| self.parts.push_back(part));
        }
        self.parts.pop_front()
    }

    /// Composes `next` with the token's last character if it can: a kana with its voicing mark, or
    /// the letters of a Hangul syllable.
    fn compose(&mut self, next: char) -> bool {
        let composed = self.token.chars().next_back().and_then(|last| compose(last, next));
        if let Some(composed) = composed {
            self.token.pop();
            self.token.push(composed);
        }
        composed.is_some()
    }

    /// Keeps marks in canonical order, whichever was typed first.
    fn insert_mark(&mut self, mark: char) {
        let class = canonical_combining_class(mark);
        let later = |&(_, c): &(usize, char)| class != 0 && canonical_combining_class(c) > class;
        let first_later = self.token.char_indices().rev().take_while(later).last();
        self.token.insert(first_later.map_or(self.token.len(), |(at, _)| at), mark);
    }
}
