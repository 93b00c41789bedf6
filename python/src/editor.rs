//! The changes that a vault makes as commits of their own, and a transaction as parts of one.

use std::io::Read;

use pyo3::prelude::*;
use pyo3::types::PyDict;
use vfs_core::{Color, ContentHash, Receipt, Transaction, Version, WriteOptions};

use crate::arguments::{Count, Data, Many, Mode, Moment, Name, Parsed, Path, Point, With};
use crate::records::{Out, list};
use crate::runtime::{Result, call, invalid, remark};
use crate::streams::{Content, Source};
use crate::transaction::Shared;
use crate::vault::Handle;
use crate::view::View;

pub enum Target {
    Vault(Box<Handle>),
    Transaction(Shared),
}

/// The commit, if there was one.
type Edited = PyResult<Out<Option<Receipt>>>;

/// The changes that a `Vault` and a `Transaction` share.
///
/// On a vault each is one durable commit, with `message`. It returns the commit's seq,
/// or `None` if nothing changed. In a transaction it takes no message, and returns
/// `None`.
#[pyclass(frozen, subclass, extends = View, module = "vfs")]
pub struct Editor {
    pub target: Target,
    pub has_chosen_branch: bool,
}

impl Editor {
    fn apply(
        &self,
        message: Option<&str>,
        change: impl FnOnce(&mut Transaction) -> vfs_core::Result<()>,
    ) -> Result<Option<Receipt>> {
        match &self.target {
            Target::Vault(handle) => Ok(Some(handle.to_write(message)?.transaction(change)?)),
            Target::Transaction(_) if message.is_some() => {
                Err(invalid("a transaction has one message: give it to transaction()"))
            }
            Target::Transaction(shared) => shared.lend(|tx| Ok(change(tx).map(|()| None)?)),
        }
    }

    fn edit(
        &self,
        py: Python<'_>,
        message: Option<&str>,
        change: impl FnOnce(&mut Transaction) -> vfs_core::Result<()> + Send,
    ) -> Edited {
        call(py, || self.apply(message, change).map(Out))
    }

    fn store(
        &self,
        path: Path,
        source: Source,
        options: &WriteOptions,
        message: Option<&str>,
    ) -> Result<Option<Receipt>> {
        match &self.target {
            _ if path.0.as_bytes().is_ascii() => {}
            Target::Vault(handle) => remark_on_spelling(&handle.to_read()?.view()?, &path),
            Target::Transaction(shared) => shared.lend(|tx| {
                remark_on_spelling(tx, &path);
                Ok(())
            })?,
        }
        match (source, &self.target) {
            (Source::Bytes(bytes), Target::Vault(handle)) => {
                Ok(Some(handle.to_write(message)?.write_with(path.0, bytes, options)?))
            }
            (Source::File(file), Target::Vault(handle)) => {
                Ok(Some(handle.to_write(message)?.write_from(path.0, file, options)?))
            }
            (Source::Bytes(bytes), _) => {
                self.apply(message, |tx| tx.write_with(path.0, bytes, options))
            }
            (Source::File(mut file), _) => {
                let mut bytes = Vec::new();
                file.read_to_end(&mut bytes)?;
                self.apply(message, |tx| tx.write_with(path.0, bytes, options))
            }
            (Source::Staged(staged), _) => {
                let staged = staged.take()?;
                self.apply(message, |tx| tx.write_staged(path.0, staged, options))
            }
        }
    }
}

/// The options that make a write a compare-and-swap.
fn expecting(version: Option<Count>, hash: Option<Parsed<ContentHash>>) -> WriteOptions {
    WriteOptions::new()
        .with(version.map(|it| Version::new(it.0)), WriteOptions::if_version)
        .with(hash.map(|it| it.0), WriteOptions::if_hash)
}

fn require(
    tx: &Transaction,
    path: &Path,
    hash: Option<Parsed<ContentHash>>,
) -> vfs_core::Result<()> {
    hash.map_or(Ok(()), |hash| tx.require_hash(&path.0, hash.0))
}

fn to_json(value: &Bound<'_, PyAny>) -> PyResult<Data> {
    let options = PyDict::new(value.py());
    options.set_item("ensure_ascii", false)?;
    value.py().import("json")?.call_method("dumps", (value,), Some(&options))?.extract()
}

/// A name that no entry has exactly stands for the same name in another Unicode normal form. A program
/// that copies both from a disk would lose one.
fn remark_on_spelling(view: &vfs_core::View, path: &Path) {
    if view.stat(&path.0).is_ok_and(|found| found.path.name() != path.0.name()) {
        remark(format!(
            "{}: this replaces the file that has the name in another Unicode form",
            path.0
        ));
    }
}

fn remark_on_unrestored(tx: &Transaction, earlier: usize) {
    list("no content was left from then to restore", &tx.unrestored()[earlier..]);
}

#[pymethods]
impl Editor {
    /// Write a file, with any directories above it that are missing.
    ///
    /// `data` is a `str`, which is stored as UTF-8, a bytes-like object, a file object or
    /// `Staged` content. A vault streams a file object, and a transaction reads it into
    /// memory.
    ///
    /// `append` adds to the file, and `offset` overwrites a part of it. `if_version` and
    /// `if_hash` fail with `version_mismatch` unless the file is as you last saw it, and
    /// `if_version=0` unless it is missing. `mode` and `modified` set its permission bits
    /// and its mtime.
    #[pyo3(signature = (
        path, data, *, append=false, offset=None, if_version=None, if_hash=None, mode=None,
        modified=None, message=None
    ))]
    fn write(
        &self,
        py: Python<'_>,
        path: Path,
        data: Content,
        append: bool,
        offset: Option<Count>,
        if_version: Option<Count>,
        if_hash: Option<Parsed<ContentHash>>,
        mode: Option<Mode>,
        modified: Option<Moment>,
        message: Option<&str>,
    ) -> Edited {
        let options = expecting(if_version, if_hash)
            .append(append)
            .with(offset.map(|it| it.0), WriteOptions::offset)
            .with(mode.map(|it| it.0), WriteOptions::mode)
            .with(modified.map(|it| it.0), WriteOptions::modified);
        call(py, || self.store(path, data.0, &options, message).map(Out))
    }

    /// Shorten a file to `size` bytes, or extend it with zeros.
    #[pyo3(signature = (path, size, *, if_version=None, if_hash=None, message=None))]
    fn truncate(
        &self,
        py: Python<'_>,
        path: Path,
        size: Count,
        if_version: Option<Count>,
        if_hash: Option<Parsed<ContentHash>>,
        message: Option<&str>,
    ) -> Edited {
        self.edit(py, message, |tx| tx.truncate(path.0, size.0, &expecting(if_version, if_hash)))
    }

    /// Write `value` to a file, as JSON.
    #[pyo3(signature = (path, value, *, message=None))]
    fn set_doc(&self, path: Path, value: &Bound<'_, PyAny>, message: Option<&str>) -> Edited {
        let json = to_json(value)?;
        self.edit(value.py(), message, |tx| tx.set_doc(path.0, json.0))
    }

    /// Apply a list of RFC 6902 operations to a JSON file.
    #[pyo3(signature = (path, patch, *, message=None))]
    fn patch_doc(&self, path: Path, patch: &Bound<'_, PyAny>, message: Option<&str>) -> Edited {
        let json = to_json(patch)?;
        self.edit(patch.py(), message, |tx| tx.patch_doc(path.0, json.0))
    }

    /// Create a directory, and any above it. It may exist already, unless `exist_ok` is
    /// false.
    #[pyo3(signature = (path, *, exist_ok=true, message=None))]
    fn mkdir(&self, py: Python<'_>, path: Path, exist_ok: bool, message: Option<&str>) -> Edited {
        self.edit(py, message, |tx| match !exist_ok && tx.exists(&path.0)? {
            true => Err(vfs_core::Error::AlreadyExists(path.0)),
            false => tx.create_dir_all(path.0),
        })
    }

    /// Make `path` a symlink to `target`.
    #[pyo3(signature = (path, *, target, message=None))]
    fn symlink(&self, py: Python<'_>, path: Path, target: Name, message: Option<&str>) -> Edited {
        self.edit(py, message, |tx| tx.symlink(path.0, target.0))
    }

    /// Move an entry to exactly `destination`, with its versions, tags and metadata.
    ///
    /// A file that is there goes to the trash. The directory that is to hold it must exist.
    #[pyo3(signature = (path, destination, *, if_hash=None, message=None))]
    fn rename(
        &self,
        py: Python<'_>,
        path: Path,
        destination: Path,
        if_hash: Option<Parsed<ContentHash>>,
        message: Option<&str>,
    ) -> Edited {
        self.edit(py, message, |tx| {
            require(tx, &path, if_hash).and_then(|()| tx.rename(path.0, destination.0))
        })
    }

    /// Copy a file to exactly `destination`, or with `recursive` a directory. Content is
    /// not stored again.
    ///
    /// A file that is there gets a new version. Tags and metadata are not copied.
    #[pyo3(signature = (path, destination, *, recursive=false, message=None))]
    fn copy(
        &self,
        py: Python<'_>,
        path: Path,
        destination: Path,
        recursive: bool,
        message: Option<&str>,
    ) -> Edited {
        self.edit(py, message, |tx| match recursive {
            true => tx.copy_all(path.0, destination.0),
            false => tx.copy(path.0, destination.0),
        })
    }

    /// Move a file or an empty directory to the trash, or with `recursive` any directory.
    #[pyo3(signature = (path, *, recursive=false, if_hash=None, message=None))]
    fn remove(
        &self,
        py: Python<'_>,
        path: Path,
        recursive: bool,
        if_hash: Option<Parsed<ContentHash>>,
        message: Option<&str>,
    ) -> Edited {
        self.edit(py, message, |tx| {
            require(tx, &path, if_hash)?;
            if recursive { tx.remove_all(path.0) } else { tx.remove(path.0) }
        })
    }

    /// Set an entry's permission bits.
    #[pyo3(signature = (path, mode, *, message=None))]
    fn set_mode(&self, py: Python<'_>, path: Path, mode: Mode, message: Option<&str>) -> Edited {
        self.edit(py, message, |tx| tx.set_mode(path.0, mode.0))
    }

    /// Set an entry's mtime.
    #[pyo3(signature = (path, time, *, message=None))]
    fn set_modified(
        &self,
        py: Python<'_>,
        path: Path,
        time: Moment,
        message: Option<&str>,
    ) -> Edited {
        self.edit(py, message, |tx| tx.set_modified(path.0, time.0))
    }

    /// Give an entry one or more tags. In a transaction, each is a change of its own.
    #[pyo3(signature = (path, tag, *more, message=None))]
    fn tag(
        &self,
        py: Python<'_>,
        path: Path,
        tag: Many<String>,
        more: Vec<String>,
        message: Option<&str>,
    ) -> Edited {
        self.edit(py, message, |tx| {
            tag.0.iter().chain(&more).try_for_each(|tag| tx.tag(&path.0, tag).map(drop))
        })
    }

    /// Take one or more tags from an entry, if it has them.
    #[pyo3(signature = (path, tag, *more, message=None))]
    fn untag(
        &self,
        py: Python<'_>,
        path: Path,
        tag: Many<String>,
        more: Vec<String>,
        message: Option<&str>,
    ) -> Edited {
        self.edit(py, message, |tx| {
            tag.0.iter().chain(&more).try_for_each(|tag| tx.untag(&path.0, tag).map(drop))
        })
    }

    /// Rename a tag on every entry.
    #[pyo3(signature = (tag, new_name, *, message=None))]
    fn rename_tag(
        &self,
        py: Python<'_>,
        tag: &str,
        new_name: &str,
        message: Option<&str>,
    ) -> Edited {
        self.edit(py, message, |tx| tx.rename_tag(tag, new_name))
    }

    /// Take a tag from every entry, and forget it.
    #[pyo3(signature = (tag, *, message=None))]
    fn delete_tag(&self, py: Python<'_>, tag: &str, message: Option<&str>) -> Edited {
        self.edit(py, message, |tx| tx.delete_tag(tag).map(drop))
    }

    /// Give a tag a colour such as `"#cc3333"`, or none.
    #[pyo3(signature = (tag, color, *, message=None))]
    fn set_tag_color(
        &self,
        py: Python<'_>,
        tag: &str,
        color: Option<Parsed<Color>>,
        message: Option<&str>,
    ) -> Edited {
        self.edit(py, message, |tx| tx.set_tag_color(tag, color.map(|it| it.0)))
    }

    /// Set a key of an entry's metadata.
    #[pyo3(signature = (path, key, value, *, message=None))]
    fn set_meta(
        &self,
        py: Python<'_>,
        path: Path,
        key: &str,
        value: &str,
        message: Option<&str>,
    ) -> Edited {
        self.edit(py, message, |tx| tx.set_meta(path.0, key, value))
    }

    /// Remove a key of an entry's metadata, if it has it.
    #[pyo3(signature = (path, key, *, message=None))]
    fn remove_meta(&self, py: Python<'_>, path: Path, key: &str, message: Option<&str>) -> Edited {
        self.edit(py, message, |tx| tx.remove_meta(path.0, key).map(drop))
    }

    /// Bring back a file's `version`, or `path` and all under it as it was `at` a point.
    ///
    /// With `at`, what has been added under `path` since then goes to the trash.
    #[pyo3(signature = (path, *, at=None, version=None, message=None))]
    fn restore(
        &self,
        py: Python<'_>,
        path: Path,
        at: Option<Point>,
        version: Option<Count>,
        message: Option<&str>,
    ) -> Edited {
        self.edit(py, message, |tx| match (at, version) {
            (None, Some(version)) => tx.restore_version(path.0, Version::new(version.0)),
            (Some(point), None) => {
                let earlier = tx.unrestored().len();
                tx.restore(path.0, point.resolve(tx, self.has_chosen_branch)?)?;
                remark_on_unrestored(tx, earlier);
                Ok(())
            }
            _ => Err(vfs_core::Error::InvalidInput(
                "give either `at` or `version`, or call restore_from_trash()".into(),
            )),
        })
    }

    /// Bring back what was last removed from `path`, with its versions, tags and metadata.
    #[pyo3(signature = (path, *, message=None))]
    fn restore_from_trash(&self, py: Python<'_>, path: Path, message: Option<&str>) -> Edited {
        self.edit(py, message, |tx| {
            let earlier = tx.unrestored().len();
            tx.restore_from_trash(path.0).map(|()| remark_on_unrestored(tx, earlier))
        })
    }
}
