//! Accepting connections, and ending them.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use vfs_core::ErrorCode;
use vfs_core::json::Object;

use super::dispatch;
use super::service::Service;
use super::socket::Socket;

/// How long requests may go on once the server is told to stop.
const GRACE: Duration = Duration::from_secs(10);
/// The most bytes in a request's line and headers. A path of 16 KiB can take three times that in a URL.
const MAX_HEAD: usize = 128 << 10;
/// Beyond this many at once, surplus connections are closed without an answer.
const MAX_TURNED_AWAY: usize = 256;

pub(super) async fn serve(listener: TcpListener, service: Arc<Service>) {
    let (mut served, mut turned_away) = (JoinSet::new(), JoinSet::new());
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            () = service.stopped() => break,
        };
        while served.try_join_next().or_else(|| turned_away.try_join_next()).is_some() {}
        match accepted {
            Ok((stream, _)) if served.len() < service.options.max_connections => {
                served.spawn(converse(stream, service.clone()));
            }
            Ok((stream, _)) if turned_away.len() < MAX_TURNED_AWAY => {
                turned_away.spawn(turn_away(stream, service.options.max_connections));
            }
            Ok(_) => {}
            // Most likely out of file descriptors, which lasts until some client leaves.
            Err(_) => sleep(Duration::from_millis(20)).await,
        }
    }
    drop(listener);
    let _ = timeout(GRACE, async { while served.join_next().await.is_some() {} }).await;
    service.cut_off();
    served.shutdown().await;
    // An upload's thread uses the runtime's timer, so the runtime must outlive it.
    service.finish_transfers().await;
}

async fn converse(stream: TcpStream, service: Arc<Service>) {
    let idle = service.options.idle_timeout;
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
    let mut connection =
        pin!(protocol.serve_connection(TokioIo::new(Socket::new(stream, idle)), answer));
    // A failure of one connection concerns only its client.
    tokio::select! {
        _ = connection.as_mut() => return,
        () = service.stopped() => connection.as_mut().graceful_shutdown(),
    }
    let _ = connection.await;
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
