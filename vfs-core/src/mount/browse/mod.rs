//! Read-only folders that show files by tag, by query and by time.
//!
//! They lie under one name in the mount's root, which can be looked up but is never listed. A search can take
//! long, so they are served by a thread of their own, which shares only the vault with the [tree](super::tree).

mod folders;
mod inodes;

use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::sync::{Arc, Mutex};
use std::thread;

pub(super) use inodes::Browser;

use super::shared::Shared;
use super::tree::VIEW_LIFE;
use crate::base::parallel::lock;

pub(super) const NAME: &str = ".vfs-browse";

type Job = Box<dyn FnOnce(&mut Browser) + Send>;

/// The way to the thread, which starts on first use and ends when this is dropped.
pub(super) struct Browsing {
    shared: Arc<Shared>,
    jobs: Mutex<Option<Sender<Job>>>,
}

impl Browsing {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self { shared, jobs: Mutex::default() }
    }

    /// If there is no thread, `job` is dropped, and its reply answers with `EIO`.
    pub(super) fn ask(&self, job: impl FnOnce(&mut Browser) + Send + 'static) {
        let mut jobs = lock(&self.jobs);
        if jobs.is_none() {
            *jobs = self.start();
        }
        let _ = jobs.as_ref().map(|jobs| jobs.send(Box::new(job)));
    }

    fn start(&self) -> Option<Sender<Job>> {
        let ((sender, jobs), shared) = (channel::<Job>(), self.shared.clone());
        let serve = move || {
            let mut browser = Browser::new(shared);
            loop {
                let job = match browser.drop_old_view() {
                    true => jobs.recv().map_err(RecvTimeoutError::from),
                    false => jobs.recv_timeout(VIEW_LIFE),
                };
                match job {
                    Ok(job) => job(&mut browser),
                    Err(RecvTimeoutError::Timeout) => {}
                    Err(RecvTimeoutError::Disconnected) => return,
                }
            }
        };
        thread::Builder::new().name("vfs-browse".into()).spawn(serve).ok().map(|_| sender)
    }
}
