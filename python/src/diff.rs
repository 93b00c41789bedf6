//! The differences between two states.

use std::collections::BTreeMap;
use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::types::PyIterator;
use vfs_core::{DiffOptions, LineCounts, VaultPath};

use crate::arguments::{Count, With};
use crate::records::{Out, Text, ToPython};
use crate::runtime::{Held, Result, Scope, call, go_on};

/// What differs between two states, from `View.diff` or `MergePlan.diff`. It iterates
/// over its changes.
#[pyclass(frozen, module = "vfs")]
pub struct Diff {
    diff: Held<vfs_core::Diff>,
    len: usize,
}

impl Diff {
    pub fn new(scope: &Arc<Scope>, diff: vfs_core::Diff) -> Self {
        Self { len: diff.changes().len(), diff: scope.hold("the diff's vault", diff) }
    }
}

#[pymethods]
impl Diff {
    /// The entries that were added, modified, renamed or removed, in path order.
    #[getter]
    fn changes(&self, py: Python<'_>) -> PyResult<Out<Vec<vfs_core::Change>>> {
        call(py, || self.diff.lend(|diff| Ok(Out(diff.changes().to_vec()))))
    }

    /// What `skip_ignored` left out. A directory stands for all that it holds.
    #[getter]
    fn ignored(&self, py: Python<'_>) -> PyResult<Out<Vec<VaultPath>>> {
        call(py, || self.diff.lend(|diff| Ok(Out(diff.ignored()))))
    }

    /// The changes as a unified diff, with `context` lines round each. `text` compares the
    /// text of documents too.
    #[pyo3(signature = (*, context=None, text=false))]
    fn patch<'py>(
        &self,
        py: Python<'py>,
        context: Option<Count>,
        text: bool,
    ) -> PyResult<Bound<'py, PyAny>> {
        let options =
            DiffOptions::new().text(text).with(context.map(Count::size), DiffOptions::context);
        let patch = call(py, || {
            let mut patch = Vec::new();
            for line in self.diff.lend(|diff| Ok(diff.patch(&options)?))? {
                go_on()?;
                patch.extend(line?.text);
                patch.push(b'\n');
            }
            Ok(patch)
        });
        Text(&patch?).to_python(py)
    }

    /// How many lines each changed file has gained and lost, by its path. A binary file has
    /// `None`.
    #[pyo3(signature = (*, text=false))]
    fn line_counts(
        &self,
        py: Python<'_>,
        text: bool,
    ) -> PyResult<Out<BTreeMap<VaultPath, Option<LineCounts>>>> {
        let options = DiffOptions::new().text(text);
        let count = |diff: &mut vfs_core::Diff| {
            let is_file =
                |it: &&vfs_core::Change| it.before.iter().chain(&it.after).any(|it| !it.is_dir());
            let counts = diff.changes().iter().filter(is_file).map(|change| {
                go_on()?;
                Ok((change.path.clone(), diff.count_lines(change, &options)?))
            });
            counts.collect::<Result<_>>().map(Out)
        };
        call(py, || self.diff.lend(count))
    }

    fn __iter__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyIterator>> {
        self.changes(py)?.0.to_python(py)?.try_iter()
    }

    fn __len__(&self) -> usize {
        self.len
    }

    fn __repr__(&self) -> String {
        format!("<vfs.Diff of {} change{}>", self.len, if self.len == 1 { "" } else { "s" })
    }
}
