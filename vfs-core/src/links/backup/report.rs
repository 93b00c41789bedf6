//! What a backup did.

use std::fmt;
use std::io::ErrorKind;
use std::path::PathBuf;

use super::Source;
use crate::{
    Doubt, Error, ErrorCode, GcReport, ImportReport, IndexReport, PruneReport, Receipt, Result,
};

/// What a backup did. A step that fails after the commit does not undo it, so its error is here.
#[derive(Debug, Default)]
#[non_exhaustive]
#[must_use = "a backup may have refused a source, or failed to push: see `outcome`"]
pub struct BackupReport {
    /// The commit, if anything changed.
    pub receipt: Receipt,
    /// The sources that were backed up.
    pub sources: Vec<SourceReport>,
    /// The sources that were not. The vault's copy of each is as it was.
    pub refused: Vec<Refusal>,
    /// What was indexed.
    pub index: IndexReport,
    /// What the retention settings dropped, if there are any.
    pub prune: Option<Result<PruneReport>>,
    /// What was freed, if something was dropped.
    pub gc: Option<Result<GcReport>>,
    /// Each remote's name, and the push to it.
    #[cfg(feature = "sync")]
    pub pushes: Vec<(String, Result<crate::SyncReport>)>,
    /// Problems that left nothing undone, as text for people.
    pub warnings: Vec<String>,
}

/// What a backup did with one source.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct SourceReport {
    /// The source, as it was before the backup.
    pub source: Source,
    /// What changed.
    pub changes: ImportReport,
}

/// A source that a backup left out.
#[derive(Debug)]
#[non_exhaustive]
pub struct Refusal {
    /// The source.
    pub source: Source,
    /// Why. It is [`Error::Doubtful`] for a source that is suddenly empty or no longer mounted.
    pub cause: Error,
    /// Where the source's folder is now, if it was renamed within its parent.
    pub renamed_to: Option<PathBuf>,
}

/// How a backup went, as a whole.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// Every step was done in full.
    Done,
    /// A source was refused, an entry was skipped, or the retention or a push failed.
    Partial,
    /// Every source was refused, and nothing changed.
    Failed,
}

impl BackupReport {
    /// Whether it was done in full, in part or not at all.
    pub fn outcome(&self) -> Outcome {
        let is_whole = self.refused.is_empty()
            && self.sources.iter().all(|source| source.changes.skipped.is_empty())
            && self.prune.as_ref().is_none_or(Result::is_ok)
            && self.gc.as_ref().is_none_or(Result::is_ok);
        #[cfg(feature = "sync")]
        let is_whole =
            is_whole && self.pushes.iter().all(|(_, push)| push.as_ref().is_ok_and(is_complete));
        match is_whole {
            true => Outcome::Done,
            false if self.sources.is_empty() && !self.refused.is_empty() => Outcome::Failed,
            false => Outcome::Partial,
        }
    }
}

#[cfg(feature = "sync")]
fn is_complete(push: &crate::SyncReport) -> bool {
    !push.updates.iter().any(|it| matches!(it.update, crate::Update::Skipped(_)))
}

impl Refusal {
    pub(super) fn new(source: Source, cause: Error) -> Self {
        let siblings =
            source.dir.parent().and_then(|dir| dir.read_dir().ok()).into_iter().flatten();
        let renamed_to = siblings.flatten().map(|it| it.path()).find(|it| source.has_moved_to(it));
        Self { source, cause, renamed_to }
    }

    /// The code of its cause.
    pub fn code(&self) -> ErrorCode {
        self.cause.code()
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Source { dir, path, .. } = &self.source;
        write!(f, "the source {} ", dir.display())?;
        let is_missing = dir.symlink_metadata().is_err_and(|it| it.kind() == ErrorKind::NotFound);
        let doubt = if let Error::Doubtful(doubts) = &self.cause { doubts.first() } else { None };
        match (&self.renamed_to, doubt) {
            (Some(new), _) => write!(f, "has been renamed to {}", new.display())?,
            (_, Some(Doubt::Emptied { .. })) => {
                write!(f, "is empty now, as if a disk were not mounted")?
            }
            (_, Some(Doubt::NotMounted { dir, .. })) => {
                write!(f, "was on a disk that is not mounted on {} now", dir.display())?;
            }
            _ if is_missing => write!(f, "is missing")?,
            _ => write!(f, "cannot be backed up: {}", self.cause)?,
        }
        write!(f, "; its copy in {path} stays as it was")
    }
}
