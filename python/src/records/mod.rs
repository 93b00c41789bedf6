//! The library's values as Python's. Structs become the frozen dataclasses of `vfs/_records.py`.

mod entries;
mod history;
mod remarks;
mod reports;

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBytes, PyDateTime, PyDelta, PyDict, PyList, PyString, PyType, PyTzInfo};
pub use remarks::{Remarks, list, remark_on_query, some_of};
pub use reports::{Collected, Ran};
use vfs_core::{Receipt, Seq, Time, VaultPath, Version};

/// Like `IntoPyObject`, which this crate cannot implement for the library's types.
pub trait ToPython {
    fn to_python<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>>;
}

/// Lets a method return any [`ToPython`].
pub struct Out<T>(pub T);

impl<'py, T: ToPython> IntoPyObject<'py> for Out<T> {
    type Target = PyAny;
    type Output = Bound<'py, PyAny>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        self.0.to_python(py)
    }
}

/// Implements [`ToPython`] for each type, by an expression that PyO3 can convert.
macro_rules! convert {
    ($($type:ty),+ => |$it:ident, $py:ident| $value:expr) => {$(
        impl $crate::records::ToPython for $type {
            fn to_python<'py>(&self, $py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
                let $it = self;
                pyo3::IntoPyObjectExt::into_bound_py_any($value, $py)
            }
        }
    )+};
}
use convert;

/// Implements [`ToPython`] by the dataclass of the given name. A field without a value is the
/// struct's field of that name.
macro_rules! record {
    ($type:ty => $class:literal |$it:ident| { $($field:ident $(: $value:expr)?),+ $(,)? }) => {
        impl $crate::records::ToPython for $type {
            fn to_python<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
                static CLASS: $crate::records::Class = $crate::records::Class::new($class);
                let ($it, fields) = (self, pyo3::types::PyDict::new(py));
                $(
                    let value = record!(@value $it $field $($value)?).to_python(py)?;
                    fields.set_item(pyo3::intern!(py, stringify!($field)), value)?;
                )+
                CLASS.instance(&fields)
            }
        }
    };
    (@value $it:ident $field:ident) => { $it.$field };
    (@value $it:ident $field:ident $value:expr) => { $value };
}
use record;

struct Class {
    name: &'static str,
    class: PyOnceLock<Py<PyType>>,
}

impl Class {
    const fn new(name: &'static str) -> Self {
        Self { name, class: PyOnceLock::new() }
    }

    /// Fills a bare instance, as `pickle` does. A frozen dataclass's `__init__` takes several times
    /// as long, which a listing would pay for each entry.
    fn instance<'py>(&self, fields: &Bound<'py, PyDict>) -> PyResult<Bound<'py, PyAny>> {
        static NEW: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
        let py = fields.py();
        let new = NEW
            .get_or_try_init(py, || py.get_type::<PyAny>().getattr("__new__").map(Bound::unbind))?;
        let instance = new.bind(py).call1((self.class.import(py, "vfs._records", self.name)?,))?;
        let own = instance.getattr(pyo3::intern!(py, "__dict__"))?;
        own.cast::<PyDict>()?.update(fields.as_mapping())?;
        Ok(instance)
    }
}

convert!(bool, u32, u64, i32, i128, usize, f32, str, String => |it, py| it);
convert!(Seq, Version, vfs_core::FileId => |it, py| it.get());
convert!(Receipt => |it, py| it.seq.map(Seq::get));
convert!(VaultPath => |it, py| Text(it.as_bytes()).to_python(py)?);
convert!(Path, PathBuf => |it, py| it);
convert!(Range<usize> => |it, py| (it.start, it.end));
convert!(Binary<'_> => |it, py| PyBytes::new(py, it.0));
convert!(Text<'_> => |it, py| match str::from_utf8(it.0) {
    Ok(text) => PyString::new(py, text).into_any(),
    Err(_) => PyBytes::new(py, it.0).call_method1("decode", ("utf-8", "surrogateescape"))?,
});

pub struct Binary<'a>(pub &'a [u8]);

/// Bytes as a `str` that gives the same bytes back, even if they are not UTF-8.
pub struct Text<'a>(pub &'a [u8]);

pub fn epoch(py: Python<'_>) -> PyResult<&Bound<'_, PyDateTime>> {
    static EPOCH: PyOnceLock<Py<PyDateTime>> = PyOnceLock::new();
    let make = || PyDateTime::new(py, 1970, 1, 1, 0, 0, 0, 0, Some(&*PyTzInfo::utc(py)?));
    Ok(EPOCH.get_or_try_init(py, || make().map(Bound::unbind))?.bind(py))
}

/// A `datetime` holds the years 1 to 9999. A file's mtime may be outside them, which must not keep its
/// directory from being listed.
impl ToPython for Time {
    fn to_python<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let seconds = self.seconds().clamp(-62_135_596_800, 253_402_300_799);
        let (days, seconds) =
            (seconds.div_euclid(86_400) as i32, seconds.rem_euclid(86_400) as i32);
        epoch(py)?.add(PyDelta::new(py, days, seconds, (self.nanos() / 1000) as i32, false)?)
    }
}

impl<T: ToPython + ?Sized> ToPython for &T {
    fn to_python<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        T::to_python(self, py)
    }
}

impl<T: ToPython> ToPython for Option<T> {
    fn to_python<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        self.as_ref().map_or_else(|| Ok(py.None().into_bound(py)), |value| value.to_python(py))
    }
}

impl<T: ToPython> ToPython for [T] {
    fn to_python<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        PyList::new(py, self.iter().map(Out))?.into_bound_py_any(py)
    }
}

impl<T: ToPython> ToPython for Vec<T> {
    fn to_python<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        self[..].to_python(py)
    }
}

impl<K: ToPython, V: ToPython> ToPython for BTreeMap<K, V> {
    fn to_python<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let dict = PyDict::new(py);
        self.iter().try_for_each(|(key, value)| dict.set_item(Out(key), Out(value)))?;
        Ok(dict.into_any())
    }
}
