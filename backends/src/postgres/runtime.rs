//! The one background thread that does the I/O of every connection, and a way for other threads to
//! block on it.
//!
//! The client's blocking wrapper would do without the thread, but it cannot pipeline, notices a
//! closed connection only when it is next used, and panics inside an async caller.

use std::future::{Future, pending};
use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use tokio::runtime::{Builder, Handle};
use tokio::task::{JoinHandle, coop};

use crate::turns::lock;

/// Runs `task` on the background thread, which the first call starts.
pub(super) fn spawn<T: Send + 'static>(
    task: impl Future<Output = T> + Send + 'static,
) -> io::Result<JoinHandle<T>> {
    static STARTED: Mutex<Option<Handle>> = Mutex::new(None);
    let mut started = lock(&STARTED);
    let handle = match &mut *started {
        Some(handle) => handle,
        unstarted => {
            let runtime = Builder::new_current_thread().enable_all().build()?;
            let handle = runtime.handle().clone();
            let thread = thread::Builder::new().name("vfs-postgres".into());
            thread.spawn(move || runtime.block_on(pending::<()>()))?;
            unstarted.insert(handle)
        }
    };
    Ok(handle.spawn(task))
}

/// Polls `future` on the calling thread until it is ready, or `timeout` has passed.
pub(super) fn wait_for<F: Future + Unpin>(future: &mut F, timeout: Duration) -> Option<F::Output> {
    thread_local! {
        static WAKER: Waker = Unpark::this_thread();
    }
    let waker = WAKER.try_with(Waker::clone).unwrap_or_else(|_| Unpark::this_thread());
    let deadline = Instant::now().checked_add(timeout);
    // If the caller is inside a tokio task, cooperative scheduling would otherwise stall the future
    // until that task yielded.
    let mut future = coop::unconstrained(future);
    loop {
        if let Poll::Ready(output) = Pin::new(&mut future).poll(&mut Context::from_waker(&waker)) {
            return Some(output);
        }
        match deadline.map(|deadline| deadline.saturating_duration_since(Instant::now())) {
            None => thread::park(),
            Some(Duration::ZERO) => return None,
            Some(left) => thread::park_timeout(left),
        }
    }
}

struct Unpark(Thread);

impl Unpark {
    fn this_thread() -> Waker {
        Arc::new(Self(thread::current())).into()
    }
}

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}
