//! A real directory that is tied to a branch.

use std::path::PathBuf;

use pyo3::prelude::*;
use vfs_core::workspace::{
    CommitOptions, CommitReport, CreateOptions, InitOptions, Status, UpdateOptions, UpdateReport,
    WorkspaceInfo,
};
use vfs_core::{Error, ErrorCode};

use crate::arguments::{Count, Favour, HostPath, Path, Point, With};
use crate::diff::Diff;
use crate::records::{Out, Remarks, list};
use crate::runtime::{Failure, Result, call};
use crate::vault::{Callback, Handle, Resolutions, Vault, resolutions};

/// A real directory for a branch, from `Vault.create_workspace` or `Vault.workspace`.
///
/// Nothing reaches the branch until `commit`, and nothing comes from it until `update`.
#[pyclass(frozen, module = "vfs")]
pub struct Workspace {
    vault: Handle,
    /// Its name.
    #[pyo3(get)]
    name: String,
    /// Its directory.
    #[pyo3(get)]
    dir: PathBuf,
    /// Its branch.
    #[pyo3(get)]
    branch: String,
}

impl Workspace {
    fn new(vault: &Handle, workspace: &vfs_core::workspace::Workspace) -> Self {
        let (name, dir) = (workspace.name().into(), workspace.dir().into());
        Self { vault: vault.clone(), name, dir, branch: workspace.vault().branch().into() }
    }
}

/// Each call finds the workspace again, so that it has that call's message and progress.
fn find(vault: &vfs_core::Vault, dir: &std::path::Path) -> Result<vfs_core::workspace::Workspace> {
    let absent = || format!("{} is in no workspace of this vault", dir.display());
    vault.workspace_at(dir)?.ok_or_else(|| Failure::Own(ErrorCode::NotAWorkspace, absent()))
}

#[pymethods]
impl Workspace {
    /// What a commit would record, and what conflicts with the branch.
    fn status(&self, py: Python<'_>) -> PyResult<Out<Status>> {
        let dir = self.dir.clone();
        self.vault.job(py, None, None, move |vault| Ok(Out(find(&vault, &dir)?.status()?)))
    }

    /// The uncommitted edits under `path`.
    #[pyo3(signature = (path=Path::root()), text_signature = "($self, path='/')")]
    fn diff(&self, py: Python<'_>, path: Path) -> PyResult<Diff> {
        let (dir, scope) = (self.dir.clone(), self.vault.scope.clone());
        self.vault.job(py, None, None, move |vault| {
            let (diff, skipped) = find(&vault, &dir)?.diff(path.0)?;
            list("not compared", skipped);
            Ok(Diff::new(&scope, diff))
        })
    }

    /// Commit the directory's changes, merged with what the branch has gained meanwhile.
    ///
    /// Conflicts are settled as in `Vault.merge`, and "ours" is the workspace. A commit
    /// that looks like a mistake, such as that of an emptied directory, needs
    /// `cautious=False`.
    #[pyo3(signature = (*, message=None, resolve=None, favour=None, if_head=None, cautious=true, progress=None))]
    fn commit(
        &self,
        py: Python<'_>,
        message: Option<&str>,
        resolve: Resolutions,
        favour: Option<Favour>,
        if_head: Option<Count>,
        cautious: bool,
        progress: Callback<'_>,
    ) -> PyResult<Out<CommitReport>> {
        let options = CommitOptions::new()
            .cautious(cautious)
            .with(resolutions(resolve), |it, (path, how)| it.resolve(path, how))
            .with(favour.map(|it| it.0), CommitOptions::favour)
            .with(if_head.map(Count::seq), CommitOptions::if_head);
        let dir = self.dir.clone();
        self.vault.job(py, message, progress, move |vault| {
            Ok(Out(find(&vault, &dir)?.commit(&options)?.remarked()))
        })
    }

    /// Bring in what the branch has gained, and merge it with the uncommitted edits.
    ///
    /// Files that conflict are left alone, and `ConflictError` names them once the rest is
    /// done.
    #[pyo3(signature = (*, resolve=None, favour=None, progress=None))]
    fn update(
        &self,
        py: Python<'_>,
        resolve: Resolutions,
        favour: Option<Favour>,
        progress: Callback<'_>,
    ) -> PyResult<Out<UpdateReport>> {
        let options = UpdateOptions::new()
            .with(resolutions(resolve), |it, (path, how)| it.resolve(path, how))
            .with(favour.map(|it| it.0), UpdateOptions::favour);
        let dir = self.dir.clone();
        self.vault.job(py, None, progress, move |vault| {
            match find(&vault, &dir)?.update_with(&options)?.remarked() {
                report if report.conflicts.is_empty() => Ok(Out(report)),
                report => Err(Error::Conflicts(report.conflicts).into()),
            }
        })
    }

    fn __fspath__(&self) -> std::ffi::OsString {
        self.dir.clone().into()
    }

    fn __repr__(&self) -> String {
        format!("<vfs.Workspace '{}' on branch '{}'>", self.dir.display(), self.branch)
    }
}

#[pymethods]
impl Vault {
    /// Start a branch called `name` from this one, and fill a new directory from it.
    ///
    /// The directory goes into `parent_dir`, or else beside this branch's own workspace.
    #[pyo3(signature = (name=None, *, parent_dir=None, at=None, progress=None))]
    fn create_workspace(
        &self,
        py: Python<'_>,
        name: Option<String>,
        parent_dir: Option<HostPath>,
        at: Option<Point>,
        progress: Callback<'_>,
    ) -> PyResult<Workspace> {
        let handle = self.0.clone();
        self.0.job(py, None, progress, move |vault| {
            let options = CreateOptions::new()
                .with(name, CreateOptions::name)
                .with(parent_dir.map(|it| it.0), CreateOptions::parent_dir)
                .with(handle.when(&vault, at)?, CreateOptions::at);
            Ok(Workspace::new(&handle, &vault.create_workspace(&options)?.remarked().workspace))
        })
    }

    /// Commit an existing directory to this branch, and make it the branch's workspace.
    #[pyo3(signature = (dir, *, message=None, progress=None))]
    fn init_workspace(
        &self,
        py: Python<'_>,
        dir: HostPath,
        message: Option<&str>,
        progress: Callback<'_>,
    ) -> PyResult<Workspace> {
        let handle = self.0.clone();
        self.0.job(py, message, progress, move |vault| {
            let options = InitOptions::new().branch(vault.branch());
            let (workspace, commit) = vault.init_workspace(dir.0, &options)?;
            commit.iter().for_each(Remarks::remark);
            Ok(Workspace::new(&handle, &workspace))
        })
    }

    /// The workspace that `dir` is in.
    fn workspace(&self, py: Python<'_>, dir: HostPath) -> PyResult<Workspace> {
        call(py, || {
            let dir = dir.0.canonicalize().unwrap_or(dir.0);
            Ok(Workspace::new(&self.0, &find(&self.0.to_read()?, &dir)?))
        })
    }

    /// This machine's workspaces of the vault.
    fn workspaces(&self, py: Python<'_>) -> PyResult<Out<Vec<WorkspaceInfo>>> {
        self.0.read(py, vfs_core::Vault::workspaces)
    }

    /// Move a workspace and those made from it to a trash, which `gc` empties. Their
    /// branches stay.
    fn remove_workspace(&self, py: Python<'_>, name: &str) -> PyResult<Out<Vec<WorkspaceInfo>>> {
        self.0.write(py, None, |vault| vault.remove_workspace(name))
    }

    /// Bring a removed workspace back.
    fn restore_workspace(&self, py: Python<'_>, name: &str) -> PyResult<Out<Vec<WorkspaceInfo>>> {
        self.0.write(py, None, |vault| vault.restore_workspace(name))
    }
}
