//! What a purge does about workspaces: it clears their manifests, and leaves their directories alone.

use std::collections::BTreeSet;
use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::manifest::Manifest;
use super::registry::{LockMode, Record, Registry};
use crate::base::host::os_str;
use crate::base::model::VaultPath;
use crate::read::view::View;
use crate::storage::rows::schema::COMMITS;
use crate::{Error, Result, Vault};

/// The host's files at these paths, in every workspace.
pub(in crate::links) fn files_at(vault: &Vault, paths: &[VaultPath]) -> Result<Vec<PathBuf>> {
    if vault.dir().is_none() {
        return Ok(Vec::new());
    }
    let registry = Registry::of(vault)?;
    let workspaces = registry.read()?.workspaces;
    Ok(workspaces.iter().flat_map(|record| on_host(&registry, record, paths)).collect())
}

/// Takes out of each manifest what the vault's history no longer has. Returns the host's files at
/// those paths, which count as new files from now on.
pub(in crate::links) fn clear_manifests(vault: &Vault) -> Result<Vec<PathBuf>> {
    if vault.dir().is_none() {
        return Ok(Vec::new());
    }
    let (registry, mut found) = (Registry::of(vault)?, Vec::new());
    for record in registry.read()?.workspaces {
        let _lock = registry.lock(record.id, LockMode::Exclusive)?;
        let (file, view) = (registry.manifest_file(record.id), vault.view()?);
        remove(&file.path.with_added_extension("next"))?;
        let manifest = Manifest::load(&file);
        let commit = manifest.as_ref().and_then(Manifest::commit);
        let is_known = commit.map(|seq| view.session().get(&COMMITS, &seq)).transpose()?.flatten();
        // The workspace could not use such a manifest either.
        let Some((mut manifest, seq)) = manifest.zip(commit).filter(|_| is_known.is_some()) else {
            remove(&file.path)?;
            continue;
        };
        let dropped = clear(&mut manifest, &view.at_commit(seq)?, &record)?;
        let _owner = view.store.as_owner();
        manifest.save(&file)?;
        found.extend(on_host(&registry, &record, &dropped));
    }
    Ok(found)
}

/// Makes the manifest agree again with `then`, the tree of its commit. Returns the outermost paths
/// that it dropped.
fn clear(manifest: &mut Manifest, then: &View, record: &Record) -> Result<Vec<VaultPath>> {
    let (behind, root) = (manifest.take_behind(), VaultPath::root());
    let mut tree = BTreeSet::new();
    for entry in then.walk(&root)?.skip(1) {
        tree.insert(entry?.path);
    }
    let base = then.session().get(&COMMITS, &record.base)?.map(|_| then.at_commit(record.base));
    let (base, objects, mut dropped) = (base.transpose()?, then.objects(), BTreeSet::new());
    for (path, tracked) in manifest.below(&root) {
        let is_above_dropped = path.parent().is_some_and(|dir| dropped.contains(&dir));
        let mut is_kept = !is_above_dropped && tree.contains(&path);
        // A path that is behind has the entry of an earlier commit.
        if !is_above_dropped && behind.contains(&path) {
            let content = tracked.shape.content;
            let in_base = base.as_ref().map(|base| base.point.find(&path)).transpose()?.flatten();
            is_kept = match in_base {
                Some(node) if node.record.content == content => true,
                None if !is_kept => false,
                _ => content.map_or(Ok(true), |content| objects.is_referenced(&content.hash))?,
            };
        }
        if !is_kept {
            manifest.set(&path, None);
            dropped.insert(path);
        }
    }
    // What the tree has gained, such as an entry that stands in the root for one that was in a purged
    // directory, must not look as if the user had removed it.
    let is_listed = |path: &VaultPath| manifest.get(path).is_some();
    let gained = tree.iter().filter(|path| !is_listed(path)).cloned();
    let kept = behind.into_iter().filter(|path| is_listed(path));
    let behind: Vec<_> = gained.chain(kept).collect();
    manifest.mark_behind(behind);
    let is_outermost = |path: &&VaultPath| path.parent().is_none_or(|dir| !dropped.contains(&dir));
    Ok(dropped.iter().filter(is_outermost).cloned().collect())
}

fn on_host(registry: &Registry, record: &Record, paths: &[VaultPath]) -> Vec<PathBuf> {
    let dir = registry.standing(record).dir;
    let files = paths.iter().map(|path| dir.join(os_str(&path.as_bytes()[1..])));
    files.filter(|file| file.symlink_metadata().is_ok()).collect()
}

fn remove(file: &Path) -> Result<()> {
    match fs::remove_file(file) {
        Err(cause) if cause.kind() != ErrorKind::NotFound => Err(Error::own_file(file)(cause)),
        _ => Ok(()),
    }
}
