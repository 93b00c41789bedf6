//! Why a query may not have found what was meant.

use jiff::Timestamp;
use vfs_search::internal::words_and_emoji;

use super::SearchOptions;
use super::condition::Query;
use crate::Result;
use crate::base::model::VaultPath;
use crate::read::view::View;
use crate::storage::rows::schema::TAGS;
use crate::syntax::query::{self, Expr, Filter, typos};

/// Another query, which may be what was meant.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Suggestion {
    /// The query to try.
    pub query: String,
    /// What differs, such as `operators are upper case`.
    pub reason: String,
}

/// A sentence for each term of `query` that does not do what it seems to, such as `€`, which is left
/// out, or `-word`, which is searched for like `word`.
pub fn query_warnings(query: &str) -> Vec<String> {
    let (mut warnings, is_alone) = (Vec::new(), query.split_whitespace().count() == 1);
    typos::rewrite(query, &mut |term| {
        let Ok(Expr::Text { text, .. }) = query::parse(term, Timestamp::now()) else { return None };
        let is_punctuation = |c: char| c.is_whitespace() || "-–—&,.:;/'\"".contains(c);
        let problem = match typos::operator(term) {
            Some(meant)
                if meant != term.to_ascii_uppercase() && !is_alone && !term.starts_with("--") =>
            {
                Some(format!("is no operator: write `{meant}`"))
            }
            _ if words_and_emoji(&text).is_empty() => (!text.chars().all(is_punctuation))
                .then(|| "has no word to search for, and is left out".to_owned()),
            _ if term.starts_with(['“', '„']) => {
                Some("starts no phrase: use straight quotes".into())
            }
            _ if term.starts_with('*') && !term.starts_with("*.") => Some(
                "is searched for without its first `*`: only the end of a word can be open".into(),
            ),
            _ => None,
        };
        warnings.extend(problem.map(|problem| format!("`{term}` {problem}")));
        None
    });
    warnings
}

/// Whether `query` looks for words in files, and not only at their names, tags and the like.
pub fn has_words(query: &str) -> bool {
    Query::parse(query, false, false).is_ok_and(|query| query.has_text())
}

/// Corrects one term, if it has a certain kind of mistake.
type Correction<'v> = &'v dyn Fn(&str) -> Option<String>;

impl View {
    /// For a query that finds nothing, a correction of the likely cause: an operator in lower case, a
    /// mistyped field, or the letter case of a name, a path or a tag.
    pub fn suggest(&self, query: &str, options: &SearchOptions) -> Result<Option<Suggestion>> {
        let is_valid = |query: &str| query::parse(query, Timestamp::now()).is_ok();
        let field = |term: &str| {
            typos::filter(term)
                .filter(|meant| filter_of(term).is_none() && filter_of(meant).is_some())
        };
        let corrections: [(Correction<'_>, &str); 5] = [
            (&field, "a term that is not a known field is searched for as words"),
            (&typos::operator, "the operators are OR, AND and NOT, in upper case"),
            (
                &|term| Some(format!("iname:{}", term.strip_prefix("name:")?)),
                "`name:` is case-sensitive",
            ),
            (&|term| self.tag_in_its_case(term), "tags are case-sensitive"),
            (&|term| self.path_in_its_case(term), "`path:` is case-sensitive"),
        ];
        let apply = |corrections: &[(Correction<'_>, &str)]| {
            let (mut query, mut reasons) = (query.to_owned(), Vec::new());
            for (correct, reason) in corrections {
                if let Some(corrected) =
                    typos::rewrite(&query, &mut |term| correct(term)).filter(|it| is_valid(it))
                {
                    query = corrected;
                    reasons.push(*reason);
                }
            }
            (!reasons.is_empty()).then(|| Suggestion { query, reason: reasons.join("; ") })
        };
        // Each correction alone, and then all together.
        let mut suggestions =
            Vec::from_iter(corrections.chunks(1).chain([&corrections[..]]).filter_map(apply));
        suggestions.dedup();
        for suggestion in suggestions {
            let mut hits = self.search(&suggestion.query, &options.clone().snippets(0))?;
            if hits.next().is_some_and(|hit| hit.is_ok()) {
                return Ok(Some(suggestion));
            }
        }
        // A mistyped field is worth saying, even if the right one finds nothing either.
        Ok(apply(&corrections[..1]))
    }

    fn tag_in_its_case(&self, term: &str) -> Option<String> {
        let Filter::Tag(pattern) = filter_of(term)? else { return None };
        let tags =
            Vec::from_iter(self.point.rows(&TAGS, &()).map_while(Result::ok).map(|(tag, _)| tag));
        let any_case = pattern.clone().in_any_case();
        let others = tags
            .iter()
            .filter(|tag| any_case.matches(tag.as_str()) && !pattern.matches(tag.as_str()));
        let terms =
            Vec::from_iter(others.take(4).map(|tag| format!("tag:{}", literal(tag.as_str()))));
        match &terms[..] {
            [] | [_] => terms.into_iter().next(),
            _ => Some(format!("({})", terms.join(" OR "))),
        }
    }

    /// Corrects the names before the first wildcard.
    fn path_in_its_case(&self, term: &str) -> Option<String> {
        let (typed, mut dir) =
            (term.strip_prefix("path:")?.replace('"', ""), Some(VaultPath::root()));
        let (mut names, mut is_changed) = (Vec::new(), false);
        for name in typed.split('/').filter(|name| !name.is_empty()) {
            let same = |dir: VaultPath| {
                let (exact, wanted) = (dir.join(name).ok()?, name.to_lowercase());
                let is_it = |path: &VaultPath| last_name(path).to_lowercase() == wanted;
                match self.exists(&exact).ok()? {
                    true => Some(exact),
                    false => self.list(dir).ok()?.flatten().map(|entry| entry.path).find(is_it),
                }
            };
            dir = dir.and_then(same);
            is_changed |= dir.as_ref().is_some_and(|found| last_name(found) != name);
            names.push(
                dir.as_ref().map_or_else(|| name.to_owned(), |found| literal(&last_name(found))),
            );
        }
        is_changed.then(|| format!("path:{}", names.join("/")))
    }
}

fn filter_of(term: &str) -> Option<Filter> {
    match query::parse(term, Timestamp::now()) {
        Ok(Expr::Filter(filter)) => Some(filter),
        _ => None,
    }
}

fn last_name(path: &VaultPath) -> String {
    String::from_utf8_lossy(path.as_bytes()).rsplit('/').next().unwrap_or_default().to_owned()
}

/// `value` as a filter takes it literally.
fn literal(value: &str) -> String {
    match value.contains(|c: char| c.is_whitespace() || "\"()*?[{".contains(c)) {
        true => format!("\"{}\"", value.replace('\\', "\\\\").replace('"', "\\\"")),
        false => value.to_owned(),
    }
}
