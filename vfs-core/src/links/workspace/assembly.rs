//! The crash-safe steps of creating a workspace.
//!
//! 1. The workspace is added to the registry, as `Creating`.
//! 2. Its directory is filled under a hidden name.
//! 3. One rename gives the directory its real name.
//! 4. Its branch is committed.
//!
//! So a crash leaves either a complete directory, or a hidden one that the registry can find and
//! delete.

use std::io::ErrorKind;
use std::path::Path;
use std::{fs, thread};

use super::manifest::Manifest;
use super::registry::{Lifecycle, LockMode, Record, Registry};
use super::site::Site;
use super::{State, names, placement};
use crate::base::host::{self, Directory, TICK};
use crate::base::model::{Namespace, Seq, WorkspaceId};
use crate::vault::marker::Marker;
use crate::write::intake::MARKER;
use crate::{Error, Receipt, Result, Skipped, Vault, When};

pub(super) struct Spec<'a> {
    pub name: Option<&'a str>,
    pub into: Option<&'a Path>,
    pub parent: Option<&'a Record>,
    /// Where its branch starts.
    pub fork: Seq,
}

pub(super) struct Filled {
    pub manifest: Manifest,
    pub skipped: Vec<Skipped>,
}

pub(super) struct Made {
    pub record: Record,
    pub receipt: Receipt,
    pub skipped: Vec<Skipped>,
}

/// Runs the steps. `fill` is given the hidden directory, which holds only the marker.
pub(super) fn assemble<T>(
    vault: &Vault,
    registry: &Registry,
    spec: &Spec<'_>,
    fill: impl FnOnce(&Site) -> Result<(Filled, T)>,
) -> Result<(Made, T)> {
    spec.name.map(names::check).transpose()?;
    let above = placement::parent_dir(registry, spec.parent, spec.into)?;
    recover_abandoned(vault, registry)?;
    let id = WorkspaceId::new()?;
    let _lock = registry.lock(id, LockMode::Exclusive)?;
    let missing: Vec<_> = above.ancestors().take_while(|dir| !dir.exists()).collect();
    let build = || {
        let record = register(vault, registry, (id, &above), spec)?;
        let hidden = record.hidden_path();
        Marker::new(id, &record.path, &registry.home).write(&hidden)?;
        let (Filled { manifest, mut skipped }, more) =
            fill(&Site::open(id, &hidden, &registry.home)?)?;
        manifest.save(&registry.manifest_file(id))?;
        for path in skipped.iter_mut().filter_map(|skipped| skipped.host_path.as_mut()) {
            if let Ok(inside) = path.strip_prefix(&hidden) {
                *path = record.path.join(inside);
            }
        }
        // The manifest trusts the times of files that were written a moment ago. Wait a tick, so
        // that any edit by the user gets a later time.
        thread::sleep(TICK);
        let (record, receipt) = publish(vault, registry, id, manifest.exact_commit())?;
        Ok((Made { record, receipt, skipped }, more))
    };
    build().inspect_err(|_| {
        // If the cleanup fails, the record stays in the registry, and `gc` tries again.
        if finish_or_undo(vault, registry, id).is_ok_and(|is_kept| !is_kept) {
            registry.discard_files(id);
            let _locked = registry.begin();
            missing.iter().for_each(|dir| drop(fs::remove_dir(dir)));
        }
    })
}

/// Registers the workspace, and makes its hidden directory.
fn register(
    vault: &Vault,
    registry: &Registry,
    (id, above): (WorkspaceId, &Path),
    spec: &Spec<'_>,
) -> Result<Record> {
    let mut locked = registry.begin()?;
    let name = free_name(vault, registry, spec.name, (above, spec.fork))?;
    let record = Record {
        id,
        parent: spec.parent.map(|parent| parent.id),
        is_root: false,
        branch: name.clone(),
        path: above.join(&name),
        name,
        device: 0,
        identity: Default::default(),
        kept_until: None,
        base: Seq::ORIGIN,
        stage: Lifecycle::Creating { fork: spec.fork },
    };
    // Mark as removed any earlier workspace that has vanished from this path. Otherwise the new
    // directory would show as a mismatch for it.
    let vanished = locked.contents.workspaces.iter_mut().filter(|old| old.path == record.path);
    for old in vanished.filter(|old| old.stage == Lifecycle::Ready) {
        old.stage = Lifecycle::Removed { with: old.id };
    }
    locked.contents.workspaces.push(record.clone());
    locked.save()?;
    let made =
        host::create_directories_durably(above).and_then(|()| fs::create_dir(record.hidden_path()));
    placement::hide_from_git(above);
    made.map_err(Error::host(above)).map(|()| record)
}

/// Checks that the given name is free, or generates one that is. The caller must hold the
/// registry's lock.
fn free_name(
    vault: &Vault,
    registry: &Registry,
    given: Option<&str>,
    (above, fork): (&Path, Seq),
) -> Result<String> {
    let contents = registry.read()?;
    let check = |name: &str| {
        let path = above.join(name);
        let holds = |record: &Record| {
            record.name == name
                && (matches!(record.stage, Lifecycle::Creating { .. })
                    || registry.is_present(record))
        };
        if path.symlink_metadata().is_ok() {
            return Err(Error::Occupied(path));
        } else if contents.workspaces.iter().any(holds) {
            return Err(Error::NameTaken { what: Namespace::Workspace, name: name.into() });
        }
        // Check the branch's name by creating the branch in a transaction that is never committed.
        vault.begin()?.create_branch(name, Some(When::Commit(fork)))
    };
    if let Some(name) = given {
        return check(name).map(|()| name.to_owned());
    }
    let mut taken = 0;
    loop {
        let name = names::invent(taken)?;
        match check(&name) {
            Err(Error::Occupied(_) | Error::NameTaken { .. }) => taken += 1,
            checked => return checked.map(|()| name),
        }
    }
}

/// Renames the hidden directory into place, creates the branch, and marks the workspace ready.
fn publish(
    vault: &Vault,
    registry: &Registry,
    id: WorkspaceId,
    base: Option<Seq>,
) -> Result<(Record, Receipt)> {
    let mut locked = registry.begin()?;
    let record = locked.contents.get_mut(id)?;
    let (hidden, path) = (record.hidden_path(), record.path.clone());
    let Lifecycle::Creating { fork } = record.stage else { return Err(Error::Occupied(path)) };
    let mut tx = vault.begin()?;
    tx.create_branch(&record.branch, Some(When::Commit(fork)))?;
    super::trash::rename(&hidden, &path)?;
    let receipt = match tx.commit() {
        Err(error) if !matches!(error, Error::OutcomeUnknown(_)) => {
            return super::trash::rename(&path, &hidden).and(Err(error));
        }
        receipt => receipt?,
    };
    record.register_at(&path)?;
    record.base = base.unwrap_or(Seq::ORIGIN);
    let record = record.clone();
    locked.save().map(|()| (record, receipt))
}

/// Finishes or undoes each creation whose process has died.
pub(super) fn recover_abandoned(vault: &Vault, registry: &Registry) -> Result<()> {
    for record in registry.read()?.workspaces {
        if matches!(record.stage, Lifecycle::Creating { .. })
            && let Some(_lock) = registry.try_lock(record.id, LockMode::Exclusive)?
        {
            // A failure for one workspace must not stop the others.
            let _ = finish_or_undo(vault, registry, record.id);
        }
    }
    Ok(())
}

/// Finishes a creation that got as far as its rename, and undoes any other. Returns whether the
/// workspace still exists. The caller must hold the workspace's lock.
pub(super) fn finish_or_undo(vault: &Vault, registry: &Registry, id: WorkspaceId) -> Result<bool> {
    let Ok(record) = registry.read()?.get(id).cloned() else { return Ok(false) };
    let Lifecycle::Creating { fork } = record.stage else { return Ok(true) };
    if registry.inspect(&record, &record.path) == State::Present {
        let mut plain = vault.clone();
        (plain.context.request, plain.context.message) = (None, None);
        match plain.create_branch_at(&record.branch, When::Commit(fork)) {
            Ok(_) | Err(Error::NameTaken { .. }) => {}
            Err(error) => return Err(error),
        }
        return registry
            .edit(|contents| contents.get_mut(id)?.register_at(&record.path))
            .map(|()| true);
    }
    let hidden = record.hidden_path();
    let name = hidden.file_name().unwrap_or_default().as_encoded_bytes();
    let remove = |above: Directory| {
        above.enter(name).and_then(|_| above.remove_tree(name, MARKER.as_bytes()))
    };
    match Directory::anchor(record.parent_dir()).and_then(remove) {
        Err(cause) if !matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            return Err(Error::host(&hidden)(cause));
        }
        _ => {}
    }
    let mut locked = registry.begin()?;
    locked.forget(id);
    locked.save().map(|()| false)
}
