//! Accepting connections, and ending them.
//!
//! The library blocks, so each connection has a thread and a runtime of its own, on which its routes
//! run directly. Handing each request to a pool of threads instead took a third of a small read's time.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use vfs_core::ErrorCode;
use vfs_core::json::Object;

use super::dispatch;
use super::service::{Phase, Service};
use super::socket::Socket;

/// How long requests may go on once the server is told to stop.
const GRACE: Duration = Duration::from_secs(10);
/// The most bytes in a request's line and headers. A path of 16 KiB can take three times that in a URL.
const MAX_HEAD: usize = 128 << 10;
/// Beyond this many at once, surplus connections are closed without an answer.
const MAX_TURNED_AWAY: usize = 256;

pub(super) fn new_runtime() -> io::Result<Runtime> {
    tokio::runtime::Builder::new_current_thread().thread_name("vfs-stream").enable_all().build()
}

pub(super) async fn serve(listener: TcpListener, service: Arc<Service>) {
    let limit = service.options.max_connections;
    let (seats, mut turned_away) = (Arc::new(Semaphore::new(limit)), JoinSet::new());
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            () = service.reached(Phase::Stopping) => break,
        };
        while turned_away.try_join_next().is_some() {}
        let started = accepted.and_then(|(stream, _)| match seats.clone().try_acquire_owned() {
            Ok(seat) => start_thread(stream.into_std()?, service.clone(), seat),
            Err(_) if turned_away.len() < MAX_TURNED_AWAY => {
                turned_away.spawn(turn_away(stream, limit));
                Ok(())
            }
            Err(_) => Ok(()),
        });
        // Most likely out of file descriptors or threads, which lasts until some client leaves.
        if started.is_err() {
            sleep(Duration::from_millis(20)).await;
        }
    }
    drop(listener);
    if timeout(GRACE, seats.acquire_many(limit as u32)).await.is_err() {
        service.enter(Phase::CutOff);
        drop(seats.acquire_many(limit as u32).await);
    }
}

fn start_thread(
    stream: std::net::TcpStream,
    service: Arc<Service>,
    seat: OwnedSemaphorePermit,
) -> io::Result<()> {
    let runtime = new_runtime()?;
    let run = move || {
        // A failure of one connection concerns only its client.
        let _ = runtime.block_on(converse(stream, service));
        // This waits for the thread of a stream, which ends now that its connection has.
        drop(runtime);
        drop(seat);
    };
    thread::Builder::new().name("vfs-http".into()).spawn(run).map(drop)
}

async fn converse(stream: std::net::TcpStream, service: Arc<Service>) -> io::Result<()> {
    let idle = service.options.idle_timeout;
    let socket = TokioIo::new(Socket::new(TcpStream::from_std(stream)?, idle));
    let answer = service_fn(|request| {
        let service = service.clone();
        async move { Ok::<_, Infallible>(dispatch::answer(service, request).await) }
    });
    let mut protocol = http1::Builder::new();
    protocol
        .timer(TokioTimer::new())
        .header_read_timeout(idle)
        .max_buf_size(MAX_HEAD)
        .half_close(true);
    let mut connection = pin!(protocol.serve_connection(socket, answer));
    tokio::select! {
        ended = connection.as_mut() => return ended.map_err(io::Error::other),
        () = service.reached(Phase::Stopping) => connection.as_mut().graceful_shutdown(),
    }
    tokio::select! {
        ended = connection => ended.map_err(io::Error::other),
        () = service.reached(Phase::CutOff) => Ok(()),
    }
}

async fn turn_away(stream: TcpStream, max_connections: usize) {
    let problem = format!("the server has its limit of {max_connections} connections");
    let body = Object::new().failure(ErrorCode::Busy, &problem).to_string();
    let response = format!(
        "HTTP/1.1 503 Service Unavailable\r\ncontent-type: application/json\r\nretry-after: 1\r\n\
         connection: close\r\ncontent-length: {}\r\n\r\n{body}",
        body.len()
    );
    let mut socket = Socket::new(stream, Duration::from_secs(1));
    if socket.write_all(response.as_bytes()).await.is_ok() {
        let _ = socket.shutdown().await;
    }
}
