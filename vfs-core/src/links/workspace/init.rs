//! Registering an existing directory as a root workspace.

use std::fs;
use std::path::Path;

use super::commit::{self, CommitOptions, CommitReport};
use super::manifest::Manifest;
use super::registry::{Lifecycle, LockMode, Record, Registry};
use super::site::Site;
use super::{Workspace, handle, placement};
use crate::base::model::{Namespace, Seq, WorkspaceId};
use crate::vault::marker::{self, Marker};
use crate::write::intake::MARKER;
use crate::{Error, Result, Vault, When};

/// How to make a root workspace.
#[derive(Debug, Default, Clone)]
pub struct InitOptions {
    branch: Option<String>,
}

impl InitOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Uses this branch instead of the handle's. If the branch does not exist, it is created empty.
    #[must_use]
    pub fn branch(mut self, name: impl Into<String>) -> Self {
        self.branch = Some(name.into());
        self
    }
}

impl Vault {
    /// Commits the files in `dir` that are not ignored to the root of this branch, and registers
    /// `dir` as a root workspace.
    ///
    /// Entries that only the branch has stay on it, and an [update](Workspace::update) brings them
    /// in. Where both have a path, the directory's version replaces the branch's, which stays in
    /// the history.
    ///
    /// If the registry already has a workspace at `dir` whose marker is lost or no longer matches,
    /// this repairs that workspace instead. It then commits nothing and returns no report.
    pub fn init_workspace(
        &self,
        dir: impl AsRef<Path>,
        options: &InitOptions,
    ) -> Result<(Workspace, Option<CommitReport>)> {
        let branch = options.branch.as_deref().unwrap_or(self.branch());
        options.branch.is_none().then(|| self.view()).transpose()?;
        let is_new = matches!(self.on_branch(branch), Err(Error::Unknown { .. }));
        // The idempotency key belongs to the commit of the files, not to creating or removing the
        // branch.
        let mut keeper = self.clone();
        keeper.context.request = None;
        if is_new {
            keeper.create_branch_at(branch, When::Commit(Seq::ORIGIN))?;
        }
        let made = self.on_branch(branch)?.make_root(dir.as_ref(), options);
        if is_new && !matches!(made, Ok((_, Some(_)))) {
            keeper.remove_branch(branch)?;
        }
        made
    }

    fn make_root(
        &self,
        given: &Path,
        options: &InitOptions,
    ) -> Result<(Workspace, Option<CommitReport>)> {
        let registry = Registry::of(self)?;
        let dir = given.join(".").canonicalize().map_err(Error::host(given))?;
        let refuse =
            |problem: &str| Err(Error::InvalidInput(format!("{}: {problem}", dir.display())));
        let Some((above, name)) = dir.parent().zip(dir.file_name()) else {
            return refuse("a workspace needs a directory above it");
        };
        placement::check_outside(&registry, if dir == registry.home { &dir } else { above })?;
        let _only_one = registry.lock("init", LockMode::Exclusive)?;
        if marker::is_in(&dir) {
            if Marker::read(&dir).is_ok_and(|marker| registry.is_foreign(&marker, &dir)) {
                return refuse("it is a workspace of another vault");
            }
            match handle::recognise(self, &registry, &dir) {
                Ok(Some(_)) => return refuse("it is a workspace already"),
                Ok(None) | Err(Error::WorkspaceMismatch { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        let records = registry.refreshed()?.workspaces;
        let is_in_trash = |it: &Record| it.stage != Lifecycle::Ready && it.trash_path() == dir;
        if records.iter().any(is_in_trash) {
            return refuse("it is a workspace in the trash");
        } else if let Some(old) =
            records.iter().find(|it| it.path == dir && it.stage == Lifecycle::Ready)
        {
            if options.branch.as_ref().is_some_and(|branch| *branch != old.branch) {
                let branch = &old.branch;
                return refuse(&format!(
                    "it is registered as the workspace of `{branch}`, until that is moved away and collected"
                ));
            }
            return Ok((self.readopt(registry, old)?, None));
        }
        let view = self.view()?;
        let branch = view.branch_name(view.branch)?;
        if records.iter().any(|record| record.branch == branch && registry.is_present(record)) {
            return Err(Error::NameTaken { what: Namespace::WorkspaceOnBranch, name: branch });
        }
        let mut record = Record {
            id: WorkspaceId::new()?,
            parent: None,
            is_root: true,
            name: name.to_string_lossy().into_owned(),
            branch,
            path: dir.clone(),
            device: 0,
            identity: Default::default(),
            kept_until: None,
            base: Seq::ORIGIN,
            stage: Lifecycle::Ready,
        };
        record.register_at(&dir)?;
        // Write the marker first, so that an unwritable directory is refused before anything is
        // committed. Write the registry last, so that `init` can be run again after a crash.
        Marker::new(record.id, &dir, &registry.home).write(&dir)?;
        let mut register = |view| {
            let (site, options) =
                (Site::open(record.id, &dir, &registry.home)?, CommitOptions::new().force(true));
            let (report, manifest) =
                commit::record(self, (&site, &record.name), Manifest::default(), view, &options)?;
            if let Some(manifest) = manifest {
                manifest.save(&registry.manifest_file(record.id))?;
                record.base = manifest.exact_commit().unwrap_or(Seq::ORIGIN);
            }
            let mut locked = registry.begin()?;
            locked.contents.workspaces.push(record.clone());
            locked.save().map(|()| report)
        };
        let report = register(view).inspect_err(|_| {
            registry.discard_files(record.id);
            let _ = fs::remove_file(dir.join(MARKER));
        })?;
        Ok((Workspace::new(self, registry, record)?, Some(report)))
    }

    /// Gives a registered workspace a new marker, and records the directory's present inode.
    fn readopt(&self, registry: Registry, old: &Record) -> Result<Workspace> {
        self.on_branch(&old.branch)?;
        Marker::new(old.id, &old.path, &registry.home).write(&old.path)?;
        let record = registry.edit(|contents| {
            let record = contents.get_mut(old.id)?;
            record.register_at(&old.path).map(|()| record.clone())
        })?;
        Workspace::new(self, registry, record)
    }
}
