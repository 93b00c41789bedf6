//! Lazy listings of a directory and of a tree.

use std::collections::VecDeque;
use std::fmt;

use vfs_backends::Direction;

use super::Node;
use super::tree::missing_record;
use crate::base::model::{Entry, FileId, Name, VaultPath};
use crate::storage::rows::Key;
use crate::storage::rows::schema::{FILES, PATHS};
use crate::storage::timeline::{Point, Rows};
use crate::{Error, Result};

const FIRST_BATCH: usize = 32;
const LARGEST_BATCH: usize = 1024;

/// A lazy iterator over entries. A damaged entry yields an error, and the iterator then continues.
pub struct Entries(Box<dyn Iterator<Item = Result<Node>> + Send>);

impl Entries {
    pub(crate) fn new(nodes: impl Iterator<Item = Result<Node>> + Send + 'static) -> Self {
        Self(Box::new(nodes))
    }
}

impl Iterator for Entries {
    type Item = Result<Entry>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.0.next()?.map(Node::into_entry))
    }
}

impl fmt::Debug for Entries {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Entries").finish_non_exhaustive()
    }
}

/// The entries of one directory, sorted by name and fetched in batches that grow.
pub(crate) struct Children {
    point: Point,
    dir: FileId,
    path: VaultPath,
    names: Option<Rows<(FileId, Name), FileId>>,
    batch: usize,
    ready: VecDeque<Result<Node>>,
}

impl Children {
    pub(crate) fn new(point: &Point, dir: FileId, path: VaultPath) -> Self {
        Self::after(point, dir, path, None)
    }

    /// The entries whose names sort after `name`, if one is given.
    pub(super) fn after(point: &Point, dir: FileId, path: VaultPath, name: Option<&Name>) -> Self {
        // In a key a NUL follows the name, so this is above all its rows and below any longer name.
        let start = name.map_or(Vec::new(), |name| [name.as_bytes(), &[1]].concat());
        let names = Rows::starting_at(point, &PATHS, &dir.to_bytes(), &start, Direction::Forward);
        let (point, names) = (point.clone(), Some(names));
        Self { point, dir, path, names, batch: FIRST_BATCH, ready: VecDeque::new() }
    }

    fn peek(&mut self) -> Option<&Result<Node>> {
        if self.ready.is_empty()
            && let Err(error) = self.fetch()
        {
            self.names = None;
            self.ready.push_back(Err(error.at(&self.path)));
        }
        self.ready.front()
    }

    fn fetch(&mut self) -> Result<()> {
        let Some(rows) = &mut self.names else { return Ok(()) };
        let found: Vec<_> = std::iter::from_fn(|| rows.next_keyed()).take(self.batch).collect();
        if found.len() < self.batch {
            self.names = None;
        }
        self.batch = (self.batch * 4).min(LARGEST_BATCH);
        let ids = found.iter().flatten().filter_map(|(_, id)| Some(id.as_ref().ok()?.record));
        let mut records = self.point.get_many(&FILES, &ids.collect::<Vec<_>>())?.into_iter();
        for row in found {
            let node = row.map_err(|error| error.at(&self.path)).and_then(|((_, name), id)| {
                let path = self.path.child(&name);
                let checked = id.and_then(|id| {
                    let id = id.record;
                    let record = records.next().unwrap_or(Ok(None))?;
                    let record = record.ok_or_else(|| missing_record(id))?;
                    // Each entry has one parent, so this check keeps a walk from the root out of
                    // cycles.
                    if record.parent != self.dir || record.name != name || id == FileId::ROOT {
                        return Err(Error::damaged(format!(
                            "entry {id} is listed out of its place"
                        )));
                    }
                    Ok((id, record))
                });
                match checked {
                    Ok((id, record)) => Ok(Node { id, record, path }),
                    Err(error) => Err(error.at(&path)),
                }
            });
            self.ready.push_back(node);
        }
        Ok(())
    }
}

impl Iterator for Children {
    type Item = Result<Node>;

    fn next(&mut self) -> Option<Self::Item> {
        self.peek()?;
        self.ready.pop_front()
    }
}

/// An entry and all below it, in the byte order of their paths. In that order `a.txt` comes between
/// `a` and `a/b`, so the walk enters a directory only after the siblings that sort before its
/// entries.
pub(crate) struct Walk {
    point: Point,
    top: FileId,
    first: Option<Node>,
    levels: Vec<Level>,
}

struct Level {
    children: Children,
    /// A stack of the directories that have been yielded and not yet entered.
    waiting: Vec<(FileId, VaultPath)>,
}

impl Walk {
    pub(crate) fn new(point: &Point, top: Node) -> Self {
        let mut walk = Self { point: point.clone(), top: top.id, first: None, levels: Vec::new() };
        if top.record.is_dir() {
            walk.enter(top.id, top.path.clone());
        }
        walk.first = Some(top);
        walk
    }

    fn enter(&mut self, dir: FileId, path: VaultPath) {
        let children = Children::new(&self.point, dir, path);
        self.levels.push(Level { children, waiting: Vec::new() });
    }
}

impl Iterator for Walk {
    type Item = Result<Node>;

    fn next(&mut self) -> Option<Self::Item> {
        if let Some(top) = self.first.take() {
            return Some(Ok(top));
        }
        loop {
            let Level { children, waiting } = self.levels.last_mut()?;
            let sibling = children.peek();
            let is_due = |(_, dir): &mut (FileId, VaultPath)| match sibling {
                None => true,
                Some(Err(_)) => false,
                Some(Ok(node)) => {
                    let rest = node.path.as_bytes().strip_prefix(dir.as_bytes());
                    rest.is_none_or(|rest| rest > b"/".as_slice())
                }
            };
            if let Some((dir, path)) = waiting.pop_if(is_due) {
                self.enter(dir, path);
                continue;
            }
            match children.next() {
                None => drop(self.levels.pop()),
                Some(Ok(node)) if node.id == self.top => {
                    return Some(Err(Error::damaged("it lies inside itself").at(&node.path)));
                }
                Some(node) => {
                    let dir = node.as_ref().ok().filter(|node| node.record.is_dir());
                    waiting.extend(dir.map(|dir| (dir.id, dir.path.clone())));
                    return Some(node);
                }
            }
        }
    }
}
