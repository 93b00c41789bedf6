//! The unified diff format. The diff crate's own printer takes only UTF-8.

use std::ops::Range;

use super::{Algorithm, Placement, changes, split};

/// The hunks that turn `old` into `new`, from the first `@@`; empty if the two are equal.
pub(crate) fn unified(old: &[u8], new: &[u8], context: usize) -> Vec<u8> {
    let (old, new) = (split(old), split(new));
    let context = context.min(old.len());
    let changes = changes(&old, &new, Algorithm::Myers, Placement::Readable);
    let mut out = Vec::new();
    for hunk in changes.chunk_by(|a, b| b.old.start - a.old.end <= 2 * context) {
        let (first, last) = (&hunk[0], &hunk[hunk.len() - 1]);
        let above = context.min(first.old.start);
        let below = context.min(old.len() - last.old.end);
        let old_range = header_range(first.old.start - above..last.old.end + below);
        let new_range = header_range(first.new.start - above..last.new.end + below);
        out.extend_from_slice(format!("@@ -{old_range} +{new_range} @@\n").as_bytes());
        let mut shown = first.old.start - above;
        for change in hunk {
            print(&mut out, b' ', &old[shown..change.old.start]);
            print(&mut out, b'-', &old[change.old.clone()]);
            print(&mut out, b'+', &new[change.new.clone()]);
            shown = change.old.end;
        }
        print(&mut out, b' ', &old[shown..shown + below]);
    }
    out
}

fn header_range(lines: Range<usize>) -> String {
    match lines.len() {
        // An empty range is named by the line before it.
        0 => format!("{},0", lines.start),
        1 => lines.end.to_string(),
        count => format!("{},{count}", lines.start + 1),
    }
}

fn print(out: &mut Vec<u8>, sign: u8, lines: &[&[u8]]) {
    for line in lines {
        out.push(sign);
        out.extend_from_slice(line);
        if !line.ends_with(b"\n") {
            out.extend_from_slice(b"\n\\ No newline at end of file\n");
        }
    }
}
