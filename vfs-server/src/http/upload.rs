//! A request's body. A small one is read before its route runs, and a large one as the route asks.

use std::future::poll_fn;
use std::io::{self, Read};
use std::pin::Pin;
use std::sync::Arc;

use bytes::{Buf, Bytes};
use hyper::body::{Body, Incoming};
use tokio::runtime::Handle;
use tokio::time::timeout;
use vfs_core::ErrorCode;

use super::refusal::{Refusal, Result};
use super::reply::PIECE;
use super::service::Service;

pub(super) struct Upload {
    service: Arc<Service>,
    /// What has arrived and is not yet read.
    arrived: Bytes,
    /// `None` once all has arrived.
    rest: Option<Incoming>,
    received: u64,
    limit: u64,
    /// Why reading failed. An I/O error would reach the route as a failure of the vault.
    failure: Option<Refusal>,
}

impl Upload {
    pub(super) async fn start(service: Arc<Service>, body: Incoming, limit: u64) -> Result<Self> {
        let declared = body.size_hint().exact();
        let rest = Some(body).filter(|_| declared != Some(0));
        let mut upload =
            Self { service, arrived: Bytes::new(), rest, received: 0, limit, failure: None };
        upload.check_size(declared.unwrap_or(0))?;
        if let Some(len) = declared.filter(|len| (1..=PIECE as u64).contains(len)) {
            let mut whole = Vec::with_capacity(len as usize);
            while let Some(piece) = upload.next_piece().await? {
                whole.extend_from_slice(&piece);
            }
            upload.arrived = whole.into();
        }
        Ok(upload)
    }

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

    async fn next_piece(&mut self) -> Result<Option<Bytes>> {
        let idle = self.service.options.idle_timeout;
        while let Some(body) = &mut self.rest {
            let frame = timeout(idle, poll_fn(|cx| Pin::new(&mut *body).poll_frame(cx))).await;
            let silence = |_| {
                Refusal::new(
                    ErrorCode::TimedOut,
                    format!("no more of the body came for {idle:?}, so nothing was changed"),
                )
            };
            match frame.map_err(silence)? {
                Some(Ok(frame)) => {
                    if let Some(piece) = frame.into_data().ok().filter(|piece| !piece.is_empty()) {
                        self.received += piece.len() as u64;
                        return self.check_size(self.received).map(|()| Some(piece));
                    }
                }
                None if !self.service.is_cut_off() => self.rest = None,
                _ => {
                    return Err(Refusal::invalid("the body was cut short, so nothing was changed"));
                }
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

impl Read for Upload {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.arrived.is_empty() && self.rest.is_some() {
            match Handle::current().block_on(self.next_piece()) {
                Ok(piece) => self.arrived = piece.unwrap_or_default(),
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
