//! The manifest: the tree that a workspace and its branch last agreed on, with a stat cache.
//!
//! The manifest equals the branch's tree at [`Manifest::commit`], except at the paths listed in
//! [`behind`](Manifest::behind). So a workspace that is clean and up to date needs nothing from the
//! vault but the seq of its branch's head.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde::{Deserialize, Serialize};
use serde_bytes::{ByteBuf, Bytes};

use super::registry::ManifestFile;
use super::site::is_reserved;
use crate::base::host::{self, FileSystem, Identity, Stamp, Status};
use crate::base::model::{Name, Seq, Time, VaultPath};
use crate::read::view::{View, Walk};
use crate::storage::rows::schema::COMMITS;
use crate::storage::rows::{CommitRef, FileRecord};
use crate::write::intake::{ExactPaths, Shape, differing_paths};
use crate::{Error, Result};

const MAGIC: &[u8] = b"vfs manifest 1\n";

/// One entry of the manifest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Tracked {
    pub shape: Shape,
    pub identity: Option<Identity>,
    /// The file's times when it was last known to have this content. `None` if it must be read
    /// again.
    pub seen: Option<Seen>,
}

/// A file's mtime and ctime at a moment when its content was known.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Seen {
    modified: Time,
    changed: Time,
    /// Whether the file had been unchanged for a tick of the clock, so that any later change gives
    /// it a new ctime. If not, the entry is what git calls "racily clean".
    is_settled: bool,
}

impl Seen {
    /// For a file whose content was read starting at the time `since`.
    pub(super) fn new(stamp: &Stamp, since: Time) -> Self {
        Self {
            modified: stamp.modified,
            changed: stamp.changed,
            is_settled: stamp.is_settled(since),
        }
    }

    /// For a file in a new workspace, which stays hidden for at least another [`host::TICK`].
    pub(super) fn in_hidden_dir(stamp: &Stamp) -> Self {
        let now = Time::now();
        Self::new(stamp, Time::new(now.seconds(), now.nanos() + host::TICK.subsec_nanos()))
    }
}

impl Tracked {
    /// An entry for which nothing is known about the host's file.
    pub(super) fn unseen(shape: Shape) -> Self {
        Self { shape, identity: None, seen: None }
    }

    /// Whether `status` has the recorded kind and inode and, except for a directory, the recorded
    /// size and times. The mode is not compared.
    pub(super) fn matches(&self, status: &Status) -> bool {
        let (shape, stamp) = (self.shape, status.stamp);
        let times = self.seen.map(|seen| (seen.modified, seen.changed));
        status.kind == Ok(shape.kind)
            && self.identity.is_some_and(|identity| identity.inode == stamp.inode)
            && (shape.is_dir()
                || (stamp.size == shape.size() && times == Some((stamp.modified, stamp.changed))))
    }

    /// Whether [`matches`](Self::matches) can be trusted to notice every change to the file.
    pub(super) fn is_settled(&self, file_system: FileSystem) -> bool {
        self.seen.is_none_or(|seen| seen.is_settled && file_system.shows_every_edit())
    }
}

/// An entry as the branch has it.
#[derive(Debug, Clone, Copy)]
pub(super) struct BranchEntry {
    pub shape: Shape,
    pub modified: Time,
}

impl BranchEntry {
    fn of(record: &FileRecord) -> Self {
        Self { shape: Shape::of(record), modified: record.modified }
    }
}

/// The branch's entry at each path where the branch differs from a manifest. `None` means that the
/// branch has nothing at that path.
pub(super) type Incoming = BTreeMap<VaultPath, Option<BranchEntry>>;

pub(super) type Folder = BTreeMap<Name, Tracked>;

/// The body of a manifest file: the commit, the paths that are behind, and each directory with its
/// entries.
type Stored = (Option<CommitRef>, Vec<ByteBuf>, Vec<(ByteBuf, Vec<(Name, Tracked)>)>);

#[derive(Default)]
pub(super) struct Manifest {
    commit: Option<CommitRef>,
    /// The paths at which the manifest may differ from `commit`.
    behind: BTreeSet<VaultPath>,
    /// The entries of each directory. An empty directory may be left out.
    folders: HashMap<VaultPath, Folder>,
    /// The stamp of the file that the manifest was loaded from, to detect that the file was
    /// replaced.
    stamp: Option<Stamp>,
}

impl Manifest {
    /// Returns `None` if the file is missing or damaged.
    pub(super) fn load(ManifestFile { path, registry }: &ManifestFile<'_>) -> Option<Self> {
        let stamp = Stamp::of(&path.metadata().ok()?);
        let bytes = registry.current_home().ok()?.read_file(path).ok()?;
        let (body, checksum) = bytes.strip_prefix(MAGIC)?.split_last_chunk()?;
        if crc32fast::hash(body) != u32::from_be_bytes(*checksum) {
            return None;
        }
        // Without a limit, a damaged length would be allocated, and abort the process.
        let encoding = bincode::config::standard().with_limit::<{ 1 << 31 }>();
        let (commit, behind, folders): Stored =
            bincode::serde::decode_from_slice(body, encoding).ok()?.0;
        let folder = |(dir, entries): (ByteBuf, Vec<_>)| {
            Some((VaultPath::from_stored(&dir)?, Folder::from_iter(entries)))
        };
        Some(Self {
            commit,
            behind: behind
                .iter()
                .map(|path| VaultPath::from_stored(path))
                .collect::<Option<_>>()?,
            folders: folders.into_iter().map(folder).collect::<Option<_>>()?,
            stamp: Some(stamp),
        })
    }

    pub(super) fn save(&self, ManifestFile { path, registry }: &ManifestFile<'_>) -> Result<()> {
        let behind: Vec<_> = self.behind.iter().map(|path| Bytes::new(path.as_bytes())).collect();
        let folders = self.folders.iter().map(|(dir, folder)| (Bytes::new(dir.as_bytes()), folder));
        let (parts, mut bytes) = ((self.commit, behind, Vec::from_iter(folders)), MAGIC.to_vec());
        bincode::serde::encode_into_std_write(parts, &mut bytes, bincode::config::standard())
            .map_err(|error| Error::Engine(error.to_string().into()))?;
        bytes.extend(crc32fast::hash(&bytes[MAGIC.len()..]).to_be_bytes());
        registry.current_home()?.write_file(path, &bytes).map_err(Error::own_file(path))
    }

    /// Whether `file` is still the one that this manifest was loaded from.
    pub(super) fn is_current(&self, file: &ManifestFile<'_>) -> bool {
        match self.stamp {
            Some(stamp) => file.path.metadata().is_ok_and(|found| Stamp::of(&found) == stamp),
            None => Self::load(file).is_none(),
        }
    }

    /// Replaces a lost manifest with the tree at commit `base`, and an empty stat cache. If `base`
    /// is older than what the workspace had, edits show as conflicts, but no edit is lost.
    pub(super) fn rebuilt(view: &View, base: Seq) -> Result<Self> {
        let mut manifest = Self::default();
        if commit_in_line(view, base)?.is_some() {
            let then = view.at_commit(base)?;
            for (path, entry) in manifest.incoming(&then)? {
                manifest.set(&path, entry.map(|entry| Tracked::unseen(entry.shape)));
            }
            manifest.rebase(&then, [])?;
        }
        Ok(manifest)
    }

    /// Returns this manifest if `view` descends from its commit, and otherwise an empty manifest.
    ///
    /// The branch may be a new one under the old name, or the vault may have been restored from a
    /// backup. The files that such a branch lacks must not be treated as removed by it.
    pub(super) fn if_ancestor_of(self, view: &View) -> Result<Self> {
        let found = self.commit.map(|commit| commit_in_line(view, commit.seq)).transpose()?;
        let is_ancestor = found.flatten() == self.commit;
        Ok(if is_ancestor { self } else { Self { stamp: self.stamp, ..Self::default() } })
    }

    /// The commit whose tree equals the manifest, or `None` if some paths are behind.
    pub(super) fn exact_commit(&self) -> Option<Seq> {
        self.commit.filter(|_| self.behind.is_empty()).map(|commit| commit.seq)
    }

    /// The commit whose tree equals the manifest, apart from the paths that are behind.
    pub(super) fn commit(&self) -> Option<Seq> {
        self.commit.map(|commit| commit.seq)
    }

    pub(super) fn folder(&self, dir: &VaultPath) -> Option<&Folder> {
        self.folders.get(dir)
    }

    pub(super) fn get(&self, path: &VaultPath) -> Option<&Tracked> {
        let (dir, name) = path.split()?;
        self.folders.get(&dir)?.get(&name)
    }

    /// Sets or removes an entry. If its shape changes, call [`rebase`](Self::rebase) before saving.
    pub(super) fn set(&mut self, path: &VaultPath, entry: Option<Tracked>) {
        let Some((dir, name)) = path.split() else { return };
        if let Some(entry) = entry {
            self.folders.entry(dir).or_default().insert(name, entry);
        } else if let Some(folder) = self.folders.get_mut(&dir) {
            folder.remove(&name);
            if folder.is_empty() {
                self.folders.remove(&dir);
            }
        }
    }

    /// Lists every entry under `dir`. A directory's entries are adjacent, and follow the directory.
    pub(super) fn below(&self, dir: &VaultPath) -> Vec<(VaultPath, Tracked)> {
        let (mut all, mut dirs) = (Vec::new(), vec![dir.clone()]);
        while let Some(dir) = dirs.pop() {
            for (name, entry) in self.folder(&dir).into_iter().flatten() {
                let path = dir.child(name);
                dirs.extend(entry.shape.is_dir().then(|| path.clone()));
                all.push((path, *entry));
            }
        }
        all
    }

    /// Records that the manifest equals `view`'s tree, except perhaps at the paths in `behind`.
    pub(super) fn rebase(
        &mut self,
        view: &View,
        behind: impl IntoIterator<Item = VaultPath>,
    ) -> Result<()> {
        let seq = view.seq()?;
        let global_id = view.session().require(&COMMITS, &seq)?.global_id;
        (self.commit, self.behind) =
            (Some(CommitRef { seq, global_id }), behind.into_iter().collect());
        Ok(())
    }

    /// Adds to the paths at which the manifest may differ from its commit.
    pub(super) fn mark_behind(&mut self, paths: impl IntoIterator<Item = VaultPath>) {
        self.behind.extend(paths);
    }

    /// Empties the list of paths that are behind, and returns it.
    pub(super) fn take_behind(&mut self) -> BTreeSet<VaultPath> {
        std::mem::take(&mut self.behind)
    }

    /// Finds where `view` differs from the manifest. The cost grows with what the branch has
    /// changed, except for a manifest without a commit, which needs a walk of the whole tree.
    pub(super) fn incoming(&self, view: &View) -> Result<Incoming> {
        Ok(self.incoming_and_special(view)?.0)
    }

    /// [`incoming`](Self::incoming), and the special files among the branch's changes. A workspace has none,
    /// so they count as absent from the branch.
    pub(super) fn incoming_and_special(&self, view: &View) -> Result<(Incoming, Vec<VaultPath>)> {
        let (mut incoming, mut special) = (Incoming::new(), Vec::new());
        let mut compare = |path: VaultPath, mut entry: Option<BranchEntry>| {
            special.extend(entry.take_if(|it| it.shape.kind.is_special()).map(|_| path.clone()));
            if entry.map(|it| it.shape) != self.get(&path).map(|it| it.shape)
                && !path.names().any(is_reserved)
            {
                incoming.insert(path, entry);
            }
        };
        let mut paths = match self.commit.map(|commit| commit.seq) {
            Some(seq) if seq == view.seq()? => BTreeSet::new(),
            Some(seq) => differing_paths(&view.at_commit(seq)?, view)?,
            None => {
                for node in Walk::new(&view.point, view.point.locate(&VaultPath::root())?).skip(1) {
                    let node = node?;
                    compare(node.path, Some(BranchEntry::of(&node.record)));
                }
                BTreeSet::new()
            }
        };
        paths.extend(self.behind.iter().cloned());
        let mut branch = ExactPaths::new(view);
        for path in paths {
            let entry = branch.get_any(&path)?.map(|(_, record)| BranchEntry::of(&record));
            compare(path, entry);
        }
        Ok((incoming, special))
    }
}

/// Returns the commit `seq` if it is in `view`'s lineage.
fn commit_in_line(view: &View, seq: Seq) -> Result<Option<CommitRef>> {
    let stored = view.session().get(&COMMITS, &seq)?;
    let stored = stored.filter(|stored| view.point.lineage.covers(stored.branch, seq));
    Ok(stored.map(|stored| CommitRef { seq, global_id: stored.global_id }))
}
