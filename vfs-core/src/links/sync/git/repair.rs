//! Detects a damaged mirror and rebuilds it.

use super::failure::GitFailure;
use super::{Mirror, Oid};
use crate::{Error, Result};

impl Mirror {
    /// Runs `work`. If it fails and the mirror turns out to be damaged, empties the mirror and runs
    /// `work` again. An undamaged mirror is kept, so that being offline does not discard everything
    /// that was fetched.
    pub(in crate::links::sync) fn repairing<T>(
        &self,
        mut work: impl FnMut() -> Result<T>,
    ) -> Result<T> {
        let result = match work() {
            Err(error) if self.is_cause_of(&error) => self.reset().and_then(|()| work()),
            result => result,
        };
        if matches!(result, Err(Error::Transport { .. })) {
            self.remove_if_empty()?;
        }
        result
    }

    /// Whether damage to the mirror could explain `error`, and `git fsck` does find damage.
    fn is_cause_of(&self, error: &Error) -> bool {
        let may_be_in_a_blob = match error {
            Error::BadRemote(_) => true,
            Error::Rewritten { .. } => false,
            Error::Transport { detail, .. } => {
                ["object", "corrupt", "inflate", "pack "].iter().any(|word| detail.contains(word))
            }
            _ => return false,
        };
        let mut fsck = self.git();
        fsck.args(["fsck", "--no-dangling", "--no-progress"]);
        // Reading every blob takes as long as a clone from a local disk.
        fsck.args((!may_be_in_a_blob).then_some("--connectivity-only"));
        matches!(self.attempt(&mut fsck), Err(GitFailure::Ended { .. }))
    }

    /// Fails unless every object that `commit` needs is in the mirror and matches its git hash.
    /// Call this before ignoring bad data from a remote, so that damage to the mirror is not
    /// mistaken for it.
    pub(in crate::links::sync) fn verify(&self, commit: &Oid) -> Result<()> {
        let list = ["rev-list", "--quiet", "--objects", "--verify-objects", &commit.0];
        self.run(self.git().args(list)).map(drop)
    }
}
