//! Completing the moves that an earlier import could not make, because it was not to remove any path.
//!
//! That import added a copy at the new path, and noted its original in the list of inodes. Once the
//! original has to leave its own path, it takes the copy's place.

use std::collections::{HashMap, HashSet};

use super::super::Part;
use super::super::listing::{Position, ReadState};
use super::{Origin, Plan, Spot};
use crate::Result;
use crate::base::model::FileId;
use crate::storage::rows::FileRecord;
use crate::write::transaction::Transaction;

/// `leaving` has the entries of this part that would go to the trash. Both an original and its copy are
/// added to `claimed`. Returns `false` if such a copy was set aside as unchanged.
pub(super) fn reunite<'a>(
    tx: &Transaction,
    (number, part): (usize, &mut Part<'_>),
    leaving: impl Iterator<Item = (FileId, &'a FileRecord)>,
    (plan, claimed): (&mut Plan, &mut HashSet<FileId>),
) -> Result<bool> {
    let Part { listing, inodes, tree, .. } = part;
    let leaving = leaving.filter(|(id, _)| !claimed.contains(id));
    let mut originals: HashMap<_, (FileRecord, Option<Position>)> =
        leaving.map(|(id, record)| (id, (record.clone(), None))).collect();
    // A new file at an original's path is not its next version.
    for (position, item) in listing.positioned() {
        let Some((id, record)) = item.known.as_deref() else { continue };
        let is_new = match item.state {
            ReadState::Read { content, .. } => record.content != Some(content),
            _ => item.is_dir() && tree.options.delete && !originals.is_empty(),
        };
        if is_new
            && !claimed.contains(id)
            && inodes.get(*id).is_some_and(|inode| inode.identity.is_none())
        {
            originals.insert(*id, (record.clone(), Some(position)));
        }
    }
    // A file that was moved twice has left two entries behind. The first has the history.
    let earlier = |id: &FileId| inodes.get(*id)?.original.filter(|original| original < id);
    let line_of = |copy: &FileId| std::iter::successors(earlier(copy), earlier);
    if !originals.is_empty()
        && listing.unchanged().any(|it| line_of(&it.id).any(|id| originals.contains_key(&id)))
    {
        return Ok(false);
    }
    let mut pairs = Vec::new();
    for (position, item) in listing.positioned() {
        if originals.is_empty() {
            break;
        }
        let Some((copy, _)) = item.known.as_deref() else { continue };
        let mut line = Vec::from_iter(line_of(copy));
        line.retain(|id| originals.get(id).is_some_and(|(it, _)| it.is_dir() == item.is_dir()));
        let line = Vec::from_iter(line.iter().filter_map(|id| originals.remove_entry(id)));
        pairs.extend((!line.is_empty()).then_some((position, *copy, line)));
    }
    // A copy may itself be the original of another.
    let gone: HashSet<_> = pairs.iter().flat_map(|(.., line)| line).map(|(id, _)| *id).collect();
    for (position, copy, line) in pairs.into_iter().filter(|(_, copy, _)| !gone.contains(copy)) {
        let (mut annotations, mut first) = (tx.point.annotations(copy)?, None);
        for (id, (record, old_position)) in line {
            annotations.add_missing(&tx.point.annotations(id)?);
            if let Some(old_position) = old_position {
                listing.item_mut(old_position).known.take_if(|known| known.0 == id);
            }
            claimed.insert(id);
            plan.replaced.extend(first.replace((id, record)).map(|(later, _)| later));
        }
        claimed.insert(copy);
        plan.replaced.push(copy);
        plan.origins.insert(Spot { part: number, position }, Origin::Reunited(annotations));
        let item = listing.item_mut(position);
        item.identity = item.identity.or(inodes.get(copy).and_then(|inode| inode.identity));
        item.known = first.map(Box::new);
    }
    Ok(true)
}
