//! Python values as the library's types. A value of the wrong type is a `TypeError`, and a wrong
//! value of the right type is an `invalid_input` error.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use pyo3::exceptions::{PyOverflowError, PyTypeError, PyUnicodeEncodeError};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::{PyBool, PyBytes, PyDateTime, PyDelta, PyInt, PyMemoryView, PyString};
use vfs_core::{Error, Resolution, Seq, Side, Time, VaultPath, View, When};

use crate::runtime::{Failure, invalid};

/// Declares a newtype, and how it is made of a Python value.
macro_rules! argument {
    ($(#[$doc:meta])* $name:ident($inner:ty), |$value:ident| $convert:expr) => {
        $(#[$doc])*
        pub struct $name(pub $inner);

        impl FromPyObject<'_, '_> for $name {
            type Error = PyErr;

            fn extract($value: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
                let $value = &*$value;
                Ok(Self($convert))
            }
        }
    };
}
pub(crate) use argument;

pub fn wrong_type(value: &Bound<'_, PyAny>, expected: &str) -> PyErr {
    match value.get_type().name() {
        Ok(name) => PyTypeError::new_err(format!("expected {expected}, not {name}")),
        Err(error) => error,
    }
}

/// UTF-8, with the escapes by which Python keeps other bytes in a name.
fn encode(text: &Bound<'_, PyString>) -> PyResult<PyBackedBytes> {
    let encoded = match text.encode_utf8() {
        Ok(bytes) => Ok(bytes.into_any()),
        Err(_) => text.call_method1("encode", ("utf-8", "surrogateescape")),
    };
    match encoded {
        Err(error) if error.is_instance_of::<PyUnicodeEncodeError>(text.py()) => {
            Err(invalid(format!("the text cannot be UTF-8: {}", error.value(text.py()))).into())
        }
        encoded => Ok(encoded?.extract()?),
    }
}

argument! {
    /// The bytes of a `str`, a `bytes` or an `os.PathLike`, whatever the locale.
    Name(PyBackedBytes), |value| match value.cast::<PyString>() {
        Ok(text) => encode(text)?,
        Err(_) => value.py().import("os")?.call_method1("fspath", (value,))?.extract::<Data>()?.0,
    }
}

argument! {
    /// A path in the vault.
    Path(VaultPath), |value| VaultPath::new(&*value.extract::<Name>()?.0).map_err(Failure::from)?
}

impl Path {
    pub fn root() -> Self {
        Self(VaultPath::root())
    }
}

argument! {
    /// A word of a command, or a path as it was given.
    Word(OsString), |value| {
        let bytes = value.py().import("os")?.call_method1("fsencode", (value,))?;
        OsString::from_vec(bytes.cast::<PyBytes>()?.as_bytes().to_vec())
    }
}

argument! {
    /// A path on this machine.
    HostPath(PathBuf), |value| value.extract::<Word>()?.0.into()
}

argument! {
    /// A remote's name or address, which may be a path.
    Address(String), |value| {
        let word = value.extract::<Word>()?.0;
        word.into_string().map_err(|word| invalid(format!("{word:?} is not UTF-8")))?
    }
}

argument! {
    /// Content: a `str`, which is stored as UTF-8, or any bytes-like object.
    Data(PyBackedBytes), |value| {
        if let Ok(text) = value.cast::<PyString>() {
            encode(text)?
        } else if let Ok(bytes) = value.cast::<PyBytes>() {
            bytes.clone().into()
        } else {
            let view = PyMemoryView::from(value).map_err(|_| wrong_type(value, "str or bytes"))?;
            view.call_method0("tobytes")?.extract()?
        }
    }
}

argument! {
    /// An integer that is not negative.
    Count(u64), |value| match value.extract() {
        Err::<_, PyErr>(error) if error.is_instance_of::<PyOverflowError>(value.py()) => {
            return Err(invalid(format!("{value} is negative, or too large")).into());
        }
        _ if value.is_instance_of::<PyBool>() => return Err(wrong_type(value, "int")),
        count => count?,
    }
}

impl Count {
    pub fn seq(self) -> Seq {
        Seq::new(self.0)
    }

    pub fn size(self) -> usize {
        usize::try_from(self.0).unwrap_or(usize::MAX)
    }
}

argument! {
    /// Permission bits.
    Mode(u32), |value| match value.extract::<Count>()?.0 {
        mode @ ..=0o7777 => mode as u32,
        mode => return Err(invalid(format!("{mode:#o} is not a mode")).into()),
    }
}

argument! {
    /// A number of bytes, or a size such as `500M`.
    Size(u64), |value| match value.cast::<PyString>() {
        Ok(text) => vfs_core::parse_size(&text.to_cow()?).map_err(Failure::from)?,
        Err(_) => value.extract::<Count>()?.0,
    }
}

argument! {
    /// A `datetime`. As elsewhere in Python, a naive one is in local time.
    Moment(Time), |value| {
        let moment = value.cast::<PyDateTime>().map_err(|_| wrong_type(value, "datetime"))?;
        let aware = match moment.call_method0("utcoffset")?.is_none() {
            true => moment.call_method0("astimezone")?,
            false => value.clone(),
        };
        let since = aware.sub(crate::records::epoch(value.py())?)?;
        let part = |name| since.getattr(name)?.extract::<i64>();
        Time::new(part("days")? * 86_400 + part("seconds")?, part("microseconds")? as u32 * 1000)
    }
}

argument! {
    /// A `timedelta`, or a number of seconds.
    Span(Duration), |value| {
        let seconds: f64 = match value.cast::<PyDelta>() {
            Ok(delta) => delta.call_method0("total_seconds")?.extract()?,
            Err(_) => value.extract().map_err(|_| wrong_type(value, "timedelta or seconds"))?,
        };
        match Duration::try_from_secs_f64(seconds) {
            // A wait that is longer than this could overflow a clock.
            _ if seconds > f64::from(u32::MAX) => Duration::from_secs(u32::MAX.into()),
            span => span.map_err(|_| invalid(format!("{value} is not a length of time")))?,
        }
    }
}

argument! {
    /// A `timedelta` and no bare number, which could be taken for days.
    Age(Duration), |value| match value.is_instance_of::<PyDelta>() {
        true => value.extract::<Span>()?.0,
        false => return Err(wrong_type(value, "timedelta")),
    }
}

/// One value, or any iterable of them. A `str` is never taken for its characters.
pub struct Many<T>(pub Vec<T>);

impl<T> Default for Many<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<'py, T: FromPyObjectOwned<'py>> FromPyObject<'_, 'py> for Many<T> {
    type Error = PyErr;

    fn extract(value: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let is_text = value.is_instance_of::<PyString>() || value.is_instance_of::<PyBytes>();
        let one = |item: &Bound<'py, PyAny>| item.extract::<T>().map_err(Into::into);
        match value.try_iter() {
            Ok(items) if !is_text => items.map(|item| one(&item?)).collect::<PyResult<_>>(),
            _ => one(&value).map(|item| vec![item]),
        }
        .map(Self)
    }
}

/// The items of any mapping.
pub struct Pairs<K, V>(pub Vec<(K, V)>);

impl<'py, K: FromPyObjectOwned<'py>, V: FromPyObjectOwned<'py>> FromPyObject<'_, 'py>
    for Pairs<K, V>
{
    type Error = PyErr;

    fn extract(value: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let items = value.getattr("items").map_err(|_| wrong_type(&value, "a mapping"))?.call0()?;
        items.try_iter()?.map(|item| item?.extract()).collect::<PyResult<_>>().map(Self)
    }
}

/// Anything that the library parses from text: a hash, a colour, a codec, an id.
pub struct Parsed<T>(pub T);

impl<T: FromStr<Err = Error>> FromPyObject<'_, '_> for Parsed<T> {
    type Error = PyErr;

    fn extract(value: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        Ok(Self(value.extract::<String>()?.parse().map_err(Failure::from)?))
    }
}

argument! {
    /// `"ours"` or `"theirs"`.
    Favour(Side), |value| match &*value.extract::<String>()? {
        "ours" => Side::Ours,
        "theirs" => Side::Theirs,
        _ => {
            let advice = "expected \"ours\" or \"theirs\": a file's new content must be bytes";
            return Err(invalid(advice).into());
        }
    }
}

argument! {
    /// A side, or a file's new bytes. A `str` is never content, so that a typing mistake cannot become a file.
    Settle(Resolution), |value| match value.is_instance_of::<PyString>() {
        true => Resolution::Take(value.extract::<Favour>()?.0),
        false => Resolution::Content(value.extract::<Data>()?.0.to_vec()),
    }
}

/// A point in history: a seq, a `datetime`, or text as the command takes it after `--at`.
pub enum Point {
    Seq(Seq),
    Time(Time),
    Text(String),
}

impl FromPyObject<'_, '_> for Point {
    type Error = PyErr;

    fn extract(value: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        if value.is_instance_of::<PyString>() {
            Ok(Self::Text(value.extract()?))
        } else if value.is_instance_of::<PyDateTime>() {
            Ok(Self::Time(value.extract::<Moment>()?.0))
        } else if value.is_instance_of::<PyInt>() || value.hasattr("__index__")? {
            Ok(Self::Seq(value.extract::<Count>()?.seq()))
        } else {
            Err(wrong_type(&value, "a commit's seq, a datetime or a str"))
        }
    }
}

impl Point {
    /// As in the command, a seq is that commit on whichever branch made it, unless a branch was chosen.
    pub fn resolve(&self, view: &View, has_chosen_branch: bool) -> vfs_core::Result<When> {
        let when = match self {
            Self::Seq(seq) => When::AsOf(*seq),
            Self::Time(time) => When::Time(*time),
            Self::Text(text) => view.parse_when(text)?,
        };
        Ok(match when {
            When::AsOf(seq) if !has_chosen_branch => When::Commit(seq),
            when => when,
        })
    }
}

/// Sets a builder's option for each of some values: none, one or many.
pub trait With: Sized {
    fn with<T>(
        self,
        values: impl IntoIterator<Item = T>,
        set: impl FnMut(Self, T) -> Self,
    ) -> Self {
        values.into_iter().fold(self, set)
    }
}

impl<T> With for T {}
