//! Reading a directory.

use rustix::io::Errno;

use super::{Handle, Ino, Stat, Tree};
use crate::base::model::{FileId, Name};
use crate::mount::fault::Attempt;
use crate::storage::rows::schema::PATHS;

/// `.` and `..` come before the names.
const DOTS: u64 = 2;

impl Tree {
    pub(in crate::mount) fn open_directory(&mut self, dir: Ino) -> Attempt<Handle> {
        self.current(dir)?;
        self.next_handle += 1;
        Ok(self.next_handle)
    }

    pub(in crate::mount) fn close_directory(&mut self, handle: Handle) {
        self.listings.remove(&handle);
    }

    /// Calls `take` with each entry after `offset`, and with the offset at which to resume after
    /// that entry. Stops when `take` returns `false`, which means that the reply is full.
    ///
    /// The list of names is fixed when a listing starts, so that none is repeated or skipped while
    /// the directory changes. Each name is looked up only when its turn comes.
    pub(in crate::mount) fn list(
        &mut self,
        (dir, handle, offset): (Ino, Handle, u64),
        mut take: impl FnMut(u64, &[u8], &Stat) -> bool,
    ) -> Attempt<()> {
        if self.node(dir)?.stored_entries().is_some() {
            self.point()?;
        }
        let names = match self.listings.remove(&handle).filter(|_| offset > 0) {
            Some(names) => names,
            None => self.names(dir)?,
        };
        let mut offer = |tree: &mut Self| -> Attempt<()> {
            let dots = [(&b"."[..], dir), (b"..", tree.node(dir)?.parent)];
            for (next, (name, ino)) in (1..).zip(dots).skip(offset.min(DOTS) as usize) {
                if !take(next, name, &tree.node(ino)?.stat(ino, &tree.owners)) {
                    return Ok(());
                }
            }
            let first = offset.max(DOTS);
            let rest = names.get((first - DOTS) as usize..).unwrap_or_default();
            for (next, name) in (first + 1..).zip(rest) {
                let Some(ino) = tree.child(dir, name)?.map(|ino| tree.inode_of(ino)) else {
                    continue;
                };
                if !take(next, name.as_bytes(), &tree.node(ino)?.stat(ino, &tree.owners)) {
                    tree.evict(ino);
                    break;
                }
                tree.node_mut(ino)?.lookups += 1;
            }
            Ok(())
        };
        let offered = offer(self);
        self.listings.insert(handle, names);
        offered
    }

    pub(super) fn check_empty(&self, dir: Ino) -> Attempt<()> {
        let is_empty = self.node(dir)?.entries.is_empty()
            && self.stored_names(dir)?.next().transpose()?.is_none();
        if is_empty { Ok(()) } else { Err(Errno::NOTEMPTY.into()) }
    }

    fn names(&self, dir: Ino) -> Attempt<Vec<Name>> {
        let mut names = self.stored_names(dir)?.collect::<crate::Result<Vec<_>>>()?;
        names.extend(self.node(dir)?.entries.keys().cloned());
        names.sort();
        Ok(names)
    }

    /// The names in a directory that are in the vault, and that the tree has neither loaded nor
    /// removed.
    fn stored_names(&self, dir: Ino) -> Attempt<impl Iterator<Item = crate::Result<Name>>> {
        let stored: Option<FileId> = self.node(dir)?.stored_entries();
        let rows =
            stored.map(|id| self.point().map(|point| point.rows(&PATHS, &id))).transpose()?;
        let shown = |row: crate::Result<((FileId, Name), FileId)>| match row {
            Ok((_, id)) if self.overrides(id) => None,
            row => Some(row.map(|((_, name), _)| name)),
        };
        Ok(rows.into_iter().flatten().filter_map(shown))
    }
}
