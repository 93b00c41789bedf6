//! Listing a host's tree on every core.

use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::excludes::{CACHE_TAG, is_cache};
use super::listing::{Exclusion, Folder, Item, Listing, Position, ReadState, Source, Trust};
use super::paged::Paged;
use super::{StatCache, Tree};
use crate::base::gitignore::IgnoreRules;
use crate::base::host::{Directory, Identity, Inode, Status, VaultFiles, VaultMount};
use crate::base::model::{FileId, Kind, Name, VaultPath};
use crate::base::parallel::{fan_in, workers};
use crate::base::progress::Phase;
use crate::read::view::View;
use crate::storage::rows::FileRecord;
use crate::syntax::glob::Excludes;
use crate::write::access::{Access, Inspected};
use crate::{Error, Result};

/// The directories of one depth are listed in batches. Each worker gets several, so that all finish at
/// about the same time.
const BATCHES_PER_WORKER: usize = 16;
const LONGEST_BATCH: usize = 64;

/// A directory that is still to be listed.
struct Job {
    position: Position,
    relative: Arc<[u8]>,
    known: Option<FileId>,
    known_record: Option<FileRecord>,
    rules: Option<IgnoreRules>,
}

/// A directory that has been listed.
struct Listed {
    folder: Folder,
    /// What to store for the directory itself.
    mode: Inspected,
    rules: Option<IgnoreRules>,
}

/// What to list, and how much to find out about it.
pub(super) struct Extent<'a> {
    pub tree: &'a Tree<'a>,
    pub excludes: Option<Arc<Excludes>>,
    /// Whether to look up the identity of unchanged files too, because none is recorded.
    pub identifies_all: bool,
    /// Whether to take [unchanged](super::unchanged) files out of the listing.
    pub sets_aside: bool,
}

struct Scanner<'a> {
    open_view: &'a (dyn Fn() -> Result<View> + Sync),
    /// A pool of views for the workers.
    idle_views: Mutex<Vec<View>>,
    source: &'a Source,
    cache: &'a StatCache,
    access: &'a Access,
    extent: &'a Extent<'a>,
    /// The device and inode of each of the vault's own directories.
    own: Vec<(u64, u64)>,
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
    mut top: Listing,
    cache: &StatCache,
    access: &Access,
    extent: &Extent<'_>,
) -> Result<Listing> {
    top.trust_source(cache);
    let Listing { source, mut folders } = top;
    let meter = view.observer.start(Phase::Scanning, None, None);
    let home_dir = view.store.home.as_ref().map(|home| home.dir.as_path());
    let scanner = Scanner {
        open_view,
        idle_views: Mutex::new(vec![view.clone()]),
        source: &source,
        cache,
        access,
        extent,
        own: [view.store.own_identities(), crate::open::remote_identities(view.session())?]
            .concat(),
        home_dir,
        vault_files: view.store.home.as_ref().map(|home| &*home.files),
        device: folders[0].items[0].stamp.device,
        mounts: OnceLock::new(),
    };

    let top = &folders[0].items[0];
    let first = top.is_dir().then(|| Job {
        position: Position { folder: 0, item: 0 },
        relative: Arc::default(),
        known: top.known_dir(),
        known_record: top.known_alike().cloned(),
        rules: extent.tree.options.gitignore.then(|| IgnoreRules::above(&source.host_path)),
    });
    let mut jobs = Vec::from_iter(first);
    while !jobs.is_empty() {
        // Waking this thread for each directory would cost as much as listing a small one.
        let batch_len = (jobs.len() / (BATCHES_PER_WORKER * workers())).clamp(1, LONGEST_BATCH);
        let (mut level, mut listed) = (std::mem::take(&mut jobs).into_iter(), Vec::new());
        let batches = (0..level.len().div_ceil(batch_len))
            .map(|_| Vec::from_iter(level.by_ref().take(batch_len)));
        let list = |job: Job| Ok((job.position, scanner.list(job)?));
        fan_in(
            batches,
            1024,
            |batch, outbox| outbox.send(batch.into_iter().map(list).collect::<Result<Vec<_>>>()?),
            |batch| {
                let folders = batch.iter().filter_map(|(_, found)| found.as_ref().ok());
                let count: usize =
                    folders.map(|it| it.folder.items.len() + it.folder.unchanged.len()).sum();
                listed.extend(batch);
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
                    let own = &mut folders[parent].items[item];
                    (own.mode, own.attributes) = (mode.mode, mode.attributes.into());
                    let dirs = folder.items.iter().enumerate().filter(|(_, item)| item.is_dir());
                    let inside = folder.relative.as_deref().unwrap_or_default();
                    jobs.extend(dirs.map(|(index, item)| Job {
                        position: Position { folder: folders.len(), item: index },
                        relative: joined(inside, item.name.as_bytes()).into(),
                        known: item.known_dir(),
                        known_record: item.known_alike().cloned(),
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
        let (options, focus) = (self.extent.tree.options, self.extent.tree.focus.as_deref());
        let open = || -> io::Result<_> {
            let path = self.source.path.join(&job.relative).map_err(io::Error::other)?;
            let dir = self.source.anchor.descend(&job.relative)?;
            let rules = job.rules.as_ref().map(|rules| rules.inside(&dir, &job.relative));
            let status = Status::of(&dir)?;
            let is_foreign = options.one_file_system && status.stamp.device != self.device;
            if let Some(focus) = focus.filter(|_| !is_foreign) {
                focus.entering(&job.relative, &dir);
            }
            let mode = self.access.inspect(Inode::of(&dir), &status, job.known_record.as_ref())?;
            Ok((
                path,
                (!is_foreign).then(|| dir.names()).transpose()?,
                dir,
                rules.transpose()?,
                mode,
                self.access.file_system(&status),
            ))
        };
        let (path, names, dir, rules, mode, file_system) = match open() {
            Ok(opened) => opened,
            Err(cause) => return Ok(Err(cause)),
        };
        let mut is_excluded = self.exclusion(&job.relative, rules.clone());
        let (inside, position) = (job.relative, job.position);
        let mut is_partial = false;
        let mut names = match names {
            None => {
                is_excluded = Some(Arc::new(|_, _| true));
                Vec::new()
            }
            Some(names)
                if options.exclude_caches
                    && names.iter().any(|name| name == CACHE_TAG)
                    && is_cache(&dir) =>
            {
                let others = is_excluded.take();
                is_excluded = Some(Arc::new(move |name, is_dir| {
                    name != CACHE_TAG || others.as_ref().is_some_and(|test| test(name, is_dir))
                }));
                vec![CACHE_TAG.to_vec()]
            }
            Some(names) => names,
        };
        if let Some(focus) = focus {
            let count = names.len();
            names.retain(|name| focus.covers(&joined(&inside, name)));
            is_partial = names.len() < count;
        }
        let relative = Some(inside.clone());
        let mut folder = Folder {
            position,
            relative,
            file_system,
            is_excluded,
            is_partial,
            ..Folder::default()
        };
        names.sort_unstable();
        folder.items = Paged::with_capacity(names.len());
        for name in names {
            self.describe(&mut folder, (&dir, &path), name);
        }
        let own_name =
            folder.relative.as_deref().and_then(|it| it.rsplit(|&byte| byte == b'/').next());
        let stamps = folder.items.iter().map(|item| &item.stamp);
        if let Some((files, name)) = self.vault_files.zip(own_name)
            && let Err(cause) = files.refuse_linked_copy(name, stamps)
        {
            return Ok(Err(cause));
        }
        if job.known.is_some() {
            let trust = Some(Trust { cache: self.cache, sets_aside: self.extent.sets_aside });
            self.with_view(|view| folder.compare(view, (job.known, &path), trust).map(drop))?;
        }
        let is_wanted = |item: &&mut Item| match item.state {
            ReadState::Trusted(_) => self.extent.identifies_all,
            _ => !item.is_skipped(),
        };
        for item in folder.items.iter_mut().filter(is_wanted) {
            item.identity = identity(&dir, item);
        }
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
            Ok(status) => self.access.admit_special(status),
            Err(_) if is_excluded(false) => return,
            Err(cause) => return folder.unreadable.push((name, cause.to_string())),
        };
        if is_excluded(status.kind == Ok(Kind::Directory))
            || self.own.contains(&status.stamp.identity())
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
        let Extent { excludes, tree, .. } = self.extent;
        if excludes.is_none() && rules.is_none() && tree.focus.is_none() {
            return None;
        }
        let (inside, excludes, focus) = (inside.clone(), excludes.clone(), tree.focus.clone());
        Some(Arc::new(move |name, is_dir| {
            let path = joined(&inside, name);
            focus.as_ref().is_some_and(|focus| !focus.covers(&path))
                || excludes.as_ref().is_some_and(|excludes| excludes.matches(&path, is_dir))
                || rules
                    .as_ref()
                    .is_some_and(|rules| name == b".git" || rules.matches(&path, is_dir))
        }))
    }
}

/// Without a birth time, an inode's number alone could be that of a file that was since removed. The
/// mtime then takes its place, so that only a file that is unchanged is recognised.
fn identity(dir: &Directory, item: &Item) -> Option<Identity> {
    item.file_system.has_stable_inodes().then(|| {
        let found = Identity::in_directory(dir, item.name.as_bytes(), &item.stamp);
        Identity { born: found.born.or(Some(item.stamp.modified)), ..found }
    })
}

fn joined(dir: &[u8], name: &[u8]) -> Vec<u8> {
    if dir.is_empty() { name.to_vec() } else { [dir, b"/", name].concat() }
}
