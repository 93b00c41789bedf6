//! The one tokenizer, shared by every index, the scan and the snippets.

mod count;
mod fold;
mod numbers;
mod scanner;
#[cfg(test)]
mod tests;
mod words;

pub(crate) use count::Counts;
pub(crate) use numbers::{for_each_number, ungrouped};
use scanner::Scanner;
pub(crate) use words::{Words, past_line_end};

/// The version of the rules that turn a text into words, which each index records. Increase it
/// whenever any plain text would give different words, also through its markup or its escapes.
#[cfg(any(feature = "fts5", feature = "tantivy"))]
pub(crate) const VERSION: u32 = 3;

/// The longest word, in bytes, that is a single token: a SHA-512 in hex.
const MAX_WORD: usize = 128;

/// Added on both sides of each cut in a longer word, so that no piece matches as a whole word.
pub(crate) const JOINT: char = '_';

/// The words of a text, as an index takes them.
///
/// - A word is a run of letters and digits. Anything else separates words, `_` included, except
///   that soft hyphens, joiners and the Arabic tatweel are skipped.
/// - Case and compatibility forms are folded: `Straße` is `strasse`, and `ﬁ` and `Ａ` are `fi` and
///   `a`. Composed and decomposed spellings are the same.
/// - Accents are dropped, and so are the optional vowel points of Hebrew, Arabic and Syriac. Marks
///   that spell a word, like Indic and Thai vowels or the voicing of kana, are kept.
/// - In Chinese, Japanese, Korean, Thai, Lao, Khmer and Burmese, each character with its marks is
///   a token, so a word of any length is found as a phrase.
/// - A word of more than 128 bytes becomes several tokens that only match together.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Tokens(String);

impl Tokens {
    /// Tokenizes `text`.
    pub fn of(text: &str) -> Self {
        let (mut scanner, mut tokens) = (Scanner::new(text, 0), String::new());
        while scanner.advance().is_some() {
            if !scanner.token().starts_with(fold::is_emoji) {
                tokens.extend([scanner.token(), " "]);
            }
        }
        Self(tokens)
    }

    /// Takes back what [`as_str`](Self::as_str) gave.
    pub(crate) fn from_folded(tokens: String) -> Self {
        Self(tokens)
    }

    /// The memory that the tokens take, in bytes.
    pub fn len_bytes(&self) -> usize {
        self.0.len()
    }

    /// The tokens, each followed by one space.
    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
}

/// The tokens of a query's text, to be searched for as one phrase.
///
/// ```
/// assert_eq!(vfs_search::words("Crème_brûlée, 東京"), ["creme", "brulee", "東", "京"]);
/// ```
pub fn words(text: &str) -> Vec<String> {
    Tokens::of(text).0.split_terminator(' ').map(str::to_owned).collect()
}

/// Like [`words`], but an emoji is a word too.
pub fn words_and_emoji(text: &str) -> Vec<String> {
    let mut scanner = Scanner::new(text, 0);
    std::iter::from_fn(|| scanner.advance().map(|_| scanner.token().to_owned())).collect()
}

/// Whether `word` is not empty, and has only characters that a token can have.
pub(crate) fn is_token(word: &str) -> bool {
    let allowed = |c: char| matches!(c, 'a'..='z' | '0'..='9' | JOINT | '\u{80}'..);
    !word.is_empty() && word.chars().all(allowed)
}
