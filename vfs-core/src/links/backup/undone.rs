//! Noticing that a backup has undone what a pull, a mount or a command changed in a source's copy.

use std::collections::HashSet;

use super::Source;
use crate::{Change, Result, View};

/// A warning, if the backup that made the commit `after` changed files that others had changed since the last.
pub(super) fn warning(after: &View, source: &Source) -> Result<Option<String>> {
    let before = after.parent_even_if_dropped()?;
    let Some(last) = source.backed_up else { return Ok(None) };
    let seq = before.seq()?;
    if seq == last.seq {
        return Ok(None);
    }
    let theirs = after.as_of(last.seq)?.diff(&before, &source.path)?;
    let theirs =
        HashSet::<_>::from_iter(theirs.into_iter().filter(changes_a_file).map(|it| it.path));
    if theirs.is_empty() {
        return Ok(None);
    }
    let mut undone = before.diff(after, &source.path)?;
    undone.retain(|change| {
        let mut paths = change.before.iter().chain(&change.after).map(|entry| &entry.path);
        changes_a_file(change) && paths.any(|path| theirs.contains(path))
    });
    let Some((first, others)) = undone.split_first() else { return Ok(None) };
    let others =
        if others.is_empty() { String::new() } else { format!(" and {} more", others.len()) };
    Ok(Some(format!(
        "the backup has undone changes to {}{others} that a pull or a command made in the vault, and that \
         {} lacks: `vfs export {} DIR --at {seq}` gives the files as they were",
        first.path,
        source.dir.display(),
        source.path
    )))
}

/// Whether it adds, removes, moves or rewrites something other than a directory.
fn changes_a_file(change: &Change) -> bool {
    let [before, after] = [&change.before, &change.after].map(|side| {
        side.as_ref().filter(|entry| !entry.is_dir()).map(|entry| (&entry.path, entry.hash))
    });
    before != after
}
