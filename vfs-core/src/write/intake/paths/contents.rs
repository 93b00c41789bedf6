//! The part of rename detection that has to read contents.

use std::collections::{HashMap, HashSet};

use super::{Edit, EditSide, Edits, find_moves};
use crate::Result;
use crate::base::model::{Kind, VaultPath};
use crate::write::intake::identity::{is_alike, is_backup_name};
use crate::write::intake::similar;

/// Reads the start of the files that edits name. One that cannot be read may count as empty.
pub(crate) trait EditContents {
    fn before(&self, path: &VaultPath) -> Result<Vec<u8>>;
    fn after(&self, path: &VaultPath) -> Result<Vec<u8>>;
    fn size_after(&self, path: &VaultPath) -> u64;
}

/// Follows [`find_moves`], and finds the files that moved away from a path that has a new file, and
/// those that were moved and edited. Returns each new path with its old one, which it also fills in.
pub(crate) fn find_moves_by_content(
    edits: &mut Edits,
    contents: &impl EditContents,
) -> Result<Vec<(VaultPath, VaultPath)>> {
    let mut moves = displaced(edits, contents)?;
    moves.iter().for_each(|(to, from)| set_origin(edits, to, from));
    let left = unpaired(edits).filter(|(_, edit)| edit.after.is_none());
    let left =
        left.filter_map(|(path, edit)| Some((path.clone(), file(edit.before)?.shape.size())));
    let arrived = arrivals(edits).map(|(path, _)| (path.clone(), contents.size_after(path)));
    let pairs = similar::find(
        (left.collect(), |path| contents.before(path)),
        (arrived.collect(), |path| contents.after(path)),
    )?;
    for (from, to) in pairs {
        set_origin(edits, &to, &from);
        moves.push((to, from));
    }
    if !moves.is_empty() {
        find_moves(edits);
    }
    Ok(moves)
}

/// The files whose content went to a new path, while something unlike it took their place.
fn displaced(edits: &Edits, contents: &impl EditContents) -> Result<Vec<(VaultPath, VaultPath)>> {
    let (mut by_identity, mut by_content) = (HashMap::new(), HashMap::new());
    for (path, side) in arrivals(edits) {
        by_identity.extend(side.identity.map(|identity| (identity, path)));
        by_content.extend(side.shape.content.filter(|it| it.size > 0).map(|it| (it, path)));
    }
    let (mut moves, mut taken) = (Vec::new(), HashSet::new());
    for (path, edit) in unpaired(edits).filter(|(_, edit)| edit.from.is_none()) {
        let Some((before, after)) = file(edit.before).zip(file(edit.after)) else { continue };
        // A file that was rewritten in place has not gone anywhere, though it may have been copied.
        if before.identity.is_some() && before.identity == after.identity {
            continue;
        }
        let same_inode = before.identity.and_then(|identity| by_identity.get(&identity));
        let Some(&to) = same_inode.or_else(|| by_content.get(&before.shape.content?)) else {
            continue;
        };
        let is_backup =
            to.split().zip(path.split()).is_some_and(|(a, b)| is_backup_name(&a.1, &b.1));
        if !is_backup
            && !is_alike(&contents.before(path)?, &contents.after(path)?)
            && taken.insert(to)
        {
            moves.push((to.clone(), path.clone()));
        }
    }
    Ok(moves)
}

fn file(side: Option<EditSide>) -> Option<EditSide> {
    side.filter(|side| side.shape.kind == Kind::File)
}

/// The edits of paths that nothing has been found to move away from.
fn unpaired(edits: &Edits) -> impl Iterator<Item = (&VaultPath, &Edit)> {
    let taken: HashSet<_> = edits.values().filter_map(|edit| edit.from.as_ref()).collect();
    edits.iter().filter(move |(path, _)| !taken.contains(path))
}

fn arrivals(edits: &Edits) -> impl Iterator<Item = (&VaultPath, EditSide)> {
    let new = edits.iter().filter(|(_, edit)| edit.before.is_none() && edit.from.is_none());
    new.filter_map(|(path, edit)| Some((path, file(edit.after)?)))
}

fn set_origin(edits: &mut Edits, to: &VaultPath, from: &VaultPath) {
    edits.get_mut(to).into_iter().for_each(|edit| edit.from = Some(from.clone()));
}
