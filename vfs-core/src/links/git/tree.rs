//! Converting between git's nested trees and a flat map of paths. The names in a tree are
//! untrusted.

use std::collections::BTreeMap;

use gix::bstr::ByteSlice;
use gix::objs::tree::{Entry, EntryKind, EntryMode};
use gix::objs::{Tree, TreeRefIter};
use gix::validate::path::component;

use super::repository::Repository;
use crate::base::model::{Kind, Name, VaultPath};
use crate::write::intake::is_reserved;
use crate::{Result, Skipped};

/// Guards against a "git bomb": a few small trees that refer to each other many times can expand to
/// billions of paths.
const MAX_ENTRIES: usize = 10_000_000;

/// One entry of a git tree.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Item {
    pub mode: EntryMode,
    pub id: gix::ObjectId,
}

impl Item {
    /// The kind of entry that a vault stores this as, or `None` for a submodule.
    pub(super) fn kind(&self) -> Option<Kind> {
        match self.mode.kind() {
            EntryKind::Tree => Some(Kind::Directory),
            EntryKind::Blob | EntryKind::BlobExecutable => Some(Kind::File),
            EntryKind::Link => Some(Kind::Symlink),
            EntryKind::Commit => None,
        }
    }
}

pub(super) type Items = BTreeMap<VaultPath, Item>;

/// A commit's tree.
#[derive(Default)]
pub(super) struct Listing {
    /// The entries that a branch can hold.
    pub items: Items,
    /// The entries that git can hold but a branch cannot: submodules, and workspace markers.
    pub git_only: Items,
    /// A report for each entry in `git_only`, and for each that git itself would not check out.
    pub skipped: Vec<Skipped>,
}

impl Listing {
    /// Lists a commit's tree without reading any blob. Without a commit, the listing is empty.
    pub(super) fn of(repository: &Repository, commit: Option<gix::ObjectId>) -> Result<Self> {
        Self::under(repository, commit, &VaultPath::root())
    }

    /// Like [`of`](Self::of), with every path placed under `top`, as for a submodule.
    pub(super) fn under(
        repository: &Repository,
        commit: Option<gix::ObjectId>,
        top: &VaultPath,
    ) -> Result<Self> {
        let (mut listing, failure) = (Self::default(), repository.shared.failure());
        let tree = commit.map(|commit| repository.tree_of(commit)).transpose()?;
        let mut trees = Vec::from_iter(tree.map(|id| (top.clone(), id)));
        let mut count = 0;
        while let Some((dir, id)) = trees.pop() {
            repository.fetch_missing([id])?;
            let tree = repository.git.find_tree(id).map_err(&failure)?;
            for entry in TreeRefIter::from_bytes(&tree.data, id.kind()) {
                let entry = entry.map_err(|error| {
                    repository.shared.problem(format!("its tree {id} cannot be read: {error}"))
                })?;
                let item = Item { mode: entry.mode, id: entry.oid.to_owned() };
                let path = listing.add(&dir, entry.filename, item);
                trees.extend(path.filter(|_| item.mode.is_tree()).map(|path| (path, item.id)));
                count += 1;
                if count > MAX_ENTRIES {
                    let problem = "the commit has more entries than the limit of ten million";
                    return Err(repository.shared.problem(problem));
                }
            }
        }
        Ok(listing)
    }

    pub(super) fn submodules(&self) -> impl Iterator<Item = (&VaultPath, &Item)> {
        self.git_only.iter().filter(|(_, item)| item.kind().is_none())
    }

    /// Adds one tree entry. Returns its path if a branch can hold it.
    fn add(&mut self, dir: &VaultPath, name: &[u8], item: Item) -> Option<VaultPath> {
        let path = match check(dir, name, item.mode.is_link()) {
            Ok(path) => path,
            Err(reason) => {
                let reason = format!("its entry `{}` is left out: {reason}", name.as_bstr());
                return self.skip(dir.clone(), reason);
            }
        };
        let reason = if self.items.contains_key(&path) || self.git_only.contains_key(&path) {
            return self.skip(path, "the tree has this name a second time".into());
        } else if is_reserved(name) {
            "that name is kept for a workspace's marker".into()
        } else if item.kind().is_none() {
            format!("it is a submodule, at commit {}", item.id)
        } else {
            self.items.insert(path.clone(), item);
            return Some(path);
        };
        self.git_only.insert(path.clone(), item);
        self.skip(path, reason)
    }

    fn skip(&mut self, path: VaultPath, reason: String) -> Option<VaultPath> {
        self.skipped.push(Skipped { path, host_path: None, reason });
        None
    }
}

fn check(dir: &VaultPath, name: &[u8], is_link: bool) -> Result<VaultPath, &'static str> {
    refusal(name, is_link).map_or(Ok(()), Err)?;
    if dir.as_bytes().len() + name.len() >= VaultPath::MAX_LEN {
        return Err("its path is longer than the limit of 16 KiB");
    }
    Ok(dir.child(&Name::new(name)?))
}

/// The reason why `git fsck --strict` would reject a name, if any. Its rules are the same on every
/// system.
pub(super) fn refusal(name: &[u8], is_link: bool) -> Option<&'static str> {
    let options = component::Options { protect_windows: false, ..Default::default() };
    let mode = is_link.then_some(component::Mode::Symlink);
    // On Windows a backslash ends a name, so git looks at each part.
    let parts =
        name.split(|&byte| byte == b'\\').filter(|part| !matches!(*part, b"" | b"." | b".."));
    let mut errors = [name]
        .into_iter()
        .chain(parts)
        .filter_map(|it| component(it.as_bstr(), mode, options).err());
    errors.next().map(|error| match error {
        component::Error::DotGitDir => "some file system would take that name for `.git`",
        component::Error::SymlinkedGitModules => "git does not allow a symlink of that name",
        _ => "git does not allow that name",
    })
}

/// Writes the trees that hold `leaves`, and returns the root tree's id. A directory that is also in
/// `like` keeps its mode exactly as written there, so that an unchanged tree keeps its id.
pub(super) fn write(repository: &Repository, leaves: Items, like: &Items) -> Result<gix::ObjectId> {
    let mut trees = BTreeMap::from([(VaultPath::root(), Vec::new())]);
    let place = |trees: &mut BTreeMap<_, Vec<_>>, path: &VaultPath, item: Item| {
        if let Some((dir, name)) = path.split() {
            let entry = Entry { mode: item.mode, filename: name.as_bytes().into(), oid: item.id };
            trees.entry(dir).or_default().push(entry);
        }
    };
    leaves.into_iter().for_each(|(path, item)| place(&mut trees, &path, item));
    let mut last = gix::ObjectId::empty_tree(repository.git.object_hash());
    // A directory's path sorts before all that is in it.
    while let Some((dir, mut entries)) = trees.pop_last() {
        entries.sort();
        let written = repository.git.write_object(Tree { entries });
        last = written.map_err(repository.shared.failure())?.detach();
        let old = like.get(&dir).map(|item| item.mode).filter(EntryMode::is_tree);
        place(&mut trees, &dir, Item { mode: old.unwrap_or(EntryKind::Tree.into()), id: last });
    }
    Ok(last)
}
