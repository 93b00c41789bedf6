//! A request's body. A small one is read before its route runs. A large one is passed, as the route
//! asks for it, to the thread on which that runs.

use std::future::poll_fn;
use std::io::{self, Read};
use std::pin::Pin;
use std::time::Duration;

use bytes::{Buf, Bytes};
use hyper::body::{Body, Incoming};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;
use vfs_core::ErrorCode;

use super::refusal::{Refusal, Result};
use super::reply::PIECE;

/// Where to send the next piece. `None` is the end of the body.
type Demand = oneshot::Sender<Result<Option<Bytes>>>;

/// The connection's side.
pub(super) struct Feeder {
    body: Incoming,
    received: u64,
    limit: u64,
    idle_timeout: Duration,
}

impl Feeder {
    pub(super) fn new(body: Incoming, limit: u64, idle_timeout: Duration) -> Result<Self> {
        let feeder = Self { body, received: 0, limit, idle_timeout };
        feeder.check_size(feeder.body.size_hint().lower()).map(|()| feeder)
    }

    pub(super) fn is_small(&self) -> bool {
        self.body.size_hint().exact().is_some_and(|len| len <= PIECE as u64)
    }

    pub(super) async fn read_whole(mut self) -> Result<Upload> {
        let mut whole = Vec::new();
        while !self.body.is_end_stream()
            && let Some(piece) = self.next_piece().await?
        {
            whole.extend_from_slice(&piece);
        }
        Ok(Upload { arrived: whole.into(), rest: None, failure: None })
    }

    /// The future feeds the upload, until that is dropped.
    pub(super) fn stream(mut self) -> (Upload, impl Future<Output = ()>) {
        let (rest, mut demands) = mpsc::unbounded_channel::<Demand>();
        let feed = async move {
            while let Some(demand) = demands.recv().await {
                let _ = demand.send(self.next_piece().await);
            }
        };
        (Upload { arrived: Bytes::new(), rest: Some(rest), failure: None }, feed)
    }

    async fn next_piece(&mut self) -> Result<Option<Bytes>> {
        let idle = self.idle_timeout;
        let silence = |_| {
            Refusal::new(
                ErrorCode::TimedOut,
                format!("no more of the body came for {idle:?}, so nothing was changed"),
            )
        };
        while let Some(frame) = timeout(idle, poll_fn(|cx| Pin::new(&mut self.body).poll_frame(cx)))
            .await
            .map_err(silence)?
        {
            if let Some(piece) =
                frame.map_err(|_| cut_short())?.into_data().ok().filter(|piece| !piece.is_empty())
            {
                self.received += piece.len() as u64;
                return self.check_size(self.received).map(|()| Some(piece));
            }
        }
        Ok(None)
    }

    fn check_size(&self, size: u64) -> Result<()> {
        if size <= self.limit {
            return Ok(());
        }
        Err(Refusal::new(
            ErrorCode::TooLarge,
            format!("this request's body may have at most {} bytes", self.limit),
        ))
    }
}

fn cut_short() -> Refusal {
    Refusal::invalid("the body was cut short, so nothing was changed")
}

/// The route's side.
pub(super) struct Upload {
    /// What has arrived and is not yet read.
    arrived: Bytes,
    /// `None` once all has arrived.
    rest: Option<mpsc::UnboundedSender<Demand>>,
    /// Why reading failed. An I/O error would reach the route as a failure of the vault.
    failure: Option<Refusal>,
}

impl Upload {
    /// The body, if it was small enough to be read first.
    pub(super) fn whole(&self) -> Option<Bytes> {
        self.rest.is_none().then(|| self.arrived.clone())
    }

    /// Runs `read`, and reports a fault of the client's as that.
    pub(super) fn read_with<T>(
        &mut self,
        read: impl FnOnce(&mut Self) -> vfs_core::Result<T>,
    ) -> Result<T> {
        let result = read(self);
        self.failure.take().map_or(result.map_err(Refusal::from), Err)
    }
}

impl Read for Upload {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if let Some(rest) = self.rest.as_ref().filter(|_| self.arrived.is_empty()) {
            let (demand, piece) = oneshot::channel();
            // If the connection has gone, the demand is dropped unanswered.
            let _ = rest.send(demand);
            match piece.blocking_recv().unwrap_or_else(|_| Err(cut_short())) {
                Ok(Some(piece)) => self.arrived = piece,
                Ok(None) => self.rest = None,
                Err(failure) => {
                    self.failure = Some(failure);
                    return Err(io::ErrorKind::ConnectionAborted.into());
                }
            }
        }
        let len = buffer.len().min(self.arrived.len());
        self.arrived.copy_to_slice(&mut buffer[..len]);
        Ok(len)
    }
}
