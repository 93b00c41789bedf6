//! The model's history, which stores a whole tree for each commit.

use std::collections::{BTreeMap, BTreeSet};

use vfs_core::Receipt;

use crate::fixture::Tree;

pub struct Commit {
    pub tree: Tree,
    parents: Vec<u64>,
    /// The top-level names under which this commit may have changed something.
    pub touched: BTreeSet<String>,
}

pub struct History {
    pub commits: BTreeMap<u64, Commit>,
    pub heads: BTreeMap<String, u64>,
}

/// A new tree, and the paths that were edited to make it.
type Change = Option<(Tree, Vec<String>)>;

impl History {
    pub fn new() -> Self {
        let origin = Commit { tree: Tree::new(), parents: Vec::new(), touched: BTreeSet::new() };
        Self { commits: BTreeMap::from([(0, origin)]), heads: BTreeMap::from([("main".into(), 0)]) }
    }

    pub fn tree_of(&self, branch: &str) -> &Tree {
        &self.commits[&self.heads[branch]].tree
    }

    pub fn advance(&mut self, receipt: Receipt, branch: &str, change: Change) {
        self.record(receipt, branch, vec![self.heads[branch]], change);
    }

    pub fn record(&mut self, receipt: Receipt, branch: &str, parents: Vec<u64>, change: Change) {
        let before = self.commits[&parents[0]].tree.clone();
        let (tree, paths) = change.unwrap_or((before.clone(), Vec::new()));
        let Some(seq) = receipt.seq else { return assert_eq!(tree, before) };
        assert_eq!(seq.get(), self.commits.len() as u64);
        let touched = paths.iter().map(|path| top(path)).collect();
        self.commits.insert(seq.get(), Commit { tree, parents, touched });
        self.heads.insert(branch.into(), seq.get());
    }

    /// Records a commit that may have changed anything.
    pub fn adopt(&mut self, commit: &vfs_core::Commit, tree: Tree) {
        assert_eq!(commit.seq.get(), self.commits.len() as u64);
        let parents = Vec::from_iter(commit.parents.iter().map(|seq| seq.get()));
        let trees = parents.iter().map(|seq| &self.commits[seq].tree).chain([&tree]);
        let paths = trees.flat_map(Tree::keys).cloned().chain(super::edits::top_level_paths());
        let touched = paths.map(|path| top(&path)).collect();
        self.commits.insert(commit.seq.get(), Commit { tree, parents, touched });
        // A branch that tracks a remote's is not written to, and so is not among the heads.
        self.heads.entry(commit.branch.clone()).and_modify(|head| *head = commit.seq.get());
    }

    pub fn record_merge(&mut self, receipt: Receipt, ours: &str, theirs: &str, tree: Tree) {
        // The merge follows moves, so it may have changed a file wherever either side moved it.
        let mut touched = self.touched_only_by(theirs, ours);
        if self.plain_merge(ours, theirs).is_none() {
            touched.extend(self.touched_only_by(ours, theirs));
        }
        let paths = touched.into_iter().map(|name| format!("/{name}")).collect();
        self.record(receipt, ours, vec![self.heads[ours], self.heads[theirs]], Some((tree, paths)));
    }

    /// Predicts a merge's result, or returns `None` if both sides changed the same
    /// top-level subtree.
    pub fn plain_merge(&self, ours: &str, theirs: &str) -> Option<Tree> {
        let from_them = self.touched_only_by(theirs, ours);
        let kept = self.tree_of(ours).iter().filter(|(path, _)| !from_them.contains(&top(path)));
        let taken = self.tree_of(theirs).iter().filter(|(path, _)| from_them.contains(&top(path)));
        let merged = kept.chain(taken).map(|(path, shape)| (path.clone(), shape.clone()));
        from_them.is_disjoint(&self.touched_only_by(ours, theirs)).then(|| merged.collect())
    }

    fn touched_only_by(&self, branch: &str, other: &str) -> BTreeSet<String> {
        let own = &self.ancestors(branch) - &self.ancestors(other);
        own.iter().flat_map(|seq| self.commits[seq].touched.clone()).collect()
    }

    fn ancestors(&self, branch: &str) -> BTreeSet<u64> {
        let (mut found, mut unvisited) = (BTreeSet::new(), vec![self.heads[branch]]);
        while let Some(seq) = unvisited.pop() {
            if found.insert(seq) {
                unvisited.extend(&self.commits[&seq].parents);
            }
        }
        found
    }
}

pub fn top(path: &str) -> String {
    path.split('/').nth(1).unwrap().into()
}
