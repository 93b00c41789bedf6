//! Ranked hits, with snippets.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::fmt;
use std::sync::Arc;

use vfs_search::internal::Pattern;
use vfs_search::{DocKey, Gap, Order, Snippet};

use super::IndexReport;
use super::ahead::map_ahead;
use super::condition::Query;
use super::confirm::{Group, confirmed};
use super::documents::Scope;
use super::matcher::{Matcher, Scored, file_content};
use crate::base::model::{ContentHash, Entry, FileId, Kind, Seq, Time, Version};
use crate::read::view::{Node, PathCache, View};
use crate::storage::rows::VersionRecord;
use crate::storage::rows::schema::{CONTENT_USERS, FILES, VERSIONS};
use crate::storage::timeline::Dated;
use crate::{Error, Result};

/// How to search. The default searches the view's current contents, and gives one snippet a hit.
#[derive(Debug, Clone)]
pub struct SearchOptions {
    names: bool,
    history: bool,
    stem: bool,
    ranked: bool,
    snippets: usize,
    /// The hits to leave out, because an earlier page had them.
    given: Arc<BTreeSet<HitKey>>,
}

/// Tells one hit of a search from the others: its entry, and its version if that is an old one.
pub(crate) type HitKey = (FileId, Option<Version>);

impl SearchOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self {
            names: false,
            history: false,
            stem: false,
            ranked: true,
            snippets: 1,
            given: Arc::default(),
        }
    }

    /// Lets each word match in an entry's path too. Such hits come first.
    #[must_use]
    pub fn names(mut self, names: bool) -> Self {
        self.names = names;
        self
    }

    /// Also searches old versions and removed files. Each version that matches is a hit.
    #[must_use]
    pub fn history(mut self, history: bool) -> Self {
        self.history = history;
        self
    }

    /// Lets each word match its other forms too, such as `invoices` and `invoiced` for `invoice`.
    #[must_use]
    pub fn stem(mut self, stem: bool) -> Self {
        self.stem = stem;
        self
    }

    /// With `false`, hits come in path order and score zero, and all are found before the first is
    /// returned. A score depends on how many files of the whole vault have each word, so turn
    /// ranking off for a client that must learn nothing about other branches.
    #[must_use]
    pub fn ranked(mut self, ranked: bool) -> Self {
        self.ranked = ranked;
        self
    }

    /// The most lines to show for each hit. With none, a file is read only to confirm a phrase.
    #[must_use]
    pub fn snippets(mut self, snippets: usize) -> Self {
        self.snippets = snippets;
        self
    }

    pub(crate) fn without(&self, given: Arc<BTreeSet<HitKey>>) -> Self {
        Self { given, ..self.clone() }
    }

    /// The options that decide which entries are hits, and in what order.
    pub(crate) fn criteria(&self) -> [bool; 4] {
        [self.names, self.history, self.stem, self.ranked]
    }

    fn is_given(&self, node: &Node, past: Option<PastVersion>) -> bool {
        self.given.contains(&(node.id, past.map(|_| node.record.version)))
    }
}

impl Default for SearchOptions {
    fn default() -> Self {
        Self::new()
    }
}

/// An entry that matches.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Hit {
    /// The entry. For an old version, as it was when that was written.
    pub entry: Entry,
    /// Its BM25 score: higher is better. It is zero for a hit that the index did not rank.
    pub score: f32,
    /// The lines that match best.
    pub snippets: Vec<Snippet>,
    /// Set if the hit is in an old version or a removed file.
    pub past: Option<PastVersion>,
    /// Why the file cannot be searched in full, if so. Set only if the query has `unsearchable:`.
    pub gap: Option<Gap>,
}

impl Hit {
    pub(crate) fn key(&self) -> HitKey {
        (self.entry.id, self.past.map(|_| self.entry.version))
    }
}

/// Where in history a hit lies.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct PastVersion {
    /// The commit that wrote the version.
    pub seq: Seq,
    /// When that was.
    pub time: Time,
    /// Whether the file has since been removed.
    pub removed: bool,
}

/// A lazy iterator over hits, best first.
pub struct Hits {
    hits: Box<dyn Iterator<Item = Result<Hit>> + Send>,
    report: IndexReport,
}

impl Hits {
    /// What had to be indexed or read for this search, and what could not be.
    pub fn index_report(&self) -> &IndexReport {
        &self.report
    }
}

impl Iterator for Hits {
    type Item = Result<Hit>;

    fn next(&mut self) -> Option<Self::Item> {
        self.hits.next()
    }
}

impl fmt::Debug for Hits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hits").field("report", &self.report).finish_non_exhaustive()
    }
}

/// An entry that may be a hit.
struct Candidate {
    node: Node,
    score: f32,
    past: Option<PastVersion>,
}

type Candidates = Box<dyn Iterator<Item = Result<Candidate>> + Send>;

fn in_path_order(candidates: Candidates) -> Candidates {
    let mut all = Vec::from_iter(candidates.map(|it| it.map(|it| Candidate { score: 0.0, ..it })));
    all.sort_by_cached_key(|found| {
        found.as_ref().ok().map(|it| (it.node.path.clone(), Reverse(it.node.record.version)))
    });
    Box::new(all.into_iter())
}

impl View {
    /// The entries that match `query`, best first. The results are never stale: the search first
    /// indexes whatever the index lacks, or scans those files if the index cannot be written.
    pub fn search(&self, query: &str, options: &SearchOptions) -> Result<Hits> {
        if query.trim().is_empty() {
            return Err(Error::InvalidInput(
                "the query is empty: give a word to search for".into(),
            ));
        }
        let scope = if options.history { Scope::History } else { Scope::Current };
        let query = Query::parse(query, options.names, options.stem)?;
        let (mut matcher, scored) = Matcher::new(self, query, options.names, scope, Order::Ranked)?;
        let (report, texts) = (std::mem::take(&mut matcher.report), matcher.texts.clone());
        let (lines, asks_for_gaps) = (options.snippets, matcher.query.asks_for_gaps());
        let wanted = matcher.query.wanted.clone().filter(|_| lines > 0);
        let accepted = match matcher.query.driver.clone() {
            Some(driver) => self.driven_by(driver, scored, matcher, options.clone()),
            None => self.enumerated(scored, &matcher, options)?,
        };
        let accepted = if options.ranked { accepted } else { in_path_order(accepted) };
        let reads_texts = wanted.is_some() || asks_for_gaps;
        let hits = map_ahead(
            accepted,
            move |_| reads_texts,
            move |Candidate { node, score, past }| {
                let content = file_content(&node).filter(|_| reads_texts);
                let text = content.map(|content| texts.of(content)).transpose();
                let text = text.map_err(|error| error.at(&node.path))?.unwrap_or_default();
                let snippets =
                    wanted.as_ref().map_or_else(Vec::new, |it| it.snippets(&text, lines));
                let gap = text.gap().filter(|_| asks_for_gaps).cloned();
                Ok(Hit { entry: node.into_entry(), score, snippets, past, gap })
            },
        );
        Ok(Hits { hits: Box::new(hits), report })
    }

    /// Maps each content in `scored` that matches `driver` to the entries that have it, lazily and in
    /// the same order.
    fn driven_by(
        &self,
        driver: Pattern,
        scored: Scored,
        matcher: Matcher,
        options: SearchOptions,
    ) -> Candidates {
        let (view, mut paths, texts) =
            (self.clone(), PathCache::new(&self.point), matcher.texts.clone());
        let mut expand = move |hash: ContentHash, score: f32| -> Result<Vec<Candidate>> {
            let current = view.files_with(&hash, &mut paths)?;
            let mut found: Vec<_> = current.into_iter().map(|node| (node, None)).collect();
            if options.history {
                let users = view.session().rows(&CONTENT_USERS, &hash.short());
                let users = users.map(|row| row.map(|((_, id, _, version), ())| (id, version)));
                for key in users.collect::<Result<BTreeSet<_>>>()?.into_iter().rev() {
                    let row = view.point.get_dated(&VERSIONS, &key)?;
                    let holds_it = |row: &Dated<VersionRecord>| {
                        row.record.state.holds().next().is_some_and(|content| content.hash == hash)
                    };
                    found.extend(
                        row.filter(holds_it).map_or(Ok(None), |row| view.superseded(key, &row))?,
                    );
                }
            }
            found.retain(|(node, past)| !options.is_given(node, *past));
            let accepted = found
                .into_iter()
                .map(|(node, past)| view.accept(&matcher, Candidate { node, score, past }));
            accepted.filter_map(Result::transpose).collect()
        };
        let groups = scored.map(move |content| {
            let content = content?;
            let hits = expand(ContentHash(content.key.0), content.score)?;
            let doubtful = hits.first().filter(|_| !content.is_certain).map(|hit| &hit.node);
            let doubt = doubtful.and_then(|node| Some((file_content(node)?, node.path.clone())));
            Ok(Group { hits, doubt })
        });
        Box::new(confirmed(groups, texts, driver))
    }

    /// Tests every candidate entry. This is for a query whose matches the index cannot list.
    fn enumerated(
        &self,
        scored: Scored,
        matcher: &Matcher,
        options: &SearchOptions,
    ) -> Result<Candidates> {
        let scores = scored.map(|content| content.map(|content| (content.key, content.score)));
        let scores: HashMap<DocKey, f32> = scores.collect::<Result<_>>()?;
        let current =
            self.candidates(&matcher.query)?.map(|node| node.map(|node| Some((node, None))));
        let versions = options.history.then(|| self.point.rows(&VERSIONS, &()).dated());
        let past = versions
            .into_iter()
            .flatten()
            .map(|row| row.and_then(|(key, row)| self.superseded(key, &row)));
        let (mut accepted, mut errors) = (Vec::new(), Vec::new());
        for found in current.chain(past).filter_map(Result::transpose) {
            let candidate = found.and_then(|(node, past)| {
                if options.is_given(&node, past) {
                    return Ok(None);
                }
                let content = file_content(&node);
                let score = content.and_then(|it| scores.get(&DocKey(it.hash.0))).copied();
                // A query with words matches only files, even if the words are negated.
                if matcher.query.has_text() && content.is_none() && !options.names {
                    return Ok(None);
                }
                self.accept(matcher, Candidate { node, score: score.unwrap_or_default(), past })
            });
            match candidate {
                Ok(found) => {
                    accepted.extend(found.map(|found| (matcher.is_named(&found.node), found)))
                }
                Err(error) if error.is_damage() => errors.push(Err(error)),
                Err(error) => return Err(error),
            }
        }
        accepted.sort_by(|(a_named, a), (b_named, b)| {
            b_named.cmp(a_named).then(b.score.total_cmp(&a.score))
        });
        Ok(Box::new(accepted.into_iter().map(|(_, candidate)| Ok(candidate)).chain(errors)))
    }

    /// An old version is judged by the tags and metadata that its file has now, or had last.
    fn accept(&self, matcher: &Matcher, candidate: Candidate) -> Result<Option<Candidate>> {
        let accepted = match candidate.past {
            Some(past) if past.removed => {
                matcher.accepts(&self.before_deletion(candidate.node.id)?, &candidate.node)?
            }
            _ => matcher.accepts(self, &candidate.node)?,
        };
        Ok(accepted.then_some(candidate))
    }

    /// The view just before a file was removed.
    fn before_deletion(&self, id: FileId) -> Result<Self> {
        let deletion = self.point.rows_backward(&VERSIONS, &id).dated().next().transpose()?;
        deletion.map_or(Ok(self.clone()), |(_, row)| self.as_of(row.since.previous()))
    }

    /// The file as it was when this version was written. Returns `None` if the version has no
    /// content, or is the file's current one.
    fn superseded(
        &self,
        (id, version): (FileId, Version),
        row: &Dated<VersionRecord>,
    ) -> Result<Option<(Node, Option<PastVersion>)>> {
        let now = self.point.get(&FILES, &id)?;
        if row.record.state.holds().next().is_none()
            || now.as_ref().is_some_and(|now| now.version == version)
        {
            return Ok(None);
        }
        let then = PathCache::new(&self.at_commit(row.since)?.point).node(id)?;
        let past = PastVersion { seq: row.since, time: row.record.time, removed: now.is_none() };
        Ok(then.filter(|node| node.record.kind == Kind::File).map(|node| (node, Some(past))))
    }
}
