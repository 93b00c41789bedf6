//! Three-way merge. The diff3 crates bring their own diffs, and so disagree with git on repeated lines.

use std::iter::Peekable;
use std::vec;

use super::{Algorithm, Change, Placement, changes, split};

/// A histogram diff takes time in proportion to the lines times the changes.
const MOST_LINES_BY_HISTOGRAM: usize = 20_000;

/// The side that wins where both changed the same lines.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Favour {
    Ours,
    Theirs,
}

/// Combines the changes that `ours` and `theirs` made to `base`.
///
/// Changes that overlap or touch conflict unless they give the same lines. A conflict takes the
/// favoured side, and without one the result is `None`.
///
/// Where the changes lie depends on the diff algorithm. `git merge-file` uses Myers and `git merge`
/// uses histograms, and a text merges cleanly if it does with either.
pub(crate) fn merge(
    base: &[u8],
    ours: &[u8],
    theirs: &[u8],
    favour: Option<Favour>,
) -> Option<Vec<u8>> {
    let texts = [base, ours, theirs];
    let is_short = || texts.iter().all(|text| split(text).len() <= MOST_LINES_BY_HISTOGRAM);
    merge_by(Algorithm::Myers, texts, None)
        .or_else(|| is_short().then(|| merge_by(Algorithm::Histogram, texts, None))?)
        .or_else(|| merge_by(Algorithm::Myers, texts, Some(favour?)))
}

pub(super) fn merge_by(
    algorithm: Algorithm,
    texts: [&[u8]; 3],
    favour: Option<Favour>,
) -> Option<Vec<u8>> {
    merge_with(algorithm, texts, |merged, ours, theirs| {
        emit(merged, if favour? == Favour::Ours { ours } else { theirs });
        Some(())
    })
}

/// Like [`merge`], but each conflict has both sides' lines between git's markers. Lines that the two
/// share at the start or the end of a conflict stand outside the markers.
pub(crate) fn marked(base: &[u8], ours: &[u8], theirs: &[u8]) -> Vec<u8> {
    let has_crlf = |text: &[u8]| split(text).first().is_none_or(|line| line.ends_with(b"\r\n"));
    let line_end: &[u8] = if has_crlf(ours) && has_crlf(theirs) { b"\r\n" } else { b"\n" };
    let mark = |merged: &mut Vec<u8>, marker: &[u8]| {
        if merged.last().is_some_and(|byte| *byte != b'\n') {
            merged.extend(line_end);
        }
        emit(merged, &[marker, line_end]);
    };
    let marked = merge_with(Algorithm::Myers, [base, ours, theirs], |merged, ours, theirs| {
        let start = ours.iter().zip(theirs).take_while(|(a, b)| a == b).count();
        let (shared, ours, theirs) = (&ours[..start], &ours[start..], &theirs[start..]);
        let end = ours.iter().rev().zip(theirs.iter().rev()).take_while(|(a, b)| a == b).count();
        emit(merged, shared);
        mark(merged, b"<<<<<<< ours");
        emit(merged, &ours[..ours.len() - end]);
        mark(merged, b"=======");
        emit(merged, &theirs[..theirs.len() - end]);
        mark(merged, b">>>>>>> theirs");
        emit(merged, &ours[ours.len() - end..]);
        Some(())
    });
    marked.unwrap_or_default()
}

fn emit(merged: &mut Vec<u8>, lines: &[&[u8]]) {
    lines.iter().for_each(|line| merged.extend_from_slice(line));
}

/// `settle` gets our lines and theirs for each conflict, and writes what stands for them, or gives up.
fn merge_with(
    algorithm: Algorithm,
    [base, ours, theirs]: [&[u8]; 3],
    mut settle: impl FnMut(&mut Vec<u8>, &[&[u8]], &[&[u8]]) -> Option<()>,
) -> Option<Vec<u8>> {
    let mut merged = Vec::with_capacity(ours.len().max(theirs.len()));
    let base = split(base);
    let [mut ours, mut theirs] = [ours, theirs].map(|text| Side::new(algorithm, &base, text));
    let mut end = 0;
    while let Some(start) = ours.next_start().into_iter().chain(theirs.next_start()).min() {
        emit(&mut merged, &base[end..start]);
        let (our_start, their_start) = (ours.line_at(start), theirs.line_at(start));
        let (mut we_changed, mut they_changed) = (false, false);
        end = start;
        loop {
            if ours.absorb(&mut end) {
                we_changed = true;
            } else if theirs.absorb(&mut end) {
                they_changed = true;
            } else {
                break;
            }
        }
        let our_lines = &ours.lines[our_start..ours.line_at(end)];
        let their_lines = &theirs.lines[their_start..theirs.line_at(end)];
        match (we_changed, they_changed) {
            (true, true) if our_lines != their_lines => {
                settle(&mut merged, our_lines, their_lines)?
            }
            (true, _) => emit(&mut merged, our_lines),
            (false, _) => emit(&mut merged, their_lines),
        }
    }
    emit(&mut merged, &base[end..]);
    Some(merged)
}

/// One side's lines, and its changes to the base that are still to be merged.
struct Side<'a> {
    lines: Vec<&'a [u8]>,
    pending: Peekable<vec::IntoIter<Change>>,
    last: Change,
}

impl<'a> Side<'a> {
    fn new(algorithm: Algorithm, base: &[&[u8]], text: &'a [u8]) -> Self {
        let lines = split(text);
        let pending = changes(base, &lines, algorithm, Placement::Lowest).into_iter().peekable();
        Self { lines, pending, last: Change { old: 0..0, new: 0..0 } }
    }

    fn next_start(&mut self) -> Option<usize> {
        self.pending.peek().map(|change| change.old.start)
    }

    /// Takes the next change if it overlaps or touches the base's lines up to `end`, and extends
    /// `end` to cover it.
    fn absorb(&mut self, end: &mut usize) -> bool {
        let Some(change) = self.pending.next_if(|change| change.old.start <= *end) else {
            return false;
        };
        *end = change.old.end.max(*end);
        self.last = change;
        true
    }

    /// Maps a line number in the base to a line number on this side. The line must lie between the
    /// last change taken and the next.
    fn line_at(&self, base_line: usize) -> usize {
        self.last.new.end + (base_line - self.last.old.end)
    }
}
