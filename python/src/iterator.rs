//! The lazy iterator that every listing, search and log returns.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use pyo3::prelude::*;
use pyo3::types::{PyGenericAlias, PyTuple, PyType};
use vfs_core::Error;

use crate::arguments::Span;
use crate::records::ToPython;
use crate::runtime::{Held, POLL, Result, Scope, call, lock, should_stop};

/// Getting the GIL back from a busy thread takes 5 ms, so one call fetches several items. The number
/// starts at one and doubles, so that a caller who stops early has paid for little.
const LARGEST_BATCH: usize = 256;
const LONGEST_BATCH: Duration = Duration::from_millis(5);

type Item = Result<Box<dyn ToPython + Send>>;

struct Source {
    /// `None` after its end, so that it no longer holds a snapshot.
    items: Option<Box<dyn Iterator<Item = Item> + Send>>,
    batch: usize,
    /// Whether an item may be long in coming, so that none must be kept waiting for the next.
    is_live: bool,
}

/// An iterator that finds its items as they are asked for.
///
/// It reads one state of the vault, until it ends or is closed. If an item is damaged,
/// `next` raises, and the items after it can still be had.
#[pyclass(frozen, module = "vfs")]
pub struct Results {
    what: &'static str,
    source: Held<Source>,
    ready: Mutex<Ready>,
    scope: Arc<Scope>,
}

#[derive(Default)]
struct Ready {
    items: VecDeque<Item>,
    is_last: bool,
}

impl Results {
    pub fn new<T: ToPython + Send + 'static>(
        scope: &Arc<Scope>,
        what: &'static str,
        items: impl Iterator<Item = vfs_core::Result<T>> + Send + 'static,
    ) -> Self {
        Self::of(scope.inner(), what, items, false)
    }

    /// The items that `wait` gives, until none has come for `timeout` or the iterator is closed.
    pub fn live<T: ToPython + Send + 'static>(
        scope: &Arc<Scope>,
        what: &'static str,
        timeout: Option<Span>,
        mut wait: impl FnMut(Duration) -> vfs_core::Result<Vec<T>> + Send + 'static,
    ) -> Self {
        let (scope, timeout) = (scope.inner(), timeout.map_or(Duration::MAX, |it| it.0));
        let (own, mut ready) = (scope.clone(), Vec::new().into_iter());
        let items = std::iter::from_fn(move || {
            let started = Instant::now();
            while ready.len() == 0 {
                let left = timeout.saturating_sub(started.elapsed());
                match wait(left.min(POLL)) {
                    Ok(items) if !items.is_empty() => ready = items.into_iter(),
                    Ok(_) if left <= POLL || own.is_closed() => return None,
                    Ok(_) if should_stop() => return Some(Err(Error::Cancelled)),
                    Ok(_) => {}
                    Err(error) => return Some(Err(error)),
                }
            }
            ready.next().map(Ok)
        });
        Self::of(scope, what, items, true)
    }

    fn of<T: ToPython + Send + 'static>(
        scope: Arc<Scope>,
        what: &'static str,
        items: impl Iterator<Item = vfs_core::Result<T>> + Send + 'static,
        is_live: bool,
    ) -> Self {
        let items = Box::new(items.map(|item| -> Item { Ok(Box::new(item?)) }));
        let source = scope.hold("the iterator", Source { items: Some(items), batch: 1, is_live });
        Self { what, source, ready: Mutex::default(), scope }
    }

    fn fetch(&self, source: &mut Source) {
        let started = Instant::now();
        for _ in 0..source.batch {
            let Some(item) = source.items.as_mut().and_then(Iterator::next) else {
                (source.items, lock(&self.ready).is_last) = (None, true);
                return;
            };
            // The call raises what stopped it, and that is not an item.
            if source.is_live && item.is_err() && should_stop() {
                return;
            }
            let has_failed = item.is_err();
            lock(&self.ready).items.push_back(item);
            if has_failed || source.is_live || started.elapsed() > LONGEST_BATCH {
                return;
            }
        }
        source.batch = LARGEST_BATCH.min(source.batch * 2);
    }
}

#[pymethods]
impl Results {
    fn __iter__(this: Bound<'_, Self>) -> Bound<'_, Self> {
        this
    }

    fn __next__<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
        loop {
            if !self.scope.is_closed() {
                let mut ready = lock(&self.ready);
                if let Some(item) = ready.items.pop_front() {
                    drop(ready);
                    return item?.to_python(py).map(Some);
                } else if ready.is_last {
                    return Ok(None);
                }
            }
            call(py, || {
                self.source.lend(|source| {
                    self.fetch(source);
                    Ok(())
                })
            })?;
        }
    }

    /// Stop early, and let go of the state that it reads.
    ///
    /// A thread that is waiting for its next item gets a `MisuseError`.
    fn close(&self, py: Python<'_>) {
        py.detach(|| self.scope.close());
    }

    fn __enter__(this: Bound<'_, Self>) -> Bound<'_, Self> {
        this
    }

    #[pyo3(signature = (*_exception))]
    fn __exit__(&self, py: Python<'_>, _exception: &Bound<'_, PyTuple>) {
        self.close(py);
    }

    #[classmethod]
    #[pyo3(signature = (item, /))]
    fn __class_getitem__<'py>(
        class: &Bound<'py, PyType>,
        item: &Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyGenericAlias>> {
        PyGenericAlias::new(class.py(), class, item)
    }

    fn __repr__(&self) -> String {
        format!("<vfs.Results of {}>", self.what)
    }
}
