//! The class `Vault`. Each file here gives it the methods for one task.

mod branches;
mod copying;
mod keys;
pub mod open;
mod run;
mod sync;
mod upkeep;

use std::path::{Path as HostDir, PathBuf};
use std::sync::Arc;

pub use branches::{Resolutions, resolutions};
use pyo3::prelude::*;
use vfs_core::{Actor, Request, TagReport, When, WriteOptions};

use crate::arguments::{Count, Many, Pairs, Path, Point, Span, With};
use crate::editor::{Editor, Target};
use crate::iterator::Results;
use crate::records::{Out, Remarks, remark_on_query};
use crate::runtime::{Held, Result, Scope, call, invalid, job, refuse_nesting};
use crate::streams::{Content, Source, Staged, Writer};
use crate::transaction::Transaction;
use crate::view::{Subject, View, log_options};

/// The argument `progress`.
pub type Callback<'py> = Option<Bound<'py, PyAny>>;

/// The library's handle, and what this package knows about it.
#[derive(Clone)]
pub struct Handle {
    vault: Held<vfs_core::Vault>,
    pub scope: Arc<Scope>,
    /// What tells this vault from others: its canonical directory, if it has one.
    pub identity: Arc<HostDir>,
    dir: Option<PathBuf>,
    pub branch: String,
    pub has_chosen_branch: bool,
    /// The actor that the program named, if any.
    actor: Option<Actor>,
    /// Whether the program gave a passphrase itself, and not by a variable.
    has_secret: bool,
    key_file: Option<PathBuf>,
}

impl Handle {
    pub fn to_read(&self) -> Result<vfs_core::Vault> {
        self.vault.get()
    }

    /// The handle for any call that may take the writer lock.
    pub fn to_write(&self, message: Option<&str>) -> Result<vfs_core::Vault> {
        let vault = self.vault.get()?;
        refuse_nesting(&self.identity)?;
        Ok(with_message(vault, message))
    }

    pub fn read<T: Send>(
        &self,
        py: Python<'_>,
        read: impl FnOnce(&vfs_core::Vault) -> vfs_core::Result<T> + Send,
    ) -> PyResult<Out<T>> {
        call(py, || Ok(Out(read(&self.to_read()?)?)))
    }

    pub fn write<T: Send>(
        &self,
        py: Python<'_>,
        message: Option<&str>,
        write: impl FnOnce(&vfs_core::Vault) -> vfs_core::Result<T> + Send,
    ) -> PyResult<Out<T>> {
        call(py, || Ok(Out(write(&self.to_write(message)?)?)))
    }

    /// Runs a long operation. Any of them may write.
    pub fn job<T: Send + 'static>(
        &self,
        py: Python<'_>,
        message: Option<&str>,
        progress: Callback<'_>,
        work: impl FnOnce(vfs_core::Vault) -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let vault = call(py, || self.to_write(message))?;
        job(py, &self.scope, progress, move |reporter| {
            work(vault.with_progress(reporter.observer()))
        })
    }

    pub fn when(
        &self,
        vault: &vfs_core::Vault,
        at: Option<Point>,
    ) -> vfs_core::Result<Option<When>> {
        at.map(|point| point.resolve(&vault.view()?, self.has_chosen_branch)).transpose()
    }

    /// A handle that is closed with this one, and can be closed without it.
    fn derive(
        &self,
        py: Python<'_>,
        derive: impl FnOnce(vfs_core::Vault) -> vfs_core::Result<vfs_core::Vault> + Send,
    ) -> PyResult<Self> {
        call(py, || {
            let (vault, scope) = (derive(self.to_read()?)?, self.scope.inner());
            let branch = vault.branch().into();
            Ok(Self { vault: scope.hold("the vault", vault), scope, branch, ..self.clone() })
        })
    }

    fn view(&self) -> View {
        let (subject, scope) = (Subject::Head(self.vault.clone()), self.scope.clone());
        View { subject, scope, has_chosen_branch: self.has_chosen_branch }
    }

    fn into_python(self, py: Python<'_>) -> PyResult<Bound<'_, Vault>> {
        let target = Target::Vault(Box::new(self.clone()));
        let editor = Editor { target, has_chosen_branch: self.has_chosen_branch };
        let layers = PyClassInitializer::from(self.view()).add_subclass(editor);
        Bound::new(py, layers.add_subclass(Vault(self)))
    }
}

/// A tree of files with all their versions, from `vfs.open`.
///
/// A handle works on one branch, and each read sees that branch as it is then. Threads
/// may share it. It has every read of a `View`, and every change of an `Editor`.
///
/// A method that takes `progress` calls it with a `Progress`, on the caller's thread
/// and about 20 times a second. If that raises, or on Ctrl-C, the operation stops and
/// leaves the vault whole.
#[pyclass(frozen, extends = Editor, module = "vfs")]
pub struct Vault(pub Handle);

fn with_message(vault: vfs_core::Vault, message: Option<&str>) -> vfs_core::Vault {
    vault.with(message, |vault, message| vault.with_message(message))
}

fn with_meta(vault: vfs_core::Vault, meta: Option<Pairs<String, String>>) -> vfs_core::Vault {
    let meta = meta.into_iter().flat_map(|it| it.0);
    vault.with(meta, |vault, (key, value)| vault.with_commit_meta(&key, &value))
}

#[pymethods]
impl Vault {
    /// The vault's directory. One in memory has none.
    #[getter]
    fn dir(&self) -> Option<&HostDir> {
        self.0.dir.as_deref()
    }

    /// The branch that this handle works on.
    #[getter]
    fn branch(&self) -> &str {
        &self.0.branch
    }

    /// The branch as it is now, for reads that must agree with each other.
    fn view(&self, py: Python<'_>) -> PyResult<View> {
        Ok(self.0.read(py, |vault| Ok(self.0.view().fixed(vault.view()?)))?.0)
    }

    /// A handle on another branch, which must exist.
    fn on_branch<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, Self>> {
        let handle = self.0.derive(py, |vault| vault.on_branch(name))?;
        Handle { has_chosen_branch: true, ..handle }.into_python(py)
    }

    /// A handle whose commits carry this message, unless they are given another.
    fn with_message<'py>(&self, py: Python<'py>, message: &str) -> PyResult<Bound<'py, Self>> {
        self.0.derive(py, |vault| Ok(vault.with_message(message)))?.into_python(py)
    }

    /// A handle whose commits carry these keys and values, by which `log` can find them.
    fn with_commit_meta<'py>(
        &self,
        py: Python<'py>,
        meta: Pairs<String, String>,
    ) -> PyResult<Bound<'py, Self>> {
        self.0.derive(py, |vault| Ok(with_meta(vault, Some(meta))))?.into_python(py)
    }

    /// A handle for one write that is safe to retry.
    ///
    /// If the vault has seen this client and number, the write returns the first attempt's
    /// result.
    fn with_request<'py>(
        &self,
        py: Python<'py>,
        client: &str,
        number: Count,
    ) -> PyResult<Bound<'py, Self>> {
        let derive =
            |vault: vfs_core::Vault| Ok(vault.with_request(Request::new(client, number.0)?));
        self.0.derive(py, derive)?.into_python(py)
    }

    /// A transaction for a `with` block. Its commit carries `message` and `meta`.
    #[pyo3(signature = (message=None, *, meta=None))]
    fn transaction<'py>(
        &self,
        py: Python<'py>,
        message: Option<&str>,
        meta: Option<Pairs<String, String>>,
    ) -> PyResult<Bound<'py, Transaction>> {
        let handle = self.0.derive(py, |vault| Ok(with_message(with_meta(vault, meta), message)));
        Transaction::new(py, handle?)
    }

    /// Store content for a later `write`, in bounded memory and without keeping other
    /// writers waiting.
    ///
    /// One transaction can then hold several large files. Call it before that transaction
    /// begins.
    fn stage(&self, py: Python<'_>, data: Content) -> PyResult<Staged> {
        call(py, || {
            let vault = self.0.to_write(None)?;
            let staged = match data.0 {
                Source::Bytes(bytes) => vault.stage(&*bytes)?,
                Source::File(file) => vault.stage(file)?,
                Source::Staged(_) => return Err(invalid("the content is staged already")),
            };
            Ok(Staged::new(&self.0.scope, staged))
        })
    }

    fn _writer(&self, py: Python<'_>, path: Path, append: bool) -> PyResult<Writer> {
        let options = WriteOptions::new().append(append);
        let file = self.0.write(py, None, |vault| vault.writer(path.0, &options))?.0;
        Ok(Writer::new(&self.0.scope, self.0.identity.clone(), file))
    }

    /// Give tags to every entry that matches a query, in one commit.
    #[pyo3(signature = (query, tag, *more, message=None, progress=None))]
    fn tag_where(
        &self,
        py: Python<'_>,
        query: String,
        tag: Many<String>,
        more: Vec<String>,
        message: Option<&str>,
        progress: Callback<'_>,
    ) -> PyResult<Out<TagReport>> {
        self.0.job(py, message, progress, move |vault| {
            remark_on_query(&query);
            Ok(Out(vault.tag_where(&query, &[tag.0, more].concat())?.remarked()))
        })
    }

    /// Take tags from every entry that matches a query, in one commit.
    #[pyo3(signature = (query, tag, *more, message=None, progress=None))]
    fn untag_where(
        &self,
        py: Python<'_>,
        query: String,
        tag: Many<String>,
        more: Vec<String>,
        message: Option<&str>,
        progress: Callback<'_>,
    ) -> PyResult<Out<TagReport>> {
        self.0.job(py, message, progress, move |vault| {
            remark_on_query(&query);
            Ok(Out(vault.untag_where(&query, &[tag.0, more].concat())?.remarked()))
        })
    }

    /// The commits from now on or from `after`, as any process makes them. The filters are
    /// those of `log`.
    ///
    /// It ends when none has come for `timeout`. On sled and RocksDB, keep no handle, so
    /// that other processes can write: `vfs.open(path).follow()`.
    #[pyo3(signature = (path=None, *, after=None, meta=None, all_branches=false, timeout=None))]
    fn follow(
        &self,
        py: Python<'_>,
        path: Option<Path>,
        after: Option<Count>,
        meta: Option<Pairs<String, String>>,
        all_branches: bool,
        timeout: Option<Span>,
    ) -> PyResult<Results> {
        let options = log_options(path, after, meta, all_branches);
        let mut follower = self.0.read(py, |vault| vault.follow(&options))?.0;
        Ok(Results::live(&self.0.scope, "commits", timeout, move |most| follower.wait(most)))
    }

    fn __repr__(&self) -> String {
        let place = self.dir().map_or("in memory".into(), |dir| format!("'{}'", dir.display()));
        let state = if self.0.scope.is_closed() { ", closed" } else { "" };
        format!("<vfs.Vault {place} on branch '{}'{state}>", self.0.branch)
    }
}
