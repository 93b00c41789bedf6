//! Tells a filter from a word to search for.

use jiff::Timestamp;
use vfs_search::Reason;

use super::super::cite;
use super::super::glob::{Symbol, spell};
use super::comparison::Operator;
use super::lexer::Term;
use super::{
    EntryType, Expr, Filter, MetaTest, NamePattern, PathPattern, SizeTest, SyntaxError, TagPattern,
    TimeTest,
};

pub(super) fn parse(term: &Term, now: Timestamp) -> Result<Expr, SyntaxError> {
    if let Some(filter) = filter(term, now)? {
        return Ok(Expr::Filter(filter));
    }
    let symbols = &term.symbols;
    Ok(match symbols.iter().rposition(|symbol| !symbol.is('*')) {
        Some(last) => {
            Expr::Text { text: spell(&symbols[..=last]), prefix: last + 1 < symbols.len() }
        }
        None => Expr::Text { text: spell(symbols), prefix: false },
    })
}

fn filter(term: &Term, now: Timestamp) -> Result<Option<Filter>, SyntaxError> {
    // A second colon makes it a name from source code, such as `path::PathBuf`.
    let field = |name| strip(&term.symbols, name).filter(|value| strip(value, ":").is_none());
    let compared = |name| strip(&term.symbols, name).and_then(operator);
    let filter = if let Some(value) = field("tag:") {
        Filter::Tag(TagPattern::new(whole(term, value)?)?)
    } else if let Some(value) = field("path:") {
        Filter::Path(PathPattern::new(whole(term, value)?)?)
    } else if let Some(value) = field("name:") {
        Filter::Name(NamePattern::new(whole(term, value)?)?)
    } else if let Some(value) = field("iname:") {
        Filter::Name(NamePattern::new(whole(term, value)?)?.in_any_case())
    } else if let Some(hex) = field("hash:").and_then(|value| hash_start(&spell(value))) {
        Filter::Hash(hex)
    } else if let Some(filter) =
        field("unsearchable:").and_then(|value| unsearchable(&spell(value)))
    {
        filter
    } else if let Some(value) = field("type:") {
        Filter::Type(entry_type(&spell(whole(term, value)?))?)
    } else if let Some((operator, value)) = compared("size") {
        Filter::Size(SizeTest::new(operator, &spell(whole(term, value)?))?)
    } else if let Some((operator, value)) = compared("modified") {
        Filter::Modified(TimeTest::new(operator, &spell(whole(term, value)?), now)?)
    } else if let Some((key, operator, value)) = strip(&term.symbols, "meta.").and_then(comparison)
    {
        if key.is_empty() {
            return Err(SyntaxError("`meta.` needs a key, as in `meta.year>=2020`".into()));
        }
        let value = if value.is_empty() && term.has_quotes { value } else { whole(term, value)? };
        Filter::Meta { key: spell(key), test: MetaTest::new(operator, value)? }
    } else {
        return Ok(None);
    };
    Ok(Some(filter))
}

/// What follows `prefix`, if the symbols start with it unquoted.
fn strip<'a>(symbols: &'a [Symbol], prefix: &str) -> Option<&'a [Symbol]> {
    let (head, rest) = symbols.split_at_checked(prefix.len())?;
    head.iter().zip(prefix.chars()).all(|(symbol, char)| symbol.is(char)).then_some(rest)
}

fn operator(symbols: &[Symbol]) -> Option<(Operator, &[Symbol])> {
    Operator::SPELLINGS.iter().find_map(|&(text, operator)| Some((operator, strip(symbols, text)?)))
}

fn comparison(symbols: &[Symbol]) -> Option<(&[Symbol], Operator, &[Symbol])> {
    (0..symbols.len()).find_map(|at| {
        operator(&symbols[at..]).map(|(operator, value)| (&symbols[..at], operator, value))
    })
}

/// Refuses a filter's value if a space has cut it short, as in `tag: a` or `tag:(a OR b)`.
fn whole<'a>(term: &Term, value: &'a [Symbol]) -> Result<&'a [Symbol], SyntaxError> {
    let count = |char| value.iter().filter(|symbol| symbol.is(char)).count();
    let problem = if value.is_empty() {
        "needs a value right after it: add one, or put it in quotes to search for the text"
    } else if count('(') > count(')') {
        "ends inside parentheses: quote the value, or repeat the filter as in `(tag:a OR tag:b)`"
    } else {
        return Ok(value);
    };
    Err(SyntaxError(format!("{} {problem}", cite(&spell(&term.symbols)))))
}

fn entry_type(name: &str) -> Result<EntryType, SyntaxError> {
    match name.to_ascii_lowercase().as_str() {
        "file" | "f" => Ok(EntryType::File),
        "dir" | "directory" | "folder" | "d" => Ok(EntryType::Directory),
        "symlink" | "link" | "l" => Ok(EntryType::Symlink),
        "special" => Ok(EntryType::Special),
        ending
            if matches!(ending.len(), 2..=4)
                && ending.bytes().all(|it| it.is_ascii_alphanumeric()) =>
        {
            Err(SyntaxError(format!(
                "{} is not a type: use `file`, `dir` or `symlink`, or `iname:*.{ending}` for a format",
                cite(name)
            )))
        }
        _ => Err(SyntaxError(format!(
            "{} is not a type: use `file`, `dir` or `symlink`",
            cite(name)
        ))),
    }
}

/// Anything but the start of a SHA-256 leaves the term as text, such as `hash:table` or `hash:decade`.
fn hash_start(value: &str) -> Option<String> {
    let hex = value.strip_prefix("sha256:").unwrap_or(value).trim_end_matches('*');
    let is_hash = (6..=64).contains(&hex.len()) && hex.bytes().all(|byte| byte.is_ascii_hexdigit());
    let is_word = hex.len() < 12 && !hex.contains(|c: char| c.is_ascii_digit());
    (is_hash && !is_word).then(|| hex.to_ascii_lowercase())
}

/// Anything but a reason leaves the term as text.
fn unsearchable(value: &str) -> Option<Filter> {
    let name = value.to_ascii_lowercase();
    match &*name {
        "any" | "*" => Some(Filter::Unsearchable(None)),
        _ => Reason::named(name.trim_end_matches('s'))
            .map(|reason| Filter::Unsearchable(Some(reason))),
    }
}
