//! Evaluating a query: its words against the index, and its filters against each entry.

use std::collections::{HashMap, HashSet};

use vfs_search::internal::{Candidate, Candidates, Pattern};
use vfs_search::{DocKey, Order, Reason, Text};

use super::IndexReport;
use super::catch_up::{Coverage, Failure, distinct};
use super::condition::{Condition, Query};
use super::documents::{Document, Scope};
use super::report::{Reporter, Summary};
use super::text::Texts;
use crate::base::model::{Content, ContentHash, Kind, Label};
use crate::read::view::{Node, View};
use crate::storage::rows::schema::FILE_TAGS;
use crate::syntax::query::{EntryType, Filter};
use crate::{Error, Result};

/// Looking up one entry by tag or path costs about as much as ranking this many matches. A search
/// is narrowed by tag or path only up to one entry for this many matches, so the attempt at most
/// doubles the cost of searching for the words alone.
const MATCHES_PER_ENTRY: usize = 32;

/// The contents that match or may, each once.
pub(super) type Scored = Box<dyn Iterator<Item = Result<Candidate>> + Send>;

pub(super) struct Matcher {
    pub query: Query,
    pub report: IndexReport,
    pub texts: Texts,
    names: bool,
    /// The contents that may match each of the query's texts, and whether each is certain to.
    matching: Vec<HashMap<ContentHash, bool>>,
    /// The contents that have a gap in their text, if the query asks about those.
    gaps: HashMap<ContentHash, Reason>,
}

impl Matcher {
    /// Returns the matcher, and the candidates for the query's `driver`. For a ranked query that has
    /// no driver, it returns those for `wanted`.
    pub(super) fn new(
        view: &View,
        query: Query,
        names: bool,
        scope: Scope,
        order: Order,
    ) -> Result<(Self, Scored)> {
        let (report, texts) = (IndexReport::default(), view.texts_in(None));
        let mut matcher =
            Self { query, report, texts, names, matching: Vec::new(), gaps: HashMap::new() };
        if !matcher.query.needs_index() {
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
        let Coverage { texts, unindexed, report } = coverage;
        let Query { driver, texts: patterns, wanted, .. } = &self.query;
        let lead = driver.as_ref().or(wanted.as_ref().filter(|_| order == Order::Ranked));
        let (mut matching, mut scanned) = (vec![HashMap::new(); patterns.len()], Vec::new());
        let (mut gaps, mut reporter) = (HashMap::new(), Reporter::new(view, report));
        if !unindexed.is_empty() {
            let scan = |document: &Document, (): &mut ()| {
                let text = texts.of(document.content)?;
                let matches = Vec::from_iter(patterns.iter().map(|pattern| pattern.matches(&text)));
                let leads = lead.is_some_and(|lead| lead.matches(&text));
                Ok((Summary::of(&text), (matches, leads, text.gap().map(|gap| gap.reason))))
            };
            texts.for_each(
                &view.observer,
                &distinct(&unindexed),
                scan,
                |document, scanned_one| {
                    let Some((matches, leads, gap)) = reporter.note(document, scanned_one)? else {
                        return Ok(());
                    };
                    let hash = document.content.hash;
                    for (is_match, found) in matches.into_iter().zip(&mut matching) {
                        found.extend(is_match.then_some((hash, true)));
                    }
                    gaps.extend(gap.map(|reason| (hash, reason)));
                    scanned.extend(leads.then_some(*document));
                    Ok(())
                },
            )?;
        }
        scanned.sort_unstable_by_key(|document| document.id);
        let mut ranked: Candidates = Box::new(std::iter::empty());
        if let Some(snapshot) = &texts.snapshot {
            for (pattern, found) in patterns.iter().zip(&mut matching) {
                for candidate in snapshot.search(pattern, Order::Any, &mut |_| None)? {
                    let Candidate { key, is_certain, .. } = candidate?;
                    found.insert(ContentHash(key.0), is_certain);
                }
            }
            if self.query.asks_for_gaps() {
                for (doc, reason) in snapshot.gaps()? {
                    gaps.insert(ContentHash(snapshot.key(doc)?.0), reason);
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
                let mut matches = snapshot.search(lead, order, &mut narrow)?;
                ranked = Box::new(matches.next().transpose()?.map(Ok).into_iter().chain(matches));
            }
        }
        (self.matching, self.gaps) = (matching, gaps);
        (self.report, self.texts) = (reporter.finish(&unindexed), texts);
        let ranked = ranked.map(|hit| hit.map_err(|error| Error::Engine(error.into())));
        let unranked = |it: Document| Ok(Candidate { key: it.key(), score: 0.0, is_certain: true });
        let mut seen = HashSet::new();
        let all = ranked.chain(scanned.into_iter().map(unranked));
        Ok(Box::new(all.filter(move |hit| hit.as_ref().map_or(true, |hit| seen.insert(hit.key)))))
    }

    /// Whether an entry of `view` satisfies all of the query but its driver.
    pub(super) fn accepts(&self, view: &View, node: &Node) -> Result<bool> {
        let path = self.names.then(|| path_text(node));
        self.holds(&self.query.rest, view, node, path.as_ref())
    }

    /// Whether paths are being searched, and the entry's path has one of the wanted terms.
    pub(super) fn is_named(&self, node: &Node) -> bool {
        let in_path = |wanted: &Pattern| wanted.matches(&path_text(node));
        self.names && self.query.wanted.as_ref().is_some_and(in_path)
    }

    fn holds(
        &self,
        condition: &Condition,
        view: &View,
        node: &Node,
        path: Option<&Text>,
    ) -> Result<bool> {
        let any_is = |parts: &[Condition], verdict: bool| {
            // Filters come first, since a word may need the file to be read.
            let is_filter = |part: &&Condition| matches!(part, Condition::Filter(_));
            for part in
                parts.iter().filter(is_filter).chain(parts.iter().filter(|it| !is_filter(it)))
            {
                if self.holds(part, view, node, path)? == verdict {
                    return Ok(true);
                }
            }
            Ok::<_, Error>(false)
        };
        Ok(match condition {
            Condition::Text(number) => {
                let pattern = &self.query.texts[*number];
                let content = file_content(node);
                match content.and_then(|it| Some((it, *self.matching[*number].get(&it.hash)?))) {
                    _ if path.is_some_and(|path| pattern.matches(path)) => true,
                    None => false,
                    Some((_, true)) => true,
                    Some((content, false)) => pattern
                        .matches(&self.texts.of(content).map_err(|error| error.at(&node.path))?),
                }
            }
            Condition::Filter(filter) => self.passes(filter, view, node)?,
            Condition::And(parts) => !any_is(parts, false)?,
            Condition::Or(parts) => any_is(parts, true)?,
            Condition::Not(inner) => !self.holds(inner, view, node, path)?,
        })
    }

    fn passes(&self, filter: &Filter, view: &View, node: &Node) -> Result<bool> {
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
            Filter::Type(EntryType::Special) => record.kind.is_special(),
            Filter::Hash(start) => {
                record.content.is_some_and(|it| it.hash.to_string().starts_with(start))
            }
            Filter::Unsearchable(wanted) => {
                let reason = file_content(node).and_then(|content| self.gaps.get(&content.hash));
                reason.is_some_and(|reason| wanted.is_none_or(|wanted| wanted == *reason))
            }
            Filter::Size(test) => !record.is_dir() && test.matches(record.size()),
            Filter::Modified(test) => {
                test.matches(record.modified.seconds(), record.modified.nanos())
            }
        })
    }
}

pub(super) fn file_content(node: &Node) -> Option<Content> {
    node.record.content.filter(|_| node.record.kind == Kind::File)
}

fn path_text(node: &Node) -> Text {
    let bytes = node.path.as_bytes();
    Text::from(&*vfs_search::decode(bytes).unwrap_or_else(|| String::from_utf8_lossy(bytes)))
}
