//! A branch as a git commit, on a ref of its own.

use std::collections::BTreeSet;
use std::path::Path;

use gix::actor::{Signature, SignatureRef};
use gix::objs::tree::EntryKind;
use gix::refs::transaction::{PreviousValue, RefEdit};
use gix::refs::{FullName, Target};

use super::links::{self, Link, Links};
use super::repository::{ObjectId, Repository};
use super::selection::Selection;
use super::tree::{self, Item, Items, Listing};
use crate::mirror::paths_apart;
use crate::model::{Kind, VaultPath};
use crate::view::{Node, View};
use crate::{Error, Result, Skipped, Vault};

/// A branch as a git commit.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Promotion {
    /// `refs/vfs/heads/` and the branch's name.
    pub reference: String,
    /// The commit that the reference names now.
    pub commit: ObjectId,
    /// Its tree.
    pub tree: ObjectId,
    /// Whether it is new. If the previous promotion has the same tree, none is made.
    pub is_new: bool,
    /// Whether its parent is `HEAD`, for want of an import or an earlier promotion. It then undoes
    /// whatever `HEAD` has and the branch lacks.
    pub follows_head: bool,
    /// What has a name that git does not allow.
    pub skipped: Vec<Skipped>,
}

/// Where a promotion goes in git's history.
struct Ancestry {
    previous: Option<gix::ObjectId>,
    parents: Vec<gix::ObjectId>,
    /// The parent that says what git tracks.
    base: Option<gix::ObjectId>,
    /// When the branch was in step with that.
    link: Option<Link>,
    follows_head: bool,
}

impl Vault {
    /// Writes this branch as a commit on `refs/vfs/heads/<branch>`, with this handle's
    /// [message](Self::with_message). It touches no work tree, index or other ref.
    ///
    /// The parent is the previous promotion, else the commit that the branch was imported from,
    /// else `HEAD`. What a `.gitignore` matches stays out unless that parent has it, and the
    /// parent's submodules stay in.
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
        let ancestry = Ancestry::of(&view, &repository, &reference)?;
        let (tree, skipped) = write_tree(&view, &repository, &ancestry)?;

        let unchanged = match (ancestry.previous, ancestry.parents.len()) {
            (Some(previous), 1) if repository.tree_of(previous)? == tree => Some(previous),
            _ => None,
        };
        let commit = match unchanged {
            Some(previous) => previous,
            None => write_commit(&view, &repository, name, &ancestry, (tree, message))?,
        };
        // The promotion stands. Without this row, the next one has more to hash.
        let _ = links::record_promotion(&view, commit);
        let (commit, tree) = (ObjectId(commit), ObjectId(tree));
        let (is_new, follows_head) = (unchanged.is_none(), ancestry.follows_head);
        Ok(Promotion { reference, commit, tree, is_new, follows_head, skipped })
    }
}

impl Ancestry {
    /// The reference itself says what the previous promotion is, so no commit is ever dropped from it.
    fn of(view: &View, repository: &Repository, reference: &str) -> Result<Self> {
        let found = repository.git.try_find_reference(reference);
        let found = found.map_err(repository.shared.failure())?;
        let previous = found.filter(|found| found.name().as_bstr() == reference).map(|found| {
            let problem = || repository.shared.problem(format!("{reference} is a symbolic ref"));
            found.try_id().map(gix::Id::detach).ok_or_else(problem)
        });
        let (previous, links) = (previous.transpose()?, Links::of(view, repository)?);
        let mut parents = Vec::from_iter(previous);
        match (previous, links.import) {
            // Git has to know that what a later import brought is not the branch's own work.
            (Some(previous), Some(import)) if !repository.descends(previous, import.commit)? => {
                parents.push(import.commit);
            }
            (None, Some(import)) => parents.push(import.commit),
            (None, None) => parents.extend(repository.head()?),
            (Some(_), _) => {}
        }
        // After an import of an older commit, that says what git tracks, though it is no parent.
        let import_is_latest = links.import.filter(|_| links.promotion.is_none());
        let base = import_is_latest.map(|link| link.commit).or(parents.last().copied());
        let mut known = links.promotion.into_iter().chain(links.import);
        let link = known.find(|link| Some(link.commit) == base);
        let follows_head = previous.is_none() && links.import.is_none() && base.is_some();
        Ok(Self { previous, parents, base, link, follows_head })
    }
}

fn write_tree(
    view: &View,
    repository: &Repository,
    ancestry: &Ancestry,
) -> Result<(gix::ObjectId, Vec<Skipped>)> {
    let tracked = Listing::of(repository, ancestry.base)?;
    let then = ancestry.link.map(|link| view.at_commit(link.seq)).transpose()?;
    let edited = then.as_ref().map(|then| paths_apart(then, view)).transpose()?;
    let Selection { files, kept, mut skipped, .. } =
        Selection::of(view, (repository, &tracked), then.as_ref())?;

    let (mut leaves, mut unknown) = (kept, Vec::new());
    for file in files.values() {
        match unchanged_blob(file, &tracked.items, edited.as_ref()) {
            Some(id) => drop(leaves.insert(file.path.clone(), item(file, id, &tracked.items))),
            None => unknown.push(file),
        }
    }
    let ids = super::blobs::write(&repository.shared, view, &unknown)?;
    for (file, id) in unknown.into_iter().zip(ids) {
        leaves.insert(file.path.clone(), item(file, id, &tracked.items));
    }
    skipped.sort();
    Ok((tree::write(repository, leaves, &tracked.items)?, skipped))
}

fn unchanged_blob(
    file: &Node,
    tracked: &Items,
    edited: Option<&BTreeSet<VaultPath>>,
) -> Option<gix::ObjectId> {
    let old = tracked.get(&file.path).filter(|old| old.mode.is_blob())?;
    (file.record.kind == Kind::File && !edited?.contains(&file.path)).then_some(old.id)
}

/// Early versions of git wrote modes such as 100664, which stay while they mean the same.
fn item(file: &Node, id: gix::ObjectId, tracked: &Items) -> Item {
    let kind = match file.record.kind {
        Kind::Symlink => EntryKind::Link,
        _ if file.record.mode & 0o100 != 0 => EntryKind::BlobExecutable,
        _ => EntryKind::Blob,
    };
    let old = tracked.get(&file.path).map(|old| old.mode).filter(|mode| mode.kind() == kind);
    Item { mode: old.unwrap_or(kind.into()), id }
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
    let expected = ancestry.previous.map_or(PreviousValue::MustNotExist, |previous| {
        PreviousValue::MustExistAndMatch(Target::Object(previous))
    });
    let (edit, mut time) = (RefEdit::update(reference, id, expected, "vfs"), Default::default());
    git.edit_references_as([edit], Some(committer.to_ref(&mut time))).map_err(&failure)?;
    Ok(id)
}

/// Who git is set up to name, else the vault's actor.
fn signature(configured: Option<SignatureRef<'_>>, actor: Option<&str>) -> Signature {
    configured.map(Signature::from).unwrap_or_else(|| {
        let name = actor.unwrap_or_default().replace(['<', '>', '\n'], "");
        let name = Some(name.trim()).filter(|name| !name.is_empty()).unwrap_or("vfs");
        let time = gix::date::Time::now_local_or_utc();
        Signature { name: name.into(), email: "vfs@localhost".into(), time }
    })
}
