//! A merge or a revert that has been worked out, and not yet committed.

use std::fmt;

use super::Vault;
use crate::Result;
use crate::base::model::{Conflict, Seq, ToVaultPath, VaultPath};
use crate::read::history::{Change, Diff};
use crate::read::view::View;
use crate::write::merge::{Attempt, Job, MergeOptions, MergeReport, Resolution, Settlement};
use crate::write::transaction::Transaction;

/// What a merge or a revert would do. Inspect it, [`resolve`](Self::resolve) its conflicts, and
/// [`commit`](Self::commit) exactly that.
///
/// A plan holds no lock, and dropping it changes nothing. It is tied to the commits that it was made
/// from, so whatever the other branch has gained since stays out.
///
/// ```
/// use vfs_core::{MergeOptions, Resolution};
/// # let vault = vfs_core::Vault::in_memory()?;
/// vault.write("/limit", "10\n")?;
/// vault.create_branch("agent")?;
/// vault.on_branch("agent")?.write("/limit", "20\n")?;
/// vault.write("/limit", "15\n")?;
///
/// let mut plan = vault.plan_merge("agent", &MergeOptions::new())?;
/// let marked = plan.conflicts()[0].marked.as_deref();
/// assert_eq!(marked, Some(&b"<<<<<<< ours\n15\n=======\n20\n>>>>>>> theirs\n"[..]));
/// plan.resolve("/limit", Resolution::Content("25\n".into()))?;
/// plan.commit()?;
/// assert_eq!(vault.read("/limit")?, b"25\n");
/// # Ok::<(), vfs_core::Error>(())
/// ```
pub struct MergePlan {
    vault: Vault,
    job: Job,
    options: MergeOptions,
    head: Seq,
    attempt: Attempt,
    diff: Diff,
}

impl MergePlan {
    pub(super) fn new(vault: &Vault, ours: View, job: Job, options: MergeOptions) -> Result<Self> {
        let mut tx = Transaction::dry_run(&ours)?;
        let attempt = tx.attempt(&job, &options)?;
        options.choices.check_all_used(&attempt.used)?;
        let (head, diff) = (ours.seq()?, Diff::new(ours, tx.view, VaultPath::root())?);
        Ok(Self { vault: vault.clone(), job, options: options.if_head(head), head, attempt, diff })
    }

    /// The last commit of the branch that is merged into.
    pub fn head(&self) -> Seq {
        self.head
    }

    /// The commit that is merged in, or reverted.
    pub fn source(&self) -> Seq {
        self.job.commit.seq
    }

    /// The commit that both sides are compared with.
    pub fn base(&self) -> Seq {
        self.attempt.base
    }

    /// What would change on the branch. An entry with an open conflict stays as it is.
    pub fn changes(&self) -> &[Change] {
        self.diff.changes()
    }

    /// The same changes with their lines. Its [`newer`](Diff::newer) view reads the merged tree.
    pub fn diff(&self) -> &Diff {
        &self.diff
    }

    /// The conflicts that are not settled yet, in path order. Settling one can uncover another, as
    /// when a file comes back to a path that is taken.
    pub fn conflicts(&self) -> &[Conflict] {
        &self.attempt.conflicts
    }

    /// The conflicts that are settled, in path order.
    pub fn settlements(&self) -> &[Settlement] {
        &self.attempt.report.settlements
    }

    /// What [`MergeOptions::skip_ignored`] would leave behind. A directory stands for all that it
    /// holds.
    pub fn ignored(&self) -> &[VaultPath] {
        &self.attempt.report.ignored
    }

    /// Settles the conflicts at `path`, as [`MergeOptions::resolve`] does, and works the plan out
    /// again. If this fails, the plan stays as it was.
    pub fn resolve(&mut self, path: impl ToVaultPath, resolution: Resolution) -> Result<()> {
        self.resolve_all([(path.to_vault_path()?, resolution)])
    }

    /// Like [`resolve`](Self::resolve) for each path, at the cost of one.
    pub fn resolve_all(
        &mut self,
        resolutions: impl IntoIterator<Item = (VaultPath, Resolution)>,
    ) -> Result<()> {
        let mut options = self.options.clone();
        options.choices.by_path.extend(resolutions);
        *self = Self::new(&self.vault, self.diff.older().clone(), self.job.clone(), options)?;
        Ok(())
    }

    /// Commits the plan. It fails with [`Error::Conflicts`](crate::Error::Conflicts) if any is open,
    /// and with [`Error::HeadMoved`](crate::Error::HeadMoved) if the branch has gained a commit since
    /// the plan was made.
    pub fn commit(&self) -> Result<MergeReport> {
        self.vault.run_merge(|_| Ok(self.job.clone()), &self.options)
    }
}

impl fmt::Debug for MergePlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("MergePlan");
        fields.field("head", &self.head).field("source", &self.source());
        fields.field("conflicts", &self.conflicts()).finish_non_exhaustive()
    }
}
