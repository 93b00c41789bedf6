//! The native part of the Python package `vfs`, on the public API of `vfs-core` alone.
//!
//! `View` has every read. `Editor` extends it with the changes that a `Vault` and a `Transaction`
//! share, and those two extend `Editor`. Records, errors and file objects are Python classes, in
//! `python/vfs`. A method's doc comment is its Python docstring.
// A test program could not link this: only an interpreter has the symbols that it calls.
#![cfg(not(test))]
#![allow(clippy::too_many_arguments, reason = "Python takes options as keyword arguments")]
#![allow(unexpected_cfgs, reason = "PyO3's macros name a system that this compiler does not know")]

mod arguments;
mod diff;
mod editor;
mod iterator;
mod plan;
mod records;
mod runtime;
mod streams;
mod transaction;
mod vault;
mod view;
mod workspace;

use pyo3::prelude::*;

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(vault::open::open, module)?)?;
    module.add_function(wrap_pyfunction!(vault::open::in_memory, module)?)?;
    module.add_function(wrap_pyfunction!(vault::open::clone, module)?)?;
    module.add_function(wrap_pyfunction!(vault::open::backends, module)?)?;
    module.add_class::<view::View>()?;
    module.add_class::<editor::Editor>()?;
    module.add_class::<vault::Vault>()?;
    module.add_class::<transaction::Transaction>()?;
    module.add_class::<diff::Diff>()?;
    module.add_class::<plan::MergePlan>()?;
    module.add_class::<workspace::Workspace>()?;
    module.add_class::<iterator::Results>()?;
    module.add_class::<streams::Staged>()?;
    module.add_class::<streams::Reader>()?;
    module.add_class::<streams::Writer>()
}
