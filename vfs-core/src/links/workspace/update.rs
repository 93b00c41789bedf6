//! Bringing a branch's newer commits into its workspace.

use super::Workspace;
use super::checkout::Checkout;
use super::registry::LockMode;
use super::survey::Survey;
use crate::base::model::Seq;
use crate::{AccessChange, Conflict, Result, Skipped};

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
    /// The uncommitted edits at paths that the branch has changed too. These files were left alone.
    /// In each conflict, "us" is the workspace.
    pub conflicts: Vec<Conflict>,
    /// The other entries that could not be brought in. The next update tries them again.
    pub skipped: Vec<Skipped>,
    /// The entries whose permissions on the host differ from the branch's, in path order.
    pub access: Vec<AccessChange>,
}

impl Workspace {
    /// Brings in what the branch has changed, except where there is an uncommitted edit. Each file
    /// is replaced atomically, and gets the current time as its mtime so that build tools notice.
    pub fn update(&self) -> Result<UpdateReport> {
        let _lock = self.lock(LockMode::Exclusive)?;
        let (site, manifest, view) = self.open()?;
        let survey = Survey::take(&site, manifest, &view, None)?;
        let conflicts = survey.conflicts();
        let Survey { mut manifest, incoming, leftovers, manifest_changed, .. } = survey;
        let mut cursor = site.cursor();
        for path in &leftovers {
            // A temporary file that cannot be removed does no harm, since it is never committed.
            let _ = cursor.locate(path).and_then(|(dir, name)| dir.remove_file(name));
        }
        let mut wanted = incoming.clone();
        wanted.retain(|path, _| {
            let mut places = [path.clone()].into_iter().chain(crate::write::intake::above(path));
            !places.any(|place| conflicts.contains_key(&place))
        });
        let mut checkout = Checkout::new(&site, &view, &mut manifest, false);
        let finished = checkout.run(&wanted);
        let Checkout { written, removed, mut skipped, mut access, .. } = checkout;
        if manifest_changed || !wanted.is_empty() {
            let behind = incoming.into_iter().filter(|(path, entry)| {
                entry.map(|it| it.shape) != manifest.get(path).map(|it| it.shape)
            });
            let behind: Vec<_> = behind.map(|(path, _)| path).collect();
            manifest.rebase(&view, behind)?;
            // If the save fails, the next survey finds that the files match the branch, and repairs
            // the manifest.
            let _ = self.save(&manifest);
        }
        finished?;
        skipped.sort();
        access.sort();
        let conflicts = conflicts.into_values().collect();
        Ok(UpdateReport { seq: view.seq()?, written, removed, conflicts, skipped, access })
    }
}
