//! Finding the files that a branch took from git's work tree after its last import, and that git
//! has changed again since.

use super::repository::Repository;
use super::scratch::relative;
use super::tree::Listing;
use crate::base::model::VaultPath;

/// Limits on the search: how many commits back from `HEAD`, and how many of the promotion's files.
const MAX_COMMITS: usize = 100;
const MAX_FILES: usize = 1000;

/// Lists the files that differ between `import` and `promotion`, and whose promoted blob is in a
/// commit between `import` and `HEAD` but no longer in `HEAD`.
pub(super) fn outdated_files(
    repository: &Repository,
    import: gix::ObjectId,
    promotion: gix::ObjectId,
) -> Option<Vec<VaultPath>> {
    let head = repository.head().ok()?.filter(|head| *head != import)?;
    let first_parent = |commit: &gix::Commit<'_>| Some(commit.parent_ids().next()?.detach());
    let find = |id| repository.git.find_commit(id).ok();
    let line = std::iter::successors(find(head), |commit| find(first_parent(commit)?));
    let later = line.take_while(|commit| commit.id != import).take(MAX_COMMITS);
    let trees: Vec<_> = later.map(|commit| commit.tree().ok()).collect::<Option<_>>()?;
    let (at_head, earlier) = trees.split_first().filter(|(_, earlier)| !earlier.is_empty())?;
    repository.descends(head, import).ok().filter(|descends| *descends)?;

    let [before, after] = [import, promotion].map(|id| Listing::of(repository, Some(id)).ok());
    let (before, after) = (before?.items, after?.items);
    let changed =
        after.iter().filter(|(path, item)| !item.mode.is_tree() && before.get(*path) != Some(item));
    let outdated = changed.take(MAX_FILES).filter(|(path, item)| {
        let has_it = |tree: &gix::Tree<'_>| {
            let entry = tree.lookup_entry(relative(path).split(|byte| *byte == b'/'));
            entry.ok().flatten().is_some_and(|entry| entry.object_id() == item.id)
        };
        !has_it(at_head) && earlier.iter().any(has_it)
    });
    Some(outdated.map(|(path, _)| path.clone()).collect())
}
