//! Recording a workspace's edits on its branch.

use std::collections::{BTreeMap, HashSet};

use super::combine::bring_in;
use super::manifest::{Manifest, Tracked};
use super::overlap::Overlaps;
use super::registry::LockMode;
use super::site::Site;
use super::survey::Survey;
use super::{Combined, Workspace};
use crate::base::model::doubt::FEWEST_FILES_IN_A_FOLDER;
use crate::base::model::{Seq, VaultPath};
use crate::open::Stager;
use crate::read::view::View;
use crate::write::intake::{self, Counts, Edits};
use crate::write::merge::Choices;
use crate::{
    AccessChange, Conflict, Doubt, Error, Receipt, Resolution, Result, Side, Skipped, Vault,
};

/// How often a commit merges again because the branch changed the same files in the meantime.
const MOST_ATTEMPTS: usize = 8;

/// How to commit. By default an edit that cannot be merged with the branch's stops the commit.
#[derive(Debug, Default, Clone)]
pub struct CommitOptions {
    force: bool,
    cautious: bool,
    choices: Choices,
    if_head: Option<Seq>,
}

impl CommitOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// As [`MergeOptions::favour`](crate::MergeOptions::favour). "Ours" is the workspace.
    #[must_use]
    pub fn favour(mut self, side: Side) -> Self {
        self.choices.favour = Some(side);
        self
    }

    /// As [`MergeOptions::if_head`](crate::MergeOptions::if_head). It keeps a resolution from replacing
    /// what the branch has gained since it was written.
    #[must_use]
    pub fn if_head(mut self, seq: Seq) -> Self {
        self.if_head = Some(seq);
        self
    }

    /// As [`MergeOptions::resolve`](crate::MergeOptions::resolve). "Ours" is the workspace.
    #[must_use]
    pub fn resolve(mut self, path: VaultPath, resolution: Resolution) -> Self {
        self.choices.by_path.insert(path, resolution);
        self
    }

    /// Merges nothing: where the branch has changed a file too, the workspace's whole file replaces
    /// it. The branch's version stays in its history. This goes with no other way to settle conflicts.
    #[must_use]
    pub fn force(mut self, force: bool) -> Self {
        self.force = force;
        self
    }

    /// Fails with [`Error::Doubtful`] if the workspace, or a directory in it, is suddenly empty.
    #[must_use]
    pub fn cautious(mut self, cautious: bool) -> Self {
        self.cautious = cautious;
        self
    }

    fn check_doubts(&self, site: &Site, survey: &Survey, edits: &Edits) -> Result<()> {
        let doubts = if self.cautious { emptied(site, survey, edits) } else { Vec::new() };
        if doubts.is_empty() { Ok(()) } else { Err(Error::Doubtful(doubts)) }
    }
}

/// What a commit recorded. The counts are of files and symlinks.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct CommitReport {
    /// The commit, if anything changed.
    pub receipt: Receipt,
    /// How many were added.
    pub added: u64,
    /// How many had their content or mode changed in place.
    pub modified: u64,
    /// How many were moved. They keep their history.
    pub renamed: u64,
    /// How many went to the vault's trash.
    pub removed: u64,
    /// How many paths the branch has changed, and an update would bring in.
    pub behind: u64,
    /// The entries that cannot be read, or are of a kind that a vault does not hold, such as a
    /// FIFO.
    pub skipped: Vec<Skipped>,
    /// The entries that were recorded with narrower permissions than they have on the host, in path
    /// order.
    pub access: Vec<AccessChange>,
    /// What became of the files that the branch had changed too.
    pub combined: Combined,
}

impl Workspace {
    /// Records the uncommitted edits as one commit, on top of any newer commits on the branch. A
    /// move is recognised by its inode or its content, so tags, metadata and versions follow it.
    ///
    /// A file that the branch has changed too is first merged in the directory, as
    /// [`update`](Self::update) would. If that leaves a conflict, this fails with [`Error::Conflicts`].
    pub fn commit(&self, options: &CommitOptions) -> Result<CommitReport> {
        let Choices { favour, by_path } = &options.choices;
        if options.force && (favour.is_some() || !by_path.is_empty()) {
            let problem = "a forced commit settles every conflict, and takes no other resolution";
            return Err(Error::InvalidInput(problem.into()));
        }
        let _lock = self.lock(LockMode::Exclusive)?;
        // A retry with the same idempotency key changes nothing, not even the directory.
        let is_retry = self.vault.context.request.is_some() && !self.vault.begin()?.is_head;
        let (mut options, mut combined, mut attempts) = (options.clone(), Combined::default(), 0);
        loop {
            let (site, mut manifest, view) = self.open()?;
            view.check_head(options.if_head.filter(|_| !is_retry))?;
            let is_behind = manifest.exact_commit() != Some(view.seq()?);
            if !(options.force || is_retry) && (is_behind || !options.choices.by_path.is_empty()) {
                manifest = self.combine((&site, &view), manifest, &options, &mut combined)?;
            }
            // A resolution was given for the branch as the caller saw it, and so is used only once.
            options.choices.by_path.clear();
            // Doubts were checked before anything was merged, and what a merge removes is no surprise.
            options.cautious &= combined == Combined::default();
            attempts += 1;
            match record(&self.vault, (&site, self.name()), manifest, view, &options) {
                Err(Error::Conflicts(_)) if attempts < MOST_ATTEMPTS => {}
                Err(error) => return Err(error),
                Ok((report, manifest)) => {
                    // The commit has succeeded, so a failure to save the manifest is ignored. The
                    // next survey finds that the branch has these edits, and updates the manifest.
                    let _ = manifest.map(|manifest| self.save(&manifest));
                    return Ok(CommitReport { combined, ..report });
                }
            }
        }
    }

    /// Merges the branch's changes to the edited files into the directory, or else changes nothing.
    fn combine(
        &self,
        (site, view): (&Site, &View),
        manifest: Manifest,
        options: &CommitOptions,
        combined: &mut Combined,
    ) -> Result<Manifest> {
        let mut survey = Survey::take(site, manifest, view, None)?;
        let overlaps = Overlaps::find(site, &mut survey, view, &options.choices)?;
        if !overlaps.open.is_empty() {
            return Err(Error::Conflicts(overlaps.conflicts()));
        } else if overlaps.outcomes.is_empty() {
            if survey.manifest_changed {
                let _ = self.save(&survey.manifest);
            }
            return Ok(survey.manifest);
        }
        options.check_doubts(site, &survey, &survey.edits())?;
        let mut brought = bring_in((site, view), survey, overlaps, false)?;
        self.save(&brought.manifest).and(brought.finished)?;
        if let Some(Skipped { path, reason, .. }) = brought.skipped.pop() {
            return Err(site.failure(&path, std::io::Error::other(reason)));
        }
        combined.merged.append(&mut brought.combined.merged);
        combined.settlements.append(&mut brought.combined.settlements);
        combined.copies.append(&mut brought.combined.copies);
        Ok(brought.manifest)
    }
}

/// Commits the directory's edits. Also returns the manifest if it has changed and should be saved.
pub(super) fn record(
    vault: &Vault,
    (site, name): (&Site, &str),
    manifest: Manifest,
    view: View,
    options: &CommitOptions,
) -> Result<(CommitReport, Option<Manifest>)> {
    let (mut stager, seen) = (Stager::new(vault.connection.clone()), view.seq()?);
    let mut survey = Survey::take(site, manifest, &view, Some(&mut stager))?;
    drop(view);
    let (mut receipt, mut counts) = (Receipt::default(), Counts::default());
    let mut access = Vec::new();
    if !survey.local.is_empty() || vault.context.request.is_some() {
        let (mut tx, mut edits) = (vault.begin()?, Edits::new());
        // A retry with the same idempotency key is not at the head. It returns the first receipt,
        // and leaves any later edits uncommitted.
        if tx.is_head {
            tx.check_head(options.if_head)?;
            if tx.seq()? != seen {
                survey.catch_up(&tx)?;
            }
            let clashes = survey.clashes().into_iter().map(|(path, it)| Conflict::new(path, it.0));
            if clashes.len() > 0 && !options.force {
                return Err(Error::Conflicts(clashes.collect()));
            }
            edits = survey.edits();
            options.check_doubts(site, &survey, &edits)?;
            note_origins(site, &survey)?;
            let changes = survey.local.iter();
            access
                .extend(changes.filter_map(|(path, found)| (*found)?.mode.change(|| path.clone())));
            tx.adopt(stager)?;
        }
        tx.once(format!("commit the workspace {name}"), |tx| intake::apply(tx, &edits))?;
        (receipt, counts) = (tx.commit()?, survey.counts(&edits));
        if !edits.is_empty() {
            // The commit has succeeded, so nothing from here on may fail the call.
            survey.manifest_changed = update_manifest(&mut survey, vault, receipt).is_ok();
        }
    }
    let Counts { added, modified, renamed, removed } = counts;
    let Survey { manifest, incoming, skipped, manifest_changed, .. } = survey;
    let behind = incoming.len() as u64;
    let combined = Combined::default();
    let report = CommitReport {
        receipt,
        added,
        modified,
        renamed,
        removed,
        behind,
        skipped,
        access,
        combined,
    };
    Ok((report, manifest_changed.then_some(manifest)))
}

/// Finds the topmost directories that still exist but have lost all their files.
fn emptied(site: &Site, survey: &Survey, edits: &Edits) -> Vec<Doubt> {
    let moved: HashSet<_> = edits.values().filter_map(|edit| edit.from.as_ref()).collect();
    let mut losses = BTreeMap::<VaultPath, u64>::new();
    for (path, edit) in edits.iter().filter(|(path, _)| !moved.contains(path)) {
        if edit.after.is_none() && edit.before.is_some_and(|side| !side.shape.is_dir()) {
            let dirs = intake::above(path).chain([VaultPath::root()]);
            dirs.for_each(|dir| *losses.entry(dir).or_default() += 1);
        }
    }
    let holds_a_file = |dir: &VaultPath| {
        let is_file = |entry: &Tracked| !entry.shape.is_dir();
        let stays = |(path, entry): &(_, _)| is_file(entry) && !survey.local.contains_key(path);
        intake::below(&survey.local, dir)
            .any(|(_, found)| found.is_some_and(|it| is_file(&it.entry)))
            || survey.manifest.below(dir).iter().any(stays)
    };
    let mut doubted: Vec<(VaultPath, u64)> = Vec::new();
    for (dir, files) in losses {
        let is_there = edits.get(&dir).is_none_or(|edit| edit.after.is_some());
        if is_there
            && (dir.is_root() || files >= FEWEST_FILES_IN_A_FOLDER)
            && !doubted.iter().any(|(above, _)| dir.is_within(above))
            && !holds_a_file(&dir)
        {
            doubted.push((dir, files));
        }
    }
    doubted
        .into_iter()
        .map(|(dir, files)| Doubt::Emptied { dir: site.host_path(&dir), files })
        .collect()
}

/// Records what a later export needs and the vault's rows do not hold: who owned each setuid or
/// setgid file, and who could reach the directory.
fn note_origins(site: &Site, survey: &Survey) -> Result<()> {
    let access = &site.access;
    // If the mode came from the branch and not from the host's file, it says nothing about the
    // owner.
    let own = survey.local.values().flatten().filter(|found| found.host_mode == found.mode.mode);
    let shapes = own.map(|found| found.entry.shape);
    access.origins.note(shapes.filter_map(|it| access.set_id_origin(it.mode, it.content)))?;
    access.origins.note_audience_of_root(&site.path, access.audience_of_source(&site.path))
}

/// Makes the committed edits part of the manifest.
fn update_manifest(survey: &mut Survey, vault: &Vault, receipt: Receipt) -> Result<()> {
    let local = std::mem::take(&mut survey.local);
    local.iter().for_each(|(path, found)| survey.manifest.set(path, found.map(|it| it.entry)));
    let view = vault.view()?;
    match receipt.seq.filter(|_| survey.incoming.is_empty()) {
        Some(seq) => survey.manifest.rebase(&view.at_commit(seq)?, []),
        None => {
            survey.manifest.mark_behind(local.into_keys());
            survey.catch_up(&view)
        }
    }
}
