//! A PgBouncer in front of a scratch server, on loopback.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Stdio};
use std::thread;

use super::Server;
use super::server::free_port;

/// A running PgBouncer, which is killed when this is dropped or the test's process ends.
#[derive(Debug)]
pub struct Pooler {
    port: u16,
    server_port: u16,
    /// A shell that kills PgBouncer when its standard input closes.
    reaper: Child,
}

impl Pooler {
    /// Starts PgBouncer with this `pool_mode` and at most `sessions` connections to the server. If
    /// PgBouncer is not installed, prints that and returns `None`, or panics under `VFS_NO_SKIP`.
    pub fn to(server: &Server, mode: &str, sessions: u32) -> Option<Self> {
        let path = std::env::var_os("PATH").unwrap_or_default();
        let dirs = std::env::split_paths(&path).chain([PathBuf::from("/usr/sbin")]);
        let Some(program) = dirs.map(|dir| dir.join("pgbouncer")).find(|it| it.exists()) else {
            crate::testing::skip("PgBouncer is not installed");
            return None;
        };
        let port = free_port();
        let settings = format!(
            "[databases]\npostgres = host=127.0.0.1 port={} user={}\n[pgbouncer]\n\
             listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n\
             pool_mode = {mode}\ndefault_pool_size = {sessions}\nmax_client_conn = 500\n",
            server.port(),
            server.role()
        );
        let mut reaper = server.command("/bin/sh");
        reaper.args(["-c", r#""$0" "$1" & exec 2>&-; read -r _; kill -KILL $!; wait"#]);
        reaper.arg(program).arg(server.put(&format!("{port}.ini"), settings.as_bytes()));
        reaper.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped());
        let mut reaper = reaper.spawn().unwrap();
        let mut log = BufReader::new(reaper.stderr.take().unwrap()).lines().map_while(Result::ok);
        assert!(log.any(|line| line.contains("process up")), "PgBouncer did not start");
        thread::spawn(move || log.for_each(drop));
        Some(Self { port, server_port: server.port(), reaper })
    }

    /// Rewrites a URL of the server to go through the pooler.
    pub fn route(&self, url: &str) -> String {
        url.replace(&format!(":{}/", self.server_port), &format!(":{}/", self.port))
    }
}

impl Drop for Pooler {
    fn drop(&mut self) {
        // `wait` closes the reaper's standard input, which makes it kill PgBouncer.
        let _ = self.reaper.wait();
    }
}
