//! A pool of connections to the daemon. Each carries one transaction or pin at a time, which ends
//! if the connection closes.

use std::io::{self, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use vfs_backends::{CommitError, Error, OpenOptions, Result};

use super::attach::Attach;
use super::control::{self, MIN_TIMEOUT, is_timeout};
use super::wire::{self, Answer, Call};
use crate::base::host::Stamp;
use crate::base::parallel::lock;
use crate::open::{ConnectOptions, GiveUp, Home, OnWait};

const MAX_IDLE_STREAMS: usize = 8;
/// After this long without an answer, the client pings the daemon on another connection to ask what
/// it is waiting for.
const PING_AFTER: Duration = Duration::from_millis(500);
/// The most read or write timeouts between one ping and the next.
const MAX_TIMEOUTS_BETWEEN_PINGS: u32 = 10;

type Stream = BufReader<UnixStream>;

/// One daemon, and the pool of idle connections to it.
pub(super) struct Endpoint {
    home: Home,
    attach: Attach,
    pub timeout: Duration,
    pub newest_format: u32,
    /// Whether the daemon has the calls for group commit.
    pub has_groups: bool,
    on_wait: Option<OnWait>,
    give_up: Option<GiveUp>,
    /// A connection that carries no calls. It becomes readable only when the daemon closes it,
    /// which shows that the daemon has gone.
    watch: UnixStream,
    has_failed: AtomicBool,
    idle: Mutex<Vec<Stream>>,
}

impl Endpoint {
    /// Returns `None` if the daemon is shutting down, or if the socket is a link to another vault's
    /// daemon.
    pub(super) fn new(
        stream: UnixStream,
        home: &Home,
        store: u64,
        timeout: Duration,
        connect: &ConnectOptions,
    ) -> crate::Result<Option<Arc<Self>>> {
        let dir = home.dir.metadata().map_err(crate::Error::host(&home.dir))?;
        let mut attach = Attach::new(Stamp::of(&dir).identity(), store);
        let (watch, reply) = match attach.send(stream, home, timeout) {
            Ok((watch, reply)) if reply["ok"] == true => (watch, reply),
            Ok((_, reply)) if reply["error"]["code"] == "other_vault" => return Ok(None),
            Ok((_, reply)) => return Err(crate::Error::Daemon(refusal(&reply))),
            Err(cause) if is_timeout(&cause) => return Err(unresponsive().into()),
            Err(cause) => {
                return cause.downcast::<Error>().map_or(Ok(None), |busy| Err(busy.into()));
            }
        };
        watch.set_nonblocking(true)?;
        // The first release's daemon does not report its format.
        let newest_format = reply["format"].as_u64().map_or(1, |format| format as u32);
        let (home, on_wait) = (home.clone(), connect.on_wait.clone());
        let (has_failed, idle) = Default::default();
        Ok(Some(Arc::new(Self {
            home,
            attach,
            timeout,
            newest_format,
            has_groups: reply["groups"] == true,
            on_wait,
            give_up: connect.give_up_waiting.clone(),
            watch,
            has_failed,
            idle,
        })))
    }

    /// The timeout and the callbacks of a wait for the writer lock.
    pub(super) fn wait_options(&self) -> OpenOptions {
        let options = OpenOptions::new().lock_timeout(self.timeout);
        let options = self.give_up.iter().cloned().fold(options, OpenOptions::give_up_waiting_if);
        self.on_wait.iter().cloned().fold(options, OpenOptions::on_wait)
    }

    pub(super) fn is_lost(&self) -> bool {
        self.has_failed.load(Relaxed)
            || !(&self.watch).read(&mut [0]).is_err_and(|cause| is_timeout(&cause))
    }

    pub(super) fn channel(self: &Arc<Self>) -> Result<Channel> {
        let idle = lock(&self.idle).pop();
        let stream = idle.map_or_else(|| self.connect(), Ok)?;
        Ok(Channel { stream: Some(stream), endpoint: self.clone() })
    }

    fn connect(&self) -> Result<Stream> {
        let attach = |stream| self.attach.clone().send(stream, &self.home, self.timeout);
        let (stream, reply) = self.dial().and_then(attach).map_err(|cause| self.failure(cause))?;
        if reply["ok"] != true {
            return Err(Error::Other(refusal(&reply).into()));
        }
        let io_timeout = Some(self.timeout.clamp(PING_AFTER / 10, PING_AFTER));
        stream.set_read_timeout(io_timeout).and_then(|()| stream.set_write_timeout(io_timeout))?;
        Ok(BufReader::new(stream))
    }

    fn dial(&self) -> io::Result<UnixStream> {
        Ok(control::dial(&self.home)?.ok_or(io::ErrorKind::NotConnected)?)
    }

    /// Pings the daemon to ask who holds the writer lock. Fails if the ping times out.
    pub(super) fn holder(&self) -> io::Result<Option<String>> {
        let timeout = Some(self.timeout.max(MIN_TIMEOUT));
        match self
            .dial()
            .and_then(|stream| control::exchange(&stream, json!({"op": "ping"}), timeout))
        {
            Ok(reply) => Ok(reply["writer"].as_str().map(str::to_owned)),
            Err(cause) if is_timeout(&cause) => Err(cause),
            // A daemon that is stopping refuses new connections, but still finishes with the
            // existing ones.
            Err(_) => Ok(None),
        }
    }

    fn failure(&self, cause: io::Error) -> Error {
        match cause.downcast::<Error>() {
            Ok(error) => error,
            Err(cause) if is_timeout(&cause) => unresponsive(),
            Err(_) => {
                self.has_failed.store(true, Relaxed);
                disconnected()
            }
        }
    }
}

/// A connection that is checked out of the pool.
pub(super) struct Channel {
    /// `None` once an exchange has failed, or the connection has gone back to the pool.
    stream: Option<Stream>,
    endpoint: Arc<Endpoint>,
}

impl Channel {
    /// Sends a call that has no answer.
    pub(super) fn send(&mut self, call: &Call) -> Result<()> {
        self.talk(None, |retrying| wire::send(retrying, call))
    }

    pub(super) fn call(&mut self, call: &Call) -> Result<Answer> {
        self.send(call)?;
        accepted(self.talk(None, |retrying| wire::receive(retrying))?)
    }

    /// Makes a call that waits for a lock. The lock timeout counts from `since`.
    pub(super) fn call_waiting(&mut self, call: &Call, since: Instant) -> Result<Answer> {
        self.send(call)?;
        accepted(self.talk(Some(since), |retrying| wire::receive(retrying))?)
    }

    /// Makes a call that changes something. If it was sent and no answer comes, the outcome is
    /// unknown.
    pub(super) fn apply(&mut self, call: &Call) -> Result<(), CommitError> {
        self.send(call).map_err(CommitError::NotApplied)?;
        match self.talk(None, |retrying| wire::receive(retrying)).map_err(CommitError::Unknown)? {
            Answer::Failed(failure) => Err(CommitError::NotApplied(failure.into())),
            Answer::Unknown(failure) => Err(CommitError::Unknown(failure.into())),
            _ => Ok(()),
        }
    }

    fn talk<T>(
        &mut self,
        waiting_since: Option<Instant>,
        talk: impl FnOnce(&mut RetryingStream<'_>) -> io::Result<T>,
    ) -> Result<T> {
        let mut stream = self.stream.take().ok_or_else(disconnected)?;
        let endpoint = &self.endpoint;
        // A wait that began in the line of a group commit may have been announced there.
        let announced = waiting_since.is_some_and(|since| since.elapsed() >= PING_AFTER);
        let mut retrying =
            RetryingStream { stream: &mut stream, endpoint, waiting_since, announced };
        let said = talk(&mut retrying).map_err(|cause| endpoint.failure(cause))?;
        self.stream = Some(stream);
        Ok(said)
    }
}

/// Returns the connection to the pool. The channel's holder must have ended its transaction or pin
/// first.
impl Drop for Channel {
    fn drop(&mut self) {
        let mut idle = lock(&self.endpoint.idle);
        if idle.len() < MAX_IDLE_STREAMS {
            idle.extend(self.stream.take());
        }
    }
}

/// A stream that retries after a timeout for as long as the daemon answers pings.
struct RetryingStream<'a> {
    stream: &'a mut Stream,
    endpoint: &'a Endpoint,
    waiting_since: Option<Instant>,
    announced: bool,
}

impl RetryingStream<'_> {
    fn retry(&mut self, mut io: impl FnMut(&mut Stream) -> io::Result<usize>) -> io::Result<usize> {
        let (mut timeouts, mut next_ping) = (0, 1);
        loop {
            match io(self.stream) {
                Err(cause) if is_timeout(&cause) => timeouts += 1,
                done => return done,
            }
            if self.waiting_since.is_some() && self.endpoint.give_up.iter().any(|it| it()) {
                return Err(io::Error::other(Error::Busy { holder: None }));
            }
            // Ping less and less often, or a long queue of waiters would keep the daemon busy with
            // pings.
            let is_late =
                self.waiting_since.is_some_and(|at| at.elapsed() >= self.endpoint.timeout);
            if timeouts < next_ping && !is_late {
                continue;
            }
            next_ping = timeouts + (2 * timeouts).min(MAX_TIMEOUTS_BETWEEN_PINGS);
            let Ok(holder) = self.endpoint.holder() else {
                // The ping timed out, but the real answer may have arrived meanwhile.
                return io(self.stream);
            };
            let (Some(holder), Some(since)) = (holder, self.waiting_since) else { continue };
            if since.elapsed() >= self.endpoint.timeout {
                return Err(io::Error::other(Error::Busy { holder: Some(holder) }));
            }
            if !std::mem::replace(&mut self.announced, true) {
                self.endpoint.on_wait.iter().for_each(|on_wait| on_wait(&holder));
            }
        }
    }
}

impl Read for RetryingStream<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.retry(|stream| stream.read(buffer))
    }
}

impl Write for RetryingStream<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.retry(|stream| stream.get_mut().write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn accepted(answer: Answer) -> Result<Answer> {
    match answer {
        Answer::Failed(failure) | Answer::Unknown(failure) => Err(failure.into()),
        answer => Ok(answer),
    }
}

fn refusal(reply: &Value) -> String {
    let reason = reply["error"]["message"].as_str().unwrap_or("no reason was given");
    format!("the vault's daemon refused this program: {reason}")
}

fn unresponsive() -> Error {
    Error::Busy { holder: Some("its daemon, which does not answer".into()) }
}

fn disconnected() -> Error {
    let message = "the vault's daemon has stopped, or ended a transaction that kept others waiting";
    Error::Other(message.into())
}
