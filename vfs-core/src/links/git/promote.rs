//! Promotion: writing a branch as a git commit, on a ref of its own.

use std::collections::BTreeSet;
use std::path::Path;

use gix::actor::{Signature, SignatureRef};
use gix::refs::FullName;

use super::checkout::WorkTreeState;
use super::leaves::Comparison;
use super::links::{self, GitLink, GitLinks};
use super::outdated::outdated_files;
use super::repository::{ObjectId, Repository};
use super::selection::Selection;
use super::tree::{self, Listing};
use super::unfiltered;
use crate::read::view::View;
use crate::write::intake::differing_paths;
use crate::{Error, Result, Skipped, Vault, VaultPath};

/// The result of writing a branch as a git commit.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Promotion {
    /// `refs/vfs/heads/` and the branch's name.
    pub reference: String,
    /// The commit that the reference names now.
    pub commit: ObjectId,
    /// Its tree.
    pub tree: ObjectId,
    /// Whether a new commit was made. None is made if the previous promotion has the same tree.
    pub is_new: bool,
    /// Whether the commit's parent is `HEAD`, because there was no import and no earlier promotion.
    /// The commit then undoes whatever `HEAD` has and the branch lacks.
    pub follows_head: bool,
    /// Whether the commit builds on an earlier promotion that this branch is not known to have
    /// made, such as a promotion of a removed branch with the same name.
    pub follows_stranger: bool,
    /// The files whose content the branch took from a git commit later than its last import, and
    /// that git has changed again since. Git sees that older content as the branch's own work, so a
    /// merge may undo git's newer change.
    pub outdated: Vec<VaultPath>,
    /// What could not be promoted: a file that git cannot convert, a change inside a submodule or
    /// outside a sparse checkout, or a name that git does not allow.
    pub skipped: Vec<Skipped>,
    /// What a `.gitignore` kept out. A directory stands for all that is in it.
    pub ignored: Vec<VaultPath>,
    /// The directories that were left out because git does not track empty directories.
    pub empty_directories: Vec<VaultPath>,
    /// The files that the previous promotion stored without Git LFS or git-crypt, although their
    /// attributes ask for that filter. The new commit does not keep those blobs, but the previous
    /// promotion is still in its history.
    pub unfiltered_in_history: Vec<VaultPath>,
}

/// Where a promotion goes in git's history.
struct Ancestry {
    previous: Option<gix::ObjectId>,
    parents: Vec<gix::ObjectId>,
    /// The commit whose tree says which files git tracks. It is usually the last parent.
    base: Option<gix::ObjectId>,
    /// The link to `base`, which gives the seq at which the branch matched that commit.
    link: Option<GitLink>,
    follows_head: bool,
}

impl Vault {
    /// Writes this branch as a commit on `refs/vfs/heads/<branch>`, with this handle's
    /// [message](Self::with_message). It touches no work tree, index or other ref.
    ///
    /// The parent is the previous promotion, else the commit that the branch was imported from,
    /// else `HEAD`. Files that a `.gitignore` matches are left out unless that parent tracks them.
    /// The parent's submodules are kept.
    ///
    /// A file that nobody edited keeps its blob. An edited file is converted as `git add` would
    /// convert it, which runs the repository's filters, or else is [skipped](Promotion::skipped).
    /// If a file that used to pass through a filter would now be stored without it, the promotion
    /// fails and names the file.
    pub fn promote_git(&self, repository: impl AsRef<Path>) -> Result<Promotion> {
        let view = self.view()?;
        let branch = view.branch_name(view.branch)?;
        let reference = format!("refs/vfs/heads/{branch}");
        let name = FullName::try_from(reference.as_str()).map_err(|_| Error::InvalidName {
            what: "git reference",
            name: reference.clone(),
            reason: "git forbids spaces, `..`, `~^:?*[\\` and some other spellings in one",
        })?;
        let message = match self.context.message.as_deref().map(str::trim_end) {
            Some(text) if text.contains('\0') => {
                return Err(Error::InvalidInput("a git commit's message cannot hold a NUL".into()));
            }
            Some(text) if !text.is_empty() => format!("{text}\n"),
            _ => format!("Promote {branch} at commit {} of its vault\n", view.seq()?),
        };
        let repository = Repository::open(repository.as_ref())?;
        let links = GitLinks::of(&view, &repository)?;
        let ancestry = Ancestry::of(&repository, &links, &name)?;
        let is_stranger = |previous| links::is_known_promotion(&view, previous).map(|known| !known);
        let follows_stranger = ancestry.previous.map_or(Ok(false), is_stranger)?;
        let WrittenTree { id: tree, selection, unfiltered, is_complete } =
            write_tree(&view, &repository, &links, &ancestry)?;

        let unchanged = match (ancestry.previous, ancestry.parents.len()) {
            (Some(previous), 1) if repository.tree_of(previous)? == tree => Some(previous),
            _ => None,
        };
        let commit = match unchanged {
            Some(previous) => previous,
            None => write_commit(&view, &repository, name, &ancestry, (tree, message))?,
        };
        // A link row claims that the commit matches the branch, so the next promotion would never
        // retry a change that was held back. If the row cannot be written, this promotion is still
        // valid, and the next one only has more files to hash.
        if is_complete {
            let _ = links::record_promotion(&view, commit);
        }
        let outdated = match (ancestry.previous, links.import) {
            // This list is only a warning, so a failure to compute it is ignored.
            (None, Some(import)) => {
                outdated_files(&repository, import.commit, commit).unwrap_or_default()
            }
            _ => Vec::new(),
        };
        let Selection { mut skipped, mut ignored, mut empty_directories, .. } = selection;
        skipped.sort();
        ignored.sort();
        empty_directories.sort();
        let (commit, tree) = (ObjectId(commit), ObjectId(tree));
        let (is_new, follows_head) = (unchanged.is_none(), ancestry.follows_head);
        Ok(Promotion {
            reference,
            commit,
            tree,
            is_new,
            follows_head,
            follows_stranger,
            outdated,
            skipped,
            ignored,
            empty_directories,
            unfiltered_in_history: unfiltered.into_iter().collect(),
        })
    }
}

impl Ancestry {
    /// Chooses the parents. The previous promotion is read from the ref, not from the vault, so no
    /// commit is ever dropped from the ref's history.
    fn of(repository: &Repository, links: &GitLinks, reference: &FullName) -> Result<Self> {
        let previous = repository.target_of(reference)?;
        let mut parents = Vec::from_iter(previous);
        match (previous, links.import) {
            // Make a later import a second parent, so that git does not take its changes for the
            // branch's own.
            (Some(previous), Some(import)) if !repository.descends(previous, import.commit)? => {
                parents.push(import.commit);
            }
            (None, Some(import)) => parents.push(import.commit),
            (None, None) => parents.extend(repository.head()?),
            (Some(_), _) => {}
        }
        // If the import is newer than the last promotion, its commit says what git tracks. That
        // holds even for an import of an older commit, which is not a parent.
        let import_is_latest = links.import.filter(|_| links.promotion.is_none());
        let base = import_is_latest.map(|link| link.commit).or(parents.last().copied());
        let mut known = links.promotion.into_iter().chain(links.import);
        let link = known.find(|link| Some(link.commit) == base);
        let follows_head = previous.is_none() && links.import.is_none() && base.is_some();
        Ok(Self { previous, parents, base, link, follows_head })
    }
}

struct WrittenTree {
    id: gix::ObjectId,
    selection: Selection,
    unfiltered: BTreeSet<VaultPath>,
    /// Whether the tree has all the branch's changes, with none held back.
    is_complete: bool,
}

fn write_tree(
    view: &View,
    repository: &Repository,
    links: &GitLinks,
    ancestry: &Ancestry,
) -> Result<WrittenTree> {
    let (listing, checkout) =
        (Listing::of(repository, ancestry.base)?, &WorkTreeState::of(repository)?);
    let then = ancestry.link.map(|link| view.at_commit(link.seq)).transpose()?;
    let mut edited = then.as_ref().map(|then| differing_paths(then, view)).transpose()?;
    let mut selection = Selection::of(view, (repository, &listing), checkout, then.as_ref())?;
    let (mut tracked, mut unfiltered) = (listing.items, BTreeSet::new());
    if ancestry.previous.is_some() && ancestry.previous == ancestry.base {
        let imported = links.import.map(|link| link.commit);
        let original = Listing::of(repository, imported.or_else(|| repository.head().ok()?))?.items;
        let comparison = Comparison {
            view,
            repository,
            checkout,
            links,
            selection: &selection,
            tracked: &tracked,
        };
        unfiltered = unfiltered::find(&comparison, &original)?;
        // These are promoted as if for the first time.
        for path in &unfiltered {
            tracked.remove(path);
            tracked.extend(original.get(path).map(|item| (path.clone(), *item)));
            edited.iter_mut().for_each(|edited| edited.extend([path.clone()]));
        }
    }
    let comparison =
        Comparison { view, repository, checkout, links, selection: &selection, tracked: &tracked };
    let (mut leaves, refused) = comparison.leaves(edited.as_ref())?;
    leaves.append(&mut selection.kept);
    let is_complete = refused.is_empty() && !selection.keeps_removed;
    selection.skipped.extend(refused);
    let id = tree::write(repository, leaves, &tracked)?;
    Ok(WrittenTree { id, selection, unfiltered, is_complete })
}

fn write_commit(
    view: &View,
    repository: &Repository,
    reference: FullName,
    ancestry: &Ancestry,
    (tree, message): (gix::ObjectId, String),
) -> Result<gix::ObjectId> {
    let (git, failure) = (&repository.git, repository.shared.failure());
    let actor = view.store.config.actor.as_deref();
    let committer = signature(git.committer().transpose().map_err(&failure)?, actor);
    let commit = gix::objs::Commit {
        tree,
        parents: ancestry.parents.iter().copied().collect(),
        author: signature(git.author().transpose().map_err(&failure)?, actor),
        committer: committer.clone(),
        encoding: None,
        message: message.into(),
        extra_headers: Vec::new(),
    };
    let id = git.write_object(commit).map_err(&failure)?.detach();
    repository.move_ref(reference, (ancestry.previous, id), &committer)?;
    Ok(id)
}

/// The identity that git is configured with, or else the vault's actor.
fn signature(configured: Option<SignatureRef<'_>>, actor: Option<&str>) -> Signature {
    configured.map(Signature::from).unwrap_or_else(|| {
        let name = actor.unwrap_or_default().replace(['<', '>', '\n'], "");
        let name = Some(name.trim()).filter(|name| !name.is_empty()).unwrap_or("vfs");
        let time = gix::date::Time::now_local_or_utc();
        Signature { name: name.into(), email: "vfs@localhost".into(), time }
    })
}
