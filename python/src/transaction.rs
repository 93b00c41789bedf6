//! A transaction, which lasts for one `with` block.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use pyo3::prelude::*;
use pyo3::types::PyTuple;
use vfs_core::{Receipt, Seq};

use crate::editor::{Editor, Target};
use crate::records::Out;
use crate::runtime::{Held, OpenTransaction, Result, Scope, call, misuse};
use crate::vault::Handle;
use crate::view::{Subject, View};

/// The library's transaction, which is `None` until the block is entered.
#[derive(Clone)]
pub struct Shared(Held<Option<(vfs_core::Transaction, OpenTransaction)>>);

const NOT_BEGUN: &str = "the transaction has not begun: use `with vault.transaction() as tx:`";

impl Shared {
    pub fn lend<T>(&self, work: impl FnOnce(&mut vfs_core::Transaction) -> Result<T>) -> Result<T> {
        self.0.lend(|begun| work(&mut begun.as_mut().ok_or_else(|| misuse(NOT_BEGUN))?.0))
    }
}

/// Changes that become one commit at the end of a `with` block, or none if the block
/// raises.
///
/// Its reads see its own changes. It keeps every other writer waiting, so keep it
/// short. A change that is refused, such as the move of a missing file, leaves the
/// others in it as they were.
#[pyclass(frozen, extends = Editor, module = "vfs")]
pub struct Transaction {
    vault: Handle,
    shared: Shared,
    scope: Arc<Scope>,
    /// How many of its files are open for writing.
    open_files: AtomicUsize,
    /// Set by a commit or a rollback.
    outcome: OnceLock<Option<Seq>>,
}

impl Transaction {
    pub fn new(py: Python<'_>, vault: Handle) -> PyResult<Bound<'_, Self>> {
        let (scope, has_chosen_branch) = (vault.scope.inner(), vault.has_chosen_branch);
        let shared = Shared(scope.hold("the transaction", None));
        let subject = Subject::Transaction(shared.clone());
        let view = View { subject, scope: scope.clone(), has_chosen_branch };
        let editor = Editor { target: Target::Transaction(shared.clone()), has_chosen_branch };
        let this = Self { vault, shared, scope, open_files: 0.into(), outcome: OnceLock::new() };
        Bound::new(py, PyClassInitializer::from(view).add_subclass(editor).add_subclass(this))
    }

    fn begin(&self) -> Result<()> {
        self.shared.0.lend(|begun| match begun {
            Some(_) => Err(misuse("the transaction has begun already")),
            None => {
                let transaction = self.vault.to_write(None)?.begin()?;
                *begun = Some((transaction, OpenTransaction::new(self.vault.identity.clone())));
                Ok(())
            }
        })
    }

    fn commit(&self) -> Result<Receipt> {
        let (transaction, _open) = self.shared.0.take()?.ok_or_else(|| misuse(NOT_BEGUN))?;
        self.scope.close();
        if self.open_files.load(Relaxed) > 0 {
            return Err(misuse(
                "a file of the transaction is still open, so nothing was committed",
            ));
        }
        Ok(transaction.commit()?)
    }
}

#[pymethods]
impl Transaction {
    /// The commit that it made. It is `None` until the block has ended, and if nothing was
    /// changed.
    #[getter]
    fn committed(&self) -> Out<Option<Seq>> {
        Out(self.outcome.get().copied().flatten())
    }

    /// Drop its changes now. The block then ends without a commit.
    fn rollback(&self, py: Python<'_>) {
        let _ = self.outcome.set(None);
        py.detach(|| self.scope.close());
    }

    fn _count_file(&self, is_open: bool) {
        match is_open {
            true => self.open_files.fetch_add(1, Relaxed),
            false => self.open_files.fetch_sub(1, Relaxed),
        };
    }

    fn __enter__(this: Bound<'_, Self>) -> PyResult<Bound<'_, Self>> {
        let (transaction, mut has_begun) = (this.get(), false);
        let entered = call(this.py(), || transaction.begin().map(|()| has_begun = true));
        // A signal that came as the wait ended keeps the block from being entered, and so from being left.
        if entered.is_err() && has_begun {
            transaction.rollback(this.py());
        }
        entered.map(|()| this)
    }

    #[pyo3(signature = (*exception))]
    fn __exit__(&self, py: Python<'_>, exception: &Bound<'_, PyTuple>) -> PyResult<()> {
        let is_clean = exception.iter().all(|part| part.is_none());
        let ended = match is_clean && self.outcome.get().is_none() {
            true => call(py, || self.commit().map(|receipt| _ = self.outcome.set(receipt.seq))),
            false => Ok(()),
        };
        self.rollback(py);
        ended
    }

    fn __repr__(&self) -> String {
        let state = match self.outcome.get() {
            Some(Some(seq)) => format!(", committed as {seq}"),
            _ if self.scope.is_closed() => ", ended".into(),
            _ => String::new(),
        };
        format!("<vfs.Transaction on branch '{}'{state}>", self.vault.branch)
    }
}
