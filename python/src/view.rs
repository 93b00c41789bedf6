//! Every read, for a view, a vault and a transaction alike.

use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyTuple};
use vfs_core::{CompareOptions, ExportOptions, GrepOptions, LogOptions, SearchOptions, Version};

use crate::arguments::{Count, HostPath, Pairs, Path, Point, With};
use crate::diff::Diff;
use crate::iterator::Results;
use crate::records::{Out, Remarks, Text, ToPython, list, remark_on_query};
use crate::runtime::{Held, Result, Scope, call, invalid, job, remark};
use crate::streams::{Bytes, Reader};
use crate::transaction::Shared;

#[derive(Clone)]
pub enum Subject {
    /// The head of a branch, whatever that is at each call.
    Head(Held<vfs_core::Vault>),
    Fixed(Held<vfs_core::View>),
    Transaction(Shared),
}

/// The vault at one commit, from `Vault.view` or `Vault.at`. All its reads agree.
///
/// A `Vault` and a `Transaction` have these methods too. A path is a `str`, `bytes` or
/// `os.PathLike`, with or without its first slash. Bytes of a name that are not UTF-8
/// are escaped as `os` does.
#[pyclass(frozen, subclass, module = "vfs")]
#[derive(Clone)]
pub struct View {
    pub subject: Subject,
    pub scope: Arc<Scope>,
    pub has_chosen_branch: bool,
}

impl View {
    fn look<T>(&self, read: impl FnOnce(&vfs_core::View) -> Result<T>) -> Result<T> {
        match &self.subject {
            Subject::Head(vault) => read(&vault.get()?.view()?),
            Subject::Fixed(view) => read(&view.get()?),
            Subject::Transaction(shared) => shared.lend(|tx| read(tx)),
        }
    }

    fn read_with<T: Send>(
        &self,
        py: Python<'_>,
        read: impl FnOnce(&vfs_core::View) -> vfs_core::Result<T> + Send,
    ) -> PyResult<Out<T>> {
        call(py, || self.look(|view| Ok(Out(read(view)?))))
    }

    /// In a transaction the items are found at once, so that a loop over them can change the tree.
    fn iterate<T: ToPython + Send + 'static, I>(
        &self,
        py: Python<'_>,
        what: &'static str,
        find: impl FnOnce(&vfs_core::View) -> vfs_core::Result<I> + Send,
    ) -> PyResult<Results>
    where
        I: Iterator<Item = vfs_core::Result<T>> + Send + 'static,
    {
        call(py, || {
            self.look(|view| {
                Ok(match (find(view)?, &self.subject) {
                    (items, Subject::Transaction(_)) => {
                        Results::new(&self.scope, what, Vec::from_iter(items).into_iter())
                    }
                    (items, _) => Results::new(&self.scope, what, items),
                })
            })
        })
    }

    pub fn fixed(&self, view: vfs_core::View) -> Self {
        let scope = self.scope.inner();
        Self { subject: Subject::Fixed(scope.hold("the view", view)), scope, ..*self }
    }

    fn moved(&self, view: &vfs_core::View, point: &Point) -> Result<vfs_core::View> {
        Ok(view.at(point.resolve(view, self.has_chosen_branch)?)?)
    }
}

fn open_file(
    view: &vfs_core::View,
    path: Path,
    version: Option<Count>,
) -> Result<vfs_core::FileReader> {
    Ok(match version {
        Some(version) => view.open_version(path.0, Version::new(version.0))?,
        None => view.open(path.0)?,
    })
}

pub fn log_options(
    path: Option<Path>,
    after: Option<Count>,
    meta: Option<Pairs<String, String>>,
    all_branches: bool,
) -> LogOptions {
    LogOptions::new()
        .all_branches(all_branches)
        .with(path.map(|it| it.0), LogOptions::under)
        .with(after.map(Count::seq), LogOptions::after)
        .with(meta.into_iter().flat_map(|it| it.0), |it, (key, value)| it.meta(&key, &value))
}

#[pymethods]
impl View {
    /// The last commit that it sees.
    #[getter]
    fn seq(&self, py: Python<'_>) -> PyResult<Out<vfs_core::Seq>> {
        self.read_with(py, vfs_core::View::seq)
    }

    /// The vault at a point in its history.
    ///
    /// `when` is a commit's seq, a `datetime`, a snapshot, a branch, or a date such as
    /// `"2 days ago"`. A seq is that commit on whichever branch made it. After `on_branch`
    /// or `open(branch=...)` it is that branch, as it was just after the commit.
    fn at(&self, py: Python<'_>, when: Point) -> PyResult<Self> {
        call(py, || self.look(|view| Ok(self.fixed(self.moved(view, &when)?))))
    }

    /// A file's bytes. With `version`, those of that version, even if the file has been
    /// removed.
    #[pyo3(signature = (path, *, version=None))]
    fn read<'py>(
        &self,
        py: Python<'py>,
        path: Path,
        version: Option<Count>,
    ) -> PyResult<Bound<'py, PyBytes>> {
        call(py, || self.look(|view| Bytes::of(open_file(view, path, version)?)))?.into_python(py)
    }

    /// A file's bytes, decoded. Line endings stay as they are.
    #[pyo3(signature = (path, encoding="utf-8", errors="strict", *, version=None))]
    fn read_text<'py>(
        &self,
        py: Python<'py>,
        path: Path,
        encoding: &str,
        errors: &str,
        version: Option<Count>,
    ) -> PyResult<Bound<'py, PyAny>> {
        self.read(py, path, version)?.call_method1("decode", (encoding, errors))
    }

    /// Open a file, as the built-in `open` does. Text is UTF-8 unless you give an
    /// `encoding`.
    ///
    /// A reader sees the file as it was when it was opened, or as it was at `version`. What
    /// is written becomes one commit with `message` when the file is closed, and is dropped
    /// if its `with` block ends in an exception. Every mode can seek.
    ///
    /// Modes `w`, `x` and `a` stream, in bounded memory. What is written in a transaction,
    /// in a `+` mode or after a seek backwards stays in memory until the close. `r+` and
    /// `a+` fail with `version_mismatch` if somebody else has written the file meanwhile.
    #[pyo3(
        signature = (path, mode="r", **options),
        text_signature = "($self, path, mode='r', *, encoding=None, errors=None, newline=None, version=None, message=None)"
    )]
    fn open<'py>(
        this: &Bound<'py, Self>,
        path: Path,
        mode: &str,
        options: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        this.py().import("vfs._files")?.call_method("open", (this, Out(path.0), mode), options)
    }

    #[pyo3(signature = (path, version))]
    fn _reader(&self, py: Python<'_>, path: Path, version: Option<Count>) -> PyResult<Reader> {
        call(py, || self.look(|view| Ok(Reader::new(&self.scope, open_file(view, path, version)?))))
    }

    /// The text that a search sees in a file, which may be a PDF, an office file, mail or
    /// an archive.
    fn text(&self, py: Python<'_>, path: Path) -> PyResult<String> {
        let text = self.read_with(py, |view| {
            let text = view.text(&path.0)?;
            list(&format!("only part of {} could be read", path.0), text.gap());
            Ok(text.as_str().to_owned())
        });
        Ok(text?.0)
    }

    /// The value in a JSON file, or the part of it at an RFC 6901 `pointer`.
    #[pyo3(signature = (path, pointer=""))]
    fn doc<'py>(&self, py: Python<'py>, path: Path, pointer: &str) -> PyResult<Bound<'py, PyAny>> {
        let json = self.read_with(py, |view| view.doc(path.0, pointer))?;
        py.import("json")?.call_method1("loads", (json,))
    }

    /// A symlink's target.
    fn read_link<'py>(&self, py: Python<'py>, path: Path) -> PyResult<Bound<'py, PyAny>> {
        Text(&self.read_with(py, |view| view.read_link(path.0))?.0).to_python(py)
    }

    /// The entry at `path`. A symlink is not followed.
    fn stat(&self, py: Python<'_>, path: Path) -> PyResult<Out<vfs_core::Entry>> {
        self.read_with(py, |view| view.stat(path.0))
    }

    /// Whether there is an entry at `path`.
    fn exists(&self, py: Python<'_>, path: Path) -> PyResult<Out<bool>> {
        self.read_with(py, |view| view.exists(path.0))
    }

    /// A file's media type, such as `application/pdf`.
    fn content_type(&self, py: Python<'_>, path: Path) -> PyResult<Out<String>> {
        self.read_with(py, |view| view.content_type(path.0))
    }

    /// A directory's entries, in the order of their names' bytes.
    #[pyo3(signature = (path=Path::root()), text_signature = "($self, path='/')")]
    fn list(&self, py: Python<'_>, path: Path) -> PyResult<Results> {
        self.iterate(py, "entries", |view| view.list(path.0))
    }

    /// The entry at `path` and all under it, in the order of their paths' bytes.
    #[pyo3(signature = (path=Path::root()), text_signature = "($self, path='/')")]
    fn walk(&self, py: Python<'_>, path: Path) -> PyResult<Results> {
        self.iterate(py, "entries", |view| view.walk(path.0))
    }

    /// An entry's tags.
    fn tags(&self, py: Python<'_>, path: Path) -> PyResult<Out<Vec<String>>> {
        self.read_with(py, |view| view.tags(path.0))
    }

    /// Every tag, with how many entries have it.
    fn all_tags(&self, py: Python<'_>) -> PyResult<Out<Vec<vfs_core::Tag>>> {
        self.read_with(py, vfs_core::View::all_tags)
    }

    /// An entry's metadata.
    fn meta<'py>(&self, py: Python<'py>, path: Path) -> PyResult<Bound<'py, PyAny>> {
        self.read_with(py, |view| view.all_meta(path.0))?.0.to_python(py)
    }

    /// The files that match a query such as `'"annual report" tag:tax size>1M'`, the best
    /// first.
    ///
    /// Each hit has up to `snippets` matching lines. `stem` also matches other forms of a
    /// word, `names` matches words in paths, and `history` looks in old versions and
    /// removed files.
    #[pyo3(signature = (query, *, snippets=None, stem=false, names=false, history=false))]
    fn search(
        &self,
        py: Python<'_>,
        query: &str,
        snippets: Option<Count>,
        stem: bool,
        names: bool,
        history: bool,
    ) -> PyResult<Results> {
        let options = SearchOptions::new().stem(stem).names(names).history(history);
        let options = options.with(snippets.map(Count::size), SearchOptions::snippets);
        self.iterate(py, "hits", |view| {
            let hits = view.search(query, &options)?;
            hits.index_report().remark();
            remark_on_query(query);
            Ok(hits)
        })
    }

    /// The entries that match a query, in path order and without snippets.
    fn find(&self, py: Python<'_>, query: &str) -> PyResult<Results> {
        self.iterate(py, "entries", |view| view.find(query).inspect(|_| remark_on_query(query)))
    }

    /// The lines under `path` that match a regular expression. With `text`, also those of
    /// documents.
    #[pyo3(
        signature = (pattern, path=Path::root(), *, ignore_case=false, literal=false, whole_words=false, text=false),
        text_signature = "($self, pattern, path='/', *, ignore_case=False, literal=False, whole_words=False, text=False)"
    )]
    fn grep(
        &self,
        py: Python<'_>,
        pattern: &str,
        path: Path,
        ignore_case: bool,
        literal: bool,
        whole_words: bool,
        text: bool,
    ) -> PyResult<Results> {
        let options = GrepOptions::new().ignore_case(ignore_case).literal(literal);
        let options = options.whole_words(whole_words).text(text);
        let is_shown = |found: &vfs_core::Result<_>| match found {
            Err(error @ vfs_core::Error::Unsearchable { .. }) => {
                remark(error.to_string());
                false
            }
            _ => true,
        };
        self.iterate(py, "matches", |view| {
            Ok(view.grep(pattern, path.0, &options)?.filter(is_shown))
        })
    }

    /// A file's versions, the newest first.
    fn versions(&self, py: Python<'_>, path: Path) -> PyResult<Results> {
        self.iterate(py, "versions", |view| view.versions(path.0))
    }

    /// The branch's commits, the newest first.
    ///
    /// It can be narrowed to those that changed something under `path`, that lie between
    /// two seqs, or that have all of `meta`.
    #[pyo3(signature = (path=None, *, after=None, before=None, meta=None, all_branches=false))]
    fn log(
        &self,
        py: Python<'_>,
        path: Option<Path>,
        after: Option<Count>,
        before: Option<Count>,
        meta: Option<Pairs<String, String>>,
        all_branches: bool,
    ) -> PyResult<Results> {
        let options = log_options(path, after, meta, all_branches);
        let options = options.with(before.map(Count::seq), LogOptions::before);
        self.iterate(py, "commits", |view| view.log_with(&options))
    }

    /// What differs between two points, as `at` takes them. One that is left out is this
    /// view.
    ///
    /// With `merge_base`, it shows what `new` has changed since it last met `old`. So
    /// `vault.diff(new="agent", merge_base=True)` is that branch's own work. `skip_ignored`
    /// leaves out new files that a `.gitignore` matches.
    #[pyo3(
        signature = (old=None, new=None, *, path=Path::root(), merge_base=false, skip_ignored=false),
        text_signature = "($self, old=None, new=None, *, path='/', merge_base=False, skip_ignored=False)"
    )]
    fn diff(
        &self,
        py: Python<'_>,
        old: Option<Point>,
        new: Option<Point>,
        path: Path,
        merge_base: bool,
        skip_ignored: bool,
    ) -> PyResult<Diff> {
        if merge_base && new.is_none() {
            let advice =
                "give `new`, the branch whose work to show: diff(new=..., merge_base=True)";
            return Err(invalid(advice).into());
        }
        let options = CompareOptions::new().merge_base(merge_base).skip_ignored(skip_ignored);
        call(py, || {
            self.look(|view| {
                let at =
                    |it: Option<Point>| it.map_or(Ok(view.clone()), |it| self.moved(view, &it));
                Ok(Diff::new(&self.scope, at(old)?.compare(&at(new)?, path.0, &options)?))
            })
        })
    }

    /// The vault's branches.
    fn branches(&self, py: Python<'_>) -> PyResult<Out<Vec<vfs_core::Branch>>> {
        self.read_with(py, vfs_core::View::branches)
    }

    /// The vault's snapshots.
    fn snapshots(&self, py: Python<'_>) -> PyResult<Out<Vec<vfs_core::Snapshot>>> {
        self.read_with(py, vfs_core::View::snapshots)
    }

    /// What was removed, and can be restored.
    fn trash(&self, py: Python<'_>) -> PyResult<Out<Vec<vfs_core::Trashed>>> {
        self.read_with(py, vfs_core::View::trash)
    }

    /// The groups of files under `path` that have the same content.
    #[pyo3(signature = (path=Path::root()), text_signature = "($self, path='/')")]
    fn duplicates(&self, py: Python<'_>, path: Path) -> PyResult<Out<Vec<vfs_core::Duplicates>>> {
        self.read_with(py, |view| view.duplicates(path.0))
    }

    /// The space that `path` and each entry in it take, with their history.
    #[pyo3(signature = (path=Path::root()), text_signature = "($self, path='/')")]
    fn usage(&self, py: Python<'_>, path: Path) -> PyResult<Out<vfs_core::UsageReport>> {
        self.read_with(py, |view| view.usage(path.0))
    }

    /// How the vault is stored, and how much it holds.
    fn stats(&self, py: Python<'_>) -> PyResult<Out<vfs_core::Stats>> {
        self.read_with(py, vfs_core::View::stats)
    }

    /// Copy a directory or a file out of the vault, so that `destination` becomes the copy.
    ///
    /// It fails if a file is in the way, unless you choose `overwrite` or `skip_existing`.
    /// `where` copies only what matches a query. `preserve` also restores owners, ACLs,
    /// extended attributes and hard links, and `publish` keeps the modes of what lay in a
    /// private directory. `sync` returns only when all is on the disk. What could not be
    /// copied is in the report, and in a `VaultWarning`.
    #[pyo3(signature = (
        path, destination, *, r#where=None, version=None, overwrite=false, skip_existing=false,
        preserve=false, publish=false, sync=false, dry_run=false, cautious=true, progress=None
    ))]
    fn export(
        &self,
        py: Python<'_>,
        path: Path,
        destination: HostPath,
        r#where: Option<String>,
        version: Option<Count>,
        overwrite: bool,
        skip_existing: bool,
        preserve: bool,
        publish: bool,
        sync: bool,
        dry_run: bool,
        cautious: bool,
        progress: Option<Bound<'_, PyAny>>,
    ) -> PyResult<Out<vfs_core::ExportReport>> {
        let options = ExportOptions::new()
            .with(r#where.as_ref(), ExportOptions::matching)
            .with(version.map(|it| Version::new(it.0)), ExportOptions::version)
            .overwrite(overwrite)
            .skip_existing(skip_existing)
            .preserve(preserve)
            .publish(publish)
            .sync(sync)
            .dry_run(dry_run)
            .cautious(cautious);
        let this = self.clone();
        job(py, &self.scope, progress, move |reporter| {
            r#where.iter().for_each(|query| remark_on_query(query));
            this.look(|view| {
                let view = view.with_progress(reporter.observer());
                Ok(Out(view.export(path.0, destination.0, &options)?.remarked()))
            })
        })
    }

    /// Close this, and every handle, view, iterator and file that came from it.
    ///
    /// Long calls that other threads are making on them stop. Files that are still open for
    /// writing are not committed, and say so when they are closed.
    fn close(&self, py: Python<'_>) {
        py.detach(|| self.scope.close());
    }

    /// Whether it has been closed.
    #[getter]
    fn closed(&self) -> bool {
        self.scope.is_closed()
    }

    fn __enter__(this: Bound<'_, Self>) -> Bound<'_, Self> {
        this
    }

    #[pyo3(signature = (*_exception))]
    fn __exit__(&self, py: Python<'_>, _exception: &Bound<'_, PyTuple>) {
        self.close(py);
    }

    fn __repr__(&self, py: Python<'_>) -> String {
        match self.seq(py) {
            Ok(Out(seq)) => format!("<vfs.View at commit {seq}>"),
            Err(_) => "<vfs.View, closed>".into(),
        }
    }
}
