//! What a remote's log would be without what this vault has pruned and purged.

use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};

use crate::Result;
use crate::base::model::{Content, ContentHash, GlobalId};
use crate::base::progress::{Observer, Phase};
use crate::links::sync::commit_tree::CommitTrees;
use crate::links::sync::ids::{FileIds, find_commit};
use crate::links::sync::log::Log;
use crate::links::sync::wire::{self, Changes, Header, Made};
use crate::storage::rows::Session;

/// The entries that a commit changes, each with its content afterwards.
type Edits = Vec<(GlobalId, Option<ContentHash>)>;

#[derive(Default)]
pub(super) struct Survey<'a> {
    /// The commits that stay, each with its new changes if those differ.
    pub commits: Vec<(&'a Header, Option<Changes>)>,
    /// The keys of the chunks and lists that are still needed.
    pub needed: HashSet<ContentHash>,
    /// The entries that were taken out.
    pub purged: BTreeSet<GlobalId>,
    /// Each version that loses its content, as its file and that content.
    pub dropped: HashSet<(GlobalId, ContentHash)>,
}

impl<'a> Survey<'a> {
    pub(super) fn of(log: &'a Log, session: &Session, observer: &Observer) -> Result<Self> {
        // Unreachable commits count too: another vault may have their branch, and push it again.
        let purged = log.leftovers.entries().filter(|id| log.purged.ids.contains(id)).collect();
        let (headers, mut survey) = (reachable(log), Self { purged, ..Self::default() });
        let meter = observer.start(Phase::Scanning, Some(2 * headers.len() as u64), None);
        // A commit that the vault lacks may yet be merged, so the tree that it starts from is kept.
        let mut protected = HashSet::from_iter(log.history.names.values().copied());
        let mut children = HashMap::<GlobalId, Vec<(GlobalId, Edits)>>::default();
        for header in &headers {
            let mut changes = log.catalog.changes(header)?;
            log.purged.filter(header.id, &mut changes);
            let edits = changes
                .entries
                .into_iter()
                .map(|(id, it)| (id, it.and_then(|it| Some(it.content?.0.hash))));
            children.entry(header.parents[0]).or_default().push((header.id, edits.collect()));
            if find_commit(session, header.id)?.is_none() {
                protected.extend(&header.parents);
            }
            meter.advance(1, 0)?;
        }
        let visible = visible_at(children, &protected);

        let (mut trees, mut files) = (CommitTrees::new(session)?, FileIds::default());
        let (has_pruned, mut roots) =
            (session.state()?.prunes > 0, Vec::from_iter(visible.iter().copied()));
        for header in headers {
            let mut changes = log.catalog.changes(header)?;
            let before = changes.to_bytes()?;
            log.purged.filter(header.id, &mut changes);
            let seq = find_commit(session, header.id)?.filter(|_| has_pruned);
            let tree = seq.map(|seq| trees.at(seq)).transpose()?;
            for (id, entry) in &mut changes.entries {
                let Some(entry) = entry else { continue };
                if let Some(((content, made), tree)) = entry.content.as_mut().zip(tree.as_ref())
                    && *made != Made::Pruned
                    && !visible.contains(&content.hash)
                    && let Some(file) = files.find(session, *id)?
                    && let Some(here) = trees.narrowed_to(tree, file)?.entry(file)?
                    && (here.record.content, here.origin) == (Some(*content), None)
                {
                    *made = Made::Pruned;
                    survey.dropped.insert((*id, content.hash));
                }
                roots.extend(entry.contents().map(|content| content.hash));
            }
            let is_same = changes.to_bytes()? == before;
            roots.extend(header.changes.iter().filter(|_| is_same));
            survey.commits.push((header, (!is_same).then_some(changes)));
            meter.advance(1, 0)?;
        }
        survey.need(log, roots).map(|()| survey)
    }

    /// Notes that these items are needed, and the parts of those that are lists.
    fn need(&mut self, log: &Log, mut keys: Vec<ContentHash>) -> Result<()> {
        while !keys.is_empty() {
            keys.retain(|key| self.needed.insert(*key));
            let lists = keys.drain(..).filter_map(|key| Some((log.catalog.slot(&key)?, key)));
            for (_, key) in BTreeSet::from_iter(lists.filter(|(slot, _)| slot.is_list)) {
                let parts: Vec<Content> =
                    wire::decode(&log.catalog.item(&key)?.0, "a list of chunks")?;
                keys.extend(parts.iter().map(|part| part.hash));
            }
        }
        Ok(())
    }
}

/// The commits that a branch or a snapshot leads to, each after its parents.
fn reachable(log: &Log) -> Vec<&Header> {
    let mut wanted = HashSet::from_iter(log.history.names.values());
    let mut headers = Vec::new();
    for header in log.history.commits.iter().rev().map(|commit| &commit.header) {
        if wanted.contains(&header.id) {
            wanted.extend(&header.parents);
            headers.push(header);
        }
    }
    headers.reverse();
    headers
}

/// The contents in the trees of some commits. It walks the tree of first parents, and undoes each commit
/// on the way back.
fn visible_at(
    mut children: HashMap<GlobalId, Vec<(GlobalId, Edits)>>,
    commits: &HashSet<GlobalId>,
) -> HashSet<ContentHash> {
    let (mut tree, mut visible) = (HashMap::default(), HashSet::default());
    // The entries that have changed since a tree was last noted.
    let mut changed = HashSet::default();
    let mut steps = vec![(Some(GlobalId::SHARED), Edits::new())];
    while let Some((commit, mut edits)) = steps.pop() {
        for (id, content) in &mut edits {
            changed.insert(*id);
            *content = match *content {
                Some(content) => tree.insert(*id, content),
                None => tree.remove(id),
            };
        }
        let Some(commit) = commit else { continue };
        if commits.contains(&commit) {
            visible
                .extend(std::mem::take(&mut changed).iter().filter_map(|id| tree.get(id).copied()));
        }
        steps.push((None, edits));
        steps.extend(
            children.remove(&commit).into_iter().flatten().map(|(id, edits)| (Some(id), edits)),
        );
    }
    visible
}
