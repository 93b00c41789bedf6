//! Where a phrase occurs in one segment.
//!
//! tantivy's own prefix queries stop at a fixed number of expansions, or do not count occurrences.

use std::io;
use std::ops::Range;

use tantivy::postings::{Postings, SegmentPostings, TermInfo};
use tantivy::schema::IndexRecordOption::{WithFreqs, WithFreqsAndPositions};
use tantivy::{DocId, DocSet, InvertedIndexReader, TERMINATED};

use crate::query::Phrase;

/// The most matches of a phrase's head (all its words but the final prefix) that are held in memory
/// at once. One document's matches may exceed it.
const MAX_HELD: usize = 2 << 20;

/// Each document that holds `phrase`, removed ones included, and how often it does.
pub(super) fn occurrences(
    index: &InvertedIndexReader,
    max_doc: DocId,
    phrase: Phrase<'_>,
) -> io::Result<Vec<(DocId, u32)>> {
    let mut found = Vec::new();
    match (phrase.words, phrase.prefix) {
        ([word], false) => {
            if let Some(term) = index.terms().get(word)? {
                each_posting(index, &term, |doc, count| found.push((doc, count)))?;
            }
        }
        ([head @ .., stem], true) => {
            let counts = count_completions(index, max_doc, head, stem)?;
            found.extend((0..).zip(counts).filter(|&(_, count)| count > 0));
        }
        (words, _) => each_run(index, words, |doc, ends| {
            found.push((doc, ends.len() as u32));
            Ok(())
        })?,
    }
    Ok(found)
}

/// For each document, how often `head` is followed by a word that starts with `stem`.
fn count_completions(
    index: &InvertedIndexReader,
    max_doc: DocId,
    head: &[String],
    stem: &str,
) -> io::Result<Vec<u32>> {
    let mut counts = vec![0; max_doc as usize];
    if head.is_empty() {
        each_completion(index, stem, |term| {
            each_posting(index, term, |doc, count| counts[doc as usize] += count)
        })?;
        return Ok(counts);
    }
    // A prefix may match millions of terms. So collect where the head ends, and check one term at a
    // time against those positions.
    let mut held = HeadEnds::default();
    each_run(index, head, |doc, ends| {
        held.push(doc, ends);
        if held.ends.len() < MAX_HELD {
            return Ok(());
        }
        std::mem::take(&mut held).count_into(index, stem, &mut counts)
    })?;
    held.count_into(index, stem, &mut counts).map(|()| counts)
}

/// The position after each match of a phrase's head, for a batch of documents.
#[derive(Default)]
struct HeadEnds {
    /// The documents in order, each with its range of `ends`.
    docs: Vec<(DocId, Range<usize>)>,
    ends: Vec<u32>,
}

impl HeadEnds {
    fn push(&mut self, doc: DocId, ends: &[u32]) {
        self.docs.push((doc, self.ends.len()..self.ends.len() + ends.len()));
        self.ends.extend(ends);
    }

    /// Adds to `counts` each occurrence, at one of these positions, of a word that starts with
    /// `stem`.
    fn count_into(
        &self,
        index: &InvertedIndexReader,
        stem: &str,
        counts: &mut [u32],
    ) -> io::Result<()> {
        if self.docs.is_empty() {
            return Ok(());
        }
        let mut positions = Vec::new();
        each_completion(index, stem, |term| {
            let mut list = index.read_postings_from_terminfo(term, WithFreqsAndPositions)?;
            let mut docs = &self.docs[..];
            while let Some((doc, part)) = docs.first() {
                let reached = reach(&mut list, *doc);
                if reached == *doc {
                    list.positions(&mut positions);
                    let follows = |at: &&u32| self.ends[part.clone()].binary_search(at).is_ok();
                    counts[*doc as usize] += positions.iter().filter(follows).count() as u32;
                }
                docs = &docs[docs.partition_point(|(other, _)| *other < reached).max(1)..];
            }
            Ok(())
        })
    }
}

/// Visits each word that starts with `stem`.
fn each_completion(
    index: &InvertedIndexReader,
    stem: &str,
    mut visit: impl FnMut(&TermInfo) -> io::Result<()>,
) -> io::Result<()> {
    // The byte 0xFF never occurs in UTF-8, so the range holds exactly the words that start with the
    // stem.
    let beyond = [stem.as_bytes(), &[0xFF]].concat();
    let mut terms = index.terms().range().ge(stem).lt(beyond).into_stream()?;
    while terms.advance() {
        visit(terms.value())?;
    }
    Ok(())
}

/// Visits each document that holds `term`, with the term's frequency in it.
fn each_posting(
    index: &InvertedIndexReader,
    term: &TermInfo,
    mut visit: impl FnMut(DocId, u32),
) -> io::Result<()> {
    let mut blocks = index.read_block_postings_from_terminfo(term, WithFreqs)?;
    while !blocks.docs().is_empty() {
        blocks.docs().iter().zip(blocks.freqs()).for_each(|(&doc, &count)| visit(doc, count));
        blocks.advance();
    }
    Ok(())
}

/// Visits each document that has `words` in a row, with the position after each such run.
fn each_run(
    index: &InvertedIndexReader,
    words: &[String],
    mut visit: impl FnMut(DocId, &[u32]) -> io::Result<()>,
) -> io::Result<()> {
    let mut lists = Vec::new();
    for (place, word) in words.iter().enumerate() {
        let Some(term) = index.terms().get(word)? else { return Ok(()) };
        let to_end = (words.len() - place) as u32;
        lists.push((to_end, index.read_postings_from_terminfo(&term, WithFreqsAndPositions)?));
    }
    lists.sort_by_key(|(_, list)| list.doc_freq());
    let Some(((rarest_to_end, rarest), others)) = lists.split_first_mut() else { return Ok(()) };

    let (mut ends, mut allowed) = (Vec::new(), Vec::new());
    while rarest.doc() != TERMINATED {
        let doc = rarest.doc();
        if let Some(next) = others.iter_mut().map(|(_, list)| reach(list, doc)).find(|&at| at > doc)
        {
            rarest.seek(next);
            continue;
        }
        rarest.positions_with_offset(*rarest_to_end, &mut ends);
        for (to_end, list) in others.iter_mut() {
            if ends.is_empty() {
                break;
            }
            list.positions_with_offset(*to_end, &mut allowed);
            ends.retain(|end| allowed.binary_search(end).is_ok());
        }
        if !ends.is_empty() {
            visit(doc, &ends)?;
        }
        rarest.advance();
    }
    Ok(())
}

/// Advances the list to its first document at or after `doc`. tantivy does not allow seeking
/// backwards.
fn reach(list: &mut SegmentPostings, doc: DocId) -> DocId {
    if list.doc() < doc { list.seek(doc) } else { list.doc() }
}
