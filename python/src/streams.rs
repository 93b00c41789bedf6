//! Content as streams, in both directions. `vfs/_files.py` makes file objects of them.

use std::io::{self, BufRead, Read, Seek, SeekFrom, Write};
use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;
use vfs_core::{Error, FileReader, FileWriter};

use crate::arguments::{Count, Data, argument, wrong_type};
use crate::runtime::{Held, Result, Scope, call, go_on, raise_later, refuse_nesting};

/// How much is moved between two looks for a signal.
const STEP: usize = 1 << 20;

/// The bytes of a read, or the file to read them from if there are too many to copy once more.
pub enum Bytes {
    Few(Vec<u8>),
    Many(Box<FileReader>),
}

impl Bytes {
    pub fn of(mut file: FileReader) -> Result<Self> {
        if file.size() > STEP as u64 {
            return Ok(Self::Many(Box::new(file)));
        }
        let mut bytes = Vec::with_capacity(file.size() as usize);
        file.read_to_end(&mut bytes)?;
        Ok(Self::Few(bytes))
    }

    /// Python allocates what is large, so that a lack of memory is a `MemoryError`.
    pub fn into_python(self, py: Python<'_>) -> PyResult<Bound<'_, PyBytes>> {
        match self {
            Self::Few(bytes) => Ok(PyBytes::new(py, &bytes)),
            Self::Many(mut file) => PyBytes::new_with(py, length(file.size()), |buffer| {
                call(py, || fill(&mut file, buffer))
            }),
        }
    }
}

fn length(size: u64) -> usize {
    size.min(isize::MAX as u64 / 2) as usize
}

fn fill(file: &mut FileReader, buffer: &mut [u8]) -> Result<()> {
    for part in buffer.chunks_mut(STEP) {
        go_on()?;
        file.read_exact(part)?;
    }
    Ok(())
}

#[pyclass(frozen, module = "vfs._native")]
pub struct Reader {
    file: Held<FileReader>,
    #[pyo3(get)]
    size: u64,
}

impl Reader {
    pub fn new(scope: &Arc<Scope>, file: FileReader) -> Self {
        Self { size: file.size(), file: scope.hold("the file's vault or view", file) }
    }
}

#[pymethods]
impl Reader {
    fn read_at<'py>(
        &self,
        py: Python<'py>,
        offset: Count,
        most: Count,
    ) -> PyResult<Bound<'py, PyBytes>> {
        PyBytes::new_with(py, length(most.0.min(self.size.saturating_sub(offset.0))), |buffer| {
            call(py, || {
                self.file.lend(|file| {
                    if file.stream_position()? != offset.0 {
                        file.seek(SeekFrom::Start(offset.0))?;
                    }
                    fill(file, buffer)
                })
            })
        })
    }

    fn close(&self, py: Python<'_>) {
        py.detach(|| self.file.close());
    }
}

#[pyclass(frozen, module = "vfs._native")]
pub struct Writer {
    file: Held<FileWriter>,
    vault: Arc<std::path::Path>,
    scope: Arc<Scope>,
}

impl Writer {
    pub fn new(scope: &Arc<Scope>, vault: Arc<std::path::Path>, file: FileWriter) -> Self {
        Self { file: scope.hold("the file's vault", file), vault, scope: scope.clone() }
    }
}

#[pymethods]
impl Writer {
    fn write(&self, py: Python<'_>, data: Data) -> PyResult<()> {
        call(py, || {
            refuse_nesting(&self.vault)?;
            self.file.lend(|file| {
                data.0
                    .chunks(STEP)
                    .try_for_each(|part| go_on().and_then(|()| Ok(file.write_all(part)?)))
            })
        })
    }

    fn finish(&self, py: Python<'_>) -> PyResult<Staged> {
        call(py, || {
            refuse_nesting(&self.vault)?;
            Ok(Staged::new(&self.scope, self.file.take()?.into_staged()?))
        })
    }

    fn close(&self, py: Python<'_>) {
        py.detach(|| self.file.close());
    }
}

/// Content that `Vault.stage` has stored, and that one `write` can make a file of.
#[pyclass(frozen, module = "vfs")]
pub struct Staged {
    content: Held<vfs_core::Staged>,
    /// Its length in bytes.
    #[pyo3(get)]
    size: u64,
}

impl Staged {
    pub fn new(scope: &Arc<Scope>, content: vfs_core::Staged) -> Self {
        let noun = "the staged content was written already, or its vault";
        Self { size: content.size(), content: scope.hold(noun, content) }
    }
}

#[pymethods]
impl Staged {
    fn __repr__(&self) -> String {
        format!("<vfs.Staged of {} bytes>", self.size)
    }
}

/// What can be written to a file.
pub enum Source {
    Bytes(PyBackedBytes),
    File(PythonFile),
    Staged(Held<vfs_core::Staged>),
}

argument! {
    Content(Source), |value| {
        if let Ok(staged) = value.cast::<Staged>() {
            Source::Staged(staged.get().content.clone())
        } else {
            match value.extract::<Data>() {
                Ok(data) => Source::Bytes(data.0),
                Err(_) if value.hasattr("read")? => {
                    let file = value.clone().unbind();
                    Source::File(PythonFile { file, last: io::Cursor::new(Vec::new()) })
                }
                Err(error) => return Err(error),
            }
        }
    }
}

/// Reads any Python object that has `read`. Use it only inside a call.
pub struct PythonFile {
    file: Py<PyAny>,
    last: io::Cursor<Vec<u8>>,
}

impl PythonFile {
    fn next_part(&self, py: Python<'_>) -> PyResult<Vec<u8>> {
        let part = self.file.bind(py).call_method1("read", (STEP,))?;
        // A non-blocking stream with nothing to give has not ended.
        match part.is_none() {
            true => Err(wrong_type(&part, "read() to give bytes or str")),
            false => Ok(part.extract::<Data>()?.0.to_vec()),
        }
    }
}

impl Read for PythonFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.last.fill_buf()?.is_empty() {
            let part = Python::try_attach(|py| self.next_part(py).map_err(raise_later).ok());
            self.last = io::Cursor::new(part.flatten().ok_or(Error::Cancelled)?);
        }
        self.last.read(buffer)
    }
}
