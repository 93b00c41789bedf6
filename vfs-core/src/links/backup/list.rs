//! Adding, listing and removing sources.

use std::path::{Path, PathBuf};

use crate::base::host::resolve_mount_point;
use crate::jobs::import::{Tree, files_lacking, patterns_for_later};
use crate::links::sources::{Registry, Source};
use crate::{Doubt, Error, ImportOptions, Namespace, Receipt, Result, Vault, VaultPath};

/// What [`Vault::add_source`] did.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct AddedSource {
    /// The source as it is now.
    pub source: Source,
    /// The source that it replaces: the same folder, with other options or under its old name.
    pub replaced: Option<Source>,
    /// The commit that moved the vault's copy, if the source has a new path in the vault.
    pub receipt: Receipt,
}

impl Vault {
    /// Makes `dir` a source of this branch's backups, with the destination, excludes and tags of
    /// `options`. Nothing is copied until the next [`backup`](Self::backup).
    ///
    /// If `dir` is a source already, or is one that has been renamed, this replaces that source. Its
    /// copy moves to the new destination, with its tags and history.
    ///
    /// With [`cautious`](ImportOptions::cautious), it fails with [`Error::Doubtful`] if an exclude is
    /// ambiguous, or if the vault has files at the destination that `dir` lacks.
    pub fn add_source(
        &self,
        dir: impl AsRef<Path>,
        options: &ImportOptions,
    ) -> Result<AddedSource> {
        let (given, registry) = (dir.as_ref(), Registry::of(self)?);
        let dir = given.canonicalize().map_err(Error::host(given))?;
        let (excludes, mut doubts) = patterns_for_later(options, &dir)?;
        let files = options.exclude_files.iter();
        let files = files.map(|file| std::path::absolute(file).map_err(Error::host(file)));
        let exclude_files = files.collect::<Result<Vec<PathBuf>>>()?;
        let _lock = registry.lock("backup", "a backup")?;

        let mut others = registry.read()?;
        others.retain(|source| source.branch == self.branch());
        let name = given.file_name().or(dir.file_name()).unwrap_or_default();
        let own_name = || VaultPath::new(name.as_encoded_bytes());
        let same = others.iter().position(|source| source.dir == dir);
        let path = match (&options.destination, same) {
            (Some(path), _) => path.clone(),
            (None, Some(same)) => others[same].path.clone(),
            (None, None) => own_name()?,
        };
        let is_renamed = |source: &Source| {
            source.has_moved_to(&dir) || (source.path == path && !source.dir.exists())
        };
        let replaced =
            same.or_else(|| others.iter().position(is_renamed)).map(|it| others.remove(it));
        if let Some(other) =
            others.iter().find(|it| it.path.is_within(&path) || path.is_within(&it.path))
        {
            return Err(Error::InvalidInput(format!(
                "{path} overlaps {}, where the source {} is kept: give another path in the vault",
                other.path,
                other.dir.display()
            )));
        }
        let mut source =
            Source { excludes, exclude_files, ..Source::new(dir, path, self.branch(), options) };
        let mut old_path = None;
        if let Some(old) = &replaced {
            // Giving a renamed folder's new name must not silently drop what it left out.
            if old.dir != source.dir && !has_rules(options) {
                source = Source {
                    dir: source.dir,
                    path: source.path,
                    identity: source.identity,
                    ..old.clone()
                };
            }
            (source.backed_up, source.pushed) = (old.backed_up, old.pushed.clone());
            if old.path != source.path && self.exists(&old.path)? && !self.exists(&source.path)? {
                old_path = Some(old.path.clone());
            }
        }

        // The scan also finds what would make every backup fail, such as an invalid tag.
        let (dir, path) = (source.dir.clone(), source.path.clone());
        let scanned = source.options().to(old_path.clone().unwrap_or_else(|| path.clone()));
        let tree = Tree { source: &dir, options: &scanned, is_backup: true, focus: None };
        let files = files_lacking(&self.connection, &self.context, &tree)?;
        // What a source has lost since its last backup is that source's own affair.
        let is_new_place =
            replaced.as_ref().is_none_or(|old| old.path != path && old_path.is_none());
        let is_other_folder =
            replaced.as_ref().is_some_and(|old| old.dir != dir && !old.has_moved_to(&dir));
        if files > 0 && (is_new_place || is_other_folder) {
            doubts.push(Doubt::Lacking { dir, path: path.clone(), files });
        }
        if options.cautious && !doubts.is_empty() {
            return Err(Error::Doubtful(doubts));
        }
        let mut receipt = Receipt::default();
        if options.dry_run {
            return Ok(AddedSource { source, replaced, receipt });
        }
        if let Some(old_path) = old_path {
            receipt = self.transaction(|tx| {
                tx.ensure_directory(&path.parent().unwrap_or_else(VaultPath::root))?;
                tx.rename(&old_path, &path)
            })?;
        }
        if let Some(old) = replaced.as_ref().filter(|old| old.dir != source.dir) {
            crate::jobs::import::move_caches(
                self.connection.store()?.home.as_ref(),
                &old.dir,
                &source.dir,
            );
        }
        registry.edit(|sources| {
            sources.retain(|it| {
                replaced.as_ref().is_none_or(|old| (&old.dir, &old.branch) != (&it.dir, &it.branch))
            });
            sources.push(source.clone());
            Ok(())
        })?;
        Ok(AddedSource { source, replaced, receipt })
    }

    /// This machine's sources, of every branch, sorted by their paths in the vault.
    pub fn sources(&self) -> Result<Vec<Source>> {
        let mut sources = Registry::of(self)?.read()?;
        #[cfg(feature = "sync")]
        if sources.iter().any(|source| !source.pushed.is_empty()) {
            let remotes = self.remotes()?;
            let is_known = |push: &super::LastPush| remotes.iter().any(|it| it.name == push.remote);
            sources.iter_mut().for_each(|source| source.pushed.retain(is_known));
        }
        #[cfg(not(feature = "sync"))]
        sources.iter_mut().for_each(|source| source.pushed.clear());
        Ok(sources)
    }

    /// Stops backing up a source, which is named by its folder or by its path in the vault. Its copy
    /// stays in the vault.
    pub fn remove_source(&self, dir: impl AsRef<Path>) -> Result<Source> {
        let (given, registry) = (dir.as_ref(), Registry::of(self)?);
        let dir = resolve_mount_point(given)?;
        registry.edit(|sources| {
            // This branch's come first, but one whose branch is gone can be removed too.
            let rank = |source: &Source| {
                let is_path = source.path.as_bytes() == given.as_os_str().as_encoded_bytes();
                (source.dir == dir || is_path)
                    .then(|| (source.dir != dir, source.branch != self.branch()))
            };
            let ranked =
                sources.iter().enumerate().filter_map(|(number, it)| Some((rank(it)?, number)));
            let (_, number) =
                ranked.min().ok_or_else(|| Error::unknown(Namespace::Source, given.display()))?;
            Ok(sources.remove(number))
        })
    }
}

fn has_rules(options: &ImportOptions) -> bool {
    !(options.excludes.is_empty() && options.exclude_files.is_empty() && options.tags.is_empty())
        || options.exclude_caches
        || options.one_file_system
        || options.gitignore
        || options.skip_index
}
