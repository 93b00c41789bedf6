//! Any bytes to a real daemon's socket, as lines of JSON or as frames after an `attach`. The daemon
//! ends that connection when the client does, and then answers another.
#![no_main]

use std::io::{self, BufRead, BufReader, Write};
use std::net::Shutdown;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::sync::Mutex;

use tempfile::TempDir;
use vfs_core::{Daemon, DaemonClient, VaultOptions};

/// The daemon is built without mounts, so no request reaches beyond its own directory.
struct Served {
    daemon: Daemon,
    dir: TempDir,
    config: Vec<u8>,
    uses: u32,
}

static SERVED: Mutex<Option<Served>> = Mutex::new(None);

impl Served {
    fn new() -> Self {
        let dir = tempfile::tempdir().unwrap();
        let vault = VaultOptions::new().backend("lmdb").create(dir.path()).unwrap();
        vault.configure("durability", Some("relaxed")).unwrap();
        drop(vault);
        let config = std::fs::read(dir.path().join("config.toml")).unwrap();
        Self { daemon: Daemon::start(dir.path()).unwrap(), dir, config, uses: 0 }
    }

    /// Sends `bytes`, and reads until the daemon hangs up. Returns whether it agreed to anything.
    fn converse(&self, bytes: &[u8]) -> bool {
        let mut stream = UnixStream::connect(self.dir.path().join("daemon.sock")).unwrap();
        let _ = stream.write_all(bytes).and_then(|()| stream.shutdown(Shutdown::Write));
        let lines = BufReader::new(stream).split(b'\n').map_while(io::Result::ok);
        lines.filter(|line| String::from_utf8_lossy(line).contains(r#""ok":true"#)).count() > 0
    }

    /// An `attach`, and then a frame for each run of `bytes` that starts with its length.
    fn as_frames(&self, mut bytes: &[u8]) -> Vec<u8> {
        let dir = self.dir.path().metadata().unwrap();
        let attach = serde_json::json!({
            "version": 1, "op": "attach", "vault": [dir.dev(), dir.ino()], "store": 1,
        });
        let mut sent = format!("{attach}\n").into_bytes();
        while let Some((&len, rest)) = bytes.split_first() {
            let frame;
            (frame, bytes) = rest.split_at(rest.len().min(len.into()));
            sent.extend([&(frame.len() as u32).to_be_bytes(), frame].concat());
        }
        sent
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut slot = SERVED.lock().unwrap();
    let served = slot.get_or_insert_with(Served::new);
    let mut may_have_stopped = false;
    match bytes {
        [b'{', ..] => may_have_stopped = served.converse(bytes),
        frames => assert!(served.converse(&served.as_frames(frames))),
    }
    served.uses += 1;
    // A client may stop the daemon, replace its config and write any rows: that is what it is for.
    let config = std::fs::read(served.dir.path().join("config.toml")).unwrap();
    let is_serving = config == served.config
        && DaemonClient::connect(served.dir.path()).is_ok_and(|it| it.is_some());
    assert!(is_serving || may_have_stopped || config != served.config);
    if !is_serving || served.uses == 2000 {
        let _ = served.daemon.stop();
        *slot = None;
    }
});
