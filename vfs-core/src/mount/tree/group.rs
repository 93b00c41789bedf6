//! Collecting the changes for one commit, and updating the tree once that commit is made.
//!
//! Taking a group does not clear any pending change. So a commit that fails, or whose outcome is
//! unknown, is simply retried.

use std::collections::{BTreeMap, BTreeSet};

use super::node::{Changed, ClosedBody, CommitState, Node, Written};
use super::{Annotation, Ino, Seen, Tree};
use crate::Result;
use crate::base::model::{Content, FileId, Kind, Name, Seq, Time};
use crate::mount::body::Body;
use crate::mount::owners::Permissions;
use crate::mount::schedule::Mark;
use crate::read::view::{PathCache, View};
use crate::storage::rows::schema::FILES;

/// A file's content, as a program left it.
pub(in crate::mount) struct Closed {
    ino: Ino,
    pub body: Body,
    pub replaces: Option<Content>,
    pub written: Option<Written>,
}

impl Closed {
    fn of(ino: Ino, node: &Node) -> Option<Self> {
        let (body, written) = (node.due()?.clone(), node.written.as_deref().cloned());
        Some(Self { ino, body, replaces: node.stored, written })
    }

    /// A key that distinguishes this body from every other pending body.
    pub(in crate::mount) fn key(&self) -> (Ino, u64) {
        (self.ino, self.body.edits)
    }
}

/// A copy of one dirty node, as the commit will record it.
pub(in crate::mount) struct Item {
    pub ino: Ino,
    pub change_number: u64,
    pub id: Option<FileId>,
    /// The parent directory's inode number.
    pub parent: Ino,
    /// `None` if the parent directory is new. It is then in the same group.
    pub parent_id: Option<FileId>,
    pub name: Name,
    pub kind: Kind,
    pub permissions: Permissions,
    pub modified: Time,
    pub changed: Changed,
    pub closed: Option<Closed>,
    pub annotations: BTreeMap<Annotation, Option<String>>,
    /// Set if the node is a further name of a file, whose entry this one is to equal.
    pub inode: Option<SharedInode>,
}

/// The file that a name is a hard link of. If that is in the group too, it comes before the name.
pub(in crate::mount) struct SharedInode {
    pub ino: Ino,
    pub id: Option<FileId>,
    pub stored: Option<Content>,
    /// Where the file's content arrives by this name.
    pub written: Written,
}

/// An entry to remove from the vault.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::mount) struct Removal {
    pub id: FileId,
    /// Whether it was an editor's temporary file, which skips the trash.
    pub is_scratch: bool,
}

/// All the changes that go into one commit.
pub(in crate::mount) struct Group {
    pub items: Vec<Item>,
    pub removed: Vec<Removal>,
    pub summary: String,
    pub mark: Mark,
}

/// What a commit recorded for one node.
pub(in crate::mount) struct CommittedItem {
    pub ino: Ino,
    pub change_number: u64,
    pub id: Option<FileId>,
    pub was_new: bool,
    /// Whether a new node was found to be an entry that had been removed from its place.
    pub has_returned: bool,
    pub annotations: BTreeMap<Annotation, Option<String>>,
    pub stored: Option<StoredBody>,
}

/// The result of storing one closed body.
pub(in crate::mount) struct StoredBody {
    /// The body's [`edits`](Body::edits), which show whether the file has changed again since.
    pub edits: u64,
    /// The stored content, or the reason why the body could not be stored.
    pub content: Result<Content, String>,
}

/// What a commit recorded, for the tree to mark as clean.
pub(in crate::mount) struct CommitResult {
    pub items: Vec<CommittedItem>,
    pub seq: Option<Seq>,
    pub next_file: FileId,
    removed: Vec<FileId>,
    mark: Mark,
}

impl CommitResult {
    pub(in crate::mount) fn new(mark: Mark, removed: Vec<FileId>) -> Self {
        Self { items: Vec::new(), seq: None, next_file: FileId::ROOT, removed, mark }
    }
}

impl Tree {
    pub(in crate::mount) fn closed_files(&self) -> Vec<Closed> {
        self.dirty_nodes().filter_map(|(ino, node)| Closed::of(ino, node)).collect()
    }

    /// Catches up with `head`, and collects the pending changes. `head` must be the view of a
    /// transaction, which holds the writer lock.
    pub(in crate::mount) fn group(&mut self, head: &View) -> Result<Group> {
        self.view = None;
        self.catch_up_with(&head.point)?;
        let item = |(ino, node): (Ino, &Node)| {
            let Node { change_number, id, parent, kind, modified, changed, .. } = *node;
            let inode = node.inode.and_then(|inode| {
                let Node { id, stored, .. } = **self.nodes.get(&inode)?;
                let change_number = change_number.max(self.nodes[&inode].change_number);
                Some(SharedInode {
                    ino: inode,
                    id,
                    stored,
                    written: Written { change_number, path: self.path(ino) },
                })
            });
            let parent_id = self.nodes.get(&parent).and_then(|dir| dir.id);
            let (name, closed, annotations) =
                (node.name.clone(), Closed::of(ino, node), node.annotations.clone());
            Item {
                ino,
                change_number,
                id,
                parent,
                parent_id,
                name,
                kind,
                permissions: node.permissions.clone(),
                modified,
                changed,
                closed,
                annotations,
                inode,
            }
        };
        let due = || self.dirty_nodes().filter(|(_, node)| !node.awaits_first_close());
        let names = due().flat_map(|(ino, node)| {
            node.other_names.iter().copied().chain(node.inode.map(|_| ino))
        });
        let names = BTreeSet::from_iter(names)
            .into_iter()
            .filter_map(|ino| Some((ino, &**self.nodes.get(&ino)?)));
        let items =
            Vec::from_iter(due().filter(|(_, node)| node.inode.is_none()).chain(names).map(item));
        let mut removed: Vec<_> =
            self.removed.iter().map(|(&id, &is_scratch)| Removal { id, is_scratch }).collect();
        removed.sort_unstable();
        let summary = self.summary(head, &items, &removed)?;
        Ok(Group { items, removed, summary, mark: self.schedule.mark() })
    }

    /// If the mount's own commit is in progress, waits for it and applies its result to the tree.
    pub(in crate::mount) fn await_own_commit(&mut self) {
        let Some(outcome) = self.own_commit.take().and_then(|result| result.recv().ok()) else {
            return;
        };
        self.seen =
            Seen { seq: outcome.seq.unwrap_or(self.seen.seq), next_file: outcome.next_file };
        (self.view, self.usage_bound) = (None, None);
        self.commits.iter_mut().for_each(|commits| commits.extend(outcome.seq));
        outcome.removed.iter().for_each(|id| _ = self.removed.remove(id));
        let inos: Vec<_> = outcome.items.iter().map(|item| item.ino).collect();
        outcome.items.into_iter().for_each(|item| self.mark_committed(item));
        let lost: Vec<_> = inos.iter().filter_map(|ino| Some((*ino, self.loss(*ino)?))).collect();
        inos.into_iter().for_each(|ino| self.evict(ino));
        self.schedule.committed(outcome.mark, &lost);
    }

    /// The reason why some changes cannot be committed, if there is one.
    pub(in crate::mount) fn commit_error(&self) -> Option<String> {
        let lost = || self.dirty.iter().find_map(|ino| self.loss(*ino));
        self.schedule.last_failure().map(|failure| failure.message.clone()).or_else(lost)
    }

    /// The reason why this file's content could not be stored, although the rest of the commit
    /// succeeded.
    fn loss(&self, ino: Ino) -> Option<String> {
        let ClosedBody { state, .. } = self.nodes.get(&ino)?.closed.as_deref()?;
        let CommitState::Lost(reason) = state else {
            return None;
        };
        Some(format!("{}: {reason}", self.path(ino)))
    }

    fn mark_committed(&mut self, item: CommittedItem) {
        let CommittedItem { ino, change_number, id, was_new, has_returned, annotations, stored } =
            item;
        if let Some(id) = id.filter(|_| was_new) {
            match self.nodes.get(&ino).filter(|node| node.is_linked).map(|node| node.id) {
                Some(None) => self.bind(ino, id),
                // During the commit, the node was removed or became a version of another entry. The
                // entry that was just created for it has to be removed again.
                taken => _ = self.removed.insert(id, taken.is_some() && !has_returned),
            }
        }
        let file = self.nodes.get(&self.inode_of(ino));
        if let Some((link, id)) = file.and_then(|it| it.permissions.attributes.hard_link()).zip(id)
        {
            self.index_link(link, id);
        }
        let Some(node) = self.nodes.get_mut(&ino).filter(|node| node.id == id) else { return };
        node.is_scratch &= !has_returned;
        let is_closed_as = |node: &Node, edits| node.due().is_some_and(|body| body.edits == edits);
        match stored {
            Some(StoredBody { edits, content: Ok(content) }) => {
                node.is_scratch &= was_new || node.stored == Some(content);
                node.stored = Some(content);
                if is_closed_as(node, edits) {
                    node.closed = None;
                }
                if node.body.edits == edits {
                    node.body = Body::of(Some(content));
                }
            }
            Some(StoredBody { edits, content: Err(reason) }) if is_closed_as(node, edits) => {
                node.closed
                    .iter_mut()
                    .for_each(|closed| closed.state = CommitState::Lost(reason.clone()));
            }
            _ => {}
        }
        if id.is_some() {
            node.annotations.retain(|annotation, text| annotations.get(annotation) != Some(text));
        }
        if node.change_number == change_number {
            node.changed = Changed::default();
            if node.closed.is_none() {
                self.dirty.remove(&ino);
            }
        }
    }

    fn dirty_nodes(&self) -> impl Iterator<Item = (Ino, &Node)> {
        self.dirty.iter().filter_map(|ino| Some((*ino, &**self.nodes.get(ino)?)))
    }

    /// The commit's summary, such as `write /a.txt, and 2 more`. A directory's mtime is mentioned
    /// only if nothing else changed.
    fn summary(&self, head: &View, items: &[Item], removed: &[Removal]) -> Result<String> {
        let verb = |item: &Item| match item {
            Item { closed: Some(_), kind: Kind::Symlink, .. } => Some("link"),
            Item { id: None, inode: Some(_), .. } => Some("link"),
            Item { id: None, kind, .. } if kind.is_special() => Some("mknod"),
            Item { closed: Some(_), .. } => Some("write"),
            Item { id: None, .. } => Some("mkdir"),
            _ if item.changed.place => Some("move to"),
            _ if !item.annotations.is_empty() => Some("annotate"),
            _ if item.changed.permissions => Some("chmod"),
            _ => (item.kind != Kind::Directory).then_some("touch"),
        };
        let mut changes = items.iter().filter_map(|item| Some((verb(item)?, item.ino)));
        let mut removals = removed.iter().filter(|removal| !removal.is_scratch);
        let first = if let Some((verb, ino)) = changes.next() {
            format!("{verb} {}", self.path(ino))
        } else if let Some(&Removal { id, .. }) = removals.next()
            && let Some(record) = head.point.get(&FILES, &id)?
        {
            format!("remove {}", PathCache::new(&head.point).place(id, record)?.path)
        } else {
            format!("touch {}", self.path(items.first().map_or(super::ROOT, |item| item.ino)))
        };
        Ok(match changes.count() + removals.count() {
            0 => first,
            more => format!("{first}, and {more} more"),
        })
    }
}
