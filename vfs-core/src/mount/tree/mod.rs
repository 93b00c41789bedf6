//! The mount's in-memory tree. It holds the entries that the kernel has looked up or that have
//! changed, and reads all others from a view of the vault.
//!
//! Invariants:
//!
//! - A node that has a name is in its parent's `entries`, and that parent is in memory too.
//! - For an id in `by_id` or `removed`, the tree's location overrides the view's.
//! - If one name of a file is in memory, then all its [hard links](links) are.
//! - Apart from what it marks as changed, a node matches the vault at `seen`.

mod annotations;
mod catch_up;
mod files;
mod group;
mod guard;
mod links;
mod listing;
mod names;
mod node;
mod quota;
mod read_ahead;
mod saves;
mod status;
mod viewing;

use std::collections::{BTreeSet, VecDeque};
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::Instant;

pub(super) use annotations::{Annotation, is_listed};
pub(super) use files::{Handle, Opening};
use foldhash::HashMap;
pub(super) use group::{
    Closed, CommitResult, CommittedItem, Group, Item, Removal, SharedInode, StoredBody,
};
pub(super) use names::Replacing;
use node::Node;
pub(super) use node::{Ino, Stat};
use rustix::io::Errno;
pub(super) use status::StatusChange;
pub(super) use viewing::{Source, Stale, VIEW_LIFE};

use super::fault::Attempt;
use super::owners::Owners;
use super::pages::Pages;
use super::schedule::Schedule;
use crate::Result;
use crate::base::model::{FileId, Name, QuotaUsage, Seq, Time, VaultPath};
use crate::read::view::View;
use crate::storage::rows::FileRecord;
use crate::storage::rows::schema::PURGED;

pub(super) const ROOT: Ino = 1;
/// An entry's inode number is its id, if it had an id when the mount first loaded it. Other inode
/// numbers count up from here, which keeps both kinds within the 32 bits that old programs support.
const FIRST_FRESH: Ino = 1 << 31;
/// Inode numbers from here up are those of the read-only [folders for browsing](super::browse).
pub(super) const FIRST_BROWSED: Ino = 1 << 48;
/// The longest name that a mount creates. A vault allows longer names, but many programs and the
/// usual Linux file systems do not.
pub(super) const MAX_NAME: usize = 255;

pub(super) struct Tree {
    pub schedule: Schedule,
    pub stale: Stale,
    pub owners: Owners,
    /// The commits that this mount has made, if it keeps a list of them.
    pub commits: Option<Vec<Seq>>,
    /// Whether the mount is shutting down, and refuses all requests.
    pub is_frozen: bool,
    /// `None` once the mount has ended, so that the engine can close.
    source: Option<Source>,
    view: Option<viewing::CachedView>,
    guard: guard::Guard,
    /// How far the tree has caught up with the vault.
    seen: Seen,
    caught_up: Instant,
    /// While the mount's own commit is in progress, the channel on which its result will arrive.
    own_commit: Option<Receiver<CommitResult>>,
    /// Whether the current request may wait for a commit. Each request waits at most once.
    may_wait: bool,

    /// A node is large, and a table of them would copy them all each time that it grows.
    nodes: HashMap<Ino, Box<Node>>,
    by_id: HashMap<FileId, Ino>,
    /// The entries whose inode number is not their id. They stay here so that the number is stable
    /// for the life of the mount.
    renumbered: HashMap<FileId, Ino>,
    next_number: u64,
    /// The nodes with something to commit, now or once they are closed.
    dirty: BTreeSet<Ino>,
    /// The entries to remove from the vault. The value is `true` for a temporary file that an
    /// editor used while saving, which skips the trash.
    removed: HashMap<FileId, bool>,
    /// The files that were lately renamed to backups, oldest first, with when and from where.
    backups: VecDeque<(Instant, (Ino, Name), Ino)>,
    handles: HashMap<Handle, files::Open>,
    listings: HashMap<Handle, Vec<Name>>,
    next_handle: Handle,
    /// A counter that numbers the changes to all nodes, and so orders them.
    last_change_number: u64,
    pages: Arc<Pages>,
    /// The number of purged entries when the tree last caught up.
    purged: u64,
    /// Read from the vault when the first hard link is met.
    link_index: Option<links::LinkIndex>,
    /// At least what the branch would hold if all were committed. It is kept only under a quota.
    usage_bound: Option<QuotaUsage>,
}

/// The vault's last commit, and the id that its next new entry would get, at one moment.
struct Seen {
    seq: Seq,
    next_file: FileId,
}

impl Tree {
    pub(super) fn new(source: Source, view: &View, home: &Path, owners: Owners) -> Result<Self> {
        let state = view.session().state()?;
        let root = Node::stored(FileId::ROOT, view.point.record(FileId::ROOT)?, ROOT);
        Ok(Self {
            schedule: Schedule::default(),
            stale: Stale::default(),
            owners,
            commits: None,
            is_frozen: false,
            guard: guard::Guard::read(&source, &view.store.config, view.session())?,
            source: Some(source),
            view: None,
            seen: Seen { seq: state.last_commit.seq, next_file: state.next_file },
            caught_up: Instant::now(),
            own_commit: None,
            may_wait: true,
            nodes: [(ROOT, root.into())].into_iter().collect(),
            by_id: [(FileId::ROOT, ROOT)].into_iter().collect(),
            renumbered: HashMap::default(),
            next_number: FIRST_FRESH,
            dirty: BTreeSet::new(),
            removed: HashMap::default(),
            backups: VecDeque::new(),
            handles: HashMap::default(),
            listings: HashMap::default(),
            next_handle: 1,
            last_change_number: 0,
            pages: Pages::new(home, view.store.seal.is_on()),
            purged: state.rows_in(PURGED.id),
            link_index: None,
            usage_bound: None,
        })
    }

    pub(super) fn lookup(&mut self, dir: Ino, name: &[u8]) -> Attempt<Stat> {
        let absent = if name.len() > MAX_NAME { Errno::NAMETOOLONG } else { Errno::NOENT };
        let ino = self.child(dir, &Name::new(name).or(Err(absent))?)?.ok_or(absent)?;
        self.count_lookup(self.inode_of(ino))
    }

    pub(super) fn stat(&self, ino: Ino) -> Attempt<Stat> {
        Ok(self.current(ino)?.stat(ino, &self.owners))
    }

    pub(super) fn forget(&mut self, ino: Ino, lookups: u64) {
        self.nodes
            .entry(ino)
            .and_modify(|node| node.lookups = node.lookups.saturating_sub(lookups));
        self.evict(ino);
    }

    /// Returns a node's attributes for a reply, and counts the reference that the kernel then holds
    /// until `forget`.
    fn count_lookup(&mut self, ino: Ino) -> Attempt<Stat> {
        self.node_mut(ino)?.lookups += 1;
        Ok(self.node(ino)?.stat(ino, &self.owners))
    }

    fn node(&self, ino: Ino) -> Attempt<&Node> {
        Ok(self.nodes.get(&ino).ok_or(if ino < FIRST_BROWSED {
            Errno::STALE
        } else {
            Errno::ROFS
        })?)
    }

    fn node_mut(&mut self, ino: Ino) -> Attempt<&mut Node> {
        Ok(self.nodes.get_mut(&ino).ok_or(Errno::STALE)?)
    }

    /// Gets a node that the kernel reached by a cached name. If another writer has removed the
    /// entry and it is not open, or has made it a link of another, `ESTALE` makes the kernel look the name up again.
    fn current(&self, ino: Ino) -> Attempt<&Node> {
        let node = self.node(ino)?;
        let is_stale = (node.has_vanished && node.opens == 0) || node.inode.is_some();
        if is_stale { Err(Errno::STALE.into()) } else { Ok(node) }
    }

    /// Looks up a name, and loads its node from the vault if needed. Names are matched byte for
    /// byte, as on any Linux file system.
    fn child(&mut self, dir: Ino, name: &Name) -> Attempt<Option<Ino>> {
        let parent = self.current(dir)?;
        if let Some(ino) = parent.entries.get(name) {
            return Ok(Some(*ino));
        }
        let Some(stored) = parent.stored_entries() else { return Ok(None) };
        let found = self.find_stored(stored, name)?.filter(|(id, _)| !self.overrides(*id));
        let Some((id, record)) = found else { return Ok(None) };
        let point = record.attributes.hard_link().map(|_| self.point().cloned()).transpose()?;
        let other_names =
            point.map(|point| self.find_other_names(&point, id, &record)).transpose()?;
        let ino = self.load(id, record, dir);
        other_names.into_iter().flatten().for_each(|name| self.attach_name(ino, name));
        self.note_if_complete(dir, stored);
        Ok(Some(ino))
    }

    /// Whether the tree, and not the view, says where this entry is.
    fn overrides(&self, id: FileId) -> bool {
        self.by_id.contains_key(&id) || self.removed.contains_key(&id)
    }

    fn load(&mut self, id: FileId, record: FileRecord, parent: Ino) -> Ino {
        let own = Some(id.get()).filter(|number| *number < FIRST_FRESH);
        let wanted = self.renumbered.get(&id).copied().or(own);
        let ino = wanted
            .filter(|ino| !self.nodes.contains_key(ino))
            .unwrap_or_else(|| self.allocate_ino());
        let name = record.name.clone();
        self.nodes.insert(ino, Node::stored(id, record, parent).into());
        self.bind(ino, id);
        self.link_name(ino, parent, name);
        ino
    }

    fn allocate_ino(&mut self) -> Ino {
        self.next_number += 1;
        self.next_number
    }

    /// Associates a node with an entry of the vault.
    fn bind(&mut self, ino: Ino, id: FileId) {
        self.nodes.entry(ino).and_modify(|node| node.id = Some(id));
        self.by_id.insert(id, ino);
        if ino == id.get() {
            self.renumbered.remove(&id);
        } else {
            self.renumbered.insert(id, ino);
        }
    }

    fn unbind(&mut self, ino: Ino) -> Option<FileId> {
        let id = self.nodes.get_mut(&ino)?.id.take()?;
        self.by_id.remove(&id);
        self.renumbered.remove(&id);
        Some(id)
    }

    fn link_name(&mut self, ino: Ino, parent: Ino, name: Name) {
        self.nodes.entry(parent).and_modify(|dir| _ = dir.entries.insert(name.clone(), ino));
        self.nodes.entry(ino).and_modify(|node| (node.parent, node.name) = (parent, name));
    }

    /// Takes a node's name out of its directory, and returns where it was.
    fn unlink_name(&mut self, ino: Ino) -> Option<(Ino, Name)> {
        let node = self.nodes.get_mut(&ino)?;
        let (parent, name) = (std::mem::replace(&mut node.parent, ROOT), node.name.clone());
        let entries = &mut self.nodes.get_mut(&parent)?.entries;
        if entries.get(&name) == Some(&ino) {
            entries.remove(&name);
        }
        Some((parent, name))
    }

    /// Unlinks a node, which stays usable through open descriptors. Returns the id that it had.
    fn orphan(&mut self, ino: Ino) -> Option<FileId> {
        self.unlink_name(ino);
        self.dirty.remove(&ino);
        let node = self.nodes.get_mut(&ino)?;
        (node.is_linked, node.closed, node.status_changed) = (false, None, Time::now());
        self.unbind(ino)
    }

    /// Changes a node, marks it dirty, and schedules a commit.
    fn edit(&mut self, ino: Ino, change: impl FnOnce(&mut Node)) {
        if self.edit_quietly(ino, change) {
            self.schedule.add(0);
        }
    }

    /// Changes a node and marks it dirty, without scheduling a commit. Returns whether the change
    /// affects the vault: it does not for an unlinked node, or a new file that has not been closed.
    fn edit_quietly(&mut self, ino: Ino, change: impl FnOnce(&mut Node)) -> bool {
        let Some(node) = self.nodes.get_mut(&ino) else { return false };
        change(node);
        self.last_change_number += 1;
        node.change_number = self.last_change_number;
        self.dirty.extend(node.is_linked.then_some(ino));
        node.is_linked && !node.awaits_first_close()
    }

    /// Drops a node from memory if it is clean and unused, and then does the same for its
    /// ancestors.
    fn evict(&mut self, mut ino: Ino) {
        while ino != ROOT
            && !self.dirty.contains(&ino)
            && self.nodes.get(&ino).is_some_and(|node| node.is_unused())
        {
            let is_linked = self.nodes[&ino].is_linked;
            let place = if is_linked { self.unlink_name(ino) } else { None };
            self.nodes.remove(&ino).and_then(|node| self.by_id.remove(&node.id?));
            let Some((parent, _)) = place else { return };
            self.nodes.entry(parent).and_modify(|dir| dir.is_complete = false);
            ino = parent;
        }
    }

    /// A node, and the directories above it up to but not including the root.
    fn ancestry(&self, ino: Ino) -> impl Iterator<Item = (Ino, &Node)> {
        let step = |ino: Ino| Some((ino, &**self.nodes.get(&ino).filter(|_| ino != ROOT)?));
        std::iter::successors(step(ino), move |(_, node)| step(node.parent))
    }

    fn path(&self, ino: Ino) -> VaultPath {
        let mut path = VaultPath::root();
        let nodes: Vec<_> = self.ancestry(ino).collect();
        nodes.iter().rev().for_each(|(_, node)| path.descend(&node.name));
        path
    }
}
