//! Bringing a branch's newer commits into its workspace.

use super::combine::{Brought, bring_in};
use super::manifest::Tracked;
use super::overlap::Overlaps;
use super::registry::LockMode;
use super::survey::Survey;
use super::{Combined, Workspace};
use crate::base::model::{Seq, VaultPath};
use crate::write::merge::Choices;
use crate::{AccessChange, Conflict, Resolution, Result, Side, Skipped};

/// How to update. By default a file with a conflict is left alone.
#[derive(Debug, Default, Clone)]
pub struct UpdateOptions {
    choices: Choices,
    if_head: Option<Seq>,
}

impl UpdateOptions {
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
}

/// What an update did. The counts are of files and symlinks.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct UpdateReport {
    /// The branch's last commit.
    pub seq: Seq,
    /// How many were created or replaced.
    pub written: u64,
    /// How many were removed.
    pub removed: u64,
    /// The uncommitted edits that cannot be merged with the branch's. These files were left alone.
    /// In each conflict, "us" is the workspace.
    pub conflicts: Vec<Conflict>,
    /// What became of the other files that both had changed.
    pub combined: Combined,
    /// The other entries that could not be brought in. The next update tries them again.
    pub skipped: Vec<Skipped>,
    /// The FIFOs, sockets and devices that the branch has gained, which a workspace leaves out.
    pub special_files: Vec<VaultPath>,
    /// The entries whose permissions on the host differ from the branch's, in path order.
    pub access: Vec<AccessChange>,
}

impl Workspace {
    /// Brings in what the branch has changed, and merges it by line with the uncommitted edits. An
    /// edited file is copied before it is overwritten. Each file is replaced atomically, and gets the
    /// current time as its mtime so that build tools notice.
    pub fn update(&self) -> Result<UpdateReport> {
        self.update_with(&UpdateOptions::new())
    }

    /// Like [`update`](Self::update), with ways to settle conflicts.
    pub fn update_with(&self, options: &UpdateOptions) -> Result<UpdateReport> {
        let _lock = self.lock(LockMode::Exclusive)?;
        let (site, manifest, view) = self.open()?;
        view.check_head(options.if_head)?;
        let mut survey = Survey::take(&site, manifest, &view, None)?;
        let overlaps = Overlaps::find(&site, &mut survey, &view, &options.choices)?;
        self.announce_removals(&mut survey)?;
        let mut cursor = site.cursor();
        for path in &survey.leftovers {
            // A temporary file that cannot be removed does no harm, since it is never committed.
            let _ = cursor.locate(path).and_then(|(dir, name)| dir.remove_file(name));
        }
        let conflicts = overlaps.conflicts();
        let special_files = std::mem::take(&mut survey.special_files);
        let should_save =
            survey.manifest_changed || !special_files.is_empty() || !survey.incoming.is_empty();
        let Brought { manifest, combined, written, removed, mut skipped, mut access, finished } =
            bring_in((&site, &view), survey, overlaps, true)?;
        if should_save {
            // If the save fails, the next survey finds that the files match the branch, and repairs
            // the manifest.
            let _ = self.save(&manifest);
        }
        finished?;
        skipped.sort();
        access.sort();
        let seq = view.seq()?;
        Ok(UpdateReport {
            seq,
            written,
            removed,
            conflicts,
            combined,
            skipped,
            special_files,
            access,
        })
    }

    /// Saves the manifest without the identities of the files that may be about to move. If the update
    /// is killed, their absence then does not count as the user's removal.
    fn announce_removals(
        &self,
        Survey { manifest, incoming, local, .. }: &mut Survey,
    ) -> Result<()> {
        let gone = incoming.iter().filter(|(path, it)| it.is_none() && !local.contains_key(*path));
        let gone = gone.filter_map(|(path, _)| Some((path, *manifest.get(path)?)));
        let gone: Vec<_> = gone.filter(|(_, old)| !old.shape.is_dir()).collect();
        let is_new = |(path, it): (_, &Option<_>)| it.is_some() && manifest.get(path).is_none();
        if gone.is_empty() || !incoming.iter().any(is_new) {
            return Ok(());
        }
        gone.iter()
            .for_each(|(at, old)| manifest.set(at, Some(Tracked { identity: None, ..*old })));
        let saved = self.save(manifest);
        gone.into_iter().for_each(|(path, old)| manifest.set(path, Some(old)));
        saved
    }
}
