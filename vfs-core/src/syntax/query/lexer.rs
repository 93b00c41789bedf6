//! Splits a query into terms, operators and the parentheses that group them.

use std::iter::Peekable;
use std::str::Chars;

use super::super::glob::Symbol;
use super::SyntaxError;

#[derive(Debug, PartialEq)]
pub(super) enum Token {
    Term(Term),
    And,
    Or,
    Not,
    Open,
    Close,
}

/// A word, any parts of which may be quoted.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Term {
    pub(super) symbols: Vec<Symbol>,
    /// Whether the term had quotes. An empty `""` adds no symbols, so only this flag records it.
    pub(super) has_quotes: bool,
}

impl Token {
    pub(super) fn operator(&self) -> Option<&'static str> {
        match self {
            Self::And => Some("AND"),
            Self::Or => Some("OR"),
            Self::Not => Some("NOT"),
            Self::Term(_) | Self::Open | Self::Close => None,
        }
    }
}

impl Term {
    fn as_operator(&self) -> Option<Token> {
        let spelled = |name: &str| name.chars().map(Symbol::bare).eq(self.symbols.iter().copied());
        let mut operators = [Token::And, Token::Or, Token::Not].into_iter();
        operators.find(|token| !self.has_quotes && token.operator().is_some_and(spelled))
    }
}

/// The role of an open parenthesis, which its closing parenthesis shares.
#[derive(PartialEq)]
enum Paren {
    Group,
    /// Opened inside a word. It may close in a later one, as in `max(a, b)`.
    Text,
}

/// The tokens of a query, with every `Open` matched by a `Close`.
pub(super) fn tokens(text: &str) -> Result<Vec<Token>, SyntaxError> {
    let mut chars = text.chars().peekable();
    let mut tokens = Vec::new();
    let mut open = Vec::new();
    while let Some(&next) = chars.peek() {
        match next {
            '(' => {
                open.push(Paren::Group);
                tokens.push(Token::Open);
            }
            ')' if open.last() != Some(&Paren::Text) => {
                open.pop().ok_or_else(|| unbalanced("`)` that was never opened"))?;
                tokens.push(Token::Close);
            }
            _ if next.is_whitespace() => {}
            _ => {
                let term = term(&mut chars, &mut open)?;
                tokens.push(term.as_operator().unwrap_or(Token::Term(term)));
                continue;
            }
        }
        chars.next();
    }
    if open.is_empty() { Ok(tokens) } else { Err(unbalanced("`(` that is never closed")) }
}

fn unbalanced(what: &str) -> SyntaxError {
    SyntaxError(format!("the query has a {what}: add its partner, or put it in quotes"))
}

fn term(chars: &mut Peekable<Chars<'_>>, open: &mut Vec<Paren>) -> Result<Term, SyntaxError> {
    let mut term = Term::default();
    while let Some(&next) = chars.peek() {
        match next {
            '"' => {
                chars.next();
                term.has_quotes = true;
                quoted(chars, &mut term.symbols)?;
                continue;
            }
            '(' if term.as_operator().is_some() => break,
            '(' => open.push(Paren::Text),
            ')' if open.last() == Some(&Paren::Text) => drop(open.pop()),
            _ if next == ')' || next.is_whitespace() => break,
            _ => {}
        }
        term.symbols.extend(chars.next().map(Symbol::bare));
    }
    Ok(term)
}

/// Reads up to the closing quote. As in a shell, a backslash escapes only `"` and itself.
fn quoted(chars: &mut Peekable<Chars<'_>>, symbols: &mut Vec<Symbol>) -> Result<(), SyntaxError> {
    while let Some(next) = chars.next() {
        let char = match next {
            '"' if chars.next_if_eq(&'"').is_none() => return Ok(()),
            '\\' => chars.next_if(|escaped| matches!(escaped, '"' | '\\')).unwrap_or('\\'),
            other => other,
        };
        symbols.push(Symbol { char, quoted: true });
    }
    Err(SyntaxError(
        r#"the query has an unbalanced quote: close it (inside quotes, `\"` is a quote and `\\` a backslash)"#
            .into(),
    ))
}
