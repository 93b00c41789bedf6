//! Counting a set of edits by kind.

use std::collections::HashSet;

use super::{EditSide, Edits};

/// Counts of files and symlinks. Directories are not counted.
#[derive(Debug, Default, Clone, Copy)]
pub(crate) struct Counts {
    pub added: u64,
    pub modified: u64,
    pub renamed: u64,
    pub removed: u64,
}

impl Counts {
    pub(crate) fn of(edits: &Edits) -> Self {
        let moved: HashSet<_> = edits.values().filter_map(|edit| edit.from.as_ref()).collect();
        let is_file = |side: Option<EditSide>| side.is_some_and(|side| !side.shape.is_dir());
        let mut counts = Self::default();
        for (path, edit) in edits {
            let had = is_file(edit.before) && !moved.contains(path);
            match (had, is_file(edit.after), edit.from.is_some()) {
                (_, true, true) => {
                    counts.renamed += 1;
                    counts.removed += u64::from(had);
                }
                (true, true, false) => counts.modified += 1,
                (false, true, false) => counts.added += 1,
                (true, false, _) => counts.removed += 1,
                (false, false, _) => {}
            }
        }
        counts
    }
}
