//! Boolean logic and ranking.
//!
//! An engine only supplies the posting list of each phrase. Combining the lists here gives every
//! engine the same answers and the same ranking formula, and avoids the limits of their query
//! parsers. It costs little: BM25 needs each phrase's document frequency, so each list is read in
//! full anyway.

use std::cmp::Ordering;
use std::collections::{BTreeSet, BinaryHeap};

use crate::query::Phrase;
use crate::{DocKey, Match, Matches, Narrow, Order, Result, TextQuery};

/// BM25's term frequency saturation, at its usual value.
const K1: f32 = 1.2;
/// BM25's length normalization, at its usual value.
const B: f32 = 0.75;

/// A document that holds a phrase.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Posting {
    /// The engine's own number for the document.
    pub(crate) doc: u64,
    pub(crate) occurrences: u32,
    /// About how many tokens the document has.
    pub(crate) length: u32,
}

/// The size of an index.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Totals {
    pub(crate) docs: u64,
    pub(crate) tokens: u64,
}

/// A read-only view of an index at one commit.
pub(crate) trait Snapshot: Send + 'static {
    fn totals(&self) -> Result<Totals>;

    /// The documents that hold `phrase`, in any order. Occurrences need to be counted only for
    /// [`Order::Ranked`].
    fn postings(&self, phrase: Phrase<'_>, order: Order) -> Result<Vec<Posting>>;

    fn key(&self, doc: u64) -> Result<DocKey>;

    fn doc(&self, key: DocKey) -> Result<Option<u64>>;
}

/// Answers `query`. Matches are sorted, and their keys read, lazily as the caller iterates.
pub(crate) fn search(
    snapshot: impl Snapshot,
    query: &TextQuery,
    order: Order,
    narrow: Narrow<'_>,
) -> Result<Matches> {
    let totals = snapshot.totals()?;
    let mut hits = Search { snapshot: &snapshot, totals }.hits(query, order)?;
    if let Some(keys) = narrow(hits.len()) {
        let docs = keys.into_iter().filter_map(|key| snapshot.doc(key).transpose());
        let docs = docs.collect::<Result<BTreeSet<_>>>()?;
        let hit = |doc| score_in(&hits, doc).map(|score| Hit { doc, score });
        hits = docs.into_iter().filter_map(hit).collect();
    }
    let mut hits = BinaryHeap::from(hits);
    Ok(Box::new(std::iter::from_fn(move || {
        let Hit { doc, score } = hits.pop()?;
        Some(snapshot.key(doc).map(|key| Match { key, score }))
    })))
}

struct Search<'s, S> {
    snapshot: &'s S,
    totals: Totals,
}

impl<S: Snapshot> Search<'_, S> {
    /// The matches of `query`, sorted by document number.
    fn hits(&self, query: &TextQuery, order: Order) -> Result<Vec<Hit>> {
        match query {
            TextQuery::Phrase { words, prefix } => match Phrase::new(words, *prefix) {
                Some(phrase) => self.phrase(phrase, order),
                None => Ok(Vec::new()),
            },
            TextQuery::And(parts) => {
                let Some((first, rest)) = parts.split_first() else { return Ok(Vec::new()) };
                let mut hits = self.hits(first, order)?;
                for part in rest {
                    if hits.is_empty() {
                        break;
                    }
                    let others = self.hits(part, order)?;
                    hits.retain_mut(|hit| {
                        score_in(&others, hit.doc).inspect(|score| hit.score += score).is_some()
                    });
                }
                Ok(hits)
            }
            TextQuery::Or(parts) => {
                let mut hits = Vec::new();
                for part in parts {
                    hits.extend(self.hits(part, order)?);
                    // The stable sort merges two sorted runs in linear time.
                    hits.sort_by_key(|hit: &Hit| hit.doc);
                    hits.dedup_by(|later, kept| {
                        let same = later.doc == kept.doc;
                        if same {
                            kept.score += later.score;
                        }
                        same
                    });
                }
                Ok(hits)
            }
            TextQuery::AndNot(wanted, unwanted) => {
                let mut hits = self.hits(wanted, order)?;
                if !hits.is_empty() {
                    let unwanted = self.hits(unwanted, Order::Any)?;
                    hits.retain(|hit| score_in(&unwanted, hit.doc).is_none());
                }
                Ok(hits)
            }
        }
    }

    fn phrase(&self, phrase: Phrase<'_>, order: Order) -> Result<Vec<Hit>> {
        let mut postings = self.snapshot.postings(phrase, order)?;
        postings.sort_by_key(|posting| posting.doc);

        let doc_frequency = postings.len() as f32;
        let docs = (self.totals.docs as f32).max(doc_frequency);
        let idf = ((docs - doc_frequency + 0.5) / (doc_frequency + 0.5)).ln_1p();
        let mean_length = (self.totals.tokens as f32 / docs).max(1.0);
        let score = |posting: &Posting| {
            let occurrences = posting.occurrences as f32;
            let damping = K1 * (1.0 - B + B * posting.length as f32 / mean_length);
            idf * occurrences * (K1 + 1.0) / (occurrences + damping)
        };
        let hit = |posting: Posting| Hit {
            doc: posting.doc,
            score: if order == Order::Ranked { score(&posting) } else { 0.0 },
        };
        Ok(postings.into_iter().map(hit).collect())
    }
}

fn score_in(hits: &[Hit], doc: u64) -> Option<f32> {
    hits.binary_search_by_key(&doc, |hit| hit.doc).ok().map(|at| hits[at].score)
}

/// A matching document. Hits are ordered for a max-heap: the greatest has the best score and, on a
/// tie, the lowest document number.
#[derive(Debug, Clone, Copy)]
struct Hit {
    doc: u64,
    score: f32,
}

impl Ord for Hit {
    fn cmp(&self, other: &Self) -> Ordering {
        self.score.total_cmp(&other.score).then(other.doc.cmp(&self.doc))
    }
}

impl PartialOrd for Hit {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Hit {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Hit {}
