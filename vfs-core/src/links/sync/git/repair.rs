//! Noticing that a mirror is damaged, and starting it again.

use super::failure::GitFailure;
use super::{Mirror, Oid};
use crate::{Error, Result};

impl Mirror {
    /// Runs `work`. If that fails and the mirror turns out to be damaged, runs it again with an
    /// empty one. A sound mirror is kept, since being offline must not cost all that was fetched.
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

    /// Fails unless all that `commit` holds is here and has its git hash. Where a fault of the
    /// remote's would be passed over, this keeps one of the mirror's from being taken for it.
    pub(in crate::links::sync) fn verify(&self, commit: &Oid) -> Result<()> {
        let list = ["rev-list", "--quiet", "--objects", "--verify-objects", &commit.0];
        self.run(self.git().args(list)).map(drop)
    }
}
