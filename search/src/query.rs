//! Full-text queries, and matching them without an index.

use memchr::memmem;

use crate::Tokens;
use crate::tokenize::is_token;

/// A condition on the words of a document.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum TextQuery {
    /// These words in a row.
    Phrase {
        /// What [`words`](crate::words) returned. An empty list matches nothing, and so does a
        /// word that the tokenizer cannot produce.
        words: Vec<String>,
        /// Whether the last word also matches every word that starts with it.
        prefix: bool,
    },
    /// All of these. An empty list matches nothing.
    And(Vec<TextQuery>),
    /// At least one of these.
    Or(Vec<TextQuery>),
    /// The first and not the second.
    AndNot(Box<TextQuery>, Box<TextQuery>),
}

impl TextQuery {
    /// Whether an index would return a document with these tokens.
    pub fn matches(&self, tokens: &Tokens) -> bool {
        match self {
            Self::Phrase { words, prefix } => {
                Phrase::new(words, *prefix).is_some_and(|phrase| phrase.is_in(tokens))
            }
            Self::And(all) => !all.is_empty() && all.iter().all(|query| query.matches(tokens)),
            Self::Or(any) => any.iter().any(|query| query.matches(tokens)),
            Self::AndNot(wanted, unwanted) => wanted.matches(tokens) && !unwanted.matches(tokens),
        }
    }

    /// The distinct phrases that are not negated.
    pub(crate) fn positive_phrases(&self) -> Vec<Phrase<'_>> {
        let mut phrases = Vec::new();
        let mut unvisited = vec![self];
        while let Some(query) = unvisited.pop() {
            match query {
                Self::Phrase { words, prefix } => phrases.extend(Phrase::new(words, *prefix)),
                Self::And(parts) | Self::Or(parts) => unvisited.extend(parts),
                Self::AndNot(wanted, _) => unvisited.push(wanted),
            }
        }
        phrases.sort_unstable();
        phrases.dedup();
        phrases
    }
}

/// A phrase that can match: it has at least one word, and each is a valid token, so no engine can
/// mistake it for query syntax.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Phrase<'q> {
    pub(crate) words: &'q [String],
    pub(crate) prefix: bool,
}

impl<'q> Phrase<'q> {
    pub(crate) fn new(words: &'q [String], prefix: bool) -> Option<Self> {
        (!words.is_empty() && words.iter().all(|word| is_token(word)))
            .then_some(Self { words, prefix })
    }

    /// Whether `token` can stand at `position` in the phrase.
    pub(crate) fn accepts(&self, position: usize, token: &str) -> bool {
        let word = &self.words[position];
        if self.prefix && position + 1 == self.words.len() {
            token.starts_with(word)
        } else {
            token == word
        }
    }

    fn is_in(&self, tokens: &Tokens) -> bool {
        let needle = format!(" {}{}", self.words.join(" "), if self.prefix { "" } else { " " });
        let text = tokens.as_str();
        text.starts_with(&needle[1..]) || memmem::find(text.as_bytes(), needle.as_bytes()).is_some()
    }
}
