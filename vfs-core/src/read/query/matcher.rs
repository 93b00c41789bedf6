//! Evaluating a query: its words against the index, and its filters against each entry.

use std::collections::HashSet;

use vfs_search::{DocKey, Order, TextQuery, Tokens};

use super::IndexReport;
use super::catch_up::{Coverage, Failure};
use super::checkpoint::Scope;
use super::condition::{Condition, Query};
use super::text::tokenize;
use crate::base::model::{ContentHash, Kind, Label};
use crate::read::view::{Node, View};
use crate::storage::rows::schema::FILE_TAGS;
use crate::syntax::query::{EntryType, Filter};
use crate::{Error, Result};

/// Looking up one entry by tag or path costs about as much as ranking this many matches. A search
/// is narrowed by tag or path only up to one entry for this many matches, so the attempt at most
/// doubles the cost of searching for the words alone.
const MATCHES_PER_ENTRY: usize = 32;

/// Contents with their scores, each once.
pub(super) type Scored = Box<dyn Iterator<Item = Result<(ContentHash, f32)>> + Send>;

pub(super) struct Matcher {
    pub query: Query,
    pub report: IndexReport,
    names: bool,
    /// The contents that match each of the query's texts.
    matching: Vec<HashSet<ContentHash>>,
}

impl Matcher {
    /// Returns the matcher, and the contents that match the query's `driver`. For a ranked query
    /// that has no driver, it returns the contents that match `wanted`.
    pub(super) fn new(
        view: &View,
        text: &str,
        names: bool,
        scope: Scope,
        order: Order,
    ) -> Result<(Self, Scored)> {
        let query = Query::parse(text, names)?;
        let mut matcher =
            Self { query, report: IndexReport::default(), names, matching: Vec::new() };
        if !matcher.query.has_text() {
            return Ok((matcher, Box::new(std::iter::empty())));
        }
        let mut attempt = matcher.ask(view, view.coverage(scope)?, scope, order);
        if let Err(Failure::Index(vfs_search::Error::Damaged(_))) = attempt
            && view.store.discard_index().is_ok()
        {
            attempt = matcher.ask(view, view.coverage(scope)?, scope, order);
        }
        if let Err(Failure::Index(error)) = attempt {
            attempt = matcher.ask(view, view.coverage_without_index(scope)?, scope, order);
            matcher.report.failure = Some(error.to_string());
        }
        match attempt {
            Ok(scored) => Ok((matcher, scored)),
            Err(Failure::Vault(error)) => Err(error),
            Err(Failure::Index(error)) => Err(Error::Engine(error.into())),
        }
    }

    fn ask(
        &mut self,
        view: &View,
        coverage: Coverage,
        scope: Scope,
        order: Order,
    ) -> Result<Scored, Failure> {
        let Coverage { index, unindexed, mut report } = coverage;
        let Query { driver, texts, wanted, .. } = &self.query;
        let lead = driver.as_ref().or(wanted.as_ref().filter(|_| order == Order::Ranked));
        let (mut matching, mut scanned) = (vec![HashSet::new(); texts.len()], Vec::new());
        if !unindexed.is_empty() {
            tokenize(&view.objects(), &view.observer, &unindexed, |document, tokens| {
                let Some(tokens) = view.report_document(&mut report, document, tokens)? else {
                    return Ok(());
                };
                for (text, found) in texts.iter().zip(&mut matching) {
                    found.extend(text.matches(&tokens).then_some(document.0.hash));
                }
                scanned.extend(lead.filter(|lead| lead.matches(&tokens)).map(|_| document));
                Ok(())
            })?;
        }
        scanned.sort_unstable_by_key(|(_, id)| *id);
        let mut ranked: vfs_search::Matches = Box::new(std::iter::empty());
        if let Some(index) = index {
            for (text, found) in texts.iter().zip(&mut matching) {
                for hit in index.search(text, Order::Any)? {
                    found.insert(ContentHash(hit?.key.0));
                }
            }
            if let Some(lead) = lead {
                // A search of history is not narrowed, since tags and paths lead only to current
                // versions. Damage can be ignored here: it is reported when each hit is examined.
                let mut narrow = |matches: usize| {
                    let limit =
                        Some(matches / MATCHES_PER_ENTRY).filter(|_| scope == Scope::Current)?;
                    let few = view.few_contents(&self.query, limit).ok()??;
                    Some(few.into_iter().map(|hash| DocKey(hash.0)).collect())
                };
                // Fetch the first match now. If the index is damaged, it can still be rebuilt
                // before any hit has been returned.
                let mut matches = index.search_narrowed(lead, order, &mut narrow)?;
                ranked = Box::new(matches.next().transpose()?.map(Ok).into_iter().chain(matches));
            }
        }
        (self.matching, self.report) = (matching, report);
        let ranked = ranked.map(|hit| match hit {
            Ok(hit) => Ok((ContentHash(hit.key.0), hit.score)),
            Err(error) => Err(Error::Engine(error.into())),
        });
        let all = ranked.chain(scanned.into_iter().map(|(content, _)| Ok((content.hash, 0.0))));
        let mut seen = HashSet::new();
        Ok(Box::new(
            all.filter(move |hit| hit.as_ref().map_or(true, |(hash, _)| seen.insert(*hash))),
        ))
    }

    /// Whether an entry of `view` satisfies all of the query but its driver.
    pub(super) fn accepts(&self, view: &View, node: &Node) -> Result<bool> {
        let path = self.names.then(|| path_tokens(node));
        self.holds(&self.query.rest, view, node, path.as_ref())
    }

    /// Whether paths are being searched, and the entry's path has one of the wanted terms.
    pub(super) fn is_named(&self, node: &Node) -> bool {
        let in_path = |wanted: &TextQuery| wanted.matches(&path_tokens(node));
        self.names && self.query.wanted.as_ref().is_some_and(in_path)
    }

    fn holds(
        &self,
        condition: &Condition,
        view: &View,
        node: &Node,
        path: Option<&Tokens>,
    ) -> Result<bool> {
        let any_is = |parts: &[Condition], verdict: bool| {
            for part in parts {
                if self.holds(part, view, node, path)? == verdict {
                    return Ok(true);
                }
            }
            Ok::<_, Error>(false)
        };
        Ok(match condition {
            Condition::Text(number) => {
                let content = node.record.content.filter(|_| node.record.kind == Kind::File);
                content.is_some_and(|content| self.matching[*number].contains(&content.hash))
                    || path.is_some_and(|path| self.query.texts[*number].matches(path))
            }
            Condition::Filter(filter) => passes(filter, view, node)?,
            Condition::And(parts) => !any_is(parts, false)?,
            Condition::Or(parts) => any_is(parts, true)?,
            Condition::Not(inner) => !self.holds(inner, view, node, path)?,
        })
    }
}

fn path_tokens(node: &Node) -> Tokens {
    let bytes = node.path.as_bytes();
    Tokens::of(&vfs_search::decode(bytes).unwrap_or_else(|| String::from_utf8_lossy(bytes)))
}

fn passes(filter: &Filter, view: &View, node: &Node) -> Result<bool> {
    let record = &node.record;
    Ok(match filter {
        Filter::Tag(pattern) => {
            let mut tags = view.point.rows(&FILE_TAGS, &node.id);
            tags.try_fold(false, |found, row| {
                row.map(|((_, tag), _)| found || pattern.matches(tag.as_str()))
            })?
        }
        Filter::Meta { key, test } => match Label::new("key", key) {
            Ok(key) => view.meta_of(node.id, &key)?.is_some_and(|value| test.matches(&value)),
            Err(_) => false,
        },
        Filter::Path(pattern) => pattern.matches(node.path.as_bytes()),
        Filter::Name(pattern) => pattern.matches(record.name.as_bytes()),
        Filter::Type(EntryType::File) => record.kind == Kind::File,
        Filter::Type(EntryType::Directory) => record.kind == Kind::Directory,
        Filter::Type(EntryType::Symlink) => record.kind == Kind::Symlink,
        Filter::Size(test) => !record.is_dir() && test.matches(record.size()),
        Filter::Modified(test) => test.matches(record.modified.seconds(), record.modified.nanos()),
    })
}
