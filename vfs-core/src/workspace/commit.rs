//! Recording a workspace's edits on its branch.

use super::Workspace;
use super::manifest::Manifest;
use super::registry::Access;
use super::site::Site;
use super::survey::Survey;
use crate::connection::Stager;
use crate::mirror::{self, Counts, Edits};
use crate::view::View;
use crate::{Error, Receipt, Result, Skipped, Vault};

/// How to commit. By default a path that the branch has changed too is a conflict.
#[derive(Debug, Default, Clone)]
pub struct CommitOptions {
    force: bool,
}

impl CommitOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Settles each conflict for the workspace. What the branch had there stays in its history.
    #[must_use]
    pub fn force(mut self, force: bool) -> Self {
        self.force = force;
        self
    }
}

/// What a commit recorded. The counts are of files and symlinks.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct CommitReport {
    /// The commit, if anything changed.
    pub receipt: Receipt,
    /// Those that are new.
    pub added: u64,
    /// Those whose content or mode changed in place.
    pub modified: u64,
    /// Those that moved, with their history.
    pub renamed: u64,
    /// Those that went to the vault's trash.
    pub removed: u64,
    /// How many paths the branch has changed, and an update would bring in.
    pub behind: u64,
    /// What cannot be read, or is of a kind that a vault does not hold.
    pub skipped: Vec<Skipped>,
}

impl Workspace {
    /// Records what is dirty as one commit, on top of whatever else the branch has gained. A move is
    /// recognised by its inode or its content, so tags, metadata and versions follow it.
    ///
    /// If the branch has changed one of the same paths, this is [`Error::Conflicts`].
    pub fn commit(&self, options: &CommitOptions) -> Result<CommitReport> {
        let _lock = self.lock(Access::Exclusive)?;
        let (site, manifest, view) = self.open()?;
        let (report, manifest) =
            record(&self.vault, (&site, self.name()), manifest, view, options)?;
        // The commit stands. The next survey finds that the branch has these edits, and catches up.
        let _ = manifest.map(|manifest| self.save(&manifest));
        Ok(report)
    }
}

/// Returns the manifest too, if it has changed.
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
    if !survey.local.is_empty() || vault.context.request.is_some() {
        let (mut tx, mut edits) = (vault.begin()?, Edits::new());
        // A retry gives the first receipt, and leaves what has been edited since uncommitted.
        if tx.is_head {
            if tx.seq()? != seen {
                survey.catch_up(&tx)?;
            }
            let conflicts = survey.conflicts();
            if !conflicts.is_empty() && !options.force {
                return Err(Error::Conflicts(conflicts.into_values().collect()));
            }
            edits = survey.edits();
            tx.adopt(stager)?;
        }
        tx.once(format!("commit the workspace {name}"), |tx| mirror::apply(tx, &edits))?;
        (receipt, counts) = (tx.commit()?, survey.counts(&edits));
        if !edits.is_empty() {
            // As above, nothing may fail the call from here on.
            survey.has_news = take_in(&mut survey, vault, receipt).is_ok();
        }
    }
    let Counts { added, modified, renamed, removed } = counts;
    let Survey { manifest, incoming, skipped, has_news, .. } = survey;
    let behind = incoming.len() as u64;
    let report = CommitReport { receipt, added, modified, renamed, removed, behind, skipped };
    Ok((report, has_news.then_some(manifest)))
}

/// Makes the committed edits part of the manifest.
fn take_in(survey: &mut Survey, vault: &Vault, receipt: Receipt) -> Result<()> {
    let local = std::mem::take(&mut survey.local);
    local.iter().for_each(|(path, found)| survey.manifest.set(path, found.map(|it| it.entry)));
    let view = vault.view()?;
    match receipt.seq.filter(|_| survey.incoming.is_empty()) {
        Some(seq) => survey.manifest.rebase(&view.at_commit(seq)?, []),
        None => {
            survey.manifest.doubt(local.into_keys());
            survey.catch_up(&view)
        }
    }
}
