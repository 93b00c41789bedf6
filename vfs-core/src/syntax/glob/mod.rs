//! Wildcard patterns for names and paths.
//!
//! They are translated to regular expressions here rather than by `globset`, which works on bytes:
//! there `?` and `[é]` match half a character, and no character can be marked as quoted.

mod excludes;
#[cfg(test)]
mod tests;

use std::borrow::Cow;

use regex::Regex;
use unicode_normalization::{UnicodeNormalization, is_nfc};

use super::{SyntaxError, cite};
pub(crate) use excludes::Excludes;

/// One character of a pattern. Quoting takes away any special meaning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Symbol {
    pub(super) char: char,
    pub(super) quoted: bool,
}

impl Symbol {
    pub(super) fn bare(char: char) -> Self {
        Self { char, quoted: false }
    }

    /// Whether this is `char`, unquoted.
    pub(super) fn is(&self, char: char) -> bool {
        *self == Self::bare(char)
    }

    pub(super) fn is_wildcard(&self) -> bool {
        !self.quoted && matches!(self.char, '*' | '?' | '[' | '{')
    }
}

/// The text of `symbols`, without the marks of what was quoted.
pub(super) fn spell(symbols: &[Symbol]) -> String {
    symbols.iter().map(|symbol| symbol.char).collect()
}

/// Normalizes to NFC, the form in which patterns and names are compared.
pub(super) fn composed(text: &str) -> Cow<'_, str> {
    if text.is_ascii() || is_nfc(text) {
        text.into()
    } else {
        text.nfc().collect::<String>().into()
    }
}

/// The names in a path pattern, without the empty ones and `.`.
pub(super) fn components(pattern: &[Symbol]) -> Result<Vec<&[Symbol]>, SyntaxError> {
    let mut names = Vec::new();
    for name in pattern.split(|symbol| symbol.char == '/') {
        match spell(name).as_str() {
            "" | "." => {}
            ".." => return Err(invalid(pattern, "has `..` in it: spell the path from the top")),
            _ => names.push(name),
        }
    }
    Ok(names)
}

/// A compiled pattern, which matches whole texts in time linear in their length.
#[derive(Clone, Debug)]
pub(super) struct Glob(Regex);

impl Glob {
    /// A pattern whose only wildcard is `*`, for any text, slashes included.
    pub(super) fn stars(pattern: &[Symbol]) -> Result<Self, SyntaxError> {
        let pieces = pattern.split(|symbol| symbol.is('*'));
        let pieces: Vec<_> = pieces.map(|piece| regex::escape(&composed(&spell(piece)))).collect();
        Self::compile(pattern, &pieces.join(".*"))
    }

    /// A pattern with `*`, `?`, `[a-z]` and `{a,b}`, which stop at slashes, and `**`, which does not.
    pub(super) fn shell(pattern: &[Symbol]) -> Result<Self, SyntaxError> {
        let mut symbols = Vec::with_capacity(pattern.len());
        for run in pattern.chunk_by(|a, b| a.quoted == b.quoted) {
            symbols.extend(spell(run).nfc().map(|char| Symbol { char, quoted: run[0].quoted }));
        }
        let regex = translate(&symbols).map_err(|bracket| {
            invalid(
                pattern,
                &format!("never closes its `{bracket}`: write `[{bracket}]` to match one"),
            )
        })?;
        Self::compile(pattern, &regex)
    }

    /// The same pattern, with upper and lower case matching each other.
    pub(super) fn in_any_case(self) -> Self {
        Regex::new(&format!("(?i){}", self.0.as_str())).map_or(self, Self)
    }

    fn compile(pattern: &[Symbol], regex: &str) -> Result<Self, SyntaxError> {
        Regex::new(&format!("(?s)^(?:{regex})$")).map(Self).map_err(|_| {
            invalid(pattern, "is too complex, or has a range such as `[z-a]` that runs backwards")
        })
    }

    /// Bytes that are not UTF-8 count as characters that only wildcards match.
    pub(super) fn matches(&self, text: &[u8]) -> bool {
        self.0.is_match(&composed(&String::from_utf8_lossy(text)))
    }
}

fn invalid(pattern: &[Symbol], problem: &str) -> SyntaxError {
    SyntaxError(format!("the pattern {} {problem}", cite(&spell(pattern))))
}

/// The regular expression for a shell pattern, or the bracket that it leaves open.
fn translate(mut rest: &[Symbol]) -> Result<String, char> {
    let mut regex = String::new();
    let mut braces = 0;
    let mut starts_name = true;
    while let Some((symbol, after)) = rest.split_first() {
        rest = after;
        match symbol.char {
            char if symbol.quoted => push_literal(&mut regex, char),
            '*' => {
                let more = rest.iter().take_while(|symbol| symbol.is('*')).count();
                rest = &rest[more..];
                let deep = more > 0 && starts_name;
                match rest.split_first() {
                    None if deep => regex.push_str(".+"),
                    Some((next, after)) if deep && next.char == '/' => {
                        regex.push_str("(?:.*/)?");
                        rest = after;
                        continue;
                    }
                    Some((next, _)) if deep && braces > 0 && (next.is(',') || next.is('}')) => {
                        regex.push_str(".+");
                    }
                    _ => regex.push_str("[^/]*"),
                }
            }
            '?' => regex.push_str("[^/]"),
            '[' => rest = push_class(&mut regex, rest).ok_or('[')?,
            '{' => {
                braces += 1;
                regex.push_str("(?:");
            }
            ',' if braces > 0 => regex.push('|'),
            '}' if braces > 0 => {
                braces -= 1;
                regex.push(')');
            }
            char => push_literal(&mut regex, char),
        }
        starts_name = symbol.char == '/' || (braces > 0 && (symbol.is('{') || symbol.is(',')));
    }
    if braces == 0 { Ok(regex) } else { Err('{') }
}

/// Translates the class whose `[` came just before `rest`, and returns what follows it.
fn push_class<'a>(regex: &mut String, rest: &'a [Symbol]) -> Option<&'a [Symbol]> {
    let negated = rest.first().is_some_and(|first| first.is('!') || first.is('^'));
    let rest = &rest[usize::from(negated)..];
    // A `]` in first place is a member.
    let end = 1 + rest.iter().skip(1).position(|symbol| symbol.is(']'))?;
    regex.push_str(if negated { "[[^/]&&[^" } else { "[[^/]&&[" });
    let mut members = &rest[..end];
    while let Some((low, after)) = members.split_first() {
        push_literal(regex, low.char);
        members = match after {
            [dash, high, after @ ..] if dash.is('-') => {
                regex.push('-');
                push_literal(regex, high.char);
                after
            }
            _ => after,
        };
    }
    regex.push_str("]]");
    Some(&rest[end + 1..])
}

fn push_literal(regex: &mut String, char: char) {
    if char.is_alphanumeric() {
        regex.push(char);
    } else {
        regex.extend(char.escape_unicode());
    }
}
