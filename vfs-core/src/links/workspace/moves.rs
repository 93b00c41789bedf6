//! Finding where the directory and the branch have moved the files that both have changed.

use std::collections::{HashMap, HashSet};

use super::overlap::{Clashes, Paths};
use super::survey::Survey;
use crate::Result;
use crate::base::model::{Content, VaultPath};
use crate::read::view::{PathCache, View};
use crate::write::intake::identity::start_of;
use crate::write::intake::{self, ExactPaths, similar};

/// Finds where each side has the entry of each clash. A move is followed only to a path that the
/// other side has left alone.
pub(super) fn follow_moves(survey: &Survey, view: &View, clashes: &Clashes) -> Result<Vec<Paths>> {
    let moves = survey.edits().into_iter().filter_map(|(to, edit)| Some((edit.from?, to)));
    let our_moves: HashMap<_, _> = moves.filter(|(_, to)| !clashes.contains_key(to)).collect();
    let is_file = |path: &VaultPath| survey.manifest.get(path).is_some_and(|it| !it.shape.is_dir());
    let gone = clashes
        .keys()
        .filter(|path| is_file(path) && matches!(survey.incoming.get(path), Some(None)));
    let mut their_moves = moves_by_id(survey, view, gone.clone())?;
    add_moves_by_content(survey, view, gone, &mut their_moves)?;
    let paths = clashes.iter().map(|(path, (_, theirs))| Paths {
        base: path.clone(),
        ours: our_moves.get(path).filter(|_| is_file(path)).unwrap_or(path).clone(),
        theirs: their_moves.get(path).unwrap_or(theirs).clone(),
    });
    Ok(paths.collect())
}

/// Where the branch has the entries that it had at `gone`.
pub(super) fn moves_by_id<'a>(
    survey: &Survey,
    view: &View,
    gone: impl Iterator<Item = &'a VaultPath>,
) -> Result<HashMap<&'a VaultPath, VaultPath>> {
    let (mut gone, mut moves) = (gone.peekable(), HashMap::new());
    let Some(seq) = survey.last_agreed.filter(|_| gone.peek().is_some()) else { return Ok(moves) };
    let then = view.at_commit(seq)?;
    let (mut old_paths, mut new_paths) = (ExactPaths::new(&then), PathCache::new(&view.point));
    for path in gone {
        let now = old_paths.get(path)?.map(|(id, _)| new_paths.node(id)).transpose()?.flatten();
        let now = now.filter(|now| arrival(survey, &now.path).is_some());
        moves.extend(now.map(|now| (path, now.path)));
    }
    Ok(moves)
}

fn add_moves_by_content<'a>(
    survey: &Survey,
    view: &View,
    gone: impl Iterator<Item = &'a VaultPath>,
    moves: &mut HashMap<&'a VaultPath, VaultPath>,
) -> Result<()> {
    let old = gone.filter(|path| !moves.contains_key(path));
    let old = old.filter_map(|path| Some((path, survey.manifest.get(path)?.shape.content?)));
    let taken: HashSet<_> = moves.values().collect();
    let new = survey.incoming.keys().filter(|path| !taken.contains(path));
    let new = new.filter_map(|path| Some((path, arrival(survey, path)?)));
    let objects = view.objects();
    let read = |(_, content): &(&VaultPath, Content)| start_of(&objects, Some(*content));
    let pairs = similar::find(
        (old.map(|file| (file, file.1.size)).collect(), read),
        (new.map(|file| (file, file.1.size)).collect(), read),
    )?;
    moves.extend(pairs.into_iter().map(|((from, _), (to, _))| (from, to.clone())));
    Ok(())
}

/// The content of the file that the branch has added at `path`, if the directory has room for it.
fn arrival(survey: &Survey, path: &VaultPath) -> Option<Content> {
    let is_free = survey.manifest.get(path).is_none()
        && !survey.local.contains_key(path)
        && !intake::above(path).any(|dir| survey.is_local_file(&dir));
    survey.incoming.get(path)?.filter(|_| is_free)?.shape.content
}
