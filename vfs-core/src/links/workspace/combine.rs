//! Bringing the branch's changes into the directory, merged with its uncommitted edits.
//!
//! Where both changed an entry, the directory gets the outcome and the manifest gets the branch's
//! side. What differs between those two is then an ordinary uncommitted edit.

use std::path::PathBuf;

use super::checkout::Checkout;
use super::manifest::{BranchEntry, Incoming, Manifest, Tracked};
use super::overlap::{Outcome, Overlaps, Paths};
use super::scan::Local;
use super::site::Site;
use super::survey::Survey;
use crate::base::model::{Time, VaultPath};
use crate::read::view::View;
use crate::write::intake::{self, Shape};
use crate::write::transaction::Transaction;
use crate::{AccessChange, Result, Settlement, Skipped};

/// What became of the files that the workspace and its branch had both changed.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Combined {
    /// The files that now have both sides' changes, which did not conflict.
    pub merged: Vec<VaultPath>,
    /// The conflicts that were settled. In each, "ours" is the workspace.
    pub settlements: Vec<Settlement>,
    /// A copy of each edited file that was overwritten or removed, as it was before.
    pub copies: Vec<SavedCopy>,
}

/// Where an uncommitted edit was kept.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct SavedCopy {
    /// The file's path in the workspace.
    pub path: VaultPath,
    /// The copy on the host. It is never committed, and stays until it is deleted.
    pub copy: PathBuf,
}

/// What was written to the directory.
pub(super) struct Brought {
    pub manifest: Manifest,
    pub combined: Combined,
    pub written: u64,
    pub removed: u64,
    pub skipped: Vec<Skipped>,
    pub access: Vec<AccessChange>,
    /// A failure that stopped the work. The manifest still has what was done until then.
    pub finished: Result<()>,
}

/// Writes the outcomes of `overlaps`, and with `everything` also the branch's other changes.
pub(super) fn bring_in(
    (site, view): (&Site, &View),
    survey: Survey,
    overlaps: Overlaps,
    everything: bool,
) -> Result<Brought> {
    let Overlaps { mut outcomes, open } = overlaps;
    let edits: Vec<Incoming> = outcomes.iter().map(|outcome| edits_for(outcome, &survey)).collect();
    let agreed: Vec<_> = outcomes.iter().map(|outcome| agreed_paths(outcome, &survey)).collect();
    let mut wanted = if everything { survey.incoming.clone() } else { Incoming::new() };
    if !everything {
        agreed.iter().flatten().for_each(|path| add_surroundings(path, &survey, &mut wanted));
    }
    let held = open.iter().flat_map(|(_, paths)| [&paths.base, &paths.theirs]);
    for path in held.clone() {
        intake::below(&survey.incoming, path).for_each(|(path, _)| _ = wanted.remove(path));
    }
    held.chain(agreed.iter().flatten()).for_each(|path| _ = wanted.remove(path));
    wanted.retain(|path, _| !survey.is_gone_on_both_sides(path));
    wanted.extend(edits.iter().flatten().map(|(path, entry)| (path.clone(), *entry)));

    let source = with_new_contents((site, view), &survey, &mut outcomes, &edits)?;
    let Survey { mut manifest, local, incoming, .. } = survey;
    let replaced = edits.iter().flat_map(Incoming::keys);
    let replaced: Vec<_> = replaced.filter_map(|path| Some((path, *local.get(path)?))).collect();
    let files =
        replaced.iter().filter_map(|(path, found)| Some((*path, found.as_ref()?.entry.shape.kind)));
    let mut combined = Combined { copies: site.save_copies(files)?, ..Combined::default() };
    let tracked = |manifest: &Manifest, edits: &Incoming| {
        Vec::from_iter(edits.keys().map(|path| (path.clone(), manifest.get(path).copied())))
    };
    let originals: Vec<_> = edits.iter().map(|edits| tracked(&manifest, edits)).collect();
    // A checkout replaces only what the manifest has, so for now the manifest has the edited files.
    replaced.iter().for_each(|(path, found)| manifest.set(path, found.map(|found| found.entry)));
    let lent = lend_new_directories(&mut manifest, &local, &edits, &wanted);

    let mut checkout = Checkout::new(site, &source, &mut manifest, false);
    let finished = checkout.run(&wanted);
    let Checkout { written, removed, mut skipped, access, .. } = checkout;
    lent.into_iter().for_each(|(dir, entry)| manifest.set(&dir, entry));
    let shape_in = |manifest: &Manifest, path: &VaultPath| manifest.get(path).map(|it| it.shape);
    for (((outcome, edits), originals), agreed) in
        outcomes.into_iter().zip(edits).zip(originals).zip(agreed)
    {
        let is_done =
            edits.iter().all(|(path, it)| shape_in(&manifest, path) == it.map(|it| it.shape));
        let identity =
            manifest.get(&outcome.target).filter(|_| edits.contains_key(&outcome.target));
        let identity =
            identity.or(local.get(&outcome.target).and_then(|it| Some(&it.as_ref()?.entry)));
        let identity = identity.and_then(|entry| entry.identity);
        originals.into_iter().for_each(|(path, entry)| manifest.set(&path, entry));
        if !is_done {
            if !skipped.iter().any(|it| edits.keys().any(|path| path.is_within(&it.path))) {
                let cause = std::io::Error::other("something is in the way of its directory");
                skipped.push(site.skipped(&outcome.target, cause));
            }
            continue;
        }
        for path in agreed {
            let Some(entry) = incoming.get(&path) else { continue };
            // If the directory has the file under another path, its inode shows that as a move.
            let identity = identity.filter(|_| path == outcome.paths.theirs);
            manifest.set(&path, entry.map(|it| Tracked { identity, ..Tracked::unseen(it.shape) }));
        }
        match outcome.settlement {
            Some(settlement) => combined.settlements.push(settlement),
            None => combined.merged.push(outcome.target),
        }
    }
    let behind =
        incoming.iter().filter(|(path, it)| it.map(|it| it.shape) != shape_in(&manifest, path));
    let behind: Vec<_> = behind.map(|(path, _)| path.clone()).collect();
    manifest.rebase(view, behind)?;
    Ok(Brought { manifest, combined, written, removed, skipped, access, finished })
}

/// A checkout writes only in the manifest's directories. This adds the uncommitted ones that `edits`
/// need, and returns what the manifest had at their paths.
fn lend_new_directories(
    manifest: &mut Manifest,
    local: &Local,
    edits: &[Incoming],
    wanted: &Incoming,
) -> Vec<(VaultPath, Option<Tracked>)> {
    let mut lent = Vec::new();
    for dir in edits.iter().flat_map(Incoming::keys).flat_map(intake::above) {
        let old = manifest.get(&dir).copied();
        if let Some(Some(found)) = local.get(&dir)
            && found.entry.shape.is_dir()
            && old.is_none_or(|old| !old.shape.is_dir())
            && !wanted.contains_key(&dir)
        {
            manifest.set(&dir, Some(found.entry));
            lent.push((dir, old));
        }
    }
    lent
}

/// What has to change in the directory for it to have an outcome.
fn edits_for(Outcome { paths, target, shape, .. }: &Outcome, survey: &Survey) -> Incoming {
    let present = |path: &VaultPath| match survey.local.get(path) {
        Some(found) => found.map(|found| found.entry.shape),
        None => survey.manifest.get(path).map(|entry| entry.shape),
    };
    let entry = |shape: Shape| BranchEntry { shape, modified: Time::now() };
    let mut edits =
        Incoming::from([(paths.ours.clone(), None), (target.clone(), shape.map(entry))]);
    edits.retain(|path, entry| present(path) != entry.map(|entry| entry.shape));
    edits
}

/// The paths at which the branch's change is dealt with once the directory has an outcome.
fn agreed_paths(Outcome { paths, target, shape, .. }: &Outcome, survey: &Survey) -> Vec<VaultPath> {
    let Paths { base, theirs, .. } = paths;
    let mut agreed = vec![base.clone(), theirs.clone()];
    let Some(shape) = shape else { return agreed };
    // The outcome displaces a file of the branch that is above it, and a file displaces what the
    // branch has put under it.
    agreed.extend(intake::above(target).filter(|dir| survey.is_incoming_file(dir)));
    if !shape.is_dir() {
        let added = intake::below(&survey.incoming, target).filter(|(_, entry)| entry.is_some());
        agreed.extend(added.map(|(path, _)| path.clone()));
    }
    agreed
}

/// Adds the branch's changes without which `path` cannot be brought in: the directories above it,
/// and the removal of what a file replaces.
fn add_surroundings(path: &VaultPath, survey: &Survey, wanted: &mut Incoming) {
    let above = intake::above(path).filter_map(|dir| survey.incoming.get_key_value(&dir));
    for (dir, entry) in above.filter(|(_, entry)| entry.is_some()) {
        wanted.insert(dir.clone(), *entry);
    }
    let files = intake::above(path).chain([path.clone()]).filter(|it| survey.is_incoming_file(it));
    for file in files {
        wanted.extend(intake::below(&survey.incoming, &file).map(|(path, it)| (path.clone(), *it)));
    }
}

/// A view that can also read the contents that the branch lacks: those that the merges made, and
/// those of the edited files that get another path or mode.
fn with_new_contents(
    (site, view): (&Site, &View),
    survey: &Survey,
    outcomes: &mut [Outcome],
    edits: &[Incoming],
) -> Result<View> {
    if outcomes.is_empty() {
        return Ok(view.clone());
    }
    let mut tx = Transaction::dry_run(view)?;
    for (Outcome { paths, target, shape, bytes, .. }, edits) in outcomes.iter_mut().zip(edits) {
        let Some(shape) = shape.filter(|shape| !shape.is_dir() && edits.contains_key(target))
        else {
            continue;
        };
        let ours = survey.local.get(&paths.ours).copied().flatten();
        if let Some(bytes) = bytes.take() {
            tx.store(bytes.as_slice(), shape.size(), None)?;
        } else if ours.is_some_and(|ours| ours.entry.shape.content == shape.content) {
            let file = site.open_content(&paths.ours, shape.kind);
            tx.store(file.map_err(|cause| site.failure(&paths.ours, cause))?, shape.size(), None)?;
        }
    }
    Ok(tx.view)
}
