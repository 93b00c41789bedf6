//! Files that have moved here from a source which this backup has refused.
//!
//! Only one end of such a move can be seen. To take it now would part a document from its tags, so it
//! waits for the other end. The vault has the file meanwhile, in its copy of that source.

use super::super::inodes::Inodes;
use super::super::listing::ReadState;
use super::super::{Part, Tree};
use super::changes::is_annotated;
use crate::Result;
use crate::read::view::{PathCache, View};

/// Skips each item that is an unedited entry of a `refused` tree, if tags or metadata are at stake.
pub(in super::super) fn await_refused<'a>(
    view: &View,
    parts: &mut [Part<'_>],
    refused: impl Iterator<Item = &'a Tree<'a>>,
) -> Result<()> {
    let (vault_id, mut paths) = (view.session().state()?.vault_id, PathCache::new(&view.point));
    for tree in refused {
        let Some(top) = &tree.options.destination else { continue };
        let ids = Inodes::new(view.store.home.as_ref(), tree.source, vault_id).by_identity();
        let folders = parts.iter_mut().flat_map(|part| &mut part.listing.folders);
        for item in folders.flat_map(|folder| folder.items.iter_mut()) {
            let is_file = !(item.is_dir() || item.is_skipped() || item.has_other_names);
            let Some(&id) = item.identity.filter(|_| is_file).and_then(|it| ids.get(&it)) else {
                continue;
            };
            let Some(node) = paths.node(id)?.filter(|node| node.path.is_within(top)) else {
                continue;
            };
            let (stamp, known) = (item.stamp, item.known.as_deref());
            if (node.record.size(), node.record.modified) == (stamp.size, stamp.modified)
                && (is_annotated(&view.point, id)?
                    || known.map_or(Ok(false), |(id, _)| is_annotated(&view.point, *id))?)
            {
                item.state = ReadState::Skipped(format!(
                    "it was moved from {}, whose source is refused; the vault keeps it there, so that \
                     tags can follow once that source is back",
                    node.path
                ));
            }
        }
    }
    Ok(())
}
