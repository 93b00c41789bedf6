//! Errors, and the exceptions that they become.

use std::io;

use pyo3::prelude::*;
use pyo3::types::PyDict;
use vfs_core::{Error, ErrorCode};

use crate::records::{ToPython, some_of};

/// An error that can be made and dropped without the GIL.
#[derive(Debug)]
pub enum Failure {
    Vault(Box<Error>),
    /// One that only this package can have.
    Own(ErrorCode, String),
}

pub type Result<T, E = Failure> = std::result::Result<T, E>;

pub fn invalid(message: impl Into<String>) -> Failure {
    Failure::Own(ErrorCode::InvalidInput, message.into())
}

pub fn misuse(message: impl Into<String>) -> Failure {
    Failure::Own(ErrorCode::Misuse, message.into())
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Vault(Box::new(error))
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Error::from(error).into()
    }
}

impl From<Failure> for PyErr {
    fn from(failure: Failure) -> Self {
        Python::attach(|py| {
            let exception = match &failure {
                Failure::Vault(error) => error.to_python(py),
                Failure::Own(code, message) => exception(*code, message, &PyDict::new(py)),
            };
            exception.map_or_else(|error| error, PyErr::from_value)
        })
    }
}

impl ToPython for Error {
    fn to_python<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let details = PyDict::new(py);
        details.set_item("path", self.path().to_python(py)?)?;
        details.set_item("host_path", self.host_path().to_python(py)?)?;
        let mut message = self.to_string();
        match self {
            Self::Conflicts(conflicts) => {
                message += &format!(": {}", some_of(conflicts));
                details.set_item("conflicts", conflicts.to_python(py)?)?;
            }
            Self::Host { cause, .. } | Self::Io(cause) => {
                details.set_item("number", cause.raw_os_error())?;
            }
            Self::Doubtful(_) => message += "; pass cautious=False if that is as you meant",
            Self::NoKey(_) => message += "; give `password` or `key_file` to vfs.open()",
            _ => {}
        }
        exception(self.code(), &message, &details)
    }
}

fn exception<'py>(
    code: ErrorCode,
    message: &str,
    details: &Bound<'py, PyDict>,
) -> PyResult<Bound<'py, PyAny>> {
    details.py().import("vfs._errors")?.call_method("make", (code.name(), message), Some(details))
}
