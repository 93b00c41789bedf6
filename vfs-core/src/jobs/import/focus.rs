//! Importing only part of a source, for a caller that watches it and so knows what has changed.

use std::collections::HashSet;

use super::Part;
use super::listing::{Item, ReadState};
use super::losses::{Departure, departures};
use crate::Result;
use crate::base::host::{Directory, Stamp};
use crate::read::view::View;
use crate::write::intake::similar;

/// Paths are relative to the top of the source, whose own path is empty. What a focus leaves out
/// stays in the vault as it is.
pub(crate) trait Focus: Send + Sync {
    /// Whether it covers every path.
    fn is_whole(&self) -> bool;

    /// Whether the entry at `path`, or one below it, may have changed.
    fn covers(&self, path: &[u8]) -> bool;

    /// Is told of each directory, before that is listed.
    fn entering(&self, path: &[u8], dir: &Directory);

    /// Is told that a changed file has hard links. Its other names have changed with it, wherever they are.
    fn meets_hard_link(&self);

    /// Whether to leave a changed file for a later import.
    fn postpones(&self, path: &[u8], stamp: &Stamp) -> bool;
}

/// Marks the changed files that a focus leaves for later. A file that may be one end of a move is taken
/// all the same, because the other end is taken now.
pub(super) fn postpone(view: &View, parts: &mut [Part<'_>]) -> Result<()> {
    if parts.iter().all(|part| part.tree.focus.is_none()) {
        return Ok(());
    }
    // The identities that an item has, and that the entry at its path had, unless those are the same.
    let exchange = |part: &Part<'_>, item: &Item| {
        let old = item.known.as_deref().and_then(|(id, _)| part.inodes.get(*id)?.identity);
        (item.known.is_none() || old != item.identity).then_some((item.identity, old))
    };
    let (mut arriving, mut leaving, mut has_departures) = (HashSet::new(), HashSet::new(), false);
    for part in parts.iter() {
        for Departure { node, .. } in departures(&view.point, &part.listing)? {
            leaving.extend(part.inodes.get(node.id).and_then(|inode| inode.identity));
            has_departures |= !node.record.is_dir();
        }
        for (_, item) in part.listing.positioned().filter(|(_, item)| item.identity.is_some()) {
            let (new, old) = exchange(part, item).unwrap_or_default();
            arriving.extend(new);
            leaving.extend(old);
        }
    }
    for part in parts {
        let Some(focus) = part.tree.focus.as_deref() else { continue };
        let mut postponed = Vec::new();
        let is_changed = |item: &Item| item.state == ReadState::Unread && !item.is_dir();
        for (position, item) in part.listing.positioned().filter(|(_, item)| is_changed(item)) {
            let may_be_moving = exchange(part, item).is_some_and(|(new, old)| {
                new.is_some_and(|it| leaving.contains(&it))
                    || old.is_some_and(|it| arriving.contains(&it))
                    || (has_departures && item.stamp.size <= similar::MAX_LEN)
            });
            let path = part.listing.path_of(position);
            let path = path.strip_prefix(&part.report.path).unwrap_or_default();
            if !may_be_moving && focus.postpones(path, &item.stamp) {
                postponed.push(position);
            } else if item.has_other_names {
                focus.meets_hard_link();
            }
        }
        for position in postponed {
            part.listing.item_mut(position).state = ReadState::Postponed;
            part.listing.folders[position.folder].is_partial = true;
        }
    }
    Ok(())
}
