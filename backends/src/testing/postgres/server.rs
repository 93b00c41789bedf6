//! A scratch server on loopback, which stops when the test's process ends.

use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::OnceLock;

/// The user to run the server as when the tests run as root, which PostgreSQL refuses.
const NOBODY: u32 = 65534;

/// A cluster in a temporary directory. One role, whose name is random, can log in without a
/// password. Every other role needs its password.
#[derive(Debug)]
pub struct Server {
    programs: PathBuf,
    dir: PathBuf,
    user: Option<u32>,
    role: String,
    port: u16,
    /// A shell that stops and removes the cluster when its standard input closes, however this
    /// process ends.
    reaper: Option<Child>,
}

impl Server {
    /// The server that this process's tests share.
    pub fn shared() -> Option<&'static Self> {
        static SHARED: OnceLock<Option<Server>> = OnceLock::new();
        SHARED.get_or_init(Self::start).as_ref()
    }

    /// Starts a new server. If PostgreSQL is not installed, prints that and returns `None`, or
    /// panics under `VFS_NO_SKIP`.
    pub fn start() -> Option<Self> {
        let Some(programs) = find_programs() else {
            crate::testing::skip("PostgreSQL's server is not installed");
            return None;
        };
        let mut server = Self::in_new_dir(programs, format!("vfs_{:x}", fastrand::u64(..)));
        let arguments = ["-D", "data", "--no-sync", "--locale=C", "-E", "UTF8", "-U", &server.role];
        server.run("initdb", &arguments).unwrap();
        let rules = format!(
            "host all,replication {0} 127.0.0.1/32 trust\nlocal all {0} trust\n\
             hostssl all by_certificate 127.0.0.1/32 cert\nhost all all 127.0.0.1/32 scram-sha-256\n",
            server.role
        );
        server.put("data/pg_hba.conf", rules.as_bytes());
        // No test cuts the power. A benchmark can undo this with `ALTER SYSTEM`.
        server.put("data/postgresql.auto.conf", b"fsync = off\n");
        server.launch_on_a_free_port();
        Some(server)
    }

    /// A hot standby of this server, which has all that was committed so far.
    pub fn standby(&self) -> Self {
        let mut standby = Self::in_new_dir(self.programs.clone(), self.role.clone());
        let port = self.port.to_string();
        let login = ["-h", "127.0.0.1", "-p", &port, "-U", &self.role];
        let copy = ["-D", "data", "--write-recovery-conf", "--no-sync", "--checkpoint=fast"];
        standby.run("pg_basebackup", &[&login[..], &copy].concat()).unwrap();
        standby.launch_on_a_free_port();
        standby
    }

    fn in_new_dir(programs: PathBuf, role: String) -> Self {
        let dir = tempfile::Builder::new().prefix("vfs-postgres-").tempdir().unwrap().keep();
        let user = (dir.metadata().unwrap().uid() == 0).then_some(NOBODY);
        chown(&dir, user, user).unwrap();
        let mut server = Self { programs, dir, user, role, port: 0, reaper: None };

        let mut reaper = server.command("/bin/sh");
        reaper.args(["-c", r#"read -r _; "$0" stop -D data -m immediate; rm -rf "$1""#]);
        reaper.arg(server.programs.join("pg_ctl")).arg(&server.dir).process_group(0);
        reaper.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        server.reaper = Some(reaper.spawn().unwrap());
        server
    }

    fn launch_on_a_free_port(&mut self) {
        let is_up = (0..10).any(|_| {
            self.port = free_port();
            self.launch().is_ok()
        });
        assert!(is_up, "{}", fs::read_to_string(self.dir.join("log")).unwrap_or_default());
    }

    /// Its port on 127.0.0.1.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// The directory that holds its socket.
    pub fn dir(&self) -> &Path {
        &self.dir
    }

    /// The role that may do everything.
    pub fn role(&self) -> &str {
        &self.role
    }

    /// The URL of an unused schema. It ends with the schema's name, so appending to it names
    /// another schema.
    pub fn new_url(&self) -> String {
        let Self { role, port, .. } = self;
        format!("postgres://{role}@127.0.0.1:{port}/postgres?schema=s{:x}", fastrand::u64(..))
    }

    /// Runs statements, and gives their rows.
    pub fn sql(&self, sql: &str) -> String {
        let port = self.port.to_string();
        let login = ["-h", "127.0.0.1", "-p", &port, "-U", &self.role, "-d", "postgres"];
        self.run("psql", &[&login[..], &["-XAtq", "-c", sql]].concat()).unwrap().trim().into()
    }

    /// What `pg_dump` prints for the schema of a [`new_url`](Self::new_url).
    pub fn dump(&self, url: &str) -> String {
        let (database, schema) = url.split_once("?schema=").unwrap();
        self.run("pg_dump", &["-d", database, "-n", schema]).unwrap()
    }

    /// Writes a file that only the server can read, and gives its path.
    pub fn put(&self, name: &str, bytes: &[u8]) -> PathBuf {
        let path = self.dir.join(name);
        fs::write(&path, bytes).unwrap();
        fs::set_permissions(&path, PermissionsExt::from_mode(0o600)).unwrap();
        chown(&path, self.user, self.user).unwrap();
        path
    }

    /// Stops the server with a shutdown mode of `pg_ctl`: `fast`, or `immediate`, which simulates a
    /// crash.
    pub fn stop(&self, mode: &str) {
        self.run("pg_ctl", &["stop", "-D", "data", "-m", mode]).unwrap();
    }

    /// Starts it again after a [`stop`](Self::stop).
    pub fn resume(&self) {
        self.launch().unwrap();
    }

    fn launch(&self) -> Result<String, String> {
        let options = format!(
            "-h 127.0.0.1 -p {} -k '{}' -c max_connections=300",
            self.port,
            self.dir.display()
        );
        self.run("pg_ctl", &["start", "-D", "data", "-l", "log", "-o", &options])
    }

    fn run(&self, program: &str, arguments: &[&str]) -> Result<String, String> {
        let output = self.command(self.programs.join(program)).args(arguments).output().unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
    }

    pub(super) fn command(&self, program: impl AsRef<Path>) -> Command {
        let mut command = Command::new(program.as_ref());
        command.env_clear().env("PATH", "/usr/bin:/bin").current_dir(&self.dir);
        if let Some(user) = self.user {
            command.uid(user).gid(user);
        }
        command
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // `wait` closes the reaper's standard input, which makes it remove the cluster.
        let _ = self.reaper.as_mut().map(Child::wait);
    }
}

/// A free port below the ephemeral range, so that no client takes it while the server restarts.
pub(in crate::testing) fn free_port() -> u16 {
    let mut ports = std::iter::repeat_with(|| fastrand::u16(10_000..30_000));
    ports.find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

/// The directory of PostgreSQL's programs: on `PATH`, or where Debian installs each version.
fn find_programs() -> Option<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let mut dirs = std::env::split_paths(&path).chain(versions.map(|dir| dir.path().join("bin")));
    dirs.find(|dir| ["initdb", "pg_ctl", "psql"].iter().all(|program| dir.join(program).exists()))
}
