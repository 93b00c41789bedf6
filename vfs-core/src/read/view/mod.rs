//! Reading a vault at one point of one branch.

mod annotations;
mod content_type;
mod document;
mod holes;
mod ignored;
mod names;
mod reader;
mod states;
mod tree;
mod walk;
mod when;

use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;

pub(crate) use annotations::{Annotations, existing_label};
pub use annotations::{Color, Tag};
pub(crate) use document::{json_error, json_text};
pub(crate) use holes::Holes;
pub(crate) use ignored::Ignored;
#[cfg(feature = "sync")]
pub(crate) use names::quota_record;
pub(crate) use names::{branch_named, quota_of};
pub use reader::FileReader;
pub(crate) use states::States;
pub(crate) use tree::{Node, PathCache};
pub use walk::Entries;
pub(crate) use walk::{Children, Walk};
pub use when::{When, may_mean_months, parse_duration, parse_size};

use crate::base::model::{
    BranchId, Content, Entry, FileId, Kind, Name, Seq, ToVaultPath, VaultPath,
};
use crate::base::progress::{Observer, Progress};
use crate::open::{Connection, Store};
use crate::storage::content::Objects;
use crate::storage::rows::schema::VERSIONS;
use crate::storage::rows::{Session, VersionState};
use crate::storage::timeline::{Lineage, Point};
use crate::{Error, Result};

/// The vault as it was at one commit. A view has snapshot isolation: later commits do not change
/// it, and it blocks no writer.
///
/// While a view exists, the engine cannot reuse the space of the rows that it sees. So do not keep
/// one for hours while the vault is being written heavily.
#[derive(Clone)]
pub struct View {
    pub(crate) connection: Arc<Connection>,
    pub(crate) store: Arc<Store>,
    pub(crate) point: Point,
    /// The branch on which [`at`](Self::at) resolves seqs and times.
    pub(crate) branch: BranchId,
    /// Whether this is a live branch's head, none of whose content can have been pruned.
    pub(crate) is_head: bool,
    pub(crate) observer: Observer,
}

impl View {
    pub(crate) fn of_head(
        connection: &Arc<Connection>,
        branch: &str,
        observer: &Observer,
    ) -> Result<Self> {
        Self::of_branch(connection, observer, |session| branch_named(session, branch))
    }

    /// The head of the branch that `find` chooses, in the same snapshot in which it chose.
    pub(crate) fn of_branch(
        connection: &Arc<Connection>,
        observer: &Observer,
        find: impl FnOnce(&Session) -> Result<BranchId>,
    ) -> Result<Self> {
        let (store, session) = connection.read()?;
        let branch = find(&session)?;
        let point = Point::new(session.clone(), Lineage::head(&session, branch)?);
        let (connection, observer) = (connection.clone(), observer.clone());
        Ok(Self { connection, store, point, branch, is_head: true, observer })
    }

    /// The same view, with `callback` in place of the one that
    /// [`Vault::with_progress`](crate::Vault::with_progress) gave it.
    #[must_use]
    pub fn with_progress(
        &self,
        callback: impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        Self { observer: Observer(Some(Arc::new(callback))), ..self.clone() }
    }

    /// Where the entry with this id is, if this view has it. An entry keeps its id when it moves, so
    /// this finds the name that it had at another time.
    pub fn path_of(&self, id: FileId) -> Result<Option<VaultPath>> {
        Ok(PathCache::new(&self.point).node(id)?.map(|node| node.path))
    }

    /// The last commit that this view includes. In a new vault that is seq 0.
    pub fn seq(&self) -> Result<Seq> {
        self.point.lineage.last_commit(self.session())
    }

    /// The entry at `path`. A symlink is described, not followed.
    pub fn stat(&self, path: impl ToVaultPath) -> Result<Entry> {
        Ok(self.point.locate(&path.to_vault_path()?)?.into_entry())
    }

    /// Whether anything is at `path`.
    pub fn exists(&self, path: impl ToVaultPath) -> Result<bool> {
        Ok(self.point.find(&path.to_vault_path()?)?.is_some())
    }

    /// A file's bytes. For a large file, [`open`](Self::open) it.
    pub fn read(&self, path: impl ToVaultPath) -> Result<Vec<u8>> {
        self.read_node(&self.file(&path.to_vault_path()?)?)
    }

    /// A file's bytes, which must be UTF-8.
    pub fn read_to_string(&self, path: impl ToVaultPath) -> Result<String> {
        let path = path.to_vault_path()?;
        String::from_utf8(self.read(&path)?)
            .map_err(|_| Error::InvalidInput(format!("{path}: the file is not UTF-8")))
    }

    /// A file, to stream or seek in.
    pub fn open(&self, path: impl ToVaultPath) -> Result<FileReader> {
        let node = self.file(&path.to_vault_path()?)?;
        Ok(FileReader::new(self.objects().reader(self.content_of(&node)?), node.path))
    }

    /// A symlink's target.
    pub fn read_link(&self, path: impl ToVaultPath) -> Result<Vec<u8>> {
        let node = self.point.locate(&path.to_vault_path()?)?;
        match node.record.kind {
            Kind::Symlink => self.read_node(&node),
            _ => Err(Error::NotASymlink(node.path)),
        }
    }

    /// The entries directly in a directory, sorted by name.
    pub fn list(&self, dir: impl ToVaultPath) -> Result<Entries> {
        self.list_after(dir, "")
    }

    /// The entries of [`list`](Self::list) whose names sort after `name`, as bytes. No entry need
    /// have that name, and the entries before it are not read. An empty name gives them all.
    pub fn list_after(&self, dir: impl ToVaultPath, name: impl AsRef<[u8]>) -> Result<Entries> {
        let name = name.as_ref();
        let invalid = |reason| {
            let name = String::from_utf8_lossy(name).into_owned();
            Error::InvalidName { what: "directory entry", name, reason }
        };
        let name = (!name.is_empty()).then(|| Name::new(name).map_err(invalid)).transpose()?;
        let dir = self.point.locate(&dir.to_vault_path()?)?;
        if !dir.record.is_dir() {
            return Err(Error::NotADirectory(dir.path));
        }
        Ok(Entries::new(Children::after(&self.point, dir.id, dir.path, name.as_ref())))
    }

    /// The entry at `path` and everything under it, in the order of their paths' bytes.
    pub fn walk(&self, path: impl ToVaultPath) -> Result<Entries> {
        Ok(Entries::new(Walk::new(&self.point, self.point.locate(&path.to_vault_path()?)?)))
    }

    /// Where a shell's `cp` or `mv` would put `from`: inside `to` if that is a directory.
    pub fn destination(&self, from: impl ToVaultPath, to: impl ToVaultPath) -> Result<VaultPath> {
        let (from, to) = (self.point.locate(&from.to_vault_path()?)?, to.to_vault_path()?);
        Ok(match self.point.find(&to)? {
            Some(dir) if dir.record.is_dir() && !from.path.is_root() => {
                dir.path.child(&from.record.name)
            }
            _ => to,
        })
    }

    /// The [`destination`](Self::destination) of each of `sources`. If there are several, `to` must
    /// be a directory. Fails if two sources would have the same destination.
    pub fn destinations(
        &self,
        sources: &[impl ToVaultPath],
        to: impl ToVaultPath,
    ) -> Result<Vec<VaultPath>> {
        let (to, mut taken) = (to.to_vault_path()?, std::collections::HashSet::new());
        if sources.len() > 1 && !self.stat(&to)?.is_dir() {
            return Err(Error::NotADirectory(to));
        }
        let place = |source| match self.destination(source, &to)? {
            place if taken.insert(place.clone()) => Ok(place),
            place => {
                Err(Error::InvalidInput(format!("{place}: two of the sources would go there")))
            }
        };
        sources.iter().map(place).collect()
    }

    pub(crate) fn session(&self) -> &Session {
        &self.point.session
    }

    pub(crate) fn objects(&self) -> Objects {
        self.store.objects(self.session())
    }

    /// A view of another point in history, which shares this view's session.
    pub(crate) fn moved_to(&self, lineage: Lineage) -> Self {
        let branch = lineage.top().branch;
        Self { point: self.point.moved_to(lineage), branch, is_head: false, ..self.clone() }
    }

    /// This view's branch as it was at `seq`. Unlike [`at`](Self::at), it also opens a state that
    /// a prune has dropped, whose names, tags and metadata are all still there.
    pub(crate) fn as_of(&self, seq: Seq) -> Result<Self> {
        let lineage = Lineage::at(self.session(), self.branch, seq)?;
        Ok(Self { branch: self.branch, ..self.moved_to(lineage) })
    }

    pub(crate) fn at_commit(&self, seq: Seq) -> Result<Self> {
        Ok(self.moved_to(Lineage::of_commit(self.session(), seq)?))
    }

    /// The regular file at `path`.
    pub(crate) fn file(&self, path: &VaultPath) -> Result<Node> {
        let node = self.point.locate(path)?;
        match node.record.kind {
            Kind::File => Ok(node),
            Kind::Directory => Err(Error::IsADirectory(node.path)),
            Kind::Symlink => Err(Error::IsASymlink(node.path)),
            kind => Err(Error::IsSpecial { path: node.path, kind }),
        }
    }

    /// What a file or symlink holds, unless that was pruned.
    pub(crate) fn content_of(&self, node: &Node) -> Result<Content> {
        let version = node.record.version;
        if !self.is_head
            && let Some(row) = self.point.get(&VERSIONS, &(node.id, version))?
            && row.state == VersionState::Pruned
        {
            return Err(Error::Pruned { path: node.path.clone(), version });
        }
        node.record.content.ok_or_else(|| Error::IsADirectory(node.path.clone()))
    }

    pub(crate) fn read_node(&self, node: &Node) -> Result<Vec<u8>> {
        self.objects().read(self.content_of(node)?).map_err(|error| error.at(&node.path))
    }
}

impl fmt::Debug for View {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("View").field("lineage", &self.point.lineage).finish_non_exhaustive()
    }
}
