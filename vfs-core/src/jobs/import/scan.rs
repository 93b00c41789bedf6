//! Listing a host's tree on every core.

use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::StatCache;
use super::listing::{Exclusion, Folder, Item, Listing, Position, ReadState, Source};
use crate::base::gitignore::IgnoreRules;
use crate::base::host::{Directory, Stamp, Status, VaultFiles, VaultMount};
use crate::base::model::{FileId, Kind, Name, VaultPath};
use crate::base::parallel::fan_in;
use crate::base::progress::Phase;
use crate::read::view::View;
use crate::syntax::glob::Excludes;
use crate::write::access::{Access, Adjusted};
use crate::{Error, Result};

/// A directory that is still to be listed.
struct Job {
    position: Position,
    relative: Arc<[u8]>,
    known: Option<FileId>,
    known_mode: Option<u32>,
    rules: Option<IgnoreRules>,
}

/// A directory that has been listed.
struct Listed {
    folder: Folder,
    /// The mode to store for the directory itself.
    mode: Adjusted,
    rules: Option<IgnoreRules>,
}

struct Scanner<'a> {
    open_view: &'a (dyn Fn() -> Result<View> + Sync),
    /// A pool of views for the workers.
    idle_views: Mutex<Vec<View>>,
    source: &'a Source,
    cache: &'a StatCache,
    access: &'a Access,
    excludes: Option<Arc<Excludes>>,
    /// The device and inode of the vault's own directory.
    home: Option<(u64, u64)>,
    home_dir: Option<&'a Path>,
    vault_files: Option<&'a VaultFiles>,
    /// The device that the source is on.
    device: u64,
    /// The devices that are mounts of this vault, listed on first use.
    mounts: OnceLock<Vec<u64>>,
}

/// Lists the source breadth first, so that every folder comes after its parent.
pub(super) fn scan(
    view: &View,
    open_view: &(dyn Fn() -> Result<View> + Sync),
    top: Listing,
    cache: &StatCache,
    access: &Access,
    excludes: Option<Arc<Excludes>>,
    gitignore: bool,
) -> Result<Listing> {
    let Listing { source, mut folders } = top;
    folders[0].trust(cache);
    let meter = view.observer.start(Phase::Scanning, None, None);
    let home_dir = view.store.home.as_ref().map(|home| home.dir.as_path());
    let home = home_dir.and_then(|dir| dir.metadata().ok());
    let home = home.map(|home| Stamp::of(&home).identity());
    let scanner = Scanner {
        open_view,
        idle_views: Mutex::new(vec![view.clone()]),
        source: &source,
        cache,
        access,
        excludes,
        home,
        home_dir,
        vault_files: view.store.home.as_ref().map(|home| &*home.files),
        device: folders[0].items[0].status.stamp.device,
        mounts: OnceLock::new(),
    };

    let top = &folders[0].items[0];
    let first = top.is_dir().then(|| Job {
        position: Position { folder: 0, item: 0 },
        relative: Arc::default(),
        known: top.known_dir(),
        known_mode: top.known_mode(),
        rules: gitignore.then(|| IgnoreRules::above(&source.host_path)),
    });
    let mut jobs = Vec::from_iter(first);
    while !jobs.is_empty() {
        let mut listed = Vec::new();
        fan_in(
            std::mem::take(&mut jobs).into_iter(),
            1024,
            |job, outbox| outbox.send((job.position, scanner.list(job)?)),
            |(position, found)| {
                let count = found.as_ref().map_or(0, |listed| listed.folder.items.len());
                listed.push((position, found));
                meter.advance(count as u64, 0)
            },
        )?;
        // Sort, so that the same tree gets the same ids in whatever order the threads finished.
        listed.sort_unstable_by_key(|(position, _)| *position);
        for (Position { folder: parent, item }, found) in listed {
            match found {
                Err(cause) if parent == 0 => return Err(Error::host(&source.host_path)(cause)),
                Err(cause) => {
                    folders[parent].items[item].state = ReadState::Skipped(cause.to_string())
                }
                Ok(Listed { folder, mode, rules }) => {
                    folders[parent].items[item].mode = mode;
                    let dirs = folder.items.iter().enumerate().filter(|(_, item)| item.is_dir());
                    let inside = folder.relative.as_deref().unwrap_or_default();
                    jobs.extend(dirs.map(|(index, item)| Job {
                        position: Position { folder: folders.len(), item: index },
                        relative: joined(inside, item.name.as_bytes()).into(),
                        known: item.known_dir(),
                        known_mode: item.known_mode(),
                        rules: rules.clone(),
                    }));
                    folders.push(folder);
                }
            }
        }
    }
    drop(scanner);
    Ok(Listing { source, folders })
}

impl Scanner<'_> {
    fn list(&self, job: Job) -> Result<io::Result<Listed>> {
        let open = || -> io::Result<_> {
            let path = self.source.path.join(&job.relative).map_err(io::Error::other)?;
            let dir = self.source.anchor.descend(&job.relative)?;
            let rules = job.rules.as_ref().map(|rules| rules.inside(&dir, &job.relative));
            let status = Status::of(&dir)?;
            let mode = self.access.to_store(&dir, &status, job.known_mode)?;
            Ok((
                path,
                dir.names()?,
                dir,
                rules.transpose()?,
                mode,
                self.access.file_system(&status),
            ))
        };
        let (path, mut names, dir, rules, mode, file_system) = match open() {
            Ok(opened) => opened,
            Err(cause) => return Ok(Err(cause)),
        };
        let is_excluded = self.exclusion(&job.relative, rules.clone());
        let (position, relative) = (job.position, Some(job.relative));
        let mut folder =
            Folder { position, relative, file_system, is_excluded, ..Folder::default() };
        names.sort_unstable();
        folder.items.reserve_exact(names.len());
        for name in names {
            self.describe(&mut folder, (&dir, &path), name);
        }
        let own_name =
            folder.relative.as_deref().and_then(|it| it.rsplit(|&byte| byte == b'/').next());
        let stamps = folder.items.iter().map(|item| &item.status.stamp);
        if let Some((files, name)) = self.vault_files.zip(own_name)
            && let Err(cause) = files.refuse_linked_copy(name, stamps)
        {
            return Ok(Err(cause));
        }
        if job.known.is_some() {
            self.with_view(|view| folder.compare(view, job.known, &path))?;
        }
        folder.trust(self.cache);
        Ok(Ok(Listed { folder, mode, rules }))
    }

    /// Runs `read` with a view from the pool, because workers that shared one view would block each
    /// other. A pooled view may be of a later commit than the import's own. In that case the import
    /// compares everything again under the writer lock.
    fn with_view(&self, read: impl FnOnce(&View) -> Result<()>) -> Result<()> {
        let idle = || self.idle_views.lock().unwrap_or_else(PoisonError::into_inner);
        let view = idle().pop();
        let view = view.map_or_else(self.open_view, Ok)?;
        read(&view)?;
        idle().push(view);
        Ok(())
    }

    /// Stats `name` and, unless it is excluded, adds it to the folder's items or unreadable names.
    fn describe(&self, folder: &mut Folder, (dir, path): (&Directory, &VaultPath), name: Vec<u8>) {
        let is_excluded =
            |is_dir| folder.is_excluded.as_ref().is_some_and(|test| test(&name, is_dir));
        let status = match dir.status(&name) {
            Ok(status) => status,
            Err(_) if is_excluded(false) => return,
            Err(cause) => return folder.unreadable.push((name, cause.to_string())),
        };
        if is_excluded(status.kind == Ok(Kind::Directory))
            || Some(status.stamp.identity()) == self.home
        {
            return;
        }
        if self.is_own_mount(status.stamp.device) {
            return folder.unreadable.push((name, "it is a mount of this vault".into()));
        }
        let too_long = path.as_bytes().len() + name.len() >= VaultPath::MAX_LEN;
        match Name::new(&name) {
            Ok(_) if too_long => {
                folder
                    .unreadable
                    .push((name, "its path is longer than the limit of 16 KiB".into()));
            }
            Ok(name) => folder.items.push(Item::new(name, status, self.access)),
            Err(reason) => folder.unreadable.push((name, reason.into())),
        }
    }

    /// Whether `device` is a mount of this vault. Importing one would copy the vault into itself.
    fn is_own_mount(&self, device: u64) -> bool {
        let list = || {
            let home = self.home_dir.and_then(|dir| dir.canonicalize().ok());
            let own = VaultMount::all().into_iter().filter(|it| Some(&it.vault) == home.as_ref());
            own.map(|mount| mount.device).collect()
        };
        device != self.device && self.mounts.get_or_init(list).contains(&device)
    }

    fn exclusion(&self, inside: &Arc<[u8]>, rules: Option<IgnoreRules>) -> Option<Exclusion> {
        if self.excludes.is_none() && rules.is_none() {
            return None;
        }
        let (inside, excludes) = (inside.clone(), self.excludes.clone());
        Some(Arc::new(move |name, is_dir| {
            let path = joined(&inside, name);
            excludes.as_ref().is_some_and(|excludes| excludes.matches(&path, is_dir))
                || rules
                    .as_ref()
                    .is_some_and(|rules| name == b".git" || rules.matches(&path, is_dir))
        }))
    }
}

fn joined(dir: &[u8], name: &[u8]) -> Vec<u8> {
    if dir.is_empty() { name.to_vec() } else { [dir, b"/", name].concat() }
}
