//! Facts about imported files that this machine has observed, and that a vault's rows cannot hold.
//!
//! Each fact is the name of an empty file in the vault's `origins` directory. So a fact is added or
//! removed atomically, without a lock, and one directory listing reads them all.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use foldhash::HashMap;

use super::Audience;
use crate::base::crypto::Seal;
use crate::base::host::{self, Mount, Owner};
use crate::base::model::{Attributes, ContentHash, FileId, Hasher, Kind};
use crate::open::{Home, VaultOwner};
use crate::{Error, Result};

const NO_MODES: &str = "no-modes-";
const PRIVATE: &str = "private-";

/// One fact, encoded as its file name.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct OriginNote(String);

impl OriginNote {
    /// A file with this content was setuid or setgid, with this mode and owner.
    pub(super) fn set_id(hash: &ContentHash, mode: u32, Owner { user, group }: Owner) -> Self {
        Self(format!("setid-{hash}-{mode:o}-{user}-{group}"))
    }

    /// A device, or a program with privileges, had this content, mode and attributes.
    pub(super) fn privileged(
        kind: Kind,
        hash: &ContentHash,
        mode: u32,
        attributes: &Attributes,
    ) -> Self {
        let mut digest = Hasher::default();
        [kind.name().as_bytes(), &hash.0, &mode.to_be_bytes()]
            .iter()
            .for_each(|it| digest.field(it));
        attributes.digest_without_link(&mut digest);
        Self(format!("privileged-{hash}-{}", digest.finish()))
    }

    /// A file system was mounted on this directory.
    pub(crate) fn mount_point(dir: &Path) -> Self {
        Self(format!("mount-{}", digest(dir)))
    }

    /// A trial has shown that this mount does not keep modes.
    pub(super) fn no_modes(mount: &Mount) -> Self {
        Self(format!("{NO_MODES}{:016x}", ContentHash::of(&mount.description()).short()))
    }

    /// The entry came from `source`, which only this audience could reach.
    fn private(entry: FileId, source: &Path, audience: Audience) -> Self {
        let (group, others) = (u8::from(audience.group), u8::from(audience.others));
        Self(format!("{PRIVATE}{entry}-{}-{group}{others}", digest(source)))
    }

    fn as_private(&self) -> Option<(FileId, Audience)> {
        let (entry, rest) = self.0.strip_prefix(PRIVATE)?.split_once('-')?;
        let [group, others] = rest.as_bytes().last_chunk()?.map(|digit| digit == b'1');
        Some((FileId(entry.parse().ok()?), Audience { group, others }))
    }
}

#[derive(Default)]
pub(crate) struct Origins {
    /// `None` for a vault without a directory, which notes nothing.
    dir: Option<PathBuf>,
    owner: Option<VaultOwner>,
    seal: Seal,
    known: BTreeSet<OriginNote>,
    audiences: HashMap<FileId, Audience>,
}

impl Origins {
    pub(super) fn load(home: Option<&Home>) -> Result<Self> {
        let Some(home) = home else { return Ok(Self::default()) };
        let (dir, seal) = (home.origins_dir(), home.seal.clone());
        let name = |entry: fs::DirEntry| {
            seal.open_name(&entry.file_name().to_string_lossy()).map(OriginNote)
        };
        let known: BTreeSet<_> = match fs::read_dir(&dir) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => BTreeSet::new(),
            entries => entries
                .and_then(|entries| {
                    entries.filter_map(|entry| entry.map(name).transpose()).collect()
                })
                .map_err(Error::host(&dir))?,
        };
        let mut audiences = HashMap::default();
        for (entry, audience) in known.iter().filter_map(OriginNote::as_private) {
            let all = audiences.entry(entry).or_insert(audience);
            *all = *all & audience;
        }
        Ok(Self { dir: Some(dir), owner: home.owner, seal, known, audiences })
    }

    pub(crate) fn has(&self, origin: &OriginNote) -> bool {
        self.known.contains(origin)
    }

    pub(super) fn lacks_modes(&self, mount: &Mount) -> bool {
        let first = self.known.range(OriginNote(NO_MODES.into())..).next();
        first.is_some_and(|it| it.0.starts_with(NO_MODES)) && self.has(&OriginNote::no_modes(mount))
    }

    /// Who could reach all of the sources that were imported as this entry.
    pub(crate) fn audience(&self, entry: FileId) -> Audience {
        self.audiences.get(&entry).copied().unwrap_or(Audience::EVERYONE)
    }

    /// Each entry whose source not everyone could reach.
    #[cfg(feature = "workspaces")]
    pub(crate) fn private_entries(&self) -> impl Iterator<Item = (FileId, Audience)> {
        self.audiences.iter().map(|(entry, audience)| (*entry, *audience))
    }

    /// Records who can reach `source` now, replacing any earlier record.
    pub(crate) fn note_audience(&self, entry: FileId, source: &Path, now: Audience) -> Result<()> {
        self.note((now != Audience::EVERYONE).then(|| OriginNote::private(entry, source, now)))?;
        let others = [0o000, 0o010, 0o001].map(Audience::through).into_iter();
        others.filter(|old| *old != now).for_each(|old| {
            self.forget(&OriginNote::private(entry, source, old));
        });
        Ok(())
    }

    /// [`note_audience`](Self::note_audience), for a source whose top is the vault's root.
    #[cfg(any(feature = "workspaces", feature = "git"))]
    pub(crate) fn note_audience_of_root(&self, source: &Path, now: Audience) -> Result<()> {
        let noted = self.audience(FileId::ROOT);
        // There can be thousands of workspaces, so skip one that is no more private than the
        // records already say.
        let is_news = now == Audience::EVERYONE || noted & now != noted;
        if is_news { self.note_audience(FileId::ROOT, source, now) } else { Ok(()) }
    }

    /// Records facts durably. Call it before the commit that relies on them.
    pub(crate) fn note(&self, origins: impl IntoIterator<Item = OriginNote>) -> Result<()> {
        let new: Vec<_> = origins.into_iter().filter(|origin| !self.has(origin)).collect();
        let Some(dir) = self.dir.as_ref().filter(|_| !new.is_empty()) else { return Ok(()) };
        let _owner = self.owner.and_then(VaultOwner::act);
        let write = || -> io::Result<()> {
            if let Some(home) = dir.parent().filter(|_| !dir.exists()) {
                host::create_directories_durably(dir)?;
                // Copy the vault's mode, so that a group which shares the vault keeps its access.
                // This may fail on a file system without modes.
                let _ = fs::set_permissions(dir, home.metadata()?.permissions());
            }
            new.iter().try_for_each(|origin| {
                File::create(dir.join(self.seal.file_name(&origin.0))).map(drop)
            })?;
            host::sync_directory(dir)
        };
        write().map_err(Error::own_file(dir))
    }

    /// Deletes the notes on entries and contents that the vault no longer has.
    pub(crate) fn forget_unless(
        home: Option<&Home>,
        has_entry: impl Fn(FileId) -> Result<bool>,
        has_content: impl Fn(ContentHash) -> Result<bool>,
    ) -> Result<()> {
        let Self { dir: Some(dir), seal, known, .. } = Self::load(home)? else { return Ok(()) };
        for note in &known {
            let rest = ["setid-", "privileged-"].iter().find_map(|it| note.0.strip_prefix(it));
            let hash = rest.and_then(|it| it.split('-').next()?.parse().ok());
            let is_kept = note.as_private().map_or(Ok(true), |(entry, _)| has_entry(entry))?
                && hash.map_or(Ok(true), &has_content)?;
            if !is_kept {
                fs::remove_file(dir.join(seal.file_name(&note.0)))
                    .map_err(Error::own_file(&dir))?;
            }
        }
        Ok(())
    }

    pub(crate) fn forget(&self, origin: &OriginNote) {
        if let Some(dir) = self.dir.as_ref().filter(|_| self.has(origin)) {
            // Ignore a failure: a stale fact only makes a later command more cautious.
            let _ = fs::remove_file(dir.join(self.seal.file_name(&origin.0)));
        }
    }
}

fn digest(path: &Path) -> String {
    format!("{:016x}", ContentHash::of(path.as_os_str().as_encoded_bytes()).short())
}
