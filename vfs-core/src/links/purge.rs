//! The public calls for purging. They live here because a purge also clears what workspaces, git and
//! sync keep in the vault's directory.

use std::fs::{self, File, TryLockError};

use crate::base::host::{self, VaultMount};
use crate::base::model::{Seq, ToVaultPath};
use crate::jobs::maintenance::purge::{self, Target};
use crate::{Error, PurgeOptions, PurgeReport, Remnant, RemnantKind, Result, Vault};

impl Vault {
    /// Erases a file or folder for good: every version, under every name that it had, in every
    /// branch, snapshot and the trash, with its tags and metadata. Afterwards no byte of it is in the
    /// vault's directory, and no pull brings it back. The report names what is out of reach.
    ///
    /// `path` stands for each entry that is there, or was removed from there, on any branch. If there
    /// is none, it stands for the one entry that once had that path. What was moved out of a folder
    /// stays. The vault must have format 2, and room for a copy of its store.
    ///
    /// One commit makes it unreadable. If the call fails or is killed after that, the vault is sound
    /// and [has an unfinished purge](Self::has_unfinished_purge): make the same call again.
    ///
    /// ```
    /// # #[cfg(feature = "sqlite")] {
    /// # let scratch = tempfile::tempdir()?;
    /// # let vault = vfs_core::Vault::open_or_create(scratch.path().join("vault"))?;
    /// vault.write("/pin.txt", "2468")?;
    /// let report = vault.purge("/pin.txt", &vfs_core::PurgeOptions::new())?;
    /// assert_eq!((report.versions, report.remnants.len()), (1, 0));
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn purge(&self, path: impl ToVaultPath, options: &PurgeOptions) -> Result<PurgeReport> {
        self.purge_target(
            &Target { path: Some(path.to_vault_path()?), ..Target::default() },
            options,
        )
    }

    /// Erases the message and the metadata of these commits, as thoroughly as
    /// [`purge`](Self::purge) erases a file.
    pub fn purge_messages(&self, commits: &[Seq], options: &PurgeOptions) -> Result<PurgeReport> {
        let messages = commits.iter().copied().collect();
        self.purge_target(&Target { path: None, messages }, options)
    }

    /// Finishes a purge that was interrupted. On another machine of a shared vault, it clears that
    /// machine's index, caches and mirrors of what was purged.
    pub fn finish_purge(&self) -> Result<PurgeReport> {
        self.purge_target(&Target::default(), &PurgeOptions::new())
    }

    /// Whether a purge was interrupted or is still running. What it erases cannot be read any more,
    /// but its bytes may still be on disk.
    pub fn has_unfinished_purge(&self) -> Result<bool> {
        purge::is_unfinished(&self.connection)
    }

    fn purge_target(&self, target: &Target, options: &PurgeOptions) -> Result<PurgeReport> {
        let (connection, observer) = (&self.connection, &self.context.observer);
        let (mut report, unfinished) =
            purge::erase_rows(connection, &self.context, target, options)?;
        let in_sources = self.remnants_in_sources(&report)?;
        report.remnants.extend(in_sources);
        #[cfg(feature = "workspaces")]
        let mut in_workspaces = super::workspace::purge::files_at(self, &report.paths)?;
        if !options.dry_run {
            let store = connection.store()?;
            let had_index = store.home.as_ref().is_some_and(|home| home.index_dir().exists());
            drop(store);
            #[cfg(feature = "workspaces")]
            in_workspaces.extend(super::workspace::purge::clear_manifests(self)?);
            // This waits for a running pull, whose staged content is then collected below.
            #[cfg(feature = "sync")]
            super::sync::discard_mirrors(&*connection.store()?)?;
            self.remove_files_of_links()?;
            purge::remove_traces(connection, observer)?;
            unfinished.map(|commit| purge::mark_finished(connection, commit)).transpose()?;
            if had_index {
                // If this fails, the next search builds the index.
                let _ = self.view().and_then(|view| view.update_index());
            }
        }
        #[cfg(feature = "workspaces")]
        report.remnants.extend(
            in_workspaces.into_iter().map(|file| Remnant::on_host(RemnantKind::Workspace, file)),
        );
        let home = self.dir().and_then(|dir| dir.canonicalize().ok());
        let mounts = VaultMount::all().into_iter().filter(|it| Some(&it.vault) == home.as_ref());
        report.remnants.extend(mounts.map(|it| Remnant::on_host(RemnantKind::Mount, it.dir)));
        report.remnants.sort();
        report.remnants.dedup();
        Ok(report)
    }

    /// The files that the next backup would bring in again, and the sources whose settings spell
    /// something that is erased.
    fn remnants_in_sources(&self, report: &PurgeReport) -> Result<Vec<Remnant>> {
        let sources = if self.dir().is_some() { self.sources()? } else { Vec::new() };
        let mut found = Vec::new();
        if report.resumed && !sources.is_empty() {
            found.push(Remnant::new(RemnantKind::Source));
        }
        for source in sources {
            let mut is_spelled = source.tags.iter().any(|tag| report.tags.contains(tag));
            for path in &report.paths {
                let name = String::from_utf8_lossy(path.name().unwrap_or_default());
                let is_whole = source.path.is_within(path);
                is_spelled |= is_whole
                    || source.excludes.iter().any(|rule| rule.split('/').any(|step| step == name));
                let file = match path.strip_prefix(&source.path) {
                    _ if is_whole => Some(source.dir.clone()),
                    inside => inside.map(|inside| source.dir.join(host::os_str(inside))),
                };
                let file = file.filter(|file| file.symlink_metadata().is_ok());
                found.extend(file.map(|file| Remnant::on_host(RemnantKind::Source, file)));
            }
            found.extend(is_spelled.then(|| Remnant::on_host(RemnantKind::Setting, source.dir)));
        }
        Ok(found)
    }

    /// Removes the copies of files that a killed promotion to git has left. Another build may have used the
    /// vault, so this also removes the derived files of the features that this build lacks.
    fn remove_files_of_links(&self) -> Result<()> {
        let Some(home) = self.dir() else { return Ok(()) };
        let entries = |dir: &std::path::Path| -> Result<Vec<_>> {
            let listed = fs::read_dir(dir).and_then(|all| all.map(|it| Ok(it?.path())).collect());
            listed.map_err(Error::own_file(dir))
        };
        for path in entries(&home)? {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            if name.starts_with("promote-") {
                let lock = File::open(&path).map_err(Error::own_file(&path))?;
                if let Err(TryLockError::WouldBlock) = lock.try_lock() {
                    return Err(Error::Busy { holder: Some("a promotion to git".into()) });
                }
                host::remove_tree(&path)?;
            } else if name == "mirrors" && !cfg!(feature = "sync") {
                host::remove_tree(&path)?;
            } else if name == "workspaces" && !cfg!(feature = "workspaces") {
                let mut manifests = entries(&path)?;
                manifests
                    .retain(|it| it.extension().is_some_and(|it| it == "manifest" || it == "next"));
                manifests
                    .iter()
                    .try_for_each(|it| fs::remove_file(it).map_err(Error::own_file(it)))?;
            }
        }
        Ok(())
    }
}
