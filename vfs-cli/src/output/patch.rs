//! Changes as text: a line for each, or the lines of a patch.

use vfs_core::{Change, ChangeKind, PatchLine, PatchLineKind};

use super::{Line, style};

/// `A`, `D`, `M` or `R`, and the paths.
pub fn status(line: Line, change: &Change) -> Line {
    match (change.kind, &change.before) {
        (ChangeKind::Added, _) => line.column(style::ADDED, "A"),
        (ChangeKind::Removed, _) => line.column(style::REMOVED, "D"),
        (ChangeKind::Renamed, Some(old)) => {
            line.column(style::HUNK, "R").column(style::PLAIN, old.path.as_bytes())
        }
        _ => line.column(style::SEQ, "M"),
    }
    .path(&change.path)
}

pub fn line(line: Line, PatchLine { kind, text, .. }: &PatchLine) -> Line {
    let style = match kind {
        PatchLineKind::Header => style::STRONG,
        PatchLineKind::Hunk => style::HUNK,
        PatchLineKind::Added => style::ADDED,
        PatchLineKind::Removed => style::REMOVED,
        _ => style::PLAIN,
    };
    line.content(style, text)
}
