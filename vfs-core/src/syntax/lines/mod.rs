//! Diffs and three-way merges of lines, on bytes: no encoding is assumed and no line end is changed.

mod merge;
#[cfg(test)]
mod tests;
mod unified;

use std::ops::Range;

use gix_imara_diff::{Algorithm, Diff, InternedInput};

pub(crate) use merge::{Favour, marked, merge};
pub(crate) use unified::unified;

/// Lines `old` of one text became lines `new` of the other. Unchanged lines separate two changes.
struct Change {
    old: Range<usize>,
    new: Range<usize>,
}

/// Where to put a change that repeated lines would allow in several places.
#[derive(Clone, Copy)]
enum Placement {
    /// As far down as it goes, like `git merge-file`.
    Lowest,
    /// Where the indentation suggests that a block starts, like `git diff`.
    Readable,
}

fn split(text: &[u8]) -> Vec<&[u8]> {
    text.split_inclusive(|&byte| byte == b'\n').collect()
}

/// Myers has git's cut-offs, which give up on the shortest diff before the time turns quadratic.
fn changes(
    old: &[&[u8]],
    new: &[&[u8]],
    algorithm: Algorithm,
    placement: Placement,
) -> Vec<Change> {
    // The diff crate indexes both texts together in an i32, and panics beyond that.
    if old.len() + new.len() > i32::MAX as usize / 2 {
        let whole = Change { old: 0..old.len(), new: 0..new.len() };
        return if old == new { Vec::new() } else { vec![whole] };
    }
    let mut input = InternedInput::default();
    input.update_before(old.iter().copied());
    input.update_after(new.iter().copied());
    let mut diff = Diff::compute(algorithm, &input);
    match placement {
        Placement::Lowest => diff.postprocess_no_heuristic(&input),
        Placement::Readable => diff.postprocess_lines(&input),
    }
    let widen = |range: Range<u32>| range.start as usize..range.end as usize;
    diff.hunks().map(|hunk| Change { old: widen(hunk.before), new: widen(hunk.after) }).collect()
}
