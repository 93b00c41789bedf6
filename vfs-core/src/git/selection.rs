//! What goes into a promotion: the branch, less what is ignored, and with what only git can hold.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::io::Cursor;

use super::repository::Repository;
use super::tree::{self, Items, Listing};
use crate::gitignore::{self, IgnoreRules, TreeRules};
use crate::mirror::{ExactPaths, above, is_reserved};
use crate::model::{FileId, Kind, VaultPath};
use crate::store::schema::TRASH;
use crate::view::{Children, FileReader, Node, View};
use crate::{Result, Skipped};

#[derive(Default)]
pub(super) struct Selection {
    /// The branch's files and symlinks.
    pub files: BTreeMap<VaultPath, Node>,
    /// What stays as git has it.
    pub kept: Items,
    /// The names that git would refuse.
    pub skipped: Vec<Skipped>,
    /// For each directory that was listed, the rules inside it, or `None` if it is itself ignored.
    rules: HashMap<VaultPath, Option<IgnoreRules>>,
}

impl Selection {
    /// `tracked` is the commit that the promotion builds on, and `then` the branch as it was when
    /// it was last in step with that.
    pub(super) fn of(
        view: &View,
        (repository, tracked): (&Repository, &Listing),
        then: Option<&View>,
    ) -> Result<Self> {
        let mut selection = Self::default();
        let mut dirs = vec![(FileId::ROOT, VaultPath::root(), Some(IgnoreRules::default()))];
        while let Some((id, dir, outer)) = dirs.pop() {
            let children: Vec<_> =
                Children::new(&view.point, id, dir.clone()).collect::<Result<_>>()?;
            let rules = outer.map(|outer| inside(view, &outer, &dir, &children)).transpose()?;
            for node in children {
                let (name, is_dir) = (node.record.name.as_bytes(), node.record.is_dir());
                let is_ignored = || is_matched(rules.as_ref(), &node.path, is_dir);
                let is_tracked =
                    tracked.items.get(&node.path).is_some_and(|it| it.mode.is_tree() == is_dir);
                if is_reserved(name)
                    || (is_dir && tracked.foreign.contains_key(&node.path))
                    || (!is_tracked && is_ignored())
                {
                    continue;
                }
                if let Some(reason) = tree::refusal(name, node.record.kind == Kind::Symlink) {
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
        selection.keep(view, (repository, tracked), then)?;
        Ok(selection)
    }

    fn keep(
        &mut self,
        view: &View,
        (repository, tracked): (&Repository, &Listing),
        then: Option<&View>,
    ) -> Result<()> {
        let mut kept = tracked.foreign.clone();
        // A workspace commits no ignored file, though git may track it. That the branch lacks one
        // therefore means something only if the branch once had it.
        let (mut then, mut trash) = (then.map(ExactPaths::new), None);
        // The branch lacks the rules of a `.gitignore` that matches itself, so git's count too.
        let mut in_git = TreeRules::default();
        let open = |path: &VaultPath| {
            let Some(file) = tracked.items.get(path).filter(|file| file.mode.is_blob()) else {
                return Ok(None);
            };
            let mut blob =
                repository.git.find_blob(file.id).map_err(repository.shared.failure())?;
            Ok(Some(Cursor::new(blob.take_data())))
        };
        for (path, item) in &tracked.items {
            if item.mode.is_tree()
                || self.files.contains_key(path)
                || !(self.is_ignored(path) || in_git.matches(path, false, open)?)
            {
                continue;
            }
            let trash = match &mut trash {
                Some(trash) => trash,
                unread => unread.insert(trashed_paths(view)?),
            };
            let had = then.as_mut().map(|then| then.get(path)).transpose()?.flatten();
            if had.is_none() && !trash.contains(path.as_bytes()) && !self.rules.contains_key(path) {
                kept.insert(path.clone(), *item);
            }
        }
        // Git does not make empty trees, and keeps those that it is given.
        let is_empty_tree = |path: &VaultPath| {
            self.rules.contains_key(path)
                && crate::mirror::below(&self.files, path).next().is_none()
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

    /// For a file that the branch lacks, perhaps with the directories above it.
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
    let is_rules = |Node { record, .. }: &&Node| {
        record.kind == Kind::File && record.name.as_bytes() == gitignore::FILE_NAME.as_bytes()
    };
    let Some(file) = nodes.iter().find(is_rules) else { return Ok(outer.clone()) };
    let reader = FileReader::new(view.objects().reader(view.content_of(file)?), file.path.clone());
    Ok(outer.with_file(reader, &dir.as_bytes()[1..])?)
}

fn trashed_paths(view: &View) -> Result<HashSet<Vec<u8>>> {
    view.point.rows(&TRASH, &()).map(|row| Ok(row?.1.path)).collect()
}
