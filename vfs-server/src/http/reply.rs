//! What a route answers, and how that becomes a response.

use std::io::{self, BufWriter, ErrorKind, Write};
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use hyper::body::{Frame, SizeHint};
use hyper::header::{self, HeaderMap, HeaderName, HeaderValue};
use hyper::{Response, StatusCode};
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use vfs_core::json::Object;

use super::service::Work;

/// A body up to this size is held whole. A larger one goes in pieces of this size.
pub(super) const PIECE: usize = 256 << 10;

/// What a stored file may do if a browser opens it: nothing, and not as the page's origin.
const SANDBOX: &str = "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:; media-src 'self'; frame-ancestors 'self'";

type Producer = Box<dyn FnOnce(&mut dyn Write) -> io::Result<()> + Send>;

pub(super) struct Reply {
    status: StatusCode,
    headers: HeaderMap,
    bytes: Bytes,
    stream: Option<(Work, Producer)>,
}

impl Reply {
    pub(super) fn bytes(media_type: &str, bytes: impl Into<Bytes>) -> Self {
        Self { bytes: bytes.into(), ..Self::empty(StatusCode::OK) }
            .header(header::CONTENT_TYPE, media_type)
    }

    pub(super) fn empty(status: StatusCode) -> Self {
        Self { status, headers: HeaderMap::with_capacity(12), bytes: Bytes::new(), stream: None }
    }

    pub(super) fn json(object: Object) -> Self {
        Self::bytes("application/json", format!("{object}\n"))
    }

    /// `produce` runs on a thread of its own. If it fails, the connection is cut, so that the client
    /// cannot take what it got for the whole.
    pub(super) fn stream(
        media_type: &str,
        work: Work,
        produce: impl FnOnce(&mut dyn Write) -> io::Result<()> + Send + 'static,
    ) -> Self {
        Self { stream: Some((work, Box::new(produce))), ..Self::bytes(media_type, "") }
    }

    pub(super) fn status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    /// `value` must be visible ASCII.
    pub(super) fn header(mut self, name: HeaderName, value: impl AsRef<str>) -> Self {
        self.headers.extend(HeaderValue::from_str(value.as_ref()).map(|value| (name, value)));
        self
    }

    /// The kind of turn that its stream needs, if it has one.
    pub(super) fn work(&self) -> Option<Work> {
        self.stream.as_ref().map(|(work, _)| *work)
    }

    /// A stream is started only if it is given a `turn`, which it holds to its end.
    pub(super) fn into_response(mut self, turn: Option<OwnedSemaphorePermit>) -> Response<Body> {
        for (name, value) in [
            (header::CONTENT_SECURITY_POLICY, SANDBOX),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::CACHE_CONTROL, "no-store"),
            (header::REFERRER_POLICY, "no-referrer"),
        ] {
            self.headers.entry(name).or_insert(HeaderValue::from_static(value));
        }
        let body = match self.stream {
            None => Body::Whole(Some(self.bytes).filter(|bytes| !bytes.is_empty())),
            Some((_, produce)) => {
                let (sender, pieces) = mpsc::channel(2);
                if let Some(turn) = turn {
                    tokio::task::spawn_blocking(move || (pump(produce, Sink(sender)), turn));
                }
                Body::Pieces(pieces)
            }
        };
        let mut response = Response::new(body);
        (*response.status_mut(), *response.headers_mut()) = (self.status, self.headers);
        response
    }
}

fn pump(produce: Producer, sink: Sink) {
    let mut out = BufWriter::with_capacity(PIECE, sink);
    match produce(&mut out).and_then(|()| out.flush()) {
        Ok(()) => drop(out.get_ref().0.blocking_send(None)),
        Err(error) if error.kind() == ErrorKind::BrokenPipe => {}
        Err(error) => {
            let code = vfs_core::Error::from(error).code();
            tracing::warn!(target: "vfs::http", %code, "a response was cut short");
            drop(out.into_parts());
        }
    }
}

/// Sends a stream's pieces. `None` marks its end, so a thread that fails or panics sends no end.
struct Sink(mpsc::Sender<Option<Bytes>>);

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let piece = &bytes[..bytes.len().min(PIECE)];
        self.0.blocking_send(Some(Bytes::copy_from_slice(piece))).or(Err(ErrorKind::BrokenPipe))?;
        Ok(piece.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.0.is_closed() { Err(ErrorKind::BrokenPipe.into()) } else { Ok(()) }
    }
}

pub(super) enum Body {
    Whole(Option<Bytes>),
    Pieces(mpsc::Receiver<Option<Bytes>>),
}

impl hyper::body::Body for Body {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        match self.get_mut() {
            Self::Whole(bytes) => Poll::Ready(bytes.take().map(|bytes| Ok(Frame::data(bytes)))),
            Self::Pieces(pieces) => pieces.poll_recv(cx).map(|piece| {
                piece
                    .ok_or(ErrorKind::UnexpectedEof.into())
                    .map(|it| it.map(Frame::data))
                    .transpose()
            }),
        }
    }

    fn is_end_stream(&self) -> bool {
        matches!(self, Self::Whole(None))
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Whole(bytes) => SizeHint::with_exact(bytes.as_ref().map_or(0, Bytes::len) as u64),
            Self::Pieces(_) => SizeHint::new(),
        }
    }
}
