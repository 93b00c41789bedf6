//! Boolean logic and ranking.
//!
//! An engine only supplies posting lists. Combining them here gives every engine the same answers
//! and the same scores. It costs little: BM25 needs each word's document frequency, so each list is
//! read in full anyway.

use std::cmp::Ordering;
use std::collections::{BTreeSet, BinaryHeap};

use foldhash::{HashMap, HashSet};

use super::backend::{Length, Posting, Serial, Totals};
use super::entry::{self, LEVELS};
use super::handle::{Deltas, Snapshot};
use super::identifiers;
use crate::pattern::{Node, Pattern, Phrase, Word};
use crate::stem::Languages;
use crate::{DocKey, Narrow, Order, Result};

/// BM25's term frequency saturation, at its usual value.
const K1: f32 = 1.2;
/// BM25's length normalization, at its usual value.
const B: f32 = 0.75;
/// What an occurrence of another form of a word counts for.
const OTHER_FORM: f32 = 0.5;

/// A document that matches a query, or may.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Candidate {
    /// The document.
    pub key: DocKey,
    /// Its BM25 score, or zero when the search was not ranked.
    pub score: f32,
    /// If this is false, only the document's text can tell whether it matches.
    pub is_certain: bool,
}

/// Candidates, fetched as they are asked for.
pub type Candidates = Box<dyn Iterator<Item = Result<Candidate>> + Send>;

impl Snapshot {
    /// Every document that may match, once each. They are sorted, and their keys read, as the caller
    /// iterates.
    pub fn search(
        &self,
        pattern: &Pattern,
        order: Order,
        narrow: Narrow<'_>,
    ) -> Result<Candidates> {
        let totals =
            if order == Order::Ranked { self.reading().totals()? } else { Totals::default() };
        let mut hits =
            Search { snapshot: self, totals, deltas: self.deltas()? }.hits(pattern, order)?;
        if let Some(keys) = narrow(hits.len()) {
            let docs = keys.into_iter().filter_map(|key| self.reading().serial(key).transpose());
            let docs = docs.collect::<Result<BTreeSet<_>>>()?;
            hits.retain(|hit| docs.contains(&hit.doc));
        }
        let (snapshot, mut hits) = (self.clone(), BinaryHeap::from(hits));
        Ok(Box::new(std::iter::from_fn(move || {
            let Hit { doc, weight, is_certain, .. } = hits.pop()?;
            Some(snapshot.key(doc).map(|key| Candidate { key, score: weight, is_certain }))
        })))
    }
}

struct Search<'s> {
    snapshot: &'s Snapshot,
    totals: Totals,
    deltas: Deltas,
}

/// A list of hits is sorted by document, and has each once.
#[derive(Debug, Clone, Copy)]
struct Hit {
    doc: Serial,
    length: Length,
    /// A count of occurrences for a word, and a score for a phrase or more.
    weight: f32,
    is_certain: bool,
}

impl Search<'_> {
    fn hits(&self, pattern: &Pattern, order: Order) -> Result<Vec<Hit>> {
        match &pattern.0 {
            Node::Phrase(phrase) => self.phrase(phrase, order),
            Node::And(parts) => {
                intersect(parts.iter().map(|part| move || self.hits(part, order)), |a, b| a + b)
            }
            Node::Or(parts) => {
                let mut hits = Vec::new();
                for part in parts {
                    hits.extend(self.hits(part, order)?);
                    hits = summed(hits);
                }
                Ok(hits)
            }
            Node::AndNot(wanted, unwanted) => {
                let mut hits = self.hits(wanted, order)?;
                if !hits.is_empty() {
                    let unwanted = self.hits(unwanted, Order::Any)?;
                    hits.retain_mut(|hit| {
                        let found = find(&unwanted, hit.doc);
                        hit.is_certain &= found.is_none();
                        found.is_none_or(|found| !found.is_certain)
                    });
                }
                Ok(hits)
            }
        }
    }

    /// A phrase is taken to occur as often as its rarest word in the document.
    fn phrase(&self, phrase: &Phrase, order: Order) -> Result<Vec<Hit>> {
        let mut hits = intersect(phrase.0.iter().map(|word| move || self.word(word)), f32::min)?;
        let doc_frequency = hits.len() as f32;
        let docs = (self.totals.docs as f32).max(doc_frequency);
        let idf = ((docs - doc_frequency + 0.5) / (doc_frequency + 0.5)).ln_1p();
        let mean_length = (self.totals.words as f32 / docs).max(1.0);
        for hit in &mut hits {
            let damping = K1 * (1.0 - B + B * hit.length.words() / mean_length);
            let score = idf * hit.weight * (K1 + 1.0) / (hit.weight + damping);
            hit.weight = if order == Order::Ranked { score } else { 0.0 };
            hit.is_certain &= phrase.0.len() == 1;
        }
        if let Some(term) = identifiers::term_of(phrase).filter(|_| !hits.is_empty()) {
            self.snapshot.reading().scan(&term, &term, &mut |_, vouched| {
                let found = hits.binary_search_by_key(&vouched.doc, |hit| hit.doc);
                found.into_iter().for_each(|at| hits[at].is_certain = true);
            })?;
        }
        Ok(hits)
    }

    fn word(&self, wanted: &Word) -> Result<Vec<Hit>> {
        let start = wanted.start();
        let last = match wanted {
            Word::Exact(_) => format!("{start}{}", &LEVELS[LEVELS.len() - 1..]),
            Word::Prefix(_) | Word::Forms(_) => format!("{start}{}", char::MAX),
        };
        // Each word that is met, with its postings and their counts if it is wanted.
        let mut lists = Vec::<(String, Option<Vec<(Posting, u32)>>)>::new();
        let (mut places, mut current) = (HashMap::<String, usize>::default(), 0);
        self.snapshot.reading().scan(start, &last, &mut |term, posting| {
            let Some((word, count)) = entry::split(term) else { return };
            if lists.get(current).is_none_or(|(last, _)| last != word) {
                current = *places.entry(word.to_owned()).or_insert_with(|| {
                    lists.push((
                        word.to_owned(),
                        wanted.accepts(word, Languages::ALL).then(Vec::new),
                    ));
                    lists.len() - 1
                });
            }
            lists[current].1.iter_mut().for_each(|list| list.push((posting, count)));
        })?;
        let mut hits = Vec::new();
        for (word, postings) in lists {
            // Whether another form counts depends on the language of the text.
            let is_certain = !matches!(wanted, Word::Forms(forms) if forms.word() != word);
            let share = if is_certain { 1.0 } else { OTHER_FORM };
            let present =
                self.with_heirs(postings.unwrap_or_default()).into_iter().filter(|it| it.1 > 0);
            hits.extend(present.map(|(Posting { doc, length }, count)| Hit {
                doc,
                length,
                weight: count as f32 * share,
                is_certain,
            }));
        }
        Ok(summed(hits))
    }

    /// Adds to the postings of one word the deltas that inherit it.
    fn with_heirs(&self, mut postings: Vec<(Posting, u32)>) -> Vec<(Posting, u32)> {
        if postings.iter().any(|(posting, _)| self.deltas.contains_key(&posting.doc)) {
            let mut settled: HashSet<_> = postings.iter().map(|(posting, _)| posting.doc).collect();
            let mut next = 0;
            while let Some(&(base, count)) = postings.get(next) {
                let deltas = self.deltas.get(&base.doc).into_iter().flatten();
                postings.extend(deltas.filter(|it| settled.insert(it.doc)).map(|it| (*it, count)));
                next += 1;
            }
        }
        postings
    }
}

/// The documents that are in every list. A list is not made if those before it have none in common.
fn intersect(
    mut lists: impl Iterator<Item = impl FnOnce() -> Result<Vec<Hit>>>,
    combine: fn(f32, f32) -> f32,
) -> Result<Vec<Hit>> {
    let mut hits = lists.next().map_or(Ok(Vec::new()), |first| first())?;
    for list in lists {
        if hits.is_empty() {
            break;
        }
        let others = list()?;
        hits.retain_mut(|hit| {
            let Some(other) = find(&others, hit.doc) else { return false };
            hit.weight = combine(hit.weight, other.weight);
            hit.is_certain &= other.is_certain;
            true
        });
    }
    Ok(hits)
}

/// Sorts `hits`, and makes one of those that have the same document.
fn summed(mut hits: Vec<Hit>) -> Vec<Hit> {
    // The stable sort merges sorted runs in linear time.
    hits.sort_by_key(|hit| hit.doc);
    hits.dedup_by(|later, kept| {
        let same = later.doc == kept.doc;
        if same {
            kept.weight += later.weight;
            kept.is_certain |= later.is_certain;
        }
        same
    });
    hits
}

fn find(hits: &[Hit], doc: Serial) -> Option<&Hit> {
    hits.binary_search_by_key(&doc, |hit| hit.doc).ok().map(|at| &hits[at])
}

/// The greatest hit has the best score and, on a tie, the lowest document number.
impl Ord for Hit {
    fn cmp(&self, other: &Self) -> Ordering {
        self.weight.total_cmp(&other.weight).then(other.doc.cmp(&self.doc))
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
