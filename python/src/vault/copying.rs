//! Bringing files in: imports, backups and git.

use pyo3::prelude::*;
use vfs_core::backup::{BackupOptions, BackupReport, Outcome, Source};
use vfs_core::{ImportOptions, ImportReport, git};

use super::{Callback, Handle, Vault};
use crate::arguments::{HostPath, Many, Path, Span, With};
use crate::iterator::Results;
use crate::records::{Out, Remarks, list};
use crate::runtime::{Failure, Result, call, invalid, remark};

/// What an import or a source takes, and where it puts it.
struct Rules {
    path: Option<Path>,
    exclude: Option<Many<String>>,
    exclude_from: Option<Many<HostPath>>,
    exclude_caches: bool,
    gitignore: bool,
    one_file_system: bool,
    tags: Option<Many<String>>,
    index: bool,
    cautious: bool,
}

impl Rules {
    fn options(self) -> ImportOptions {
        ImportOptions::new()
            .with(self.path.map(|it| it.0), ImportOptions::to)
            .with(self.exclude.unwrap_or_default().0, ImportOptions::exclude)
            .with(self.exclude_from.unwrap_or_default().0, |it, file| it.exclude_from(file.0))
            .with(self.tags.unwrap_or_default().0, ImportOptions::tag)
            .exclude_caches(self.exclude_caches)
            .gitignore(self.gitignore)
            .one_file_system(self.one_file_system)
            .index(self.index)
            .cautious(self.cautious)
    }
}

impl Handle {
    fn backup_options(
        &self,
        vault: &vfs_core::Vault,
        push: bool,
        remotes: Option<Many<String>>,
    ) -> Result<BackupOptions> {
        if remotes.as_ref().is_some_and(|remotes| remotes.0.is_empty()) {
            return Err(invalid("`remotes` names none: pass push=False for that"));
        }
        let is_pushing = push && (remotes.is_some() || !vault.remotes()?.is_empty());
        let options =
            BackupOptions::new().with(remotes.unwrap_or_default().0, BackupOptions::remote);
        Ok(match is_pushing.then(|| self.signer(vault)) {
            Some(Ok(actor)) => options.push_as(&actor),
            // Without a key there is no push, but there must still be a backup.
            Some(Err(error)) => {
                remark(format!("nothing is pushed: {error}"));
                options
            }
            None => options,
        })
    }
}

#[pymethods]
impl Vault {
    /// Put a directory or a file into the vault, in one commit. It reads only what has
    /// changed.
    ///
    /// It goes to `path`, or else to `/` and its own name. With `delete`, what the source
    /// lacks goes to the trash, and a file that has moved keeps its tags and versions.
    /// `exclude` takes patterns as in a `.gitignore`. `index=False` leaves the indexing to
    /// the first search.
    ///
    /// What looks like a mistake, such as a `delete` from a source that is suddenly empty,
    /// raises `DoubtfulError` unless `cautious` is false. What could not be read is in the
    /// report, and in a `VaultWarning`.
    #[pyo3(signature = (
        source, path=None, *, delete=false, exclude=None, exclude_from=None, exclude_caches=false,
        gitignore=false, one_file_system=false, tags=None, index=true, dry_run=false, cautious=true,
        message=None, progress=None
    ))]
    fn import_(
        &self,
        py: Python<'_>,
        source: HostPath,
        path: Option<Path>,
        delete: bool,
        exclude: Option<Many<String>>,
        exclude_from: Option<Many<HostPath>>,
        exclude_caches: bool,
        gitignore: bool,
        one_file_system: bool,
        tags: Option<Many<String>>,
        index: bool,
        dry_run: bool,
        cautious: bool,
        message: Option<&str>,
        progress: Callback<'_>,
    ) -> PyResult<Out<ImportReport>> {
        let rules = Rules {
            path,
            exclude,
            exclude_from,
            exclude_caches,
            gitignore,
            one_file_system,
            tags,
            index,
            cautious,
        };
        let options = rules.options().delete(delete).dry_run(dry_run);
        self.0.job(py, message, progress, move |vault| {
            let report = vault.import(source.0, &options)?.remarked();
            list("an exclude matched nothing", &report.unmatched_excludes);
            Ok(Out(report))
        })
    }

    /// Have every `backup` on this machine take a directory. The arguments are those of
    /// `import_`.
    #[pyo3(signature = (
        dir, path=None, *, exclude=None, exclude_from=None, exclude_caches=false, gitignore=false,
        one_file_system=false, tags=None, index=true, cautious=true
    ))]
    fn add_source(
        &self,
        py: Python<'_>,
        dir: HostPath,
        path: Option<Path>,
        exclude: Option<Many<String>>,
        exclude_from: Option<Many<HostPath>>,
        exclude_caches: bool,
        gitignore: bool,
        one_file_system: bool,
        tags: Option<Many<String>>,
        index: bool,
        cautious: bool,
    ) -> PyResult<Out<Source>> {
        let rules = Rules {
            path,
            exclude,
            exclude_from,
            exclude_caches,
            gitignore,
            one_file_system,
            tags,
            index,
            cautious,
        };
        self.0.write(py, None, |vault| Ok(vault.add_source(dir.0, &rules.options())?.source))
    }

    /// Stop backing up a directory. Its copy stays in the vault.
    fn remove_source(&self, py: Python<'_>, dir: HostPath) -> PyResult<Out<Source>> {
        self.0.write(py, None, |vault| vault.remove_source(dir.0))
    }

    /// The directories that this machine backs up.
    fn sources(&self, py: Python<'_>) -> PyResult<Out<Vec<Source>>> {
        self.0.read(py, vfs_core::Vault::sources)
    }

    /// Back up all sources in one commit, apply the retention settings, and push to every
    /// remote.
    ///
    /// A source that is missing or suddenly empty is refused, unless you `force` it. If all
    /// are refused, this raises. If only a part fails, it warns, and the report's
    /// `is_complete` is false. `dry_run` lists what has changed in the sources.
    #[pyo3(signature = (*, push=true, remotes=None, dry_run=false, force=false, message=None, progress=None))]
    fn backup(
        &self,
        py: Python<'_>,
        push: bool,
        remotes: Option<Many<String>>,
        dry_run: bool,
        force: bool,
        message: Option<&str>,
        progress: Callback<'_>,
    ) -> PyResult<Out<BackupReport>> {
        let handle = self.0.clone();
        self.0.job(py, message, progress, move |vault| {
            let options = handle.backup_options(&vault, push && !dry_run, remotes)?;
            let report = vault.backup(&options.dry_run(dry_run).force(force))?;
            match report.refused.first().filter(|_| report.outcome() == Outcome::Failed) {
                Some(first) => {
                    let all = Vec::from_iter(report.refused.iter().map(ToString::to_string));
                    Err(Failure::Own(first.code(), all.join("; ")))
                }
                None => Ok(Out(report.remarked())),
            }
        })
    }

    /// Back up the sources now and whenever they change, and give a report of each backup.
    ///
    /// It works while you wait for its next item, and ends when there has been none for
    /// `timeout`. After an error, the next call tries again.
    #[pyo3(signature = (*, push=true, remotes=None, timeout=None))]
    fn watch_sources(
        &self,
        py: Python<'_>,
        push: bool,
        remotes: Option<Many<String>>,
        timeout: Option<Span>,
    ) -> PyResult<Results> {
        let mut watcher = call(py, || {
            let vault = self.0.to_write(None)?;
            Ok(vault.watch_sources(&self.0.backup_options(&vault, push, remotes)?)?)
        })?;
        let wait = move |most| Ok(Vec::from_iter(watcher.wait(most)?.map(Remarks::remarked)));
        Ok(Results::live(&self.0.scope, "backups", timeout, wait))
    }

    /// Commit the tree of a git commit to this branch: that of `revision`, or of `HEAD`.
    ///
    /// What an earlier import brought and the commit lacks is removed. With `delete`, so is
    /// all else.
    #[pyo3(signature = (repository, revision=None, *, delete=false, message=None, progress=None))]
    fn import_git(
        &self,
        py: Python<'_>,
        repository: HostPath,
        revision: Option<String>,
        delete: bool,
        message: Option<&str>,
        progress: Callback<'_>,
    ) -> PyResult<Out<git::ImportReport>> {
        let options =
            git::ImportOptions::new().delete(delete).with(revision, git::ImportOptions::revision);
        self.0.job(py, message, progress, move |vault| {
            Ok(Out(vault.import_git(repository.0, &options)?.remarked()))
        })
    }

    /// Make a git commit of this branch, at `refs/vfs/heads/` and its name. The work tree
    /// stays as it is.
    #[pyo3(signature = (repository, *, message=None, progress=None))]
    fn promote_git(
        &self,
        py: Python<'_>,
        repository: HostPath,
        message: Option<&str>,
        progress: Callback<'_>,
    ) -> PyResult<Out<git::Promotion>> {
        self.0.job(py, message, progress, move |vault| {
            Ok(Out(vault.promote_git(repository.0)?.remarked()))
        })
    }
}
