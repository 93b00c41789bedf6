//! What all connections share.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::thread::available_parallelism;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio::time::timeout;
use vfs_core::{ErrorCode, Vault};

use super::ServerOptions;
use super::refusal::{Refusal, Result};
use super::tokens::Tokens;

/// Writers that wait together share a flush, so more may run than there are cores.
const WRITERS: usize = 32;
const LONGEST_WAIT: Duration = Duration::from_secs(30);

/// A kind of work. Each has its own turns, so that one kind cannot starve another.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Work {
    /// A read of a few rows.
    Lookup,
    /// A read that may take long, such as a diff.
    Scan,
    /// A search, which may have to index first.
    Search,
    Write,
    /// A body that is streamed, at the client's pace.
    Transfer,
    /// A stream of commits.
    Follow,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Phase {
    Serving,
    /// No new request is taken.
    Stopping,
    /// The requests that are left are given up.
    CutOff,
}

pub(super) struct Service {
    pub vault: Vault,
    pub options: ServerOptions,
    pub tokens: Tokens,
    turns: [Arc<Semaphore>; 6],
    phase: watch::Sender<Phase>,
}

impl Service {
    pub(super) fn new(vault: &Vault, options: &ServerOptions) -> vfs_core::Result<Self> {
        options.check()?;
        let (cores, streams) =
            (available_parallelism().map_or(1, usize::from), options.max_connections.div_ceil(4));
        let (phase, watched) = watch::channel(Phase::Serving);
        // A search may have minutes of indexing to do first.
        let is_wanted = move |_: &_| match *watched.borrow() {
            Phase::CutOff => ControlFlow::Break(()),
            _ => ControlFlow::Continue(()),
        };
        Ok(Self {
            vault: vault.with_progress(is_wanted),
            options: options.clone(),
            tokens: Tokens::new(options.token.clone())?,
            turns: [4 * cores, 2 * cores, 2 * cores, WRITERS, streams, streams]
                .map(|count| Arc::new(Semaphore::new(count))),
            phase,
        })
    }

    /// Waits for a turn. A stream may last for hours, so one more than the limit is refused at once.
    pub(super) async fn turn(&self, work: Work) -> Result<OwnedSemaphorePermit> {
        let turns = self.turns[work as usize].clone();
        let busy = |problem| Refusal::new(ErrorCode::Busy, problem);
        match (turns.clone().try_acquire_owned(), work) {
            (Ok(turn), _) => Ok(turn),
            (_, Work::Transfer | Work::Follow) => {
                Err(busy("the server has as many streams open as it allows"))
            }
            _ => {
                let turn = timeout(LONGEST_WAIT, turns.acquire_owned()).await;
                turn.ok().and_then(|turn| turn.ok()).ok_or_else(|| {
                    busy("the server is still busy with earlier requests of this kind")
                })
            }
        }
    }

    pub(super) fn enter(&self, phase: Phase) {
        self.phase.send_replace(phase);
    }

    pub(super) fn has_reached(&self, phase: Phase) -> bool {
        *self.phase.borrow() >= phase
    }

    pub(super) async fn reached(&self, phase: Phase) {
        // The sender lives in `self`, so this cannot fail.
        let _ = self.phase.subscribe().wait_for(|now| *now >= phase).await;
    }
}
