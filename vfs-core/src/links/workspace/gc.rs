//! Emptying the workspaces' trash. Only directories that the registry lists are ever deleted.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;
use std::time::Duration;

use super::registry::{Contents, Lifecycle, LockMode, Record, Registry, TRASH};
use super::standing::mismatch;
use super::{State, WorkspaceInfo, assembly, trash};
use crate::base::host::Identity;
use crate::base::model::{Time, VaultPath, WorkspaceId};
use crate::vault::marker::Marker;
use crate::write::intake::MARKER;
use crate::{Error, GcOptions, Result, Skipped, Vault};

/// How long a removed workspace with uncommitted files is kept, from the first `gc` that reports
/// them.
const GRACE: Duration = Duration::from_secs(30 * 86_400);

/// A removed workspace that has uncommitted files.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unsaved {
    /// The workspace.
    pub workspace: WorkspaceInfo,
    /// What is uncommitted there.
    pub paths: Vec<VaultPath>,
    /// The time until which it can be restored, or `None` if it has now been deleted.
    pub kept_until: Option<Time>,
}

/// What became of removed and vanished workspaces. Their branches stay.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct GcReport {
    /// The workspaces whose directories were deleted from the trash.
    pub deleted: Vec<WorkspaceInfo>,
    /// The workspaces that were dropped from the registry because their directories had vanished.
    pub forgotten: Vec<WorkspaceInfo>,
    /// The directories that stay in the trash, each with the reason.
    pub skipped: Vec<Skipped>,
    /// The workspaces with uncommitted files, whether they were kept or deleted.
    pub unsaved: Vec<Unsaved>,
}

impl Vault {
    /// Permanently deletes the workspaces in the trash, with their ignored files. Also unregisters
    /// each workspace whose directory has vanished, unless a descendant still exists.
    /// [`gc`](Self::gc) does neither.
    ///
    /// A workspace that has uncommitted files is reported, and is kept for 30 days from the first
    /// such report.
    pub fn gc_workspaces(&self, options: &GcOptions) -> Result<GcReport> {
        let mut report = GcReport::default();
        if self.dir().is_none() {
            return Ok(report);
        }
        let registry = Registry::of(self)?;
        if !options.dry_run {
            assembly::recover_abandoned(self, &registry)?;
        }
        let contents = registry.refreshed()?;
        for record in &contents.workspaces {
            let info = registry.describe(&contents, record);
            let deleted = match (&info.state, record.stage) {
                (State::Mismatch(_), Lifecycle::Removed { .. }) => {
                    // Another process may have begun to delete it since the list was read.
                    let (found, now) = (registry.require_present(record), registry.read()?);
                    match now.get(record.id).map(|record| record.stage) {
                        Ok(Lifecycle::Removed { .. }) => found.map(|()| false),
                        _ => Ok(false),
                    }
                }
                (State::Trashed, _) | (_, Lifecycle::Deleting) => {
                    self.collect_workspace(&registry, &info, options, &mut report.unsaved)
                }
                _ => continue,
            };
            let reason = match deleted {
                Ok(deleted) => {
                    report.deleted.extend(deleted.then_some(info));
                    continue;
                }
                Err(Error::WorkspaceMismatch { reason, .. }) => reason,
                Err(Error::Host { cause, .. }) => cause.to_string(),
                Err(error @ Error::InvalidInput(_)) => error.to_string(),
                Err(error) => return Err(error),
            };
            report.skipped.push(Skipped {
                path: VaultPath::root(),
                host_path: Some(info.dir),
                reason,
            });
        }
        let is_deleted = |id| report.deleted.iter().any(|info| info.id == id);
        let mut gone = forgettable(&registry, &registry.read()?, &is_deleted);
        if !options.dry_run && !gone.is_empty() {
            let mut locked = registry.begin()?;
            gone = forgettable(&registry, &locked.contents, &|_| false);
            gone.iter().for_each(|info| locked.forget(info.id));
            locked.save()?;
        }
        gone.retain(|info| !is_deleted(info.id));
        Ok(GcReport { forgotten: gone, ..report })
    }

    /// Deletes a workspace that is not a root, with all that is uncommitted in it, and forgets it.
    pub(crate) fn delete_workspace(&self, info: &WorkspaceInfo) -> Result<()> {
        if info.state == State::Present {
            self.remove_workspace(&info.id.to_string())?;
        }
        let registry = Registry::of(self)?;
        let lock = registry.lock(info.id, LockMode::Exclusive)?;
        check_holds_no_stray(&registry.read()?, info.id)?;
        delete(&registry, info.id)?;
        drop(lock);
        let mut locked = registry.begin()?;
        if forgettable(&registry, &locked.contents, &|_| false).iter().any(|it| it.id == info.id) {
            locked.forget(info.id);
        }
        locked.save()
    }

    /// Deletes a removed workspace unless it has to be kept. Returns whether it was deleted, or in
    /// a dry run would have been.
    fn collect_workspace(
        &self,
        registry: &Registry,
        info: &WorkspaceInfo,
        options: &GcOptions,
        unsaved: &mut Vec<Unsaved>,
    ) -> Result<bool> {
        let Some(_lock) = registry.try_lock(info.id, LockMode::Exclusive)? else {
            return Ok(false);
        };
        let contents = registry.read()?;
        let Ok(record) = contents.get(info.id) else {
            registry.discard_files(info.id);
            return Ok(false);
        };
        check_holds_no_stray(&contents, info.id)?;
        let paths = match registry.standing(record).state {
            State::Trashed => self.uncommitted_in(info)?.paths,
            _ => Vec::new(),
        };
        let now = Time::now();
        // Count from the last commit's time if that is later, so that a slow clock cannot shorten
        // the grace period.
        let latest = now.max(self.view()?.session().state()?.last_time);
        let is_spared = !paths.is_empty() && !options.discard_uncommitted;
        let kept_until = Some(record.kept_until.unwrap_or(latest.plus(GRACE)));
        let kept_until = kept_until.filter(|until| is_spared && now < *until);
        let deleted = match kept_until {
            _ if options.dry_run => kept_until.is_none(),
            Some(_) => registry.edit(|contents| {
                contents.get_mut(info.id)?.kept_until = kept_until;
                Ok(false)
            })?,
            None => delete(registry, info.id)?,
        };
        if !paths.is_empty() && (deleted || kept_until.is_some()) {
            unsaved.push(Unsaved { workspace: info.clone(), paths, kept_until });
        }
        Ok(deleted)
    }
}

fn forgettable(
    registry: &Registry,
    contents: &Contents,
    is_deleted: &dyn Fn(WorkspaceId) -> bool,
) -> Vec<WorkspaceInfo> {
    let is_gone = |it: &Record| is_deleted(it.id) || registry.standing(it).state == State::Missing;
    let all = contents.workspaces.iter();
    let gone =
        all.filter(|record| is_gone(record) && contents.family(record).into_iter().all(is_gone));
    gone.map(|record| registry.describe(contents, record)).collect()
}

/// Deletes a workspace's directory from the trash. Returns `false` if another process has already
/// deleted or restored it. The caller must hold the workspace's lock.
fn delete(registry: &Registry, id: WorkspaceId) -> Result<bool> {
    let mut locked = registry.begin()?;
    let Ok(record) = locked.contents.get(id).cloned() else { return Ok(false) };
    let dir = record.trash_path();
    trash::check_holds_no_other(registry, &locked.contents, &dir, &[])?;
    // The marker is deleted last. So if an interrupted deletion left no marker, the directory must
    // be empty.
    let is_empty_remnant = || {
        dir.symlink_metadata().is_ok_and(|found| Identity::of(&found) == record.identity)
            && fs::read_dir(&dir).is_ok_and(|mut entries| entries.next().is_none())
    };
    match (record.stage, registry.inspect(&record, &dir)) {
        (Lifecycle::Deleting, State::Mismatch(reason)) if !is_empty_remnant() => {
            return Err(mismatch(&dir, reason));
        }
        (Lifecycle::Deleting, _) | (Lifecycle::Removed { .. }, State::Present) => {}
        _ => return Ok(false),
    }
    // From here on the workspace cannot be restored, so nobody gets back a half-deleted directory.
    locked.contents.get_mut(id)?.stage = Lifecycle::Deleting;
    locked.save()?;
    drop(locked);

    let removed = trash::open_above(&dir, false)
        .and_then(|(trash, name)| trash.remove_tree(name, MARKER.as_bytes()));
    match removed {
        Err(cause) if cause.kind() != ErrorKind::NotFound || dir.exists() => {
            return Err(Error::host(&dir)(cause));
        }
        _ => {}
    }
    registry.edit(|contents| {
        // This fails unless the trash is empty.
        let _ = fs::remove_dir(record.parent_dir().join(TRASH));
        contents.get_mut(id)?.stage = Lifecycle::Removed { with: id };
        Ok(true)
    })
}

/// Fails if a removed workspace contains another workspace's marker. The registry cannot tell: it
/// does not know the new path of a workspace that was moved by hand and has not been used since.
fn check_holds_no_stray(contents: &Contents, id: WorkspaceId) -> Result<()> {
    let Ok(top) = contents.get(id).map(Record::trash_path) else { return Ok(()) };
    let is_removed = |dir: &Path| {
        let record = Marker::read(dir).ok().and_then(|marker| contents.get(marker.id).ok());
        record.is_some_and(|record| record.stage != Lifecycle::Ready)
    };
    let mut walk = ignore::WalkBuilder::new(&top);
    let entries = walk.standard_filters(false).same_file_system(true).build().flatten();
    let mut markers = entries.filter(|entry| entry.depth() > 1 && entry.file_name() == MARKER);
    match markers.find(|marker| marker.path().parent().is_some_and(|dir| !is_removed(dir))) {
        Some(marker) => {
            let dir = marker.path().parent().unwrap_or(&top);
            Err(mismatch(&top, format!("it holds another workspace, {}", dir.display())))
        }
        None => Ok(()),
    }
}
