//! A query, split into the part that the index answers and the part that is tested on each entry.

use jiff::Timestamp;
use vfs_search::TextQuery;
use vfs_search::internal::{Pattern, other_spellings, words_and_emoji as words};

use crate::Result;
use crate::syntax::query::{self, Expr, Filter};

#[derive(Debug, Clone)]
pub(super) enum Condition {
    /// An index into [`Query::texts`].
    Text(usize),
    Filter(Filter),
    And(Vec<Condition>),
    Or(Vec<Condition>),
    Not(Box<Condition>),
}

pub(super) struct Query {
    /// A text query that every match satisfies, if there is one. The index's results for it are
    /// then the only candidates.
    pub driver: Option<Pattern>,
    /// The conditions that a match must satisfy in addition to `driver`.
    pub rest: Condition,
    pub texts: Vec<Pattern>,
    /// An OR of all the terms that are not negated. It ranks the hits and selects their snippets.
    pub wanted: Option<Pattern>,
}

impl Query {
    /// With `names`, a word may match in the path instead of the content, so there is no `driver`.
    pub(super) fn parse(text: &str, names: bool, stem: bool) -> Result<Self> {
        let expr = without_wordless_terms(query::parse(text, Timestamp::now())?);
        let mut wanted = Vec::new();
        collect_wanted(&expr, true, &mut wanted);
        let parts = match expr {
            Expr::And(parts) => parts,
            other => vec![other],
        };
        let driver =
            (!names).then(|| conjunction(parts.iter().filter(|part| is_textual(part)))).flatten();
        let mut texts = Vec::new();
        let rest = parts.into_iter().filter(|part| driver.is_none() || !is_textual(part));
        let rest = Condition::And(rest.map(|part| compile(part, &mut texts)).collect());
        let pattern = |query| Pattern::new(&query, stem);
        Ok(Self {
            driver: driver.map(pattern),
            rest,
            texts: texts.into_iter().map(pattern).collect(),
            wanted: (!wanted.is_empty()).then_some(TextQuery::Or(wanted)).map(pattern),
        })
    }

    pub(super) fn has_text(&self) -> bool {
        self.driver.is_some() || !self.texts.is_empty()
    }

    pub(super) fn needs_index(&self) -> bool {
        self.has_text() || self.asks_for_gaps()
    }

    /// Whether it has the filter `unsearchable:`.
    pub(super) fn asks_for_gaps(&self) -> bool {
        fn asks(condition: &Condition) -> bool {
            match condition {
                Condition::Filter(filter) => matches!(filter, Filter::Unsearchable(_)),
                Condition::Text(_) => false,
                Condition::And(parts) | Condition::Or(parts) => parts.iter().any(asks),
                Condition::Not(inner) => asks(inner),
            }
        }
        asks(&self.rest)
    }

    /// The filters that every match passes.
    pub(super) fn required_filters(&self) -> impl Iterator<Item = &Filter> {
        let parts = match &self.rest {
            Condition::And(parts) => parts.as_slice(),
            _ => &[],
        };
        parts.iter().filter_map(|part| match part {
            Condition::Filter(filter) => Some(filter),
            _ => None,
        })
    }
}

/// Drops the terms that have no words, such as the dash in `a - b`. A query that has only such
/// terms keeps them, and matches nothing.
fn without_wordless_terms(expr: Expr) -> Expr {
    let has_words =
        |part: &Expr| !matches!(part, Expr::Text { text, .. } if words(text).is_empty());
    match expr {
        Expr::And(parts) if parts.iter().any(has_words) => {
            Expr::And(parts.into_iter().filter(has_words).map(without_wordless_terms).collect())
        }
        Expr::Or(parts) => Expr::Or(parts.into_iter().map(without_wordless_terms).collect()),
        Expr::Not(inner) => Expr::Not(Box::new(without_wordless_terms(*inner))),
        other => other,
    }
}

fn collect_wanted(expr: &Expr, is_positive: bool, wanted: &mut Vec<TextQuery>) {
    match expr {
        Expr::Text { .. } => wanted.extend(as_text(expr).filter(|_| is_positive)),
        Expr::Filter(_) => {}
        Expr::And(parts) | Expr::Or(parts) => {
            parts.iter().for_each(|part| collect_wanted(part, is_positive, wanted));
        }
        Expr::Not(inner) => collect_wanted(inner, !is_positive, wanted),
    }
}

/// Whether the index can evaluate `part` as one operand of an AND.
fn is_textual(part: &Expr) -> bool {
    match part {
        Expr::Not(inner) => as_text(inner).is_some(),
        other => as_text(other).is_some(),
    }
}

/// `expr` as a query for the index. Returns `None` for a filter, and for a bare negation, since an
/// index cannot list the documents that lack a word.
fn as_text(expr: &Expr) -> Option<TextQuery> {
    match expr {
        Expr::Text { text, prefix } => Some(phrase(text, *prefix)),
        Expr::Or(parts) => parts.iter().map(as_text).collect::<Option<_>>().map(TextQuery::Or),
        Expr::And(parts) => conjunction(parts.iter()),
        Expr::Filter(_) | Expr::Not(_) => None,
    }
}

/// A number, a date or a time also matches where it is written in other groups, or padded with zeros.
fn phrase(text: &str, prefix: bool) -> TextQuery {
    let spelled = |text: &str| TextQuery::Phrase { words: words(text), prefix };
    let others = other_spellings(text, prefix).into_iter().map(|other| spelled(&other));
    match Vec::from_iter([spelled(text)].into_iter().chain(others)) {
        mut only if only.len() == 1 => only.remove(0),
        all => TextQuery::Or(all),
    }
}

fn conjunction<'a>(parts: impl Iterator<Item = &'a Expr>) -> Option<TextQuery> {
    let (mut wanted, mut unwanted) = (Vec::new(), Vec::new());
    for part in parts {
        match part {
            Expr::Not(inner) => unwanted.push(as_text(inner)?),
            other => wanted.push(as_text(other)?),
        }
    }
    let all = if wanted.len() > 1 { TextQuery::And(wanted) } else { wanted.pop()? };
    if unwanted.is_empty() {
        return Some(all);
    }
    Some(TextQuery::AndNot(Box::new(all), Box::new(TextQuery::Or(unwanted))))
}

fn compile(expr: Expr, texts: &mut Vec<TextQuery>) -> Condition {
    let mut all = |parts: Vec<Expr>| parts.into_iter().map(|part| compile(part, texts)).collect();
    match expr {
        Expr::Filter(filter) => Condition::Filter(filter),
        Expr::And(parts) => Condition::And(all(parts)),
        Expr::Or(parts) => Condition::Or(all(parts)),
        Expr::Not(inner) => Condition::Not(Box::new(compile(*inner, texts))),
        Expr::Text { text, prefix } => {
            texts.push(phrase(&text, prefix));
            Condition::Text(texts.len() - 1)
        }
    }
}
