//! Real git servers on loopback, for the repositories in a sandbox: `git daemon`, `git http-backend`
//! and `sshd`. Each connection gets a process of its own, as under inetd.

use std::collections::HashMap;
use std::fs;
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::net::{TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::sandbox::Sandbox;

const SSHD: &str = "/usr/sbin/sshd";

/// Stops listening when it is dropped.
pub struct Server {
    port: u16,
    stopped: Arc<AtomicBool>,
    /// The URL of `r.git`.
    pub url: String,
}

/// The behaviour of the web server in front of git.
#[derive(Default, Clone, Copy)]
pub struct Http {
    /// The `user:password` that the server requires, if any.
    pub login: Option<&'static str>,
    pub max_body_len: Option<usize>,
    /// Whether a body that is too long makes the server hang up, instead of answering 413.
    pub hangs_up: bool,
}

impl Server {
    fn start(
        url: impl Fn(u16) -> String,
        serve: impl Fn(TcpStream) + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (port, stopped) = (listener.local_addr().unwrap().port(), Arc::<AtomicBool>::default());
        let flag = stopped.clone();
        thread::spawn(move || {
            thread::scope(|scope| {
                for stream in listener.incoming().take_while(|_| !flag.load(Ordering::Relaxed)) {
                    scope.spawn(|| serve(stream.unwrap()));
                }
            });
        });
        Self { port, stopped, url: url(port) }
    }

    pub fn daemon(vfs: &Sandbox) -> Self {
        let root = vfs.path("");
        let serve = move |stream| {
            let mut git = program("git");
            git.args(["daemon", "--inetd", "--export-all", "--enable=receive-pack"]);
            git.arg("--log-destination=none").arg(format!("--base-path={}", root.display()));
            attend(&mut git, stream);
        };
        Self::start(|port| format!("git://127.0.0.1:{port}/r.git"), serve)
    }

    pub fn http(vfs: &Sandbox, http: Http) -> Self {
        let root = vfs.path("");
        // A client may hang up once it has its answer.
        let serve = move |stream| drop(http.answer(&root, &stream));
        Self::start(|port| format!("http://127.0.0.1:{port}/r.git"), serve)
    }

    /// Starts an sshd that admits the current user, and makes the sandbox's git use the matching
    /// key. `settings` are extra lines of sshd's configuration.
    pub fn ssh(vfs: &Sandbox, settings: &str) -> Option<Self> {
        let is_root = rustix::process::geteuid().is_root();
        if !Path::new(SSHD).exists() || (is_root && fs::create_dir_all("/run/sshd").is_err()) {
            vfs_backends::testing::skip("sshd cannot run here");
            return None;
        }
        vfs.shell(
            "mkdir ssh; for key in host user; do ssh-keygen -q -t ed25519 -N '' -f ssh/$key; done
             git config --global core.sshCommand \"ssh -F $PWD/ssh/client\"",
        )
        .succeeds();
        let (dir, path) = (vfs.path("ssh").display().to_string(), std::env::var("PATH").unwrap());
        let client = format!(
            "IdentityFile {dir}/user\nIdentitiesOnly yes\nIdentityAgent none\n\
             UserKnownHostsFile {dir}/known\nStrictHostKeyChecking accept-new\n\
             KexAlgorithms curve25519-sha256\n"
        );
        let server = format!(
            "HostKey {dir}/host\nAuthorizedKeysFile {dir}/user.pub\nStrictModes no\nUsePAM no\n\
             PasswordAuthentication no\nKbdInteractiveAuthentication no\nPermitUserRC no\n\
             SetEnv HOME={dir} \"PATH={path}\"\n{settings}\n"
        );
        vfs.host_file("ssh/client", client);
        vfs.host_file("ssh/server", server);
        let serve = move |stream| {
            attend(program(SSHD).args(["-i", "-e", "-f", &format!("{dir}/server")]), stream);
        };
        let url = |port| format!("ssh://127.0.0.1:{port}{}", vfs.path("r.git").display());
        Some(Self::start(url, serve))
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stopped.store(true, Ordering::Relaxed);
        let _ = TcpStream::connect(("127.0.0.1", self.port));
    }
}

fn program(name: &str) -> Command {
    let mut command = Command::new(name);
    command.env_clear().env("PATH", std::env::var_os("PATH").unwrap()).stderr(Stdio::null());
    command
}

fn attend(server: &mut Command, stream: TcpStream) {
    let [input, output] = [stream.try_clone().unwrap(), stream].map(OwnedFd::from);
    server.stdin(input).stdout(output).status().unwrap();
}

impl Http {
    /// Answers one request, through CGI.
    fn answer(self, root: &Path, mut stream: &TcpStream) -> io::Result<()> {
        let mut reader = BufReader::new(stream);
        let request = read_line(&mut reader)?;
        let mut headers = HashMap::new();
        while let Some((name, value)) = read_line(&mut reader)?.split_once(": ") {
            headers.insert(name.to_ascii_lowercase(), value.to_owned());
        }
        let header = |name: &str| headers.get(name).map_or("", String::as_str);
        let mut body = vec![0; header("content-length").parse().unwrap_or(0)];
        reader.read_exact(&mut body)?;
        while header("transfer-encoding") == "chunked" {
            let len =
                u64::from_str_radix(&read_line(&mut reader)?, 16).map_err(io::Error::other)?;
            reader.by_ref().take(len).read_to_end(&mut body)?;
            if read_line(&mut reader).is_err() || len == 0 {
                break;
            }
        }
        let mut reply = |status: &str, rest: &[u8]| {
            write!(stream, "HTTP/1.1 {status}\r\nConnection: close\r\n")?;
            stream.write_all(rest)
        };
        let wanted = self.login.map(|login| format!("Basic {}", BASE64_STANDARD.encode(login)));
        if wanted.is_some_and(|wanted| wanted != header("authorization")) {
            return reply("401 Unauthorized", b"WWW-Authenticate: Basic realm=\"r\"\r\n\r\n");
        } else if self.max_body_len.is_some_and(|limit| body.len() > limit) {
            return if self.hangs_up { Ok(()) } else { reply("413 Content Too Large", b"\r\n") };
        }
        let [method, target, _] = request.split(' ').collect::<Vec<_>>()[..] else { return Ok(()) };
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let mut input = tempfile::tempfile()?;
        input.write_all(&body).and_then(|()| input.rewind())?;
        let mut git = program("git");
        git.arg("http-backend").env("GIT_PROJECT_ROOT", root).stdin(input).envs([
            ("GIT_HTTP_EXPORT_ALL", "1"),
            ("REMOTE_USER", "anyone"),
            ("REQUEST_METHOD", method),
            ("PATH_INFO", path),
            ("QUERY_STRING", query),
            ("CONTENT_TYPE", header("content-type")),
            ("HTTP_CONTENT_ENCODING", header("content-encoding")),
            ("GIT_PROTOCOL", header("git-protocol")),
        ]);
        let output = git.output()?.stdout;
        let first = read_line(&mut &output[..])?;
        reply(first.strip_prefix("Status: ").unwrap_or("200 OK"), &output)
    }
}

fn read_line(reader: &mut impl BufRead) -> io::Result<String> {
    let mut line = String::new();
    reader.read_line(&mut line).map(|_| line.trim_end().to_owned())
}
