//! What a tree takes in the vault, now and with its history.

use std::collections::{BTreeMap, HashSet};

use super::stored::ObjectSizes;
use crate::base::model::{ContentHash, FileId, Kind, Seq, ToVaultPath, VaultPath};
use crate::base::progress::Phase;
use crate::read::view::{Node, PathCache, View, Walk};
use crate::storage::rows::VersionState;
use crate::storage::rows::schema::{FILES, VERSIONS};
use crate::{Error, Result};

/// What one entry takes, with all that is or was under it.
///
/// Content counts once within an entry. If two entries share some, it counts in each.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Usage {
    /// Where it is, or was.
    pub path: VaultPath,
    /// What it is. `None` if it was removed, so that only its history is left.
    pub kind: Option<Kind>,
    /// The number of its regular files.
    pub files: u64,
    /// The total size of those files.
    pub size: u64,
    /// What their contents take, after deduplication and compression.
    pub stored_bytes: u64,
    /// The number of old versions that still have content, those of removed files included.
    pub old_versions: u64,
    /// What the old versions of its present files add to `stored_bytes`.
    pub history_bytes: u64,
    /// What removed files add to both, with all their versions.
    pub trash_bytes: u64,
}

impl Usage {
    /// All that it takes in the vault.
    pub fn total_bytes(&self) -> u64 {
        self.stored_bytes + self.history_bytes + self.trash_bytes
    }
}

/// What [`View::usage`] found.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct UsageReport {
    /// The path that was asked about.
    pub total: Usage,
    /// Each entry directly in it, the largest [total](Usage::total_bytes) first.
    pub children: Vec<Usage>,
}

/// The contents under one child.
#[derive(Default)]
struct Tally {
    kind: Option<Kind>,
    files: u64,
    size: u64,
    old_versions: u64,
    current: Vec<ContentHash>,
    history: Vec<ContentHash>,
    trash: Vec<ContentHash>,
}

/// The stored versions of one file.
#[derive(Default)]
struct FileHistory {
    /// The contents and patches of the versions before the last.
    old: Vec<ContentHash>,
    old_versions: u64,
    /// Those of the last version.
    current: Vec<ContentHash>,
    removed_by: Option<Seq>,
}

impl View {
    /// The space that `path` takes, and that each entry directly in it takes. History is that of
    /// this view's branch, up to this view. A removed file counts where it last was.
    ///
    /// It reads the branch's list of versions, and all the stored content that it counts.
    pub fn usage(&self, path: impl ToVaultPath) -> Result<UsageReport> {
        let top = self.point.locate(&path.to_vault_path()?)?;
        let mut tallies = self.tally(&top)?;
        let mut total = Tally { kind: Some(top.record.kind), ..Tally::default() };
        tallies.values().for_each(|tally| total.add(tally));
        tallies.remove(&top.path);

        let meter = self.observer.start(Phase::Scanning, None, None);
        let all = [&total.current[..], &total.history, &total.trash].concat();
        let sizes = ObjectSizes::read(self.session(), all, &meter)?;
        let mut children =
            Vec::from_iter(tallies.into_iter().map(|(path, tally)| tally.measure(path, &sizes)));
        children.sort_by_key(|child| std::cmp::Reverse(child.total_bytes()));
        Ok(UsageReport { total: total.measure(top.path, &sizes), children })
    }

    /// A tally for each child of `top`, and one for `top` itself.
    fn tally(&self, top: &Node) -> Result<BTreeMap<VaultPath, Tally>> {
        let depth = top.path.names().count();
        let child_above = |path: &VaultPath| match path.steps().nth(depth) {
            Some(name) => top.path.child(&name),
            None => top.path.clone(),
        };
        let mut files = self.file_histories()?;
        // An old version adds nothing if some file has its content now, even outside `top`.
        let in_use: HashSet<_> = files.values().flat_map(|file| &file.current).copied().collect();
        let unused = |old: Vec<ContentHash>| old.into_iter().filter(|hash| !in_use.contains(hash));

        let mut tallies = BTreeMap::<_, Tally>::new();
        for node in Walk::new(&self.point, top.clone()) {
            let Node { id, record, path } = node?;
            let child = child_above(&path);
            let kind = (child == path).then_some(record.kind);
            let tally = tallies.entry(child).or_default();
            tally.kind = tally.kind.or(kind);
            if record.kind == Kind::File {
                (tally.files, tally.size) =
                    (tally.files + 1, tally.size.saturating_add(record.size()));
            }
            let file = files.remove(&id).unwrap_or_default();
            tally.old_versions += file.old_versions;
            tally.current.extend(file.current);
            tally.history.extend(unused(file.old));
        }
        let mut paths = PathCache::new(&self.point);
        for (id, file) in files.into_iter().filter(|(_, file)| file.old_versions > 0) {
            let Some(removed_by) = file.removed_by else { continue };
            let path = self.last_path(id, removed_by, &mut paths)?;
            if path.is_within(&top.path) {
                let tally = tallies.entry(child_above(&path)).or_default();
                tally.old_versions += file.old_versions;
                tally.trash.extend(unused(file.old));
            }
        }
        Ok(tallies)
    }

    fn file_histories(&self) -> Result<BTreeMap<FileId, FileHistory>> {
        let mut files = BTreeMap::<_, FileHistory>::new();
        for row in self.point.rows(&VERSIONS, &()).dated() {
            let ((id, _), version) = row?;
            let (file, state) = (files.entry(id).or_default(), version.record.state);
            file.old_versions += u64::from(!file.current.is_empty());
            file.old.append(&mut file.current);
            file.current.extend(state.holds().map(|content| content.hash));
            file.removed_by = (state == VersionState::Deleted).then_some(version.since);
        }
        Ok(files)
    }

    /// Where a removed file was, under the present path of the nearest directory that is left.
    fn last_path(&self, mut id: FileId, removed_by: Seq, now: &mut PathCache) -> Result<VaultPath> {
        let (then, mut names, mut seen) =
            (self.as_of(removed_by.previous())?, Vec::new(), HashSet::new());
        while seen.insert(id) {
            let record = then.point.record(id)?;
            names.push(record.name);
            id = record.parent;
            if let Some(dir) = self.point.get(&FILES, &id)? {
                let dir = now.place(id, dir)?.path;
                return Ok(names.iter().rev().fold(dir, |path, name| path.child(name)));
            }
        }
        Err(Error::damaged(format!("directory {id} lay inside itself")))
    }
}

impl Tally {
    fn add(&mut self, other: &Self) {
        self.files += other.files;
        self.size = self.size.saturating_add(other.size);
        self.old_versions += other.old_versions;
        self.current.extend(&other.current);
        self.history.extend(&other.history);
        self.trash.extend(&other.trash);
    }

    fn measure(self, path: VaultPath, sizes: &ObjectSizes) -> Usage {
        let Self { kind, files, size, old_versions, .. } = self;
        let [stored_bytes, history_bytes, trash_bytes] =
            sizes.added_by([&self.current, &self.history, &self.trash]);
        Usage { path, kind, files, size, stored_bytes, old_versions, history_bytes, trash_bytes }
    }
}
