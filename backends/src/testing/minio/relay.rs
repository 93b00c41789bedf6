//! An HTTP relay on loopback that does to each request what a test tells it.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread;

use crate::turns::lock;

/// What the relay does with one request.
#[derive(Debug, Clone)]
pub enum Action {
    /// Forwards it, and returns the reply.
    Forward,
    /// Hangs up without forwarding it.
    HangUp,
    /// Neither forwards nor answers it, until the client hangs up.
    Stall,
    /// Forwards it, and hangs up in place of the reply.
    LoseReply,
    /// Forwards it, and hangs up before the last byte of the reply.
    CutReply,
    /// Forwards it with the last byte of its body changed.
    DamageBody,
    /// Sends this in place of the server's reply, and hangs up.
    Answer(String),
}

impl Action {
    /// An answer with a status, header lines that each end in CRLF, and a body.
    pub fn reply(status: u16, headers: &str, body: &str) -> Self {
        let framing = format!("Connection: close\r\nContent-Length: {}", body.len());
        Self::Answer(format!("HTTP/1.1 {status} Injected\r\n{headers}{framing}\r\n\r\n{body}"))
    }

    /// An answer with S3's error document.
    pub fn error(status: u16, code: &str) -> Self {
        Self::reply(status, "", &format!("<Error><Code>{code}</Code></Error>"))
    }
}

/// Relays plain HTTP to a port on 127.0.0.1. It also acts as a proxy, but only to that same port.
pub struct Relay {
    port: u16,
    shared: Arc<Shared>,
}

type Rule = dyn Fn(usize, &str) -> Action + Send + Sync;

struct Shared {
    upstream: u16,
    rule: Box<Rule>,
    requests: Mutex<Vec<String>>,
    connections: AtomicUsize,
    is_closed: AtomicBool,
}

impl Relay {
    /// Starts a relay. `rule` gets each request's number, from 0, and its head. It runs on the
    /// connection's own thread, so it may sleep to add latency.
    pub fn to(upstream: u16, rule: impl Fn(usize, &str) -> Action + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind(("127.0.0.1", 0)).unwrap();
        let shared = Arc::new(Shared {
            upstream,
            rule: Box::new(rule),
            requests: Mutex::default(),
            connections: AtomicUsize::new(0),
            is_closed: AtomicBool::new(false),
        });
        let relay = Self { port: listener.local_addr().unwrap().port(), shared: shared.clone() };
        thread::spawn(move || {
            for client in
                listener.incoming().flatten().take_while(|_| !shared.is_closed.load(SeqCst))
            {
                shared.connections.fetch_add(1, SeqCst);
                let shared = shared.clone();
                thread::spawn(move || shared.serve(client));
            }
        });
        relay
    }

    /// The URL to use as the endpoint.
    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    /// The head of each request so far.
    pub fn requests(&self) -> Vec<String> {
        lock(&self.shared.requests).clone()
    }

    /// How many connections it has accepted.
    pub fn connections(&self) -> usize {
        self.shared.connections.load(SeqCst)
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.shared.is_closed.store(true, SeqCst);
        // Wakes the thread that accepts.
        let _ = TcpStream::connect(("127.0.0.1", self.port));
    }
}

impl Shared {
    fn serve(&self, mut client: TcpStream) -> io::Result<()> {
        client.set_nodelay(true)?;
        let mut input = BufReader::new(client.try_clone()?);
        loop {
            let head = read_head(&mut input)?;
            if head.starts_with("CONNECT ") {
                client.write_all(b"HTTP/1.1 200 OK\r\n\r\n")?;
                continue;
            }
            if header(&head, "expect").is_some() {
                client.write_all(b"HTTP/1.1 100 Continue\r\n\r\n")?;
            }
            let mut body =
                vec![0; header(&head, "content-length").map_or(0, |n| n.parse().unwrap())];
            input.read_exact(&mut body)?;
            let number = {
                let mut requests = lock(&self.requests);
                requests.push(head.clone());
                requests.len() - 1
            };
            let reply = match (self.rule)(number, &head) {
                Action::Forward => self.forward(&head, &body)?,
                Action::HangUp => return Ok(()),
                Action::Stall => return io::copy(&mut input, &mut io::sink()).map(drop),
                Action::LoseReply => return self.forward(&head, &body).map(drop),
                Action::CutReply => {
                    let reply = self.forward(&head, &body)?;
                    return client.write_all(&reply[..reply.len() - 1]);
                }
                Action::DamageBody => {
                    *body.last_mut().unwrap() ^= 1;
                    self.forward(&head, &body)?
                }
                Action::Answer(text) => return client.write_all(text.as_bytes()),
            };
            client.write_all(&reply)?;
        }
    }

    /// Uses a connection for each request, so that its end marks the end of the reply.
    fn forward(&self, head: &str, body: &[u8]) -> io::Result<Vec<u8>> {
        let mut server = TcpStream::connect(("127.0.0.1", self.upstream))?;
        server.set_nodelay(true)?;
        write!(server, "{}Connection: close\r\n\r\n", without(head, "expect"))?;
        server.write_all(body)?;
        let mut server = BufReader::new(server);
        let mut reply = (without(&read_head(&mut server)?, "connection") + "\r\n").into_bytes();
        server.read_to_end(&mut reply)?;
        Ok(reply)
    }
}

/// The first line and the headers, without the blank line after them.
fn read_head(input: &mut impl BufRead) -> io::Result<String> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        if input.read_line(&mut head)? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
    }
    head.truncate(head.len() - 2);
    Ok(head)
}

fn header<'a>(head: &'a str, name: &str) -> Option<&'a str> {
    let mut headers = head.lines().filter_map(|line| line.split_once(':'));
    headers.find(|(found, _)| found.eq_ignore_ascii_case(name)).map(|(_, value)| value.trim())
}

fn without(head: &str, name: &str) -> String {
    head.split_inclusive('\n').filter(|line| header(line, name).is_none()).collect()
}
