//! Finding which of the vault's entries each item is, when paths have changed since the last import.
//!
//! The evidence is tried from the strongest to the weakest:
//!
//! 1. [`exchanges`] follows inodes, and untangles swaps and chains of renames.
//! 2. The intake pairs what is left by equal content, by directory and by similar content.
//! 3. Between those steps, [`returns`] looks in the trash.
//! 4. [`vetting`] undoes a pair that would carry tags on too little evidence.
//! 5. [`copies`] completes the moves that earlier imports only noted.

mod awaited;
mod changes;
mod copies;
mod exchanges;
mod returns;
mod vetting;

use std::collections::{HashMap, HashSet};

pub(super) use awaited::await_refused;
pub(super) use changes::Spot;
use changes::{Changes, is_annotated};
use returns::{Returned, Trash};

use super::attributes::SharedAttributes;
use super::listing::ReadState;
use super::losses::{self, Departure};
use super::{MoveGuess, Part, UnclearMove};
use crate::Result;
use crate::base::model::{FileId, Kind, VaultPath};
use crate::read::view::{Annotations, View};
use crate::write::intake::{Edits, Existing, find_moves, find_moves_by_content};
use crate::write::transaction::Transaction;

/// Where an item comes from, if it is neither new nor the entry that was at its path.
pub(super) enum Origin {
    Moved,
    /// From the trash, with the tags and metadata that it had.
    Returned(Annotations),
    /// It has moved, and the import may not remove the old path. So it is new.
    CopyOf(FileId),
    /// It was such a copy, and its original now takes its place, with the tags and metadata of both.
    Reunited(Annotations),
}

impl Origin {
    pub(super) fn original(&self) -> Option<FileId> {
        if let Self::CopyOf(id) = self { Some(*id) } else { None }
    }
}

#[derive(Default)]
pub(super) struct Plan {
    pub origins: HashMap<Spot, Origin>,
    /// The vault's entries that move, or go to the trash.
    pub leaving: HashSet<FileId>,
    /// The entries to remove, parents first. A directory stays if something in it does.
    pub removals: Vec<FileId>,
    /// The entries whose place another takes. They go with all that is still in them.
    pub replaced: Vec<FileId>,
}

/// Finds the entries that have moved with their inode, and returns their ids. Those that are
/// unchanged, as after a rename of their directory, are marked so that they are not read.
pub(super) fn trust_what_moved(view: &View, parts: &mut [Part<'_>]) -> Result<HashSet<FileId>> {
    let (mut left, mut moved) = (HashMap::new(), HashSet::new());
    for (number, part) in parts.iter().enumerate().filter(|(_, part)| part.tree.options.delete) {
        for Departure { node, .. } in losses::departures(&view.point, &part.listing)? {
            let identity = part.inodes.get(node.id).and_then(|inode| inode.identity);
            left.extend(identity.map(|it| (it, (number, node.id, node.record))));
        }
    }
    for part in (0..parts.len()).filter(|_| !left.is_empty()) {
        let mut trusted = Vec::new();
        for (position, item) in parts[part].listing.positioned() {
            let Some((from, id, record)) = item.identity.and_then(|it| left.get(&it)) else {
                continue;
            };
            moved.insert(*id);
            if let Some(content) = record.content
                && item.known.is_none()
                && parts[*from].cache.has(
                    &item.stamp,
                    &content.hash,
                    record.mode,
                    &record.attributes,
                )
            {
                trusted.push((position, content, record));
            }
        }
        let mut last = SharedAttributes::default();
        for (position, content, record) in trusted {
            let item = parts[part].listing.item_mut(position);
            (item.state, item.mode) = (ReadState::Trusted(content), record.mode.into());
            item.attributes = last.share(&record.attributes);
        }
    }
    Ok(moved)
}

/// Sets each item's `known` to the entry that it is, and counts what leaves in each part's report.
/// Returns `None` if the moves involve a file that was set aside as unchanged.
pub(super) fn plan(tx: &Transaction, parts: &mut [Part<'_>]) -> Result<Option<Plan>> {
    let departures = parts.iter().map(|part| losses::departures(&tx.point, &part.listing));
    let departures = departures.collect::<Result<Vec<_>>>()?;
    let deletes = parts.iter().all(|part| part.tree.options.delete);
    let Found { moves, returned, mut unclear } = find(tx, parts, &departures, deletes)?;

    let (mut plan, mut claimed) = (Plan::default(), HashSet::new());
    // The entries that another takes the place of, each with its part's number.
    let mut replaced = Vec::new();
    let mut assign = |parts: &mut [Part<'_>], spot: Spot, entry: Option<Existing>| {
        let known = &mut parts[spot.part].listing.item_mut(spot.position).known;
        let old = std::mem::replace(known, entry.map(Box::new));
        replaced.extend(old.map(|old| (spot.part, *old)));
    };
    let (moves, noted): (Vec<_>, Vec<_>) = moves.into_iter().partition(|it| it.may_move);
    for Move { to, entry, old_spot, .. } in moves {
        claimed.insert(entry.0);
        plan.origins.insert(to, Origin::Moved);
        if let Some(spot) = old_spot {
            let known = &mut parts[spot.part].listing.item_mut(spot.position).known;
            known.take_if(|known| known.0 == entry.0);
        }
        assign(parts, to, Some(entry));
    }
    for Move { to, entry: (original, record), old_spot, .. } in noted {
        // A file that was moved over another is only its next version, unless tags are at stake.
        if let Some((other, _)) = parts[to.part].listing.item(to.position).known.as_deref()
            && (record.is_dir()
                || !(is_annotated(&tx.point, original)? || is_annotated(&tx.point, *other)?))
        {
            continue;
        }
        if old_spot.is_none() {
            plan.origins.insert(to, Origin::CopyOf(original));
            assign(parts, to, None);
        }
    }
    for (to, Returned { entry, annotations }) in returned {
        plan.origins.insert(to, Origin::Returned(annotations));
        assign(parts, to, Some(entry));
    }
    for (number, part) in parts.iter_mut().enumerate() {
        let gone = departures[number].iter().filter(|it| deletes || it.is_in_the_way);
        let overwritten = replaced.iter().filter(|(own, _)| *own == number);
        let leaving = gone.map(|it| (it.node.id, &it.node.record));
        let leaving = leaving.chain(overwritten.map(|(_, (id, record))| (*id, record)));
        if !copies::reunite(tx, (number, part), leaving, (&mut plan, &mut claimed))? {
            return Ok(None);
        }
    }

    let mut tagged = Vec::new();
    for (number, departures) in departures.iter().enumerate() {
        for Departure { node, is_in_the_way } in departures {
            if (deletes || *is_in_the_way) && !claimed.contains(&node.id) {
                plan.removals.push(node.id);
                plan.leaving.insert(node.id);
                parts[number].report.removed += u64::from(node.record.kind.is_counted());
                tagged.extend(is_annotated(&tx.point, node.id)?.then_some((number, node)));
            }
        }
        let in_the_way = departures.iter().filter(|it| it.is_in_the_way).map(|it| it.node.id);
        plan.replaced.extend(in_the_way.filter(|id| !claimed.contains(id)));
    }
    for (number, (id, record)) in replaced {
        if !claimed.contains(&id) && plan.leaving.insert(id) {
            plan.replaced.push(id);
            let report = &mut parts[number].report;
            report.removed += u64::from(record.kind.is_counted());
            report.removed_tagged += u64::from(is_annotated(&tx.point, id)?);
        }
    }
    plan.leaving.extend(claimed);
    tagged.iter().for_each(|(number, _)| parts[*number].report.removed_tagged += 1);
    // The user is told of a copy of a tagged file that leaves.
    let contents = tagged.iter().filter_map(|(_, node)| node.record.content);
    let contents: HashSet<_> =
        contents.filter(|it| it.size > 0).map(|it| it.hash.short()).collect();
    let unchanged = || parts.iter().flat_map(|part| part.listing.unchanged());
    if !contents.is_empty() && unchanged().any(|it| contents.contains(&it.content)) {
        return Ok(None);
    }
    vetting::suggest(parts, &plan, tagged.into_iter().map(|(_, node)| node), &mut unclear);
    unclear.sort();
    for found in unclear {
        let part = parts.iter_mut().find(|part| found.to.is_within(&part.report.path));
        part.into_iter().for_each(|part| part.report.unclear.push(found.clone()));
    }
    for folder in parts.iter_mut().flat_map(|part| &mut part.listing.folders) {
        for item in folder.items.iter_mut().filter(|item| !item.is_skipped()) {
            let is_dir = item.is_dir();
            item.known.take_if(|known| known.1.is_dir() != is_dir);
        }
    }
    Ok(parts.iter().all(|part| part.listing.unchanged_stay_in_place()).then_some(plan))
}

#[derive(Default)]
struct Found {
    moves: Vec<Move>,
    returned: Vec<(Spot, Returned)>,
    unclear: Vec<UnclearMove>,
}

struct Move {
    to: Spot,
    entry: Existing,
    /// The item that is at the entry's old path now.
    old_spot: Option<Spot>,
    /// `false` if the move would remove a path, and the import may not.
    may_move: bool,
}

fn find(
    tx: &Transaction,
    parts: &[Part<'_>],
    departures: &[Vec<Departure>],
    deletes: bool,
) -> Result<Found> {
    let items = || parts.iter().flat_map(|part| part.listing.positioned()).map(|(_, item)| item);
    let has_arrivals = items().any(|item| item.known.is_none());
    let is_rewritten =
        items().any(|item| item.known.is_some() && matches!(item.state, ReadState::Read { .. }));
    let mut trash =
        if has_arrivals || is_rewritten { Trash::within(tx, parts)? } else { Trash::default() };
    let has_departures = departures.iter().any(|departures| !departures.is_empty());
    if !is_rewritten && !(has_arrivals && (has_departures || !trash.is_empty())) {
        return Ok(Found::default());
    }

    let (changes, mut unclear) = (Changes::new(tx, parts, departures), Vec::new());
    let mut edits: Edits = exchanges::untangle(&changes, &mut unclear)?;
    let traced: HashSet<VaultPath> =
        edits.iter().filter(|(_, edit)| edit.from.is_some()).map(|(to, _)| to.clone()).collect();
    trash.return_by_identity(&changes, &mut edits)?;
    find_moves(&mut edits);
    trash.return_by_content_and_path(&changes, &mut edits, &mut unclear)?;
    if deletes {
        find_moves_by_content(&mut edits, &changes)?;
    }
    vetting::vet(&changes, &mut edits, &traced, &mut unclear)?;

    // These leave their paths even without `delete`.
    let in_the_way = departures.iter().flatten().filter(|it| it.is_in_the_way);
    let in_the_way: HashSet<_> = in_the_way.map(|it| &it.node.path).collect();
    let mut moves = Vec::new();
    for (to, from) in edits.iter().filter_map(|(to, edit)| Some((to, edit.from.as_ref()?))) {
        let (Some(spot), Some(entry)) = (changes.spot(to), changes.entry(from)) else { continue };
        let old_spot = changes.spot(from);
        let may_move = deletes
            || in_the_way.contains(from)
            || (old_spot.is_some() && entry.1.kind != Kind::Directory);
        moves.push(Move { to: spot, entry: entry.clone(), old_spot, may_move });
    }
    if !deletes {
        // Without `delete`, an entry whose path the source lacks stays there with its tags.
        unclear.retain(|it| {
            it.guess == MoveGuess::NewVersion
                || changes.spot(&it.from).is_some()
                || in_the_way.contains(&it.from)
        });
    }
    Ok(Found { moves, returned: trash.returned, unclear })
}
