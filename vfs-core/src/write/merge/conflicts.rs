//! Collecting a merge's conflicts, and describing them to the caller.

use std::collections::BTreeMap;

use super::choices::{Chooser, Decision};
use super::identity::Tree;
use super::{Choice, Choices, Merger, Settlement};
use crate::Result;
use crate::base::model::{Conflict, ConflictKind, FileId};
use crate::read::view::Node;
use crate::syntax::lines;

/// What is known of a conflict beyond its entry and its kind.
pub(super) struct Finding {
    /// The key of the entry that is their side of the conflict. It differs from the conflict's own
    /// key only where two entries are at one path.
    pub rival: FileId,
    pub choice: Option<Choice>,
    pub marked: Option<Vec<u8>>,
    pub is_mixed: bool,
}

impl Finding {
    pub(super) fn new(rival: FileId, decision: Option<Decision<'_>>) -> Self {
        Self { rival, choice: decision.map(|it| it.choice), marked: None, is_mixed: false }
    }
}

pub(super) struct Conflicts<'a> {
    pub chooser: Chooser<'a>,
    found: BTreeMap<(FileId, ConflictKind), Finding>,
}

impl<'a> Conflicts<'a> {
    pub(super) fn new(choices: &'a Choices) -> Self {
        Self { chooser: Chooser::new(choices), found: BTreeMap::new() }
    }

    pub(super) fn add(&mut self, key: FileId, kind: ConflictKind, finding: Finding) {
        self.found.entry((key, kind)).or_insert(finding);
    }

    /// The key, the rival's key and the choice of each conflict that is settled.
    pub(super) fn settled(&self) -> Vec<(FileId, FileId, Choice)> {
        let found = self.found.iter();
        found.filter_map(|((key, _), it)| Some((*key, it.rival, it.choice?))).collect()
    }

    pub(super) fn any_unsettled(&self) -> bool {
        self.found.values().any(|finding| finding.choice.is_none())
    }
}

impl<'a> Merger<'a> {
    /// What the caller has said about a conflict between our entry `key` and their entry `rival`.
    pub(super) fn decide(&mut self, key: FileId, rival: FileId) -> Result<Option<Decision<'a>>> {
        let path = self.identities.path(key)?;
        let mut their_path = self.identities.node(Tree::Theirs, rival)?.map(|node| node.path);
        // If we have something at their path, a resolution for that path is about what we have.
        if let Some(other) = &their_path
            && self.trees.ours.point.find(other)?.is_some()
        {
            their_path = None;
        }
        Ok(self.conflicts.chooser.decide(&path, their_path.as_ref()))
    }

    /// Returns the conflicts that are settled and those that are not, each in path order.
    pub(super) fn describe_conflicts(&mut self) -> Result<(Vec<Settlement>, Vec<Conflict>)> {
        let (mut settled, mut open) = (Vec::new(), Vec::new());
        for ((key, kind), finding) in std::mem::take(&mut self.conflicts.found) {
            let Finding { rival, choice, mut marked, is_mixed } = finding;
            let mut conflict = Conflict::new(self.identities.path(key)?, kind);
            if !matches!(conflict.kind, ConflictKind::TagColor(_)) {
                let ours = self.identities.node(Tree::Ours, key)?;
                let theirs = self.identities.node(Tree::Theirs, rival)?;
                if let (Some(ours), Some(theirs), true) = (&ours, &theirs, key != rival)
                    && let Some(a) = self.texts.of(&ours.record)?
                    && let Some(b) = self.texts.of(&theirs.record)?
                {
                    marked = Some(lines::marked(b"", &a, &b));
                }
                let base = self.identities.node(Tree::Base, key)?.filter(|_| key == rival);
                [conflict.base, conflict.ours, conflict.theirs] =
                    [base, ours, theirs].map(|node| node.map(Node::into_entry));
                conflict.marked = marked;
            }
            match choice {
                Some(choice) => settled.push(Settlement { conflict, choice, is_mixed }),
                None => open.push(conflict),
            }
        }
        settled.sort_by(|a, b| a.conflict.cmp(&b.conflict));
        open.sort();
        Ok((settled, open))
    }
}
