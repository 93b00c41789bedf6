//! Selecting what goes into a promotion: the branch's files that are not ignored, plus the entries
//! that only git has, such as submodules.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io::Cursor;

use super::checkout::WorkTreeState;
use super::repository::Repository;
use super::tree::{self, Items, Listing};
use super::{attributes, blobs, submodules};
use crate::base::gitignore::{self, IgnoreRules, TreeRules};
use crate::base::model::{FileId, Kind, VaultPath};
use crate::read::view::{Children, Node, View};
use crate::storage::rows::schema::TRASH;
use crate::write::intake::{ExactPaths, above, below, is_reserved};
use crate::{Result, Skipped};

#[derive(Default)]
pub(super) struct Selection {
    /// The branch's files and symlinks.
    pub files: BTreeMap<VaultPath, Node>,
    /// The entries that are carried over unchanged from git's tree.
    pub kept: Items,
    /// Whether `kept` includes a file that the branch has removed.
    pub keeps_removed: bool,
    /// What git would refuse, and what belongs to another repository.
    pub skipped: Vec<Skipped>,
    /// What a `.gitignore` keeps out. A directory stands for all that is in it.
    pub ignored: Vec<VaultPath>,
    /// The empty directories that git does not have.
    pub empty_directories: Vec<VaultPath>,
    /// Every `.gitattributes` file. Git obeys one even if it is ignored.
    pub attribute_files: Vec<Node>,
    /// For each directory that was listed, the rules inside it, or `None` if it is itself ignored.
    rules: HashMap<VaultPath, Option<IgnoreRules>>,
}

impl Selection {
    /// `tracked` is the commit that the promotion builds on. `then` is the branch as it was when it
    /// last matched that commit.
    pub(super) fn of(
        view: &View,
        (repository, tracked): (&Repository, &Listing),
        checkout: &WorkTreeState<'_>,
        then: Option<&View>,
    ) -> Result<Self> {
        let root = VaultPath::root();
        let mut selection = Self::below(view, (FileId::ROOT, &root), tracked)?;
        let is_lacking = |(path, item): (_, &tree::Item)| {
            !item.mode.is_tree() && !selection.files.contains_key(path)
        };
        let needs_trash = tracked.items.iter().chain(&tracked.git_only).any(is_lacking);
        let trash = if needs_trash { trashed_paths(view)? } else { HashSet::new() };
        selection.keep((repository, tracked), checkout, (then, &trash))?;
        selection.skipped.extend(submodules::changes(view, (repository, &root), tracked, &trash)?);
        let unsafe_entries =
            tracked.skipped.iter().filter(|it| !tracked.git_only.contains_key(&it.path));
        selection.skipped.extend(unsafe_entries.cloned());
        let kept = &selection.kept;
        selection
            .empty_directories
            .retain(|dir| !kept.contains_key(dir) && below(kept, dir).next().is_none());
        Ok(selection)
    }

    /// Selects the branch's files under the directory `top`, which is the top of the repository or
    /// of a submodule.
    pub(super) fn below(
        view: &View,
        (id, top): (FileId, &VaultPath),
        tracked: &Listing,
    ) -> Result<Self> {
        let mut selection = Self::default();
        let mut dirs = vec![(id, top.clone(), Some(IgnoreRules::default()))];
        while let Some((id, dir, outer)) = dirs.pop() {
            let children: Vec<_> =
                Children::new(&view.point, id, dir.clone()).collect::<Result<_>>()?;
            let rules = outer.map(|outer| inside(view, &outer, &dir, &children)).transpose()?;
            selection.attribute_files.extend(file_named(&children, attributes::FILE_NAME).cloned());
            if children.is_empty() && dir != *top {
                selection.empty_directories.push(dir.clone());
            }
            for node in children {
                let (name, is_dir) = (node.record.name.as_bytes(), node.record.is_dir());
                let is_ignored = || is_matched(rules.as_ref(), &node.path, is_dir);
                let is_tracked =
                    tracked.items.get(&node.path).is_some_and(|it| it.mode.is_tree() == is_dir);
                let is_git_dir = name.eq_ignore_ascii_case(b".git");
                if (name == b".git" && dir == *top)
                    || (is_reserved(name) && !is_git_dir)
                    || (is_dir && tracked.git_only.contains_key(&node.path))
                {
                    continue;
                }
                let refusal = match name {
                    b".git" => Some("it belongs to a nested repository, and git cannot hold it"),
                    _ if node.record.kind.is_special() => {
                        Some("git cannot hold a FIFO, a socket or a device")
                    }
                    _ => tree::refusal(name, node.record.kind == Kind::Symlink),
                };
                if !is_tracked && is_ignored() {
                    selection.ignored.push(node.path);
                } else if let Some(reason) = refusal {
                    let reason = reason.into();
                    selection.skipped.push(Skipped { path: node.path, host_path: None, reason });
                } else if is_dir {
                    let rules = rules.clone().filter(|_| !is_ignored());
                    dirs.push((node.id, node.path, rules));
                } else {
                    selection.files.insert(node.path.clone(), node);
                }
            }
            selection.rules.insert(dir, rules);
        }
        Ok(selection)
    }

    /// Fills `kept` with the tracked entries that the branch lacks but has not deliberately
    /// removed.
    fn keep(
        &mut self,
        (repository, tracked): (&Repository, &Listing),
        checkout: &WorkTreeState<'_>,
        (then, trash): (Option<&View>, &HashSet<Vec<u8>>),
    ) -> Result<()> {
        let mut kept = tracked.git_only.clone();
        let mut then = then.map(ExactPaths::new);
        // A `.gitignore` that matches itself never reaches the branch, so the rules in git's tree
        // count too.
        let mut in_git = TreeRules::default();
        let open = |path: &VaultPath| {
            let Some(file) = tracked.items.get(path).filter(|file| file.mode.is_blob()) else {
                return Ok(None);
            };
            Ok(repository.small_blob(file.id, gitignore::MAX_FILE_LEN)?.map(Cursor::new))
        };
        for (path, item) in &tracked.items {
            let is_replaced = || {
                self.rules.contains_key(path)
                    || above(path).any(|dir| self.files.contains_key(&dir))
            };
            if item.mode.is_tree() || self.files.contains_key(path) || is_replaced() {
                continue;
            }
            // A workspace commits no ignored file, even one that git tracks, and a sparse checkout
            // lacks other files. So a missing file counts as removed only if the branch once had
            // it.
            let had = then.as_mut().map(|then| then.get(path)).transpose()?.flatten();
            let is_removed = had.is_some() || trash.contains(path.as_bytes());
            if checkout.leaves_out(path) {
                // To a workspace, narrowing the checkout looks just like removing the files.
                if is_removed {
                    let reason = "it stays in git, since it is outside the sparse checkout".into();
                    self.skipped.push(Skipped { path: path.clone(), host_path: None, reason });
                    self.keeps_removed = true;
                }
            } else if is_removed
                || !(then.is_some()
                    || self.is_ignored(path)
                    || in_git.matches(path, false, open)?)
            {
                continue;
            }
            kept.insert(path.clone(), *item);
        }
        // Git does not create empty trees, but keeps any that a commit already has.
        let is_empty_tree = |path: &VaultPath| {
            self.rules.contains_key(path) && below(&self.files, path).next().is_none()
        };
        let empty =
            tracked.items.iter().filter(|(path, it)| it.id.is_empty_tree() && is_empty_tree(path));
        kept.extend(empty.map(|(path, item)| (path.clone(), *item)));
        kept.retain(|path, _| {
            !self.files.contains_key(path) && above(path).all(|dir| !self.files.contains_key(&dir))
        });
        self.kept = kept;
        Ok(())
    }

    /// Whether the branch's rules ignore a file that the branch lacks. Its directories may be
    /// missing too.
    fn is_ignored(&self, path: &VaultPath) -> bool {
        let mut steps = vec![(path.clone(), false)];
        for dir in above(path).chain([VaultPath::root()]) {
            if let Some(rules) = self.rules.get(&dir) {
                return steps
                    .iter()
                    .any(|(path, is_dir)| is_matched(rules.as_ref(), path, *is_dir));
            }
            steps.push((dir, true));
        }
        false
    }
}

fn is_matched(rules: Option<&IgnoreRules>, path: &VaultPath, is_dir: bool) -> bool {
    rules.is_none_or(|rules| rules.matches(&path.as_bytes()[1..], is_dir))
}

fn inside(
    view: &View,
    outer: &IgnoreRules,
    dir: &VaultPath,
    nodes: &[Node],
) -> Result<IgnoreRules> {
    let Some(file) = file_named(nodes, gitignore::FILE_NAME) else { return Ok(outer.clone()) };
    Ok(outer.with_file(blobs::open(view, file)?, &dir.as_bytes()[1..])?)
}

/// Finds a regular file by name. Git does not follow a symlink to a `.gitignore` or
/// `.gitattributes`.
fn file_named<'a>(nodes: &'a [Node], name: &str) -> Option<&'a Node> {
    nodes
        .iter()
        .find(|it| it.record.kind == Kind::File && it.record.name.as_bytes() == name.as_bytes())
}

fn trashed_paths(view: &View) -> Result<HashSet<Vec<u8>>> {
    view.point.rows(&TRASH, &()).map(|row| Ok(row?.1.path)).collect()
}
