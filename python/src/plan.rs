//! A merge or a revert that can be looked at and settled before it is made.

use pyo3::prelude::*;
use vfs_core::{Change, Conflict, MergeReport, Seq, Settlement, VaultPath};

use crate::arguments::{Path, Settle};
use crate::diff::Diff;
use crate::records::Out;
use crate::runtime::{Held, call, refuse_nesting};
use crate::vault::Handle;

/// What a merge or a revert would do, from `Vault.plan_merge` or `Vault.plan_revert`.
///
/// It holds no lock. `commit` makes exactly this merge, or fails if the branch has
/// moved on.
#[pyclass(frozen, module = "vfs")]
pub struct MergePlan {
    plan: Held<vfs_core::MergePlan>,
    vault: Handle,
}

impl MergePlan {
    pub fn new(vault: &Handle, plan: vfs_core::MergePlan) -> Self {
        Self { plan: vault.scope.hold("the plan's vault", plan), vault: vault.clone() }
    }

    fn look<T: Send>(
        &self,
        py: Python<'_>,
        look: impl FnOnce(&vfs_core::MergePlan) -> T + Send,
    ) -> PyResult<Out<T>> {
        call(py, || self.plan.lend(|plan| Ok(Out(look(plan)))))
    }
}

#[pymethods]
impl MergePlan {
    /// The branch's last commit, which the merge would follow.
    #[getter]
    fn head(&self, py: Python<'_>) -> PyResult<Out<Seq>> {
        self.look(py, vfs_core::MergePlan::head)
    }

    /// The commit that is merged in, or reverted.
    #[getter]
    fn source(&self, py: Python<'_>) -> PyResult<Out<Seq>> {
        self.look(py, vfs_core::MergePlan::source)
    }

    /// The commit that both sides are compared with.
    #[getter]
    fn base(&self, py: Python<'_>) -> PyResult<Out<Seq>> {
        self.look(py, vfs_core::MergePlan::base)
    }

    /// What would change on the branch.
    #[getter]
    fn changes(&self, py: Python<'_>) -> PyResult<Out<Vec<Change>>> {
        self.look(py, |plan| plan.changes().to_vec())
    }

    /// The conflicts that are not settled yet.
    #[getter]
    fn conflicts(&self, py: Python<'_>) -> PyResult<Out<Vec<Conflict>>> {
        self.look(py, |plan| plan.conflicts().to_vec())
    }

    /// The conflicts that are settled, and how.
    #[getter]
    fn settlements(&self, py: Python<'_>) -> PyResult<Out<Vec<Settlement>>> {
        self.look(py, |plan| plan.settlements().to_vec())
    }

    /// What `skip_ignored` leaves behind.
    #[getter]
    fn ignored(&self, py: Python<'_>) -> PyResult<Out<Vec<VaultPath>>> {
        self.look(py, |plan| plan.ignored().to_vec())
    }

    /// The changes, as they are settled so far, for a patch or for counts of lines.
    fn diff(&self, py: Python<'_>) -> PyResult<Diff> {
        Ok(self.look(py, |plan| Diff::new(&self.vault.scope, plan.diff().clone()))?.0)
    }

    /// Settle the conflict at `path` by `"ours"`, `"theirs"`, or the `bytes` that the file
    /// is to have.
    fn resolve(&self, py: Python<'_>, path: Path, resolution: Settle) -> PyResult<()> {
        call(py, || self.plan.lend(|plan| Ok(plan.resolve(path.0, resolution.0)?)))
    }

    /// Make the commit. It raises `ConflictError` while a conflict is left.
    fn commit(&self, py: Python<'_>) -> PyResult<Out<MergeReport>> {
        call(py, || {
            refuse_nesting(&self.vault.identity)?;
            self.plan.lend(|plan| Ok(Out(plan.commit()?)))
        })
    }

    fn __repr__(&self, py: Python<'_>) -> String {
        let describe = |plan: &vfs_core::MergePlan| {
            let (changes, conflicts) = (plan.changes().len(), plan.conflicts().len());
            let (source, head) = (plan.source(), plan.head());
            format!(
                "<vfs.MergePlan source={source} head={head} changes={changes} conflicts={conflicts}>"
            )
        };
        self.look(py, describe).map_or("<vfs.MergePlan, closed>".into(), |text| text.0)
    }
}
