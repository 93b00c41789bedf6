//! What all connections share.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::available_parallelism;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use vfs_core::{ErrorCode, Vault};

use super::ServerOptions;
use super::refusal::{Refusal, Result};
use super::tokens::Tokens;

/// Writers that wait together share a flush, so more may run than there are cores.
const WRITERS: usize = 32;

/// A kind of work. Each has its own turns, so that one kind cannot starve another.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Work {
    /// A read of a few rows.
    Lookup,
    /// A read that may take long, such as a search.
    Scan,
    Write,
    /// A body that is streamed, at the client's pace.
    Transfer,
    /// A stream of commits.
    Follow,
}

pub(super) struct Service {
    pub vault: Vault,
    pub options: ServerOptions,
    pub tokens: Tokens,
    turns: [Arc<Semaphore>; 5],
    stopping: watch::Sender<bool>,
    is_cut_off: AtomicBool,
}

impl Service {
    pub(super) fn new(vault: &Vault, options: &ServerOptions) -> vfs_core::Result<Self> {
        options.check()?;
        let (cores, streams) =
            (available_parallelism().map_or(1, usize::from), options.max_connections.div_ceil(4));
        Ok(Self {
            vault: vault.clone(),
            options: options.clone(),
            tokens: Tokens::new(options.token.clone())?,
            turns: [4 * cores, 2 * cores, WRITERS, streams, streams]
                .map(|count| Arc::new(Semaphore::new(count))),
            stopping: watch::Sender::new(false),
            is_cut_off: AtomicBool::new(false),
        })
    }

    /// Waits for a turn. A stream may last for hours, so one more than the limit is refused at once.
    pub(super) async fn turn(&self, work: Work) -> Result<OwnedSemaphorePermit> {
        let turns = self.turns[work as usize].clone();
        let turn = match work {
            Work::Transfer | Work::Follow => turns.try_acquire_owned().ok(),
            _ => turns.acquire_owned().await.ok(),
        };
        turn.ok_or_else(|| {
            Refusal::new(ErrorCode::Busy, "the server has as many streams open as it allows")
        })
    }

    pub(super) async fn finish_transfers(&self) {
        let all = self.options.max_connections.div_ceil(4) as u32;
        drop(self.turns[Work::Transfer as usize].acquire_many(all).await);
    }

    pub(super) fn stop(&self) {
        self.stopping.send_replace(true);
    }

    pub(super) fn is_stopping(&self) -> bool {
        *self.stopping.borrow()
    }

    pub(super) async fn stopped(&self) {
        // The sender lives in `self`, so this cannot fail.
        let _ = self.stopping.subscribe().wait_for(|is_stopping| *is_stopping).await;
    }

    /// Notes that the connections are about to be dropped, so that no upload takes that for its end.
    pub(super) fn cut_off(&self) {
        self.is_cut_off.store(true, Ordering::SeqCst);
    }

    pub(super) fn is_cut_off(&self) -> bool {
        self.is_cut_off.load(Ordering::SeqCst)
    }
}
