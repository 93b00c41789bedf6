//! The one tokenizer, shared by every index, the scan and the snippets.

mod fold;
mod scanner;
#[cfg(test)]
mod tests;

pub(crate) use scanner::Scanner;

/// The tokenizer's version, which each index records. Increase it whenever any text would give
/// different tokens.
#[cfg(any(feature = "fts5", feature = "tantivy"))]
pub(crate) const VERSION: u32 = 1;

/// The longest word, in bytes, that is a single token: a SHA-512 in hex.
const MAX_WORD: usize = 128;

/// Added on both sides of each cut in a longer word, so that no piece matches as a whole word.
const JOINT: char = '_';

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
        let bytes = text.as_bytes();
        let mut out = vec![0; bytes.len() + 1];
        let (mut read, mut written) = (0, 0);
        while read < bytes.len() {
            let (taken, given) = fold_ascii(&bytes[read..], &mut out[written..]);
            read += taken;
            written += given;

            let mut scanner = Scanner::new(text, read);
            while scanner.advance().is_some() {
                let token = scanner.token();
                read = scanner.position();
                let end = written + token.len() + 1;
                // Folding can lengthen text, and `fold_ascii` needs room for all that is left.
                let room = end + (bytes.len() - read) + 1;
                if out.len() < room {
                    out.resize(room, 0);
                }
                out[written..end - 1].copy_from_slice(token.as_bytes());
                out[end - 1] = b' ';
                written = end;
                if scanner.is_between_words() && bytes.get(read).is_some_and(u8::is_ascii) {
                    break;
                }
            }
            read = scanner.position();
        }
        out.truncate(written);
        out.shrink_to_fit();
        Self(String::from_utf8(out).expect("only whole characters were written"))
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

/// Whether `word` is not empty, and has only characters that a token can have.
pub(crate) fn is_token(word: &str) -> bool {
    let allowed = |c: char| matches!(c, 'a'..='z' | '0'..='9' | JOINT | '\u{80}'..);
    !word.is_empty() && word.chars().all(allowed)
}

/// Maps ASCII letters and digits to lower case, other ASCII bytes to a space, and all other bytes
/// to zero.
static ASCII_FOLDED: [u8; 256] = {
    let mut table = [0; 256];
    let mut byte = 0u8;
    while byte.is_ascii() {
        table[byte as usize] =
            if byte.is_ascii_alphanumeric() { byte.to_ascii_lowercase() } else { b' ' };
        byte += 1;
    }
    table
};

/// The fast path for ASCII. Writes the tokens of `text` to `out`, stopping before the first word
/// that is too long, is not plain ASCII, or runs to the end of the text. Returns the bytes read and
/// written.
///
/// The loop does not branch on word boundaries, which a branch predictor cannot learn.
fn fold_ascii(text: &[u8], out: &mut [u8]) -> (usize, usize) {
    let (mut read, mut written, mut word_len) = (0, 0, 0);
    for &byte in text {
        let folded = ASCII_FOLDED[usize::from(byte)];
        if folded == 0 || word_len > MAX_WORD {
            break;
        }
        let in_word = usize::from(folded != b' ');
        out[written] = folded;
        read += 1;
        written += usize::from(in_word | word_len != 0);
        word_len = (word_len + 1) & in_word.wrapping_neg();
    }
    (read - word_len, written - word_len)
}
