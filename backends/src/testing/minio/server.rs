//! A scratch server on loopback, which stops when the test's process ends.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use crate::testing::postgres::free_port;
use crate::turns::lock;

/// For each line that it reads, this stops the server, starts it again if the line is a port, and
/// answers. It removes the server when its input closes, however the test's process ends.
const KEEPER: &str = r#"
trap '' PIPE
stop() { [ -z "$pid" ] || { kill -9 "$pid"; wait "$pid"; }; pid=; }
while read -r port; do
    stop
    : >log
    if [ -n "$port" ]; then
        "$0" server --quiet --address "127.0.0.1:$port" --certs-dir certs data >>log 2>&1 </dev/null &
        pid=$!
    fi
    echo
done
stop
rm -rf "$1"
"#;

/// A server with one bucket, in a temporary directory. Its keys are random.
#[derive(Debug)]
pub struct Server {
    dir: PathBuf,
    port: u16,
    key_id: String,
    secret_key: String,
    has_tls: bool,
    keeper: Mutex<Child>,
}

impl Server {
    /// The bucket that it starts with.
    pub const BUCKET: &str = "scratch";
    /// The only region whose signatures it accepts.
    pub const REGION: &str = "eu-west-2";

    /// The server that this process's tests share.
    pub fn shared() -> Option<&'static Self> {
        static SHARED: OnceLock<Option<Server>> = OnceLock::new();
        SHARED.get_or_init(Self::start).as_ref()
    }

    /// Starts the program that `VFS_MINIO` names, or else the `minio` on `PATH`. If there is none,
    /// prints that and returns `None`, or panics under `VFS_NO_SKIP`.
    pub fn start() -> Option<Self> {
        Self::start_with(None)
    }

    /// Starts a server that speaks only HTTPS, with these PEM files.
    pub fn start_with_tls(certificate: &Path, key: &Path) -> Option<Self> {
        Self::start_with(Some([(certificate, "public.crt"), (key, "private.key")]))
    }

    fn start_with(tls: Option<[(&Path, &str); 2]>) -> Option<Self> {
        let Some(program) = find_program() else {
            crate::testing::skip("MinIO is not installed: set VFS_MINIO=$(tests/scripts/minio)");
            return None;
        };
        let dir = tempfile::Builder::new().prefix("vfs-minio-").tempdir().unwrap().keep();
        let [key_id, secret_key] = [(); 2].map(|()| format!("{:016x}", fastrand::u64(..)));
        let mut keeper = Command::new("/bin/sh");
        keeper.args(["-c", KEEPER]).arg(program).arg(&dir).current_dir(&dir).process_group(0);
        keeper.env_clear().env("PATH", "/usr/bin:/bin").env("HOME", &dir).envs([
            ("MINIO_ROOT_USER", key_id.as_str()),
            ("MINIO_ROOT_PASSWORD", &secret_key),
            ("MINIO_SITE_REGION", Self::REGION),
            ("MINIO_UPDATE", "off"),
            ("MINIO_BROWSER", "off"),
        ]);
        keeper.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let keeper = Mutex::new(keeper.spawn().unwrap());
        let mut server = Self { dir, port: 0, key_id, secret_key, has_tls: tls.is_some(), keeper };

        // MinIO takes each directory of its drive for a bucket.
        fs::create_dir_all(server.dir.join("data").join(Self::BUCKET)).unwrap();
        fs::create_dir(server.dir.join("certs")).unwrap();
        for (from, name) in tls.into_iter().flatten() {
            fs::copy(from, server.dir.join("certs").join(name)).unwrap();
        }
        let is_up = (0..5).any(|_| {
            server.port = free_port();
            server.launch()
        });
        assert!(is_up, "{}", server.log());
        Some(server)
    }

    /// Its port on 127.0.0.1.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// The address of an unused prefix in its bucket.
    pub fn new_address(&self) -> String {
        format!("s3://{}/p{:x}", Self::BUCKET, fastrand::u64(..))
    }

    /// The `AWS_*` variables that lead to it.
    pub fn variables(&self) -> [(&'static str, String); 4] {
        let scheme = if self.has_tls { "https" } else { "http" };
        [
            ("AWS_ACCESS_KEY_ID", self.key_id.clone()),
            ("AWS_SECRET_ACCESS_KEY", self.secret_key.clone()),
            ("AWS_REGION", Self::REGION.into()),
            ("AWS_ENDPOINT_URL", format!("{scheme}://127.0.0.1:{}", self.port)),
        ]
    }

    /// Kills the server.
    pub fn stop(&self) {
        self.order("");
    }

    /// Starts it again after a [`stop`](Self::stop).
    pub fn resume(&self) {
        assert!(self.launch(), "{}", self.log());
    }

    fn order(&self, line: &str) {
        let mut keeper = lock(&self.keeper);
        writeln!(keeper.stdin.as_mut().unwrap(), "{line}").unwrap();
        keeper.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    }

    fn launch(&self) -> bool {
        self.order(&self.port.to_string());
        let start = Instant::now();
        while !self.is_ready().unwrap_or(false) {
            if self.log().contains("FATAL") {
                return false;
            }
            assert!(start.elapsed().as_secs() < 120, "MinIO does not start: {}", self.log());
            std::thread::sleep(Duration::from_millis(25));
        }
        true
    }

    /// With TLS this can only tell that the server answers. A client's retries cover the rest.
    fn is_ready(&self) -> std::io::Result<bool> {
        let mut stream = TcpStream::connect(("127.0.0.1", self.port))?;
        stream.set_read_timeout(Some(Duration::from_secs(5)))?;
        stream.write_all(b"GET /minio/health/cluster HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n")?;
        let mut status = [0; 12];
        stream.read_exact(&mut status)?;
        Ok(self.has_tls || status.ends_with(b"200"))
    }

    fn log(&self) -> String {
        fs::read_to_string(self.dir.join("log")).unwrap_or_default()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // `wait` closes the keeper's standard input, which makes it remove the server.
        let _ = lock(&self.keeper).wait();
    }
}

fn find_program() -> Option<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let on_path = std::env::split_paths(&path).map(|dir| dir.join("minio"));
    let mut programs = std::env::var_os("VFS_MINIO").map(PathBuf::from).into_iter().chain(on_path);
    programs.find(|program| program.is_file())?.canonicalize().ok()
}
