//! A TCP proxy between a client and a scratch server, which counts statements and breaks
//! connections on demand.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use super::Server;
use crate::turns::lock;

/// How a connection ends when its client commits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cut {
    /// The server never gets the `COMMIT`, and sees the connection close.
    Before,
    /// The server commits, and its answer is lost.
    After,
    /// The server commits, and the client's reply is replaced by a message of this type and body.
    Answered(u8, &'static [u8]),
    /// The server never gets the `COMMIT`, and goes on waiting for it.
    Unnoticed,
}

type Meanwhile = Box<dyn FnOnce() + Send>;

#[derive(Default)]
struct State {
    statements: u64,
    cut: Option<(Cut, Meanwhile)>,
    is_down: bool,
    sockets: Vec<TcpStream>,
    /// Connections to the server that are kept open after a [`Cut::Unnoticed`].
    stranded: Vec<TcpStream>,
}

/// The proxy. It listens on loopback until the process ends.
#[derive(Clone)]
pub struct Relay {
    port: u16,
    server_port: u16,
    state: Arc<Mutex<State>>,
}

impl Relay {
    /// A relay to `server`.
    pub fn to(server: &Server) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let relay = Self { port, server_port: server.port(), state: Arc::default() };
        let own = relay.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let own = own.clone();
                thread::spawn(move || own.serve(&client).is_ok() | close(&client));
            }
        });
        relay
    }

    /// Rewrites a URL of the server to go through the relay.
    pub fn route(&self, url: &str) -> String {
        url.replace(&format!(":{}/", self.server_port), &format!(":{}/", self.port))
            + "&sslmode=disable"
    }

    /// The number of requests since the last call, which is an upper bound on the round trips.
    pub fn take_statements(&self) -> u64 {
        std::mem::take(&mut lock(&self.state).statements)
    }

    /// Cuts the next commit, and runs `meanwhile` before its client finds out.
    pub fn cut_next_commit(&self, cut: Cut, meanwhile: impl FnOnce() + Send + 'static) {
        lock(&self.state).cut = Some((cut, Box::new(meanwhile)));
    }

    /// Closes every connection.
    pub fn sever(&self) {
        lock(&self.state).sockets.drain(..).for_each(|socket| _ = close(&socket));
    }

    /// Whether to turn new connections away.
    pub fn set_down(&self, is_down: bool) {
        lock(&self.state).is_down = is_down;
    }

    fn serve(&self, mut client: &TcpStream) -> io::Result<()> {
        if lock(&self.state).is_down {
            return Ok(());
        }
        let mut server = TcpStream::connect(("127.0.0.1", self.server_port))?;
        client.set_nodelay(true).and(server.set_nodelay(true))?;
        lock(&self.state).sockets.push(client.try_clone()?);
        let is_muted = Arc::new(Mutex::new(false));
        let (from, to, muted) = (server.try_clone()?, client.try_clone()?, is_muted.clone());
        let answers = thread::spawn(move || pass_answers(&from, &to, &muted));

        let mut has_type = false;
        while let Ok(message) = read_message(&mut client, has_type) {
            has_type = true;
            let mut state = lock(&self.state);
            state.statements += u64::from(matches!(message[0], b'Q' | b'S'));
            let is_commit = message[0] == b'Q' && message.ends_with(b"COMMIT\0");
            let Some((cut, meanwhile)) = state.cut.take_if(|_| is_commit) else {
                drop(state);
                server.write_all(&message)?;
                continue;
            };
            *lock(&is_muted) = true;
            if cut == Cut::Unnoticed {
                state.stranded.push(server);
                drop(state);
            } else {
                drop(state);
                server.write_all(if cut == Cut::Before { &[] } else { &message })?;
                server.shutdown(Shutdown::Write)?;
                let _ = answers.join();
            }
            meanwhile();
            if let Cut::Answered(kind, body) = cut {
                let len = (body.len() as u32 + 4).to_be_bytes();
                client.write_all(&[&[kind], &len[..], body].concat())?;
            }
            return Ok(());
        }
        server.shutdown(Shutdown::Both)
    }
}

fn pass_answers(mut server: &TcpStream, mut client: &TcpStream, is_muted: &Mutex<bool>) {
    let mut buffer = vec![0; 1 << 16];
    while let Ok(len @ 1..) = server.read(&mut buffer) {
        if !*lock(is_muted) && client.write_all(&buffer[..len]).is_err() {
            break;
        }
    }
    if !*lock(is_muted) {
        close(client);
    }
}

/// Reads one message of PostgreSQL's protocol: a type byte, which only the first message lacks,
/// then a length and a body.
fn read_message(from: &mut impl Read, has_type: bool) -> io::Result<Vec<u8>> {
    let (mut kind, mut len) = (vec![0; has_type.into()], [0; 4]);
    from.read_exact(&mut kind).and_then(|()| from.read_exact(&mut len))?;
    let mut body = vec![0; (u32::from_be_bytes(len) as usize).saturating_sub(len.len())];
    from.read_exact(&mut body).map(|()| [&kind[..], &len, &body].concat())
}

fn close(socket: &TcpStream) -> bool {
    socket.shutdown(Shutdown::Both).is_ok()
}
