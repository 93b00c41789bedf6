//! One line of a `.gitignore`, read and matched as git does it: on bytes, in no encoding.
//!
//! The `ignore` crate would not do. It takes lines as UTF-8, trims all white space from their ends,
//! gives braces a meaning, and has no `[:alpha:]`.

use std::ops::RangeInclusive;

pub(super) struct Pattern {
    /// The pattern starts with `!`, and so re-includes what an earlier line ignored.
    pub is_negated: bool,
    /// It ends with a slash.
    wants_directory: bool,
    /// It has a slash elsewhere, and so is compared with the whole path rather than the last name.
    is_anchored: bool,
    tokens: Box<[Token]>,
}

enum Token {
    Literal(Vec<u8>),
    /// `?` or a bracket expression: one byte of a name.
    OneOf(Box<ByteSet>),
    /// `*`: any part of one name.
    Star,
    /// `**/`: any number of whole directories, or none.
    Directories,
    /// Any other `**` that stands for a whole name: any bytes, slashes included.
    Anything,
}

impl Pattern {
    /// `line` is without its line feed. `None` if it is a comment, or can match nothing.
    pub(super) fn parse(line: &[u8]) -> Option<Self> {
        if line.starts_with(b"#") {
            return None;
        }
        let line = line.strip_suffix(b"\r").unwrap_or(line);
        let line = without_trailing_spaces(line.split(|&byte| byte == 0).next()?);
        let negated = line.strip_prefix(b"!");
        let line = negated.unwrap_or(line);
        let directory = line.strip_suffix(b"/");
        let line = directory.unwrap_or(line);
        let tokens = tokenize(line.strip_prefix(b"/").unwrap_or(line))?;
        (!tokens.is_empty()).then(|| Self {
            is_negated: negated.is_some(),
            wants_directory: directory.is_some(),
            is_anchored: line.contains(&b'/'),
            tokens: tokens.into(),
        })
    }

    /// The whole pattern, if it has no wildcard.
    pub(super) fn as_literal(&self) -> Option<&[u8]> {
        self.literals().next().filter(|_| self.tokens.len() == 1)
    }

    /// The runs of bytes between its wildcards. A path that matches contains each of them.
    pub(super) fn literals(&self) -> impl Iterator<Item = &[u8]> {
        self.tokens.iter().filter_map(|token| match token {
            Token::Literal(bytes) => Some(&bytes[..]),
            _ => None,
        })
    }

    /// `path` is relative to the directory of the pattern's file, and `name` is its last component.
    pub(super) fn matches(&self, path: &[u8], name: &[u8], is_dir: bool) -> bool {
        (is_dir || !self.wants_directory)
            && matches(&self.tokens, if self.is_anchored { path } else { name })
    }
}

/// A space after a backslash stays, and so does a tab.
fn without_trailing_spaces(line: &[u8]) -> &[u8] {
    let (mut end, mut is_escaped) = (0, false);
    for (at, &byte) in line.iter().enumerate() {
        if byte != b' ' || is_escaped {
            end = at + 1;
        }
        is_escaped = byte == b'\\' && !is_escaped;
    }
    &line[..end]
}

/// `None` for a pattern that ends in a backslash or has a broken bracket expression.
fn tokenize(pattern: &[u8]) -> Option<Vec<Token>> {
    // Git compares the literal prefix separately, and matches the rest as a pattern of its own. So
    // in `a**/b` the `**` counts as the start of a pattern, and it matches `a/x/b` and `ab`.
    let first_special = pattern.iter().position(|byte| b"*?[\\".contains(byte));
    let (mut tokens, mut rest) = (Vec::new(), pattern);
    loop {
        let at = pattern.len() - rest.len();
        let Some(byte) = rest.split_off_first() else { return Some(tokens) };
        let token = match byte {
            b'?' => Token::OneOf(Box::new(ByteSet::default().complement())),
            b'[' => Token::OneOf(Box::new(bracket_expression(&mut rest)?)),
            b'*' => {
                let more = rest.iter().take_while(|&&byte| byte == b'*').count();
                rest = &rest[more..];
                let starts_name = Some(at) == first_special || pattern[..at].ends_with(b"/");
                match rest {
                    _ if more == 0 || !starts_name => Token::Star,
                    [b'/', after @ ..] => {
                        rest = after;
                        Token::Directories
                    }
                    [] | [b'\\', b'/', ..] => Token::Anything,
                    _ => Token::Star,
                }
            }
            _ => {
                let byte = *if *byte == b'\\' { rest.split_off_first()? } else { byte };
                if let Some(Token::Literal(bytes)) = tokens.last_mut() {
                    bytes.push(byte);
                    continue;
                }
                Token::Literal(vec![byte])
            }
        };
        tokens.push(token);
    }
}

/// Takes the expression whose `[` came just before `rest`.
fn bracket_expression(rest: &mut &[u8]) -> Option<ByteSet> {
    let is_negated = matches!(rest.first(), Some(b'!' | b'^'));
    *rest = &rest[usize::from(is_negated)..];
    let member = |rest: &mut &[u8]| match *rest.split_off_first()? {
        b'\\' => rest.split_off_first().copied(),
        byte => Some(byte),
    };
    let (mut set, mut range_start) = (ByteSet::default(), None);
    // A `]` in first place is a member.
    loop {
        if let (Some(low), [b'-', high, ..]) = (range_start.take(), *rest)
            && *high != b']'
        {
            *rest = &rest[1..];
            set.insert(low..=member(rest)?);
        } else if let Some(inside) = rest.strip_prefix(b"[:")
            && let end = inside.iter().position(|&byte| byte == b']')?
            && let Some(name) = inside[..end].strip_suffix(b":")
        {
            let is_member = character_class(name)?;
            (0..=u8::MAX).filter(is_member).for_each(|byte| set.insert(byte..=byte));
            *rest = &inside[end + 1..];
        } else {
            let byte = member(rest)?;
            set.insert(byte..=byte);
            range_start = Some(byte);
        }
        if let Some(after) = rest.strip_prefix(b"]") {
            *rest = after;
            return Some(if is_negated { set.complement() } else { set });
        }
    }
}

/// Git's classes are ASCII in every locale, and its spaces lack the vertical tab and the form feed.
fn character_class(name: &[u8]) -> Option<fn(&u8) -> bool> {
    Some(match name {
        b"alnum" => u8::is_ascii_alphanumeric,
        b"alpha" => u8::is_ascii_alphabetic,
        b"blank" => |byte| b" \t".contains(byte),
        b"cntrl" => u8::is_ascii_control,
        b"digit" => u8::is_ascii_digit,
        b"graph" => u8::is_ascii_graphic,
        b"lower" => u8::is_ascii_lowercase,
        b"print" => |byte| (b' '..=b'~').contains(byte),
        b"punct" => u8::is_ascii_punctuation,
        b"space" => |byte| b" \t\n\r".contains(byte),
        b"upper" => u8::is_ascii_uppercase,
        b"xdigit" => u8::is_ascii_hexdigit,
        _ => return None,
    })
}

#[derive(Default)]
struct ByteSet([u64; 4]);

impl ByteSet {
    fn insert(&mut self, bytes: RangeInclusive<u8>) {
        bytes.for_each(|byte| self.0[usize::from(byte / 64)] |= 1 << (byte % 64));
    }

    fn contains(&self, byte: u8) -> bool {
        self.0[usize::from(byte / 64)] >> (byte % 64) & 1 == 1
    }

    fn complement(self) -> Self {
        Self(self.0.map(|bits| !bits))
    }
}

/// What is left of a pattern and of a path.
#[derive(Clone, Copy)]
struct Remainder<'a> {
    tokens: &'a [Token],
    text: &'a [u8],
}

/// After a mismatch, this backtracks only to the latest `*` and the latest `**`. Letting an earlier
/// wildcard consume more would only leave these fewer choices. So no pattern takes exponential
/// time.
fn matches(tokens: &[Token], text: &[u8]) -> bool {
    let mut now = Remainder { tokens, text };
    let (mut after_star, mut after_double) = (None, None);
    loop {
        let fits = match now.tokens.split_off_first() {
            None if now.text.is_empty() => return true,
            None => false,
            Some(Token::Literal(bytes)) => {
                now.text.split_off(..bytes.len()).is_some_and(|start| start == &bytes[..])
            }
            Some(Token::OneOf(set)) => {
                now.text.split_off_first().is_some_and(|&byte| byte != b'/' && set.contains(byte))
            }
            Some(Token::Star) => {
                after_star = Some(now);
                true
            }
            Some(double) => {
                (after_star, after_double) = (None, Some((double, now)));
                true
            }
        };
        if fits {
            continue;
        }
        if let Some(retry) = &mut after_star
            && retry.text.split_off_first().is_some_and(|&byte| byte != b'/')
        {
            now = *retry;
            continue;
        }
        let Some((double, retry)) = &mut after_double else { return false };
        let may_end = |&byte: &u8| byte == b'/' || matches!(double, Token::Anything);
        let Some(end) = retry.text.iter().position(may_end) else { return false };
        retry.text = &retry.text[end + 1..];
        (now, after_star) = (*retry, None);
    }
}
