//! Moving workspaces to the trash and restoring them. Both only rename directories.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::registry::{Contents, Lifecycle, LockMode, LockedRegistry, Record, Registry, TRASH};
use super::{State, WorkspaceInfo};
use crate::base::host::{self, Directory};
use crate::base::model::{Namespace, WorkspaceId};
use crate::write::intake::MARKER;
use crate::{Error, Result, Vault};

impl Vault {
    /// Moves a workspace and its descendants to the trash, and returns them. Each goes unchanged
    /// into a `.trash` directory beside it. Their branches stay. `name` may also be an id or a
    /// directory.
    ///
    /// If a marker does not match or a move fails, no workspace is moved. Naming a root is
    /// [`Error::IsRootWorkspace`].
    pub fn remove_workspace(&self, name: &str) -> Result<Vec<WorkspaceInfo>> {
        let registry = Registry::of(self)?;
        loop {
            let seen = registry.refreshed()?;
            let top = registry.named(&seen, name, &State::Present)?;
            if top.is_root {
                return Err(Error::IsRootWorkspace(top.name.clone()));
            }
            let mut ids: Vec<_> =
                to_remove(&registry, &seen, top)?.iter().map(|it| it.id).collect();
            ids.sort_unstable();
            let locks = ids.iter().map(|id| registry.lock(id, LockMode::Exclusive));
            let _locks = locks.collect::<Result<Vec<_>>>()?;
            let locked = registry.begin()?;
            let members = to_remove(&registry, &locked.contents, locked.contents.get(top.id)?)?;
            // If a member is not locked, it was created while we waited for the locks, so start
            // again.
            if members.iter().all(|member| ids.contains(&member.id)) {
                let moves = members.iter().rev().map(|it| (it.path.clone(), it.trash_path()));
                return move_all(
                    &registry,
                    locked,
                    &members,
                    Lifecycle::Removed { with: top.id },
                    moves.collect(),
                );
            }
        }
    }

    /// Forgets a root and removes its marker. Its directory, its branch and its descendants stay.
    pub fn unregister_workspace(&self, name: &str) -> Result<WorkspaceInfo> {
        let registry = Registry::of(self)?;
        let id = registry.named(&registry.refreshed()?, name, &State::Present)?.id;
        let _lock = registry.lock(id, LockMode::Exclusive)?;
        let mut locked = registry.begin()?;
        let record = locked.contents.get(id)?;
        let info = registry.describe(&locked.contents, record);
        if !record.is_root {
            return Err(Error::InvalidInput(format!("`{}` is not a root workspace", record.name)));
        } else if info.state != State::Missing {
            registry.require_present(record)?;
            let remove = fs::remove_file(info.dir.join(MARKER));
            remove
                .and_then(|()| host::sync_directory(&info.dir))
                .map_err(Error::host(&info.dir))?;
        }
        locked.forget(id);
        locked.save().map(|()| info)
    }

    /// Restores a workspace from the trash, with the descendants that were removed along with it.
    pub fn restore_workspace(&self, name: &str) -> Result<Vec<WorkspaceInfo>> {
        let registry = Registry::of(self)?;
        registry.refreshed()?;
        let locked = registry.begin()?;
        let top = registry.named(&locked.contents, name, &State::Trashed)?;
        let mut members = Vec::new();
        for record in locked.contents.family(top).into_iter().filter(|it| it.stage == top.stage) {
            match registry.standing(record).state {
                State::Trashed => members.push(record.clone()),
                State::Mismatch(_) if record.stage != Lifecycle::Ready => {
                    registry.require_present(record)?
                }
                _ => {}
            }
        }
        if members.is_empty() {
            return Err(Error::unknown(Namespace::TrashedWorkspace, name));
        }
        let shares_branch = |other: &&Record| {
            members.iter().any(|it| it.branch == other.branch) && registry.is_present(other)
        };
        if let Some(other) = locked.contents.workspaces.iter().find(shares_branch) {
            let (what, name) = (Namespace::WorkspaceOnBranch, other.branch.clone());
            return Err(Error::NameTaken { what, name });
        }
        let moves = members.iter().map(|it| (it.trash_path(), it.path.clone()));
        move_all(&registry, locked, &members, Lifecycle::Ready, moves.collect())
    }
}

/// Lists `top` and those of its descendants that still have a directory, parents first. Fails if
/// any of them does not match its record, or contains the vault or an unrelated workspace.
fn to_remove(registry: &Registry, contents: &Contents, top: &Record) -> Result<Vec<Record>> {
    let mut members = Vec::new();
    for record in contents.family(top) {
        if record.id == top.id
            || matches!(registry.standing(record).state, State::Present | State::Mismatch(_))
        {
            registry.require_present(record)?;
            members.push(record.clone());
        }
    }
    let ids: Vec<_> = members.iter().map(|member| member.id).collect();
    members
        .iter()
        .try_for_each(|member| check_holds_no_other(registry, contents, &member.path, &ids))?;
    Ok(members)
}

/// Fails if `dir` contains the vault, or a workspace that is not in `except`. Someone may have
/// moved either there by hand, and it must not be removed along with `dir`.
pub(super) fn check_holds_no_other(
    registry: &Registry,
    contents: &Contents,
    dir: &Path,
    except: &[WorkspaceId],
) -> Result<()> {
    let is_inside = |it: &&Record| {
        it.path.starts_with(dir) && !except.contains(&it.id) && registry.is_present(it)
    };
    let held = match contents.workspaces.iter().find(is_inside) {
        _ if registry.home.starts_with(dir) => "the vault itself".into(),
        Some(other) => format!("the workspace `{}`", other.name),
        None => return Ok(()),
    };
    Err(Error::InvalidInput(format!("{}: it holds {held}", dir.display())))
}

/// Makes all the moves or none, and gives `members` the new `lifecycle`.
///
/// The registry says `Removed` for as long as any member may be in the trash. A removed workspace
/// is looked for in both places, so a crash at any point loses none.
fn move_all(
    registry: &Registry,
    mut locked: LockedRegistry<'_>,
    members: &[Record],
    lifecycle: Lifecycle,
    moves: Vec<(PathBuf, PathBuf)>,
) -> Result<Vec<WorkspaceInfo>> {
    let before = locked.contents.clone();
    for member in members {
        let record = locked.contents.get_mut(member.id)?;
        (record.stage, record.kept_until) = (lifecycle, None);
    }
    if lifecycle != Lifecycle::Ready {
        locked.save()?;
    }
    let mut done = 0;
    let moved = moves.iter().try_for_each(|(from, to)| rename(from, to).map(|()| done += 1));
    if moved.is_err() && moves[..done].iter().rev().all(|(from, to)| rename(to, from).is_ok()) {
        locked.contents = before;
        // Even if this fails, each workspace is still found in one of its two places.
        let _ = locked.save();
    }
    for member in members {
        // This fails unless the trash is empty.
        let _ = fs::remove_dir(member.parent_dir().join(TRASH));
    }
    moved?;
    let _ = locked.save();
    let describe =
        |it: &Record| Ok(registry.describe(&locked.contents, locked.contents.get(it.id)?));
    members.iter().map(describe).collect()
}

/// Renames a directory and syncs both parents. Fails if `to` exists.
pub(super) fn rename(from: &Path, to: &Path) -> Result<()> {
    let (source, old) = open_above(from, false).map_err(Error::host(from))?;
    let (target, new) = open_above(to, true).map_err(Error::host(to.parent().unwrap_or(to)))?;
    match source.rename_new(old, &target, new) {
        Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {
            return Err(Error::Occupied(to.into()));
        }
        renamed => renamed.map_err(Error::host(from))?,
    }
    // Ignore a failed sync: after a power loss the rename either happened or did not, and recovery
    // handles both.
    let _ = target.sync().and(source.sync());
    Ok(())
}

/// Opens the parent directory of `path`, and returns it with the last name in `path`. If the parent
/// is a `.trash`, it must not be a symlink, and `create` makes it if it is missing.
pub(super) fn open_above(path: &Path, create: bool) -> io::Result<(Directory, &[u8])> {
    let (dir, name) = path.parent().zip(path.file_name()).ok_or(ErrorKind::InvalidInput)?;
    let opened = match dir.parent().filter(|_| dir.ends_with(TRASH)) {
        None => Directory::anchor(dir)?.enter(b".")?,
        Some(outer) => {
            let outer = Directory::anchor(outer)?.enter(b".")?;
            if create && outer.status_if_present(TRASH.as_bytes())?.is_none() {
                outer.create_directory(TRASH.as_bytes())?;
                outer.sync()?;
            }
            outer.enter(TRASH.as_bytes())?
        }
    };
    Ok((opened, name.as_encoded_bytes()))
}
