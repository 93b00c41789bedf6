//! Branches, snapshots, merges and reverts.

use pyo3::prelude::*;
use vfs_core::{
    DiscardOptions, DiscardReport, MergeOptions, MergeReport, Quota, Receipt, Resolution, VaultPath,
};

use super::{Callback, Vault, with_message};
use crate::arguments::{
    Count, Favour, Pairs, Path, Point, Settle, Size, With, argument, wrong_type,
};
use crate::plan::MergePlan;
use crate::records::Out;
use crate::runtime::call;

/// The argument `resolve`.
pub type Resolutions = Option<Pairs<Path, Settle>>;

pub fn resolutions(given: Resolutions) -> impl Iterator<Item = (VaultPath, Resolution)> {
    given.into_iter().flat_map(|it| it.0).map(|(path, how)| (path.0, how.0))
}

argument! {
    /// A branch, a snapshot or a seq, as the library takes it.
    Reference(String), |value| match value.extract::<Point>()? {
        Point::Seq(seq) => seq.to_string(),
        Point::Text(name) => name,
        Point::Time(_) => return Err(wrong_type(value, "a branch, a snapshot or a seq")),
    }
}

fn merge_options(
    resolve: Resolutions,
    favour: Option<Favour>,
    if_head: Option<Count>,
    skip_ignored: bool,
) -> MergeOptions {
    MergeOptions::new()
        .skip_ignored(skip_ignored)
        .with(resolutions(resolve), |it, (path, how)| it.resolve(path, how))
        .with(favour.map(|it| it.0), MergeOptions::favour)
        .with(if_head.map(Count::seq), MergeOptions::if_head)
}

impl Vault {
    fn plan(
        &self,
        py: Python<'_>,
        message: Option<&str>,
        plan: impl FnOnce(&vfs_core::Vault) -> vfs_core::Result<vfs_core::MergePlan> + Send,
    ) -> PyResult<MergePlan> {
        call(py, || {
            let vault = with_message(self.0.to_read()?, message);
            Ok(MergePlan::new(&self.0, plan(&vault)?))
        })
    }
}

#[pymethods]
impl Vault {
    /// Start a branch from this one, or from a point in the past. It copies nothing.
    #[pyo3(signature = (name, *, at=None, message=None))]
    fn create_branch(
        &self,
        py: Python<'_>,
        name: &str,
        at: Option<Point>,
        message: Option<&str>,
    ) -> PyResult<Out<Receipt>> {
        self.0.write(py, message, |vault| match self.0.when(vault, at)? {
            Some(when) => vault.create_branch_at(name, when),
            None => vault.create_branch(name),
        })
    }

    /// Remove a branch's name. Its commits can still be read by their seqs, until a
    /// `prune`.
    #[pyo3(signature = (name, *, message=None))]
    fn remove_branch(
        &self,
        py: Python<'_>,
        name: &str,
        message: Option<&str>,
    ) -> PyResult<Out<Receipt>> {
        self.0.write(py, message, |vault| vault.remove_branch(name))
    }

    /// Throw a branch away for good, with its mounts, its workspaces and the versions that
    /// only it has.
    #[pyo3(signature = (name, *, dry_run=false, progress=None))]
    fn discard_branch(
        &self,
        py: Python<'_>,
        name: String,
        dry_run: bool,
        progress: Callback<'_>,
    ) -> PyResult<Out<DiscardReport>> {
        let options = DiscardOptions::new().dry_run(dry_run);
        self.0.job(py, None, progress, move |vault| Ok(Out(vault.discard_branch(&name, &options)?)))
    }

    /// Limit what a branch may hold. `bytes` may be a size such as `"500M"`. What is left
    /// out has no limit.
    #[pyo3(signature = (branch, *, bytes=None, files=None))]
    fn set_quota(
        &self,
        py: Python<'_>,
        branch: &str,
        bytes: Option<Size>,
        files: Option<Count>,
    ) -> PyResult<()> {
        let quota = Quota::new().with_bytes(bytes.map(|it| it.0)).with_files(files.map(|it| it.0));
        self.0.write(py, None, |vault| vault.set_quota(branch, quota)).map(drop)
    }

    /// Give a name to the present state, or to a past one. No `prune` drops what a snapshot
    /// shows.
    #[pyo3(signature = (name, *, at=None, message=None))]
    fn create_snapshot(
        &self,
        py: Python<'_>,
        name: &str,
        at: Option<Point>,
        message: Option<&str>,
    ) -> PyResult<Out<Receipt>> {
        self.0.write(py, message, |vault| match self.0.when(vault, at)? {
            Some(when) => vault.create_snapshot_at(name, when),
            None => vault.create_snapshot(name),
        })
    }

    /// Remove a snapshot's name.
    #[pyo3(signature = (name, *, message=None))]
    fn remove_snapshot(
        &self,
        py: Python<'_>,
        name: &str,
        message: Option<&str>,
    ) -> PyResult<Out<Receipt>> {
        self.0.write(py, message, |vault| vault.remove_snapshot(name))
    }

    /// Bring what is new on a branch, a snapshot or a commit into this branch.
    ///
    /// Files are followed through moves, and text merges by line. It raises `ConflictError`
    /// and changes nothing, unless each conflict is settled. `resolve` maps a path to
    /// `"ours"`, `"theirs"` or the file's new `bytes`, and `favour` picks a side for the
    /// rest. "Ours" is this branch.
    ///
    /// `if_head` fails unless that is this branch's last commit. `skip_ignored` leaves out
    /// new files that a `.gitignore` matches.
    #[pyo3(signature = (
        source, *, resolve=None, favour=None, if_head=None, skip_ignored=false, message=None, progress=None
    ))]
    fn merge(
        &self,
        py: Python<'_>,
        source: Reference,
        resolve: Resolutions,
        favour: Option<Favour>,
        if_head: Option<Count>,
        skip_ignored: bool,
        message: Option<&str>,
        progress: Callback<'_>,
    ) -> PyResult<Out<MergeReport>> {
        let options = merge_options(resolve, favour, if_head, skip_ignored);
        self.0.job(py, message, progress, move |vault| Ok(Out(vault.merge(&source.0, &options)?)))
    }

    /// What `merge` would do, to review and settle before it is committed with `message`.
    #[pyo3(signature = (source, *, resolve=None, favour=None, skip_ignored=false, message=None))]
    fn plan_merge(
        &self,
        py: Python<'_>,
        source: Reference,
        resolve: Resolutions,
        favour: Option<Favour>,
        skip_ignored: bool,
        message: Option<&str>,
    ) -> PyResult<MergePlan> {
        let options = merge_options(resolve, favour, None, skip_ignored);
        self.plan(py, message, |vault| vault.plan_merge(&source.0, &options))
    }

    /// Undo one commit, which may be a merge, and keep what came after it. The options are
    /// those of `merge`.
    #[pyo3(signature = (seq, *, resolve=None, favour=None, if_head=None, message=None, progress=None))]
    fn revert(
        &self,
        py: Python<'_>,
        seq: Count,
        resolve: Resolutions,
        favour: Option<Favour>,
        if_head: Option<Count>,
        message: Option<&str>,
        progress: Callback<'_>,
    ) -> PyResult<Out<MergeReport>> {
        let options = merge_options(resolve, favour, if_head, false);
        self.0.job(py, message, progress, move |vault| Ok(Out(vault.revert(seq.seq(), &options)?)))
    }

    /// What `revert` would do, to review and settle before it is committed with `message`.
    #[pyo3(signature = (seq, *, resolve=None, favour=None, message=None))]
    fn plan_revert(
        &self,
        py: Python<'_>,
        seq: Count,
        resolve: Resolutions,
        favour: Option<Favour>,
        message: Option<&str>,
    ) -> PyResult<MergePlan> {
        let options = merge_options(resolve, favour, None, false);
        self.plan(py, message, |vault| vault.plan_revert(seq.seq(), &options))
    }
}
