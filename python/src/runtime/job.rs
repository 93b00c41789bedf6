//! Long operations, which report progress and can be stopped.
//!
//! A job reports from any of its threads, and Python runs signal handlers only on its main thread.
//! So the job gets a thread of its own, and its caller's thread runs the handlers and the callback.

use std::ops::ControlFlow;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::{mem, panic, thread};

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use vfs_core::Progress;

use super::call::Call;
use super::fork::refuse_fork;
use super::{Failure, POLL, Result, Scope, lock};
use crate::records::ToPython;

/// As much as a program's main thread has.
const STACK_SIZE: usize = 8 << 20;

/// What a job and its caller share.
#[derive(Clone, Default)]
pub struct Reporter {
    stop: Arc<AtomicBool>,
    /// The latest report of each phase that has reported since the caller last looked.
    reports: Arc<Mutex<Vec<Progress>>>,
}

impl Reporter {
    /// The callback for `with_progress`.
    pub fn observer(&self) -> impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + use<> {
        let Self { stop, reports } = self.clone();
        move |progress| {
            let mut reports = lock(&reports);
            match reports.iter_mut().find(|earlier| earlier.phase == progress.phase) {
                Some(earlier) => earlier.clone_from(progress),
                None => reports.push(progress.clone()),
            }
            if stop.load(Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        }
    }

    pub fn is_stopped(&self) -> bool {
        self.stop.load(Relaxed)
    }

    fn deliver(&self, callback: Option<&Bound<'_, PyAny>>) -> PyResult<()> {
        let reports = mem::take(&mut *lock(&self.reports));
        let Some(callback) = callback else { return Ok(()) };
        reports.iter().try_for_each(|it| callback.call1((it.to_python(callback.py())?,)).map(drop))
    }
}

/// Runs `work`, and calls `progress` with its reports. If that or a signal handler raises, the job is
/// stopped, and the exception is raised once it has. A second Ctrl-C does not wait for that, since
/// the job may be stuck on a network. The close of `scope` stops the job too.
pub fn job<T: Send + 'static>(
    py: Python<'_>,
    scope: &Scope,
    progress: Option<Bound<'_, PyAny>>,
    work: impl FnOnce(&Reporter) -> Result<T> + Send + 'static,
) -> PyResult<T> {
    refuse_fork()?;
    if progress.as_ref().is_some_and(|progress| !progress.is_callable()) {
        return Err(PyTypeError::new_err("`progress` must be callable"));
    }
    let (reporter, (running, mut ended)) = (Reporter::default(), mpsc::channel::<()>());
    let shared = reporter.clone();
    let thread = thread::Builder::new().name("vfs job".into()).stack_size(STACK_SIZE);
    let thread = thread.spawn(move || {
        let _running = running;
        Call { stop: Some(shared.stop.clone()), ..Call::default() }.run(|| work(&shared))
    });
    let (thread, mut raised) = (thread.map_err(Failure::from)?, None);
    loop {
        let ended = &mut ended;
        let has_ended =
            py.detach(move || ended.recv_timeout(POLL) != Err(RecvTimeoutError::Timeout));
        if raised.is_some() {
            py.check_signals()?;
        } else if let Err(error) =
            py.check_signals().and_then(|()| reporter.deliver(progress.as_ref()))
        {
            reporter.stop.store(true, Relaxed);
            raised = Some(error);
        }
        if has_ended {
            break;
        } else if scope.is_closed() {
            reporter.stop.store(true, Relaxed);
        }
    }
    let (result, call) =
        py.detach(|| thread.join()).unwrap_or_else(|cause| panic::resume_unwind(cause));
    let Some(raised) = raised else { return call.finish(py, result) };
    if result.is_ok() {
        let remark = "the call was interrupted, but what it had done by its end stays done";
        // A filter may make an error of the warning, which must not hide the interrupt.
        let _ = Call { remarks: vec![remark.into()], ..Call::default() }.finish(py, Ok(()));
    }
    Err(raised)
}
