//! Opening, reading, writing and closing files.

use std::collections::BTreeSet;

use rustix::io::Errno;

use super::node::{ClosedBody, CommitState, Written};
use super::{Ino, Tree};
use crate::base::limits::MAX_HOLE;
use crate::base::model::{ContentHash, VaultPath};
use crate::mount::fault::{Attempt, Fault};

pub(in crate::mount) type Handle = u64;

/// The fixed cost of one file in the backlog, in addition to its size.
const FILE_WEIGHT: u64 = 1 << 10;

/// The state of one open file handle.
pub(super) struct Open {
    ino: Ino,
    may_write: bool,
    /// Whether this handle created, truncated or wrote the file.
    has_changed: bool,
    has_written: bool,
    was_flushed: bool,
    /// Whether the handle has changes that no flush covers, and is probably about to be released.
    is_lingering: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::mount) enum Opening {
    Read,
    Write,
    Truncate,
    /// The file has just been created.
    New,
}

impl Tree {
    /// Opens a file. Also returns whether the kernel may keep its cached pages.
    pub(in crate::mount) fn open(&mut self, ino: Ino, opening: Opening) -> Attempt<(Handle, bool)> {
        self.current(ino)?;
        if matches!(opening, Opening::Write | Opening::Truncate) {
            self.check_reached_rightly(ino)?;
            self.check_allowed(ino, None)?;
            self.keep_version_apart(ino)?;
        }
        if opening == Opening::Truncate {
            // Refuse before truncating, since the writes that follow would be refused.
            self.check_writable()?;
            self.resize(ino, 0)?;
        }
        let node = self.node_mut(ino)?;
        node.opens += 1;
        let keeps_pages = !std::mem::take(&mut node.has_stale_pages);
        let has_changed = matches!(opening, Opening::Truncate | Opening::New);
        let (has_written, was_flushed, is_lingering) = (false, false, false);
        self.next_handle += 1;
        let may_write = opening != Opening::Read;
        let open = Open { ino, may_write, has_changed, has_written, was_flushed, is_lingering };
        self.handles.insert(self.next_handle, open);
        Ok((self.next_handle, keeps_pages))
    }

    pub(in crate::mount) fn read(&mut self, ino: Ino, offset: u64, len: u32) -> Attempt<Vec<u8>> {
        let body = &self.nodes.get(&ino).ok_or(Errno::STALE)?.body;
        let mut bytes = vec![0; body.size.saturating_sub(offset).min(len.into()) as usize];
        body.read(offset, &mut bytes, self.view.as_mut().map(|view| &mut view.readers))?;
        Ok(bytes)
    }

    /// Writes at `offset`, or appends if there is none. An append cannot use the kernel's offset,
    /// because the kernel's cached size may predate another writer's commit.
    pub(in crate::mount) fn write(
        &mut self,
        (ino, handle): (Ino, Handle),
        offset: Option<u64>,
        data: &[u8],
    ) -> Attempt<()> {
        self.check_writable().and(self.check_allowed(ino, None))?;
        let offset = offset.unwrap_or(self.node(ino)?.body.size);
        self.check_growth(ino, offset, data.len() as u64)?;
        let node = self.nodes.get_mut(&ino).ok_or(Errno::STALE)?;
        let readers = self.view.as_mut().map(|view| &mut view.readers);
        let written = node.body.write((offset, data), &self.pages, readers);
        node.note_new_content();
        self.note_write(handle);
        written
    }

    /// Notes a write from a memory mapping, which can arrive after the last descriptor was closed.
    pub(in crate::mount) fn expect_release(&mut self, handle: Handle) {
        self.handles.entry(handle).and_modify(|open| open.is_lingering |= open.was_flushed);
    }

    /// Cuts or extends a file. Without a handle no `close` will follow, so that is a version at once.
    pub(super) fn truncate(
        &mut self,
        (ino, handle): (Ino, Option<Handle>),
        size: u64,
    ) -> Attempt<()> {
        if size > self.node(ino)?.body.size {
            self.check_writable()?;
        }
        if handle.is_none() {
            self.check_reached_rightly(ino)?;
            self.keep_version_apart(ino)?;
        }
        self.resize(ino, size)?;
        match handle {
            Some(handle) => self.note_write(handle),
            None => self.seal(ino, CommitState::Due),
        }
        Ok(())
    }

    pub(super) fn open_inodes(&self) -> impl Iterator<Item = Ino> {
        self.handles.values().map(|open| open.ino)
    }

    /// The files that programs may have changed through a mapping, without the mount knowing yet.
    pub(in crate::mount) fn open_for_writing(&self) -> BTreeSet<VaultPath> {
        let writers = self.handles.values().filter(|open| open.may_write).map(|open| open.ino);
        let is_linked = |ino: &Ino| self.nodes.get(ino).is_some_and(|node| node.is_linked);
        writers.filter(is_linked).map(|ino| self.path(ino)).collect()
    }

    /// Handles the `close` of one descriptor. Returns whether the handle has written to the file.
    ///
    /// For `program > file`, a shell opens the file and closes a duplicate of the descriptor before
    /// the program has written anything. So a flush alone schedules no commit, and a file that was
    /// only truncated does not count yet.
    pub(in crate::mount) fn flush(&mut self, handle: Handle) -> bool {
        let Some(open) = self.handles.get_mut(&handle) else { return false };
        open.is_lingering = open.has_changed && !open.has_written;
        open.was_flushed = true;
        let (ino, has_written) = (open.ino, open.has_written);
        if has_written {
            self.seal(ino, CommitState::Flushed);
        }
        has_written
    }

    /// Handles `release`, which the kernel sends once the handle's last descriptor and mapping are
    /// gone.
    pub(in crate::mount) fn release(&mut self, handle: Handle) {
        let Some(Open { ino, has_changed, .. }) = self.handles.remove(&handle) else { return };
        if has_changed {
            self.seal(ino, CommitState::Due);
        }
        self.nodes.entry(ino).and_modify(|node| node.opens -= 1);
        self.evict(ino);
    }

    /// Schedules the file's present content for the next commit.
    pub(in crate::mount) fn sync(&mut self, ino: Ino) -> Attempt<()> {
        self.node(ino)?;
        self.seal(ino, CommitState::Due);
        Ok(())
    }

    pub(in crate::mount) fn awaits_release(&self) -> bool {
        self.handles.values().any(|open| open.is_lingering)
    }

    pub(in crate::mount) fn take_flushed_as_closed(&mut self) {
        for open in self.handles.values_mut().filter(|open| open.has_changed) {
            open.is_lingering = false;
            if let Some(node) = self.nodes.get_mut(&open.ino)
                && let Some(ClosedBody { body, state: state @ CommitState::Flushed }) =
                    node.closed.as_deref_mut()
            {
                *state = CommitState::Due;
                self.last_change_number += 1;
                node.change_number = self.last_change_number;
                self.schedule.add(body.size.saturating_add(FILE_WEIGHT));
            }
        }
    }

    /// The contents that open or dirty files still read from, and that are not those files' current
    /// versions.
    pub(in crate::mount) fn unreferenced_content(&self) -> Vec<ContentHash> {
        let in_use = self.handles.values().map(|open| &open.ino).chain(&self.dirty);
        let bases = in_use.filter_map(|ino| self.nodes.get(ino)).flat_map(|node| {
            let bases = [node.body.base, node.closed.as_ref().and_then(|closed| closed.body.base)];
            bases
                .into_iter()
                .flatten()
                .filter(|base| node.id.is_none() || node.stored != Some(*base))
        });
        let mut hashes: Vec<_> = bases.map(|base| base.hash).collect();
        hashes.sort_unstable();
        hashes.dedup();
        hashes
    }

    /// Sets a file's body aside to be committed, if it has changed.
    pub(super) fn seal(&mut self, ino: Ino, state: CommitState) {
        if self.nodes.get(&ino).is_some_and(|node| node.has_own_content()) {
            self.note_writing(ino);
            self.set_aside_body(ino, state);
        }
    }

    /// Sets a body aside even if it has not changed, because it is to become another entry's
    /// content.
    pub(super) fn seal_unchanged(&mut self, ino: Ino) {
        match self.inode_of(ino) == ino {
            true => self.set_aside_body(ino, CommitState::Due),
            false => self.edit(ino, |_| {}),
        }
    }

    /// Records when and at which path the file was written, for the ignore rules. Only the first
    /// close of this content counts, since a rename or a new rule may follow it.
    fn note_writing(&mut self, ino: Ino) {
        let (change_number, path) = (self.last_change_number, self.path(ino));
        if let Some(node) = self.nodes.get_mut(&ino)
            && node.closed.as_ref().is_none_or(|closed| closed.body.edits != node.body.edits)
        {
            node.written = Some(Box::new(Written { change_number, path }));
        }
    }

    fn set_aside_body(&mut self, ino: Ino, state: CommitState) {
        let Some(node) = self.nodes.get_mut(&ino).filter(|node| node.is_linked) else { return };
        let state = match node.due() {
            Some(due) if due.edits == node.body.edits => return,
            Some(_) => CommitState::Due,
            None => state,
        };
        if state == CommitState::Due {
            self.schedule.add(node.body.size.saturating_add(FILE_WEIGHT));
        }
        self.edit_quietly(ino, |node| {
            node.closed = Some(Box::new(ClosedBody { body: node.body.clone(), state }));
        });
    }

    /// Asks for a commit if the file has closed content pending. A commit holds only one version of
    /// a file, so that content must be committed before it is replaced. The empty file that some
    /// programs create first is exempt.
    pub(super) fn keep_version_apart(&self, ino: Ino) -> Attempt<()> {
        let node = self.node(self.inode_of(ino))?;
        let is_pending = node.due().is_some_and(|body| body.size > 0 || node.id.is_some());
        let waits = is_pending && self.may_wait && self.schedule.is_prompt();
        if waits { Err(Fault::NeedsCommit) } else { Ok(()) }
    }

    /// Refuses new data while commits are failing, since it might never be stored.
    pub(super) fn check_writable(&self) -> Attempt<()> {
        self.schedule.last_failure().map_or(Ok(()), |failure| Err(failure.errno.into()))
    }

    fn resize(&mut self, ino: Ino, size: u64) -> Attempt<()> {
        self.check_growth(ino, size, 0)?;
        let node = self.nodes.get_mut(&ino).ok_or(Errno::STALE)?;
        node.body.resize(size, &self.pages)?;
        node.note_new_content();
        Ok(())
    }

    /// Fails unless the file may have `len` bytes at `offset`.
    fn check_growth(&mut self, ino: Ino, offset: u64, len: u64) -> Attempt<()> {
        let node = self.node(ino)?;
        if offset.saturating_sub(node.body.size) > MAX_HOLE {
            return Err(Errno::FBIG.into());
        }
        let growth = offset.saturating_add(len).saturating_sub(node.body.size);
        self.reserve(node.kind, growth.saturating_mul(node.links()), 0)
    }

    fn note_write(&mut self, handle: Handle) {
        if let Some(open) = self.handles.get_mut(&handle) {
            (open.has_changed, open.has_written, open.is_lingering) = (true, true, false);
        }
    }
}
