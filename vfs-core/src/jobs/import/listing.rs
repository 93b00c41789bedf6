//! The entries of a tree on the host, each paired with what the vault has at the same path.

use std::collections::HashSet;
use std::convert::Infallible;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::StatCache;
use super::attributes::SharedAttributes;
use super::paged::Paged;
use super::stat_cache::{Fingerprint, fingerprint};
use super::unchanged::Unchanged;
use crate::base::host::{
    Directory, FileSystem, Identity, Stamp, Status, VaultFiles, folded, os_str,
};
use crate::base::model::{Content, FileId, Kind, Name, Time, VaultPath};
use crate::read::view::{Children, View};
use crate::storage::rows::FileRecord;
use crate::write::access::{Access, Adjusted};
use crate::{AccessChange, Error, Result, Skipped};

/// The file or directory to import.
pub(super) struct Source {
    /// The canonical path on the host.
    pub host_path: PathBuf,
    pub path: VaultPath,
    /// The open directory in which the source is called `name`. If the source is a directory, this
    /// is the source itself and `name` is `.`.
    pub anchor: Directory,
    pub name: Vec<u8>,
}

/// One entry of the source. Each of its bytes adds a megabyte to an import of a million files.
pub(super) struct Item {
    pub name: Name,
    /// `None` for a kind that the vault cannot hold.
    pub kind: Option<Kind>,
    pub stamp: Stamp,
    /// Whether its link count is above 1.
    pub has_other_names: bool,
    pub file_system: FileSystem,
    /// The mode to store. It is final once a file is trusted or read, or a directory is listed.
    pub mode: Adjusted,
    /// The attributes to store. They are final after [`complete`](super::attributes::complete).
    pub attributes: SharedAttributes,
    pub state: ReadState,
    /// What the vault has under this name. Once moves are planned, the entry that this item is.
    pub known: Option<Box<(FileId, FileRecord)>>,
    /// What identifies it across a rename. It is not looked up for a file that is unchanged.
    pub identity: Option<Identity>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum ReadState {
    /// A directory, or a file that is still to be read.
    Unread,
    /// The stat cache shows that the file still has this content, so it need not be read.
    Trusted(Content),
    /// The file was read. `settled` means that its last change was at least a clock tick earlier,
    /// so any later change will alter its timestamps and the stat cache may record it.
    Read {
        content: Content,
        settled: bool,
    },
    /// A [`Focus`](super::Focus) has left it for a later import.
    Postponed,
    Skipped(String),
}

/// Where an item is in a [`Listing`]: the index of its folder, and its index in that folder.
#[derive(Default, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Position {
    pub folder: usize,
    pub item: usize,
}

/// One directory's entries.
#[derive(Default)]
pub(super) struct Folder {
    /// The path relative to the source. It is `None` for the first folder, which holds only the
    /// source itself.
    pub relative: Option<Arc<[u8]>>,
    /// Where this directory is listed in its parent.
    pub position: Position,
    pub file_system: FileSystem,
    /// The entries, sorted by name, without those in `unchanged`.
    pub items: Paged<Item>,
    /// These are sorted by name too.
    pub unchanged: Vec<Unchanged>,
    /// The vault's directory that the entries were compared with.
    pub known: Option<FileId>,
    /// The names that could not become items, as when `stat` fails, each with the reason.
    pub unreadable: Vec<(Vec<u8>, String)>,
    /// Whether it has entries that are outside the focus, or postponed.
    pub is_partial: bool,
    /// The entries that only the vault has. Excluded entries are left out, and so are those that
    /// the source's file system cannot hold.
    pub absent: Vec<(FileId, FileRecord)>,
    /// Given a name and whether it is a directory, says whether it is excluded.
    pub is_excluded: Option<Exclusion>,
}

pub(super) type Exclusion = Arc<dyn Fn(&[u8], bool) -> bool + Send + Sync>;

/// The whole source. In `folders`, each folder comes after its parent.
pub(super) struct Listing {
    pub source: Source,
    pub folders: Vec<Folder>,
}

impl Item {
    pub(super) fn new(name: Name, status: Status, access: &Access) -> Self {
        let state = status
            .kind
            .map_or_else(|kind| ReadState::Skipped(format!("it is {kind}")), |_| ReadState::Unread);
        let (file_system, mode) = (access.file_system(&status), status.mode.into());
        Self {
            name,
            kind: status.kind.ok(),
            stamp: status.stamp,
            has_other_names: status.has_other_names,
            file_system,
            mode,
            attributes: SharedAttributes::default(),
            state,
            known: None,
            identity: None,
        }
    }

    /// The vault's record under this name, if it is of the same kind.
    pub(super) fn known_alike(&self) -> Option<&FileRecord> {
        self.known.as_deref().map(|(_, known)| known).filter(|it| Some(it.kind) == self.kind)
    }

    pub(super) fn known_mode(&self) -> Option<u32> {
        self.known_alike().map(|known| known.mode)
    }

    /// The mtime to store. The vault's mtime is kept if the host's is only a rounded form of it.
    pub(super) fn modified(&self) -> Time {
        let is_unchanged = |known: &&FileRecord| {
            // FAT keeps no time for its root, and its drivers disagree on those of other directories.
            (self.is_dir() && self.file_system == FileSystem::Fat)
                || (known.content == self.content()
                    && self.file_system.shows_time(&self.stamp, known.modified))
        };
        self.known_alike().filter(is_unchanged).map_or(self.stamp.modified, |it| it.modified)
    }

    pub(super) fn is_dir(&self) -> bool {
        self.kind == Some(Kind::Directory)
    }

    /// Whether it is left out, and the vault's entry of its name stays as it is.
    pub(super) fn is_skipped(&self) -> bool {
        matches!(self.state, ReadState::Postponed | ReadState::Skipped(_))
    }

    pub(super) fn content(&self) -> Option<Content> {
        match self.state {
            ReadState::Trusted(content) | ReadState::Read { content, .. } => Some(content),
            ReadState::Unread | ReadState::Postponed | ReadState::Skipped(_) => None,
        }
    }

    /// The id of the vault's entry of this name, if that is a directory.
    pub(super) fn known_dir(&self) -> Option<FileId> {
        self.known.as_deref().filter(|(_, record)| record.is_dir()).map(|(id, _)| *id)
    }
}

/// Marks as trusted each file that has not changed since the vault's content was read from it. With
/// `aside`, it moves those that it can there.
fn trust(items: &mut Vec<Item>, cache: &StatCache, mut aside: Option<&mut Vec<Unchanged>>) {
    let print = |item: &Item| {
        let FileRecord { content, mode, attributes, .. } = item.known_alike()?;
        (item.state == ReadState::Unread && item.file_system.shows_every_edit())
            .then_some(fingerprint(&item.stamp, &content.as_ref()?.hash, *mode, attributes))
    };
    let mut prints = Vec::from_iter(items.iter().map(print));
    // In a loop of their own, the lookups wait for memory together.
    prints.iter_mut().for_each(|print| *print = print.filter(|it| cache.vouches_for(it)));
    let (mut prints, mut last) = (prints.into_iter(), SharedAttributes::default());
    items.retain_mut(|item| {
        let Some((print, known)) = prints.next().flatten().zip(item.known.as_deref()) else {
            return true;
        };
        let FileRecord { content, mode, attributes, .. } = &known.1;
        item.state = content.map_or(ReadState::Unread, ReadState::Trusted);
        if let Some((aside, unchanged)) = aside.as_mut().zip(Unchanged::of(item, print)) {
            aside.push(unchanged);
            return false;
        }
        (item.mode, item.attributes) = ((*mode).into(), last.share(attributes));
        true
    });
}

/// What the stat cache may do for a folder that has just been listed.
#[derive(Clone, Copy)]
pub(super) struct Trust<'a> {
    pub cache: &'a StatCache,
    /// Whether to move the files that it can to `unchanged`.
    pub sets_aside: bool,
}

impl Folder {
    /// Pairs the items with the entries of the vault's directory, by their exact names. Returns
    /// whether all those in `unchanged` still are.
    ///
    /// It works a page at a time, so that only that many unchanged files are paired at once.
    pub(super) fn compare(
        &mut self,
        view: &View,
        (dir, path): (Option<FileId>, &VaultPath),
        trusting: Option<Trust<'_>>,
    ) -> Result<bool> {
        self.known = dir;
        self.absent.clear();
        self.items.iter_mut().for_each(|item| item.known = None);
        let Some(dir) = dir else { return Ok(self.unchanged.is_empty()) };
        let (mut unchanged, mut aside) = (self.unchanged.iter().peekable(), Vec::new());
        let children = Children::new(&view.point, dir, path.clone());
        let mut children = children
            .map(|node| node.map(|node| (node.id, node.record)))
            .filter(|it| {
                !it.as_ref()
                    .is_ok_and(|(id, record)| unchanged.next_if(|it| it.is(*id, record)).is_some())
            })
            .peekable();
        let mut note_absent = |(id, record): (FileId, FileRecord)| {
            let name = record.name.as_bytes();
            if !self.is_excluded.as_ref().is_some_and(|test| test(name, record.is_dir()))
                && !self.unreadable.iter().any(|(unreadable, _)| unreadable == name)
            {
                self.absent.push((id, record));
            }
        };
        self.items.edit_pages(|page| {
            for item in page.iter_mut() {
                while item.known.is_none()
                    && let Some(child) =
                        children.next_if(|it| !it.as_ref().is_ok_and(|it| it.1.name > item.name))
                {
                    match child? {
                        child if child.1.name == item.name => item.known = Some(Box::new(child)),
                        child => note_absent(child),
                    }
                }
            }
            if let Some(Trust { cache, sets_aside }) = trusting {
                trust(page, cache, sets_aside.then_some(&mut aside));
            }
            Ok::<_, Error>(())
        })?;
        children.try_for_each(|child| child.map(&mut note_absent))?;
        let holds = unchanged.next().is_none();
        if trusting.is_some() {
            self.unchanged = aside;
        }
        if !self.file_system.has_modes() && !self.absent.is_empty() {
            self.spare_what_cannot_be_here();
        }
        Ok(holds)
    }

    /// Takes out of `absent` the entries that a file system such as exFAT cannot hold: symlinks, special files,
    /// forbidden names, and names that collide with another. An export to it skipped them, so their
    /// absence does not mean that the user removed them.
    fn spare_what_cannot_be_here(&mut self) {
        let paired = self.items.iter().filter(|item| item.known.is_some());
        let taken: HashSet<_> = paired.map(|item| folded(item.name.as_bytes())).collect();
        self.absent.retain(|(_, FileRecord { name, kind, .. })| {
            matches!(kind, Kind::File | Kind::Directory)
                && self.file_system.allows_name(name.as_bytes())
                && !taken.contains(&folded(name.as_bytes()))
        });
    }
}

impl Source {
    /// Opens the host's directory at a folder's relative path. The first folder has none.
    pub(super) fn open(&self, folder: Option<&[u8]>) -> std::io::Result<Option<Directory>> {
        folder.map(|relative| self.anchor.descend(relative)).transpose()
    }

    /// Where a name in a folder is, in the vault and on the host.
    pub(super) fn paths(&self, folder: &Folder, name: &[u8]) -> (VaultPath, PathBuf) {
        let Some(relative) = &folder.relative else {
            return (self.path.clone(), self.host_path.clone());
        };
        let dir = self.path.join(relative).unwrap_or_else(|_| self.path.clone());
        let host_path = self.host_path.join(os_str(relative)).join(os_str(name));
        (dir.join(name).unwrap_or(dir), host_path)
    }
}

impl Listing {
    /// A listing of only the first folder, whose one item is the source.
    pub(super) fn of_source(
        view: &View,
        given: &Path,
        to: Option<&VaultPath>,
        access: &Access,
    ) -> Result<Self> {
        let host_path = given.canonicalize().map_err(Error::host(given))?;
        let own = view.store.home.iter().flat_map(|home| home.own_directories(&view.store.config));
        let is_own = Status::at(&host_path).is_ok_and(|it| VaultFiles::refuse(&it.stamp).is_err());
        if is_own || own.flat_map(|dir| dir.canonicalize()).any(|dir| host_path.starts_with(dir)) {
            let problem = "a vault cannot import its own files";
            return Err(Error::InvalidInput(format!("{}: {problem}", given.display())));
        }
        let (dir, name) = match (host_path.parent(), host_path.file_name()) {
            (Some(dir), Some(name)) if !host_path.is_dir() => (dir, name.as_encoded_bytes()),
            _ => (host_path.as_path(), &b"."[..]),
        };
        let anchor = Directory::anchor(dir).map_err(Error::host(given))?;
        let status = anchor.status(name).map_err(Error::host(given))?;
        let own_name = given.file_name().or(host_path.file_name()).unwrap_or_default();
        let path = to.cloned().map_or_else(|| VaultPath::new(own_name.as_encoded_bytes()), Ok)?;
        let top_name = path.split().map_or_else(Name::of_root, |(_, name)| name);
        let items = Paged::from_iter([Item::new(top_name, status, access)]);
        let source = Source { name: name.to_vec(), host_path, path, anchor };
        let mut listing = Self { source, folders: vec![Folder { items, ..Folder::default() }] };
        listing.compare_top(view)?;
        Ok(listing)
    }

    /// Asks the stat cache about a source that is one file.
    pub(super) fn trust_source(&mut self, cache: &StatCache) {
        let Ok(()) = self.folders[0].items.edit_pages(|page| {
            trust(page, cache, None);
            Ok::<_, Infallible>(())
        });
    }

    /// Pairs the items with the vault's entries again, for a branch that has changed since the
    /// scan. Returns `false` if a file that was set aside as unchanged is no longer so.
    pub(super) fn compare_again(&mut self, view: &View) -> Result<bool> {
        self.compare_top(view)?;
        for index in 1..self.folders.len() {
            let Position { folder, item } = self.folders[index].position;
            let dir = self.folders[folder].items[item].known_dir();
            let (path, _) = self.source.paths(&self.folders[index], b"");
            if !self.folders[index].compare(view, (dir, &path), None)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Whether each directory with unchanged files is still taken to be the one that they are in.
    pub(super) fn unchanged_stay_in_place(&self) -> bool {
        let mut folders = self.folders.iter().filter(|folder| !folder.unchanged.is_empty());
        folders.all(|folder| self.item(folder.position).known_dir() == folder.known)
    }

    fn compare_top(&mut self, view: &View) -> Result<()> {
        let top = &mut self.folders[0].items[0];
        top.known = match view.point.locate(&self.source.path) {
            Err(Error::NotFound(_)) => None,
            // One mistyped path must not send a whole tree to the trash.
            Ok(node) if node.record.is_dir() && !top.is_dir() => {
                return Err(Error::IsADirectory(node.path));
            }
            node => Some(node.map(|node| Box::new((node.id, node.record)))?),
        };
        Ok(())
    }

    /// Whether the vault still has the content of every trusted file. A `gc` may have removed some.
    pub(super) fn trusted_are_stored(&self, view: &View) -> Result<bool> {
        let displaced =
            self.items().filter_map(|item| match (&item.state, item.known.as_deref()) {
                (ReadState::Trusted(content), Some((_, known)))
                    if known.content == Some(*content) =>
                {
                    None
                }
                (ReadState::Trusted(content), _) => Some(content.hash),
                _ => None,
            });
        Ok(!view.objects().contains(&displaced.collect::<Vec<_>>())?.contains(&false))
    }

    /// The fingerprints to save in the stat cache.
    pub(super) fn fingerprints(&self) -> Vec<Fingerprint> {
        let vouched = self.items().filter_map(|item| match item.state {
            ReadState::Trusted(content) | ReadState::Read { content, settled: true } => {
                Some(fingerprint(&item.stamp, &content.hash, item.mode.mode, &item.attributes))
            }
            _ => None,
        });
        let mut all = Vec::with_capacity(self.len());
        all.extend(vouched.chain(self.unchanged().map(|it| it.fingerprint)));
        all
    }

    pub(super) fn skipped(&self) -> Vec<Skipped> {
        let mut all = Vec::new();
        for folder in &self.folders {
            let items = folder.items.iter().filter_map(|item| match &item.state {
                ReadState::Skipped(reason) => Some((item.name.as_bytes(), reason)),
                _ => None,
            });
            let unreadable = folder.unreadable.iter().map(|(name, reason)| (&name[..], reason));
            all.extend(items.chain(unreadable).map(|(name, reason)| {
                let (path, host_path) = self.source.paths(folder, name);
                Skipped { path, host_path: Some(host_path), reason: reason.clone() }
            }));
        }
        all.sort();
        all
    }

    /// The changes of access to report, without those that an earlier import has already reported.
    pub(super) fn access_changes(&self) -> Vec<AccessChange> {
        let is_news = |item: &&Item| match item.state {
            ReadState::Read { .. } => true,
            ReadState::Unread => item.known_mode() != Some(item.mode.mode),
            ReadState::Trusted(_) | ReadState::Postponed | ReadState::Skipped(_) => false,
        };
        let mut all = Vec::new();
        for folder in &self.folders {
            all.extend(folder.items.iter().filter(is_news).filter_map(|item| {
                item.mode.change(|| self.source.paths(folder, item.name.as_bytes()).0)
            }));
        }
        all.sort();
        all
    }

    /// The number of entries, with those that are unchanged.
    pub(super) fn len(&self) -> usize {
        self.folders.iter().map(|folder| folder.items.len() + folder.unchanged.len()).sum()
    }

    pub(super) fn item(&self, at: Position) -> &Item {
        &self.folders[at.folder].items[at.item]
    }

    pub(super) fn item_mut(&mut self, at: Position) -> &mut Item {
        &mut self.folders[at.folder].items[at.item]
    }

    pub(super) fn path_of(&self, at: Position) -> VaultPath {
        self.source.paths(&self.folders[at.folder], self.item(at).name.as_bytes()).0
    }

    /// The items that are not skipped, each with its position.
    pub(super) fn positioned(&self) -> impl Iterator<Item = (Position, &Item)> {
        let all = self.folders.iter().enumerate().flat_map(|(folder, listed)| {
            listed.items.iter().enumerate().map(move |(item, it)| (Position { folder, item }, it))
        });
        all.filter(|(_, item)| !item.is_skipped())
    }

    pub(super) fn unchanged(&self) -> impl Iterator<Item = &Unchanged> {
        self.folders.iter().flat_map(|folder| &folder.unchanged)
    }

    pub(super) fn items(&self) -> impl Iterator<Item = &Item> {
        self.folders.iter().flat_map(|folder| folder.items.iter())
    }
}
