//! Reading words one at a time, each with the spans of it that a person would also search for.
//!
//! `loadInvoiceTotal` has the parts `load`, `invoice` and `total`. Its spans are each part, each
//! run of parts, and the whole. A word that a hyphen breaks at a line's end has its two halves as
//! parts, and so has one that people type without its mark, such as `O'Brien` or `e-mail`.

use std::ops::Range;

use super::fold::{Part, fold, is_emoji, is_unspaced};
use super::{JOINT, MAX_WORD, Scanner};

/// The most parts in a span that is not the whole word.
const MAX_SPAN_PARTS: usize = 4;
/// A word with more parts than this has only its single parts and its whole as spans.
const MANY_PARTS: usize = 8;

/// A stretch of a word that a query's word can match.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Span {
    /// Its bytes in [`Words::folded`].
    pub(crate) folded: Range<usize>,
    /// Its bytes in the text.
    pub(crate) source: Range<usize>,
}

/// Where a part of a token starts or the token ends, in bytes from the token's start.
#[derive(Clone, Copy)]
struct Cut {
    folded: usize,
    source: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Class {
    Digit,
    /// A superscript digit or a fraction, which is no part of the number before it.
    Raised,
    Upper,
    Lower,
    Caseless,
}

pub(crate) struct Words<'t> {
    text: &'t str,
    scanner: Scanner<'t>,
    /// The last word read.
    pub(crate) folded: String,
    /// Its spans. One that ends where another starts comes before it.
    pub(crate) spans: Vec<Span>,
    cuts: Vec<Cut>,
}

impl<'t> Words<'t> {
    pub(crate) fn new(text: &'t str) -> Self {
        let scanner = Scanner::new(text, 0);
        Self { text, scanner, folded: String::new(), spans: Vec::new(), cuts: Vec::new() }
    }

    /// Goes on from `position` in `text`, which must not be inside a word.
    pub(crate) fn restart(&mut self, text: &'t str, position: usize) {
        self.text = text;
        self.scanner.restart(text, position);
    }

    /// How much of the text has been read, if a restart there would give the same words.
    pub(crate) fn resting_position(&self) -> Option<usize> {
        self.scanner.is_between_words().then(|| self.scanner.position())
    }

    pub(crate) fn is_emoji(&self) -> bool {
        self.folded.starts_with(is_emoji)
    }

    /// Reads the next word. Returns `None` at the end of the text.
    pub(crate) fn advance(&mut self) -> Option<()> {
        self.folded.clear();
        self.spans.clear();
        let first = self.scanner.advance()?;
        let (mut last, mut last_offset) = (first.clone(), 0);
        self.add_token(first.clone());
        while let Some(rest) = self.past_break(&last).or_else(|| self.past_mark(&last))
            && self.can_join(rest)
            && let Some(next) = self.scanner.advance()
        {
            let offset = self.folded.len();
            self.add_token(next.clone());
            self.add_joined(0, first.start..next.end);
            if last_offset > 0 {
                self.add_joined(last_offset, last.start..next.end);
            }
            (last, last_offset) = (next, offset);
        }
        Some(())
    }

    /// If the token at `source` may be the first half of a broken word, the text from its second.
    fn past_break(&self, source: &Range<usize>) -> Option<&'t str> {
        let after = &self.text[source.end..];
        match after.strip_prefix(['-', '\u{2010}', '¬']) {
            Some(rest) => past_line_end(rest),
            None if self.text[..source.end].ends_with('\u{AD}') => past_line_end(after),
            None if after.starts_with(is_invisible) => Some(after.trim_start_matches(is_invisible)),
            None => None,
        }
    }

    /// If a mark that people leave out follows the token at `source`, the text after that mark.
    fn past_mark(&self, source: &Range<usize>) -> Option<&'t str> {
        let mut after = self.text[source.end..].chars();
        let mark = after.next().filter(|mark| "'’‘ʼ´-\u{2010}\u{2011}.".contains(*mark))?;
        let (first, rest) = (&self.text[source.clone()], after.as_str());
        let letters = rest.chars().take(3).take_while(|c| c.is_alphabetic());
        let second = &rest[..letters.map(char::len_utf8).sum()];
        let is_short = first.len() <= 2 && first.eq_ignore_ascii_case(self.scanner.token());
        let is_initial = |half: &str| matches!(half.as_bytes(), [b'A'..=b'Z']);
        let joins = match mark {
            '.' => is_short && is_initial(first) && is_initial(second),
            '-' | '\u{2010}' | '\u{2011}' => is_short && first.len() + second.len() >= 4,
            _ => !would_be_another_word(first, second),
        };
        joins.then_some(rest)
    }

    /// Whether the word so far can go on with the token that `rest` starts with.
    fn can_join(&self, rest: &str) -> bool {
        // A combining mark is alphabetic too, but starts no token.
        rest.starts_with(|c| is_spaced_letter(c) && measure(c).0.is_some())
            && self.folded.ends_with(is_spaced_letter)
            && self.folded.len() < MAX_WORD
            && self.scanner.is_between_words()
    }

    /// Adds the span of the tokens from `offset` on, which lie at `source`.
    fn add_joined(&mut self, offset: usize, source: Range<usize>) {
        let joined = &self.folded[offset..];
        if joined.len() <= MAX_WORD && !joined.contains(JOINT) {
            self.spans.push(Span { folded: offset..self.folded.len(), source });
        }
    }

    /// Appends the scanner's token, which lies at `source`, and its spans.
    fn add_token(&mut self, source: Range<usize>) {
        let (token, offset, earlier) = (self.scanner.token(), self.folded.len(), self.spans.len());
        self.folded.push_str(token);
        find_cuts(&self.text[source.clone()], token, &mut self.cuts);
        let last = self.cuts.len() - 1;
        let most = if last > MANY_PARTS { 1 } else { MAX_SPAN_PARTS };
        for (first, start) in self.cuts.iter().enumerate() {
            for (next, end) in self.cuts.iter().enumerate().skip(first + 1) {
                let is_whole = (first, next) == (0, last);
                let text = &token[start.folded..end.folded];
                let is_one_letter = text.strip_prefix(char::is_alphabetic) == Some("");
                if is_whole || next - first <= most && !is_one_letter {
                    self.spans.push(Span {
                        folded: offset + start.folded..offset + end.folded,
                        source: source.start + start.source..source.start + end.source,
                    });
                }
                // `INV000123` is invoice 123.
                let number = text.trim_start_matches('0');
                let zeros = text.len() - number.len();
                if zeros > 0
                    && number.len() > 1
                    && text.len() > 4
                    && number.bytes().all(|it| it.is_ascii_digit())
                {
                    self.spans.push(Span {
                        folded: offset + start.folded + zeros..offset + end.folded,
                        source: source.start + start.source..source.start + end.source,
                    });
                }
            }
        }
        let usual = self.spans.len();
        for (start, end) in parts_after_acronyms(&self.text[source.clone()], &self.cuts) {
            if token.get(start.folded..end.folded).is_some_and(|it| it.chars().nth(1).is_some()) {
                self.spans.push(Span {
                    folded: offset + start.folded..offset + end.folded,
                    source: source.start + start.source..source.start + end.source,
                });
            }
        }
        if self.spans.len() > usual {
            self.spans[earlier..].sort_by_key(|span| span.folded.start);
        }
    }
}

/// The last of several capitals starts a word in `HTTPServer`, which is how `cuts` have it, and ends
/// one in `HMRCletter`. These are the parts of that second reading. A word in camel case has none,
/// since its writer starts each part with a capital.
fn parts_after_acronyms(source: &str, cuts: &[Cut]) -> impl Iterator<Item = (Cut, Cut)> {
    let is_camel_case = || {
        let mut pairs = source.chars().zip(source.chars().skip(1));
        pairs.any(|(before, c)| before.is_lowercase() && c.is_uppercase())
    };
    let parts = move |&[start, cut, end]: &[Cut; 3]| {
        let (before, after) = source.split_at(cut.source);
        let capital = after.chars().next().filter(|c| c.is_uppercase())?;
        (before.ends_with(char::is_uppercase) && !is_camel_case()).then(|| {
            let (folded, source) =
                (cut.folded + measure(capital).1, cut.source + capital.len_utf8());
            [(start, Cut { folded, source }), (Cut { folded, source }, end)]
        })
    };
    cuts.array_windows().filter_map(parts).flatten()
}

/// Whether halves that an apostrophe joins are likely to spell another word without it, as `we'll`,
/// `it's`, `user's` and `l'une` do. `second` is up to three letters.
fn would_be_another_word(first: &str, second: &str) -> bool {
    let is_among = |half: &str, all: &[&str]| all.iter().any(|it| it.eq_ignore_ascii_case(half));
    let is_name = first.starts_with(char::is_uppercase) && first.len() > 2;
    is_among(second, &["d", "ll", "m", "re", "ve"])
        || is_among(second, &["s"]) && !is_name
        || is_among(first, &["c", "d", "j", "l", "m", "n", "qu", "s", "t"])
            && !second.starts_with(char::is_uppercase)
}

/// If `text` starts with the end of a line, what follows the next line's indent and its quotation
/// or comment marks.
pub(crate) fn past_line_end(text: &str) -> Option<&str> {
    let rest = text.trim_start_matches([' ', '\t']);
    let rest = rest.strip_prefix("\r\n").or_else(|| rest.strip_prefix(['\n', '\r']))?;
    Some(rest.trim_start_matches([' ', '\t', '\u{C}', '>', '#', '*', '/']))
}

fn is_spaced_letter(c: char) -> bool {
    c.is_alphabetic() && !is_unspaced(c)
}

/// Zero-width spaces and marks of direction: they end a word, though no reader sees them.
fn is_invisible(c: char) -> bool {
    matches!(c, '\u{200B}'..='\u{200F}' | '\u{202A}'..='\u{202E}' | '\u{2061}'..='\u{2069}' | '\u{FEFF}')
}

/// Fills `cuts` with the start of each part of `token`, and its end. `source` is how it was written.
fn find_cuts(source: &str, token: &str, cuts: &mut Vec<Cut>) {
    let mut here = Cut { folded: 0, source: 0 };
    cuts.clear();
    cuts.push(here);
    let mut previous: Option<(Class, Cut)> = None;
    let mut after_capitals = false;
    for (at, c) in source.char_indices() {
        here.source = at;
        let (class, len) = measure(c);
        if let Some(class) = class {
            let before = previous.replace((class, here));
            match (before, class) {
                (None, _) => {}
                (Some((before, _)), _) if before == class => {}
                (Some((Class::Digit | Class::Raised, _)), _)
                | (_, Class::Digit | Class::Raised)
                | (Some((Class::Lower, _)), Class::Upper) => cuts.push(here),
                (Some((Class::Upper, capital)), Class::Lower) if after_capitals => {
                    // `URLs` is a plural, and `HTTPServer` is two words.
                    let rest = source[at..].strip_prefix('s');
                    let is_plural = rest.is_some_and(|rest| !rest.starts_with(char::is_lowercase));
                    cuts.push(if is_plural { here } else { capital });
                }
                _ => {}
            }
            after_capitals = class == Class::Upper && matches!(before, Some((Class::Upper, _)));
        }
        here.folded += len;
    }
    cuts.push(Cut { folded: token.len(), source: source.len() });
    // The lengths differ for a piece of a long word, and for a character that folds to several
    // tokens.
    let fits = |cut: &Cut| token.is_char_boundary(cut.folded);
    if cuts.len() > 2
        && (here.folded != token.len() || !cuts.iter().all(fits) || is_code(token, cuts))
    {
        cuts.drain(1..cuts.len() - 1);
    }
}

/// The class of `c` if it adds a letter or a digit to a word, and how many bytes it folds to.
fn measure(c: char) -> (Option<Class>, usize) {
    let (mut len, mut is_letter) = (1, true);
    if !c.is_ascii() {
        (len, is_letter) = (0, false);
        fold(c, |part| match part {
            Part::Letter(c) => (len, is_letter) = (len + c.len_utf8(), true),
            Part::Mark(c) | Part::Unspaced(c) => len += c.len_utf8(),
            Part::Skipped | Part::Separator => {}
        });
    }
    let class = match c {
        '²' | '³' | '¹' | '⁰' | '⁴'..='⁹' => Class::Raised,
        // Its numerator ends one token, and its denominator starts the next.
        '¼'..='¾' | '⅓'..='⅞' => return (Some(Class::Raised), 1),
        _ if c.is_numeric() => Class::Digit,
        _ if c.is_uppercase() => Class::Upper,
        _ if c.is_lowercase() => Class::Lower,
        _ => Class::Caseless,
    };
    (is_letter.then_some(class), len)
}

/// Whether `token` looks like hex or base64, whose parts mean nothing.
fn is_code(token: &str, cuts: &[Cut]) -> bool {
    let parts = cuts.len() - 1;
    // `31Dec2025` is a date.
    let is_month = |pair: &[Cut]| matches!(&token[pair[0].folded..pair[1].folded], "dec" | "feb");
    let is_hex = token.len() >= 5 && token.bytes().all(|byte| byte.is_ascii_hexdigit());
    // `AB123456C` and `4FA20240017` are reference numbers.
    let is_long_number = |pair: &[Cut]| {
        pair[1].folded - pair[0].folded >= 5 && token.as_bytes()[pair[0].folded].is_ascii_digit()
    };
    let is_reference = parts == 3 && cuts.windows(2).any(is_long_number);
    token.starts_with("0x")
        || parts >= 3 && is_hex && !is_reference && !cuts.windows(2).any(is_month)
        || parts >= 7 && token.len() < 3 * parts
}
