//! Calling the library from a Python thread: without the GIL, and with an ear for signals.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use pyo3::prelude::*;

use super::Result;
use super::fork::refuse_fork;

/// How often a call that runs or waits looks for signals.
pub const POLL: Duration = Duration::from_millis(50);

thread_local! {
    static CURRENT: RefCell<Option<Call>> = const { RefCell::new(None) };
}

/// The state of the call that a thread is making.
#[derive(Default)]
pub(super) struct Call {
    /// On a job's thread, the flag by which its caller stops it.
    pub stop: Option<Arc<AtomicBool>>,
    pub next_poll: Option<Instant>,
    /// What a signal handler or another piece of the caller's code has raised.
    pub raised: Option<PyErr>,
    pub remarks: Vec<String>,
}

impl Call {
    /// Runs `work` as this thread's call. A signal handler may make a call inside another.
    pub(super) fn run<T>(self, work: impl FnOnce() -> T) -> (T, Self) {
        struct Restore(Option<Call>);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(self.0.take());
            }
        }
        let _outer = Restore(CURRENT.replace(Some(self)));
        (work(), CURRENT.take().unwrap_or_default())
    }

    /// Issues the remarks as warnings. An exception of the caller's own comes before the result.
    pub(super) fn finish<T>(self, py: Python<'_>, result: Result<T>) -> PyResult<T> {
        if let Some(raised) = self.raised {
            return Err(raised);
        }
        for remark in self.remarks {
            py.import("vfs._errors")?.call_method1("warn", (remark,))?;
        }
        Ok(result?)
    }
}

/// Runs `work` on this thread, without the GIL.
pub fn call<T: Send>(py: Python<'_>, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
    refuse_fork()?;
    let (result, call) = py.detach(|| Call::default().run(work));
    call.finish(py, result)
}

fn current<T>(look: impl FnOnce(&mut Call) -> T) -> Option<T> {
    CURRENT.try_with(|call| call.borrow_mut().as_mut().map(look)).ok().flatten()
}

/// Has the current call warn of `text` when it returns.
pub fn remark(text: impl Into<String>) {
    current(|call| call.remarks.push(text.into()));
}

/// Has the current call stop, and raise `error` in place of its result.
pub fn raise_later(error: PyErr) {
    current(|call| _ = call.raised.get_or_insert(error));
}

/// Whether the current call is to stop. It runs Python's signal handlers when that is due, and is
/// false on a thread that the library started.
pub fn should_stop() -> bool {
    let is_due = |call: &mut Call| {
        let now = Instant::now();
        let is_due = call.stop.is_none() && *call.next_poll.get_or_insert(now + POLL) <= now;
        if is_due {
            call.next_poll = Some(now + POLL);
        }
        is_due && call.raised.is_none()
    };
    if current(is_due) == Some(true)
        && let Some(Err(raised)) = Python::try_attach(|py| py.check_signals())
    {
        raise_later(raised);
    }
    current(|call| call.raised.is_some() || call.stop.iter().any(|stop| stop.load(Relaxed)))
        .unwrap_or(false)
}

/// Fails if the current call is to stop. A loop that may run for long calls it in each turn.
pub fn go_on() -> Result<()> {
    if should_stop() { Err(vfs_core::Error::Cancelled.into()) } else { Ok(()) }
}

/// Runs a part of a job to its end, even if the job is told to stop.
pub fn uninterrupted<T>(work: impl FnOnce() -> T) -> T {
    let (result, inner) = Call { stop: Some(Arc::default()), ..Call::default() }.run(work);
    inner.remarks.into_iter().for_each(remark);
    result
}
