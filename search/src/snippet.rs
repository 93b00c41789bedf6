//! The lines that show why a text matched.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;

use memchr::memrchr2;

use crate::lines::{count_endings, line_len};
use crate::occurrences::Occurrences;
use crate::pattern::{Pattern, Phrase};
use crate::stem::Languages;
use crate::{Text, TextQuery};

/// The most characters of a line that are shown.
const WIDTH: usize = 160;
/// How many characters are shown before the first match, or more if the rest of the line is short.
const LEAD: usize = 40;
/// The most bytes that [`WIDTH`] characters can take.
const REACH: usize = WIDTH * 4;
const ELLIPSIS: char = '…';

/// A line that may become a snippet. Its positions are byte offsets in the whole text.
struct Candidate {
    first_match: usize,
    line_end: usize,
    matches: Vec<Range<usize>>,
}

/// A line that holds a match.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Snippet {
    /// The line's number, from 1.
    pub line: u64,
    /// The line, without the white space around it. HTML is shown without its tags, and a word that
    /// an escape hides is shown resolved. A long line is cut to 160 characters around its first
    /// match, with `…` at each cut.
    pub text: String,
    /// The matches, as byte ranges of `text`: in order, and not overlapping.
    pub highlights: Vec<Range<usize>>,
    /// The page of a PDF or the slide of a presentation, from 1.
    pub page: Option<u32>,
    /// The sheet, the attachment or the member of an archive. Nested names are joined with `/`.
    pub part: Option<String>,
}

/// The best `max` lines of `text` for `query`, in line order.
///
/// The best lines hold the most distinct phrases of the query, not counting negated ones. The
/// earlier line wins a tie. A phrase that spans lines counts for the line on which it starts.
pub fn snippets(text: &str, query: &TextQuery, max: usize) -> Vec<Snippet> {
    best_lines(text, &Pattern::new(query, false).positive_phrases(), Languages::ALL, max).snippets
}

impl Pattern {
    /// Like [`snippets`], from the reading of `text` that shows the most of this pattern.
    pub fn snippets(&self, text: &Text, max: usize) -> Vec<Snippet> {
        let (phrases, mut best) = (self.positive_phrases(), BestLines::default());
        let languages = Languages::needed_for(&phrases, text.source());
        for reading in text.readings() {
            let lines = best_lines(reading, &phrases, languages, max);
            if lines.most_phrases > best.most_phrases {
                best = lines;
            }
            if best.most_phrases == phrases.len() {
                break;
            }
        }
        if text.is_extracted() {
            let mut lines = text.lines();
            for snippet in &mut best.snippets {
                let Some(line) = lines.find(|line| line.number == snippet.line) else { break };
                (snippet.page, snippet.part) = (line.page, line.part.map(str::to_owned));
            }
        }
        best.snippets
    }
}

#[derive(Default)]
struct BestLines {
    snippets: Vec<Snippet>,
    /// How many distinct phrases the best line holds.
    most_phrases: usize,
}

fn best_lines(text: &str, phrases: &[&Phrase], languages: Languages, max: usize) -> BestLines {
    if max == 0 || phrases.is_empty() {
        return BestLines::default();
    }
    let mut occurrences = Occurrences::new(text, phrases, languages).peekable();
    let mut best = BTreeMap::new();
    // How many lines hold every phrase. No later line can beat those, so `max` of them end the
    // search.
    let mut complete_lines = 0;
    let mut last_line_of = vec![None; phrases.len()];
    while let Some(&first) = occurrences.peek() {
        let line_end = first.start + line_len(&text[first.start..]);
        let mut matches = Vec::new();
        let mut distinct = 0;
        while let Some(next) = occurrences.next_if(|next| next.start < line_end) {
            if last_line_of[next.phrase].replace(line_end) != Some(line_end) {
                distinct += 1;
                complete_lines += usize::from(distinct == phrases.len());
            }
            if next.start < first.start + REACH {
                matches.push(next.start..next.end.min(line_end));
            } else if complete_lines == max {
                break;
            }
        }
        let candidate = Candidate { first_match: first.start, line_end, matches };
        best.insert((Reverse(distinct), first.start), candidate);
        if best.len() > max {
            best.pop_last();
        }
        if complete_lines == max {
            break;
        }
    }

    let most_phrases = best.keys().next().map_or(0, |(Reverse(distinct), _)| *distinct);
    let mut best: Vec<_> = best.into_values().collect();
    best.sort_unstable_by_key(|candidate| candidate.first_match);
    let (mut line, mut counted) = (1, 0);
    let snippet = |Candidate { first_match, line_end, matches }| {
        line += count_endings(&text[counted..first_match]);
        counted = first_match;
        excerpt(&text[..line_end], first_match, &matches, line)
    };
    BestLines { snippets: best.into_iter().map(snippet).collect(), most_phrases }
}

/// Shows the last line of `text` around `anchor`, where the first of `matches` starts.
fn excerpt(text: &str, anchor: usize, matches: &[Range<usize>], line: u64) -> Snippet {
    let line_start = memrchr2(b'\n', b'\r', &text.as_bytes()[..anchor]).map_or(0, |at| at + 1);
    let before = text[line_start..anchor].trim_start();
    let after = text[anchor..].trim_end();

    let lead = LEAD.max(WIDTH - after.chars().take(WIDTH).count());
    let lead_start = before.char_indices().rev().take(lead).last().map_or(0, |(at, _)| at);
    let lead = &before[lead_start..];
    let room = WIDTH - lead.chars().count();
    let shown = after.char_indices().nth(room).map_or(after.len(), |(at, _)| at);

    let mut text = String::new();
    text.extend((lead_start > 0).then_some(ELLIPSIS));
    text.push_str(lead);
    let offset = text.len();
    text.push_str(&after[..shown]);
    text.extend((shown < after.len()).then_some(ELLIPSIS));

    let mut highlights: Vec<Range<usize>> = Vec::new();
    for found in matches.iter().take_while(|found| found.start - anchor < shown) {
        let start = offset + found.start - anchor;
        let end = offset + shown.min(found.end - anchor);
        match highlights.last_mut() {
            Some(last) if start <= last.end => last.end = last.end.max(end),
            _ => highlights.push(start..end),
        }
    }
    Snippet { line, text, highlights, page: None, part: None }
}
