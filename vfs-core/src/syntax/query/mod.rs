//! The query language of `search`, `find` and `--where`.
//!
//! ```text
//! any  = all { "OR" all }
//! all  = one { ["AND"] one }
//! one  = "NOT" one | "(" any ")" | term
//! ```

mod comparison;
mod lexer;
mod pattern;
mod term;
#[cfg(test)]
mod tests;
pub(crate) mod typos;

use std::iter::Peekable;
use std::vec;

use jiff::Timestamp;

use super::SyntaxError;
pub(crate) use comparison::{MetaTest, SizeTest, TimeTest, parse_size};
use lexer::Token;
pub(crate) use pattern::{NamePattern, PathPattern, TagPattern};

const MAX_LEN: usize = 16 << 10;
const MAX_DEPTH: usize = 32;
const MAX_TERMS: usize = 256;

/// A parsed query. No `And` is directly inside an `And`, nor an `Or` inside an `Or`.
#[derive(Clone, Debug)]
pub(crate) enum Expr {
    /// A word or phrase as typed, less its quotes; `prefix` if it ended in `*`.
    Text {
        text: String,
        prefix: bool,
    },
    Filter(Filter),
    /// Empty only for the empty query, which matches everything.
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Not(Box<Expr>),
}

/// A condition on an entry rather than on its contents.
#[derive(Clone, Debug)]
pub(crate) enum Filter {
    Tag(TagPattern),
    Meta {
        key: String,
        test: MetaTest,
    },
    Path(PathPattern),
    Name(NamePattern),
    Type(EntryType),
    Size(SizeTest),
    Modified(TimeTest),
    /// The start of a content hash, in lower-case hex.
    Hash(String),
    /// A file with a gap in its text, for this reason or for any.
    Unsearchable(Option<vfs_search::Reason>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum EntryType {
    File,
    Directory,
    Symlink,
    /// A FIFO, a socket or a device.
    Special,
}

/// Parses a query. Dates such as `yesterday` count from `now`, in the system's time zone.
pub(crate) fn parse(text: &str, now: Timestamp) -> Result<Expr, SyntaxError> {
    if text.len() > MAX_LEN {
        return Err(SyntaxError(format!(
            "the query is longer than the limit of {} KiB",
            MAX_LEN >> 10
        )));
    }
    let tokens = lexer::tokens(text)?;
    if tokens.is_empty() {
        return Ok(Expr::And(Vec::new()));
    }
    if tokens.iter().filter(|token| matches!(token, Token::Term(_))).count() > MAX_TERMS {
        return Err(SyntaxError(format!("the query has more than the limit of {MAX_TERMS} terms")));
    }
    Parser { tokens: tokens.into_iter().peekable(), last: None, now }.any(0)
}

/// Recursive descent over tokens whose parentheses are known to balance.
struct Parser {
    tokens: Peekable<vec::IntoIter<Token>>,
    /// The operator that was just consumed. The error names it if no term follows.
    last: Option<&'static str>,
    now: Timestamp,
}

impl Parser {
    fn take(&mut self, wanted: &Token) -> bool {
        let taken = self.tokens.next_if_eq(wanted).is_some();
        if taken {
            self.last = wanted.operator();
        }
        taken
    }

    fn any(&mut self, depth: usize) -> Result<Expr, SyntaxError> {
        let mut choices = Vec::new();
        loop {
            match self.all(depth)? {
                Expr::Or(inner) => choices.extend(inner),
                other => choices.push(other),
            }
            if !self.take(&Token::Or) {
                return Ok(join(choices, Expr::Or));
            }
        }
    }

    fn all(&mut self, depth: usize) -> Result<Expr, SyntaxError> {
        let mut parts = Vec::new();
        loop {
            match self.one(depth)? {
                Expr::And(inner) => parts.extend(inner),
                other => parts.push(other),
            }
            if matches!(self.tokens.peek(), None | Some(Token::Or | Token::Close)) {
                return Ok(join(parts, Expr::And));
            }
            self.take(&Token::And);
        }
    }

    fn one(&mut self, depth: usize) -> Result<Expr, SyntaxError> {
        if depth > MAX_DEPTH {
            return Err(SyntaxError(format!(
                "the query nests deeper than the limit of {MAX_DEPTH} levels"
            )));
        }
        if self.take(&Token::Not) {
            return Ok(Expr::Not(Box::new(self.one(depth + 1)?)));
        }
        if self.take(&Token::Open) {
            let group = self.any(depth + 1)?;
            self.take(&Token::Close);
            return Ok(group);
        }
        let dangling = |operator, side| {
            format!(
                "`{operator}` needs a term {side} it: add one, or quote it to search for the word"
            )
        };
        match (self.last.take(), self.tokens.next()) {
            (_, Some(Token::Term(symbols))) => term::parse(&symbols, self.now),
            (Some(operator), _) => Err(SyntaxError(dangling(operator, "after"))),
            (None, next) => Err(SyntaxError(match next.and_then(|token| token.operator()) {
                Some(operator) => dangling(operator, "before"),
                None => "the query has empty parentheses: put a term in them".into(),
            })),
        }
    }
}

fn join(parts: Vec<Expr>, several: fn(Vec<Expr>) -> Expr) -> Expr {
    <[Expr; 1]>::try_from(parts).map_or_else(several, |[only]| only)
}
