//! Full-text queries.

use crate::Tokens;
use crate::pattern::Pattern;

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
        Pattern::new(self, false).holds(&mut |phrase| phrase.is_in(tokens))
    }
}
