//! Tests the socket as a storage backend, and that a misbehaving client cannot harm the others.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::sync::Mutex;

use serde_json::{Value, json};
use tempfile::TempDir;
use vfs_backends::testing::Subject;

use super::*;
use crate::base::host::Stamp;
use crate::open::wire::{self, Answer, Call};
use crate::open::{ConnectOptions, Connection, Home, socket};
use crate::{Error, MigrateOptions, Vault, VaultOptions};

/// A subject for the conformance suite, which starts a new daemon each time the suite opens a
/// store.
fn through_a_daemon(backend: &'static str) -> Subject {
    let daemons = Mutex::new(HashMap::<PathBuf, Daemon>::new());
    Subject::persistent(move |dir| {
        let mut daemons = daemons.lock().unwrap();
        daemons.remove(dir);
        VaultOptions::new().backend(backend).index("none").open_or_create(dir).unwrap();
        daemons.insert(dir.to_owned(), Daemon::start(dir).unwrap());
        let store = Connection::open(dir, ConnectOptions::default()).unwrap().store().unwrap();
        assert!(format!("{:?}", store.backend).starts_with("DaemonBackend"));
        Ok(store.backend.clone())
    })
}

vfs_backends::conformance_suite!(sqlite, through_a_daemon("sqlite"));
#[cfg(feature = "rocksdb")]
vfs_backends::conformance_suite!(rocksdb, through_a_daemon("rocksdb"));

struct Served {
    daemon: Daemon,
    vault: Vault,
    home: Home,
    _scratch: TempDir,
}

impl Served {
    fn new(stall_limit: Duration) -> Self {
        let scratch = tempfile::tempdir().unwrap();
        // This path is too long for a Unix socket's address.
        let dir = scratch.path().join("deep".repeat(40)).join("vault");
        let vault = Vault::open_or_create(&dir).unwrap();
        let daemon = Daemon::with_stall_limit(&dir, &VaultOptions::new(), stall_limit).unwrap();
        Self { daemon, vault, home: Home::new(&dir).unwrap(), _scratch: scratch }
    }

    fn dial(&self) -> UnixStream {
        socket::dial(&self.home).unwrap().unwrap()
    }

    fn attach(&self) -> UnixStream {
        let (stream, vault) =
            (self.dial(), Stamp::of(&self.home.dir.metadata().unwrap()).identity());
        let request = json!({"op": "attach", "vault": vault, "store": 1});
        assert_eq!(socket::exchange(&stream, request, None).unwrap()["ok"], true);
        stream
    }

    fn writer(&self) -> UnixStream {
        let stream = self.attach();
        wire::send(&stream, &Call::Write).unwrap();
        assert!(matches!(wire::receive(&stream).unwrap(), Answer::Done));
        stream
    }
}

/// Sends `bytes`, and returns everything that the daemon replies before it closes the connection.
fn last_words(mut stream: UnixStream, bytes: &[u8]) -> Vec<u8> {
    stream.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
    let _ = stream.write_all(bytes);
    let mut said = Vec::new();
    let ended = stream.read_to_end(&mut said);
    assert!(!ended.is_err_and(|cause| socket::is_timeout(&cause)), "the connection stayed open");
    said
}

#[test]
fn the_socket_is_private_and_the_lock_file_names_the_daemon() {
    let served = Served::new(stall::STALL_LIMIT);
    let mode = socket::path(&served.home).metadata().unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);
    let text = std::fs::read(served.home.dir.join("daemon.lock")).unwrap();
    let note: Value = serde_json::from_slice(&text).unwrap();
    let status = DaemonClient::connect(&served.home.dir).unwrap().unwrap().status().unwrap();
    assert_eq!((&note["pid"], &note["host"]), (&json!(std::process::id()), &json!(status.host)));
    assert_eq!(note["started"], status.started.to_string());
    assert!(note["endpoint"].as_str().unwrap().ends_with("/vault/daemon.sock"));
    assert!(status.started <= status.heartbeat && status.heartbeat < status.lease_expires);

    let second = Daemon::start(&served.home.dir).unwrap_err().to_string();
    assert!(second.contains(&format!("already has a daemon, process {}", status.pid)), "{second}");
    served.daemon.stop().unwrap();
    assert!(DaemonClient::connect(&served.home.dir).unwrap().is_none());
}

#[test]
fn a_bad_message_closes_its_own_connection_and_no_other() {
    let served = Served::new(stall::STALL_LIMIT);
    served.vault.write("/a", "one").unwrap();
    let view = served.vault.view().unwrap();
    let lines: [(&[u8], _); 8] = [
        (b"\xff\x00not json\n", "malformed"),
        (b"[]\n", "version"),
        (b"{\"version\":2,\"op\":\"ping\"}\n", "version"),
        (b"{\"version\":1,\"op\":\"dance\"}\n", "unsupported"),
        (b"{\"version\":1,\"op\":\"shutdown\",\"dry_run\":true}\n", "unsupported"),
        (b"{\"version\":1,\"op\":\"unmount\"}\n", "malformed"),
        (b"{\"version\":1,\"op\":\"attach\",\"vault\":[0,0],\"store\":1}\n", "other_vault"),
        (&vec![b' '; 2 << 20], "too_large"),
    ];
    for (line, code) in lines {
        let reply: Value = serde_json::from_slice(&last_words(served.dial(), line)).unwrap();
        assert_eq!((&reply["ok"], &reply["error"]["code"]), (&json!(false), &json!(code)));
    }
    let mut out_of_turn = Vec::new();
    wire::send(&mut out_of_turn, &Call::Unpin).unwrap();
    for frame in [&b"\xff\xff\xff\xff"[..], b"\0\0\0\x01\xf0", b"\0\0\0\0", &out_of_turn] {
        assert_eq!(last_words(served.writer(), frame), b"");
    }
    assert_eq!(view.read("/a").unwrap(), b"one");
    served.vault.write("/a", "two").unwrap();
}

#[test]
fn a_writer_that_dies_or_stalls_loses_the_lock_and_changes_nothing() {
    let served = Served::new(Duration::from_millis(100));
    drop(served.writer());
    served.vault.write("/after-a-death", "").unwrap();

    let mut stalled = served.vault.begin().unwrap();
    stalled.write("/stalled", "").unwrap();
    // An idle writer keeps the lock as long as nobody is waiting for it.
    thread::sleep(Duration::from_millis(700));
    assert!(stalled.exists("/after-a-death").unwrap());
    Vault::open(&served.home.dir).unwrap().write("/after-a-stall", "").unwrap();
    let refusal = stalled.commit().unwrap_err();
    assert!(refusal.to_string().contains("kept others waiting"), "{refusal}");
    assert!(!served.vault.view().unwrap().exists("/stalled").unwrap());
}

#[test]
fn a_waiter_keeps_its_own_timeout_and_learns_who_has_the_lock() {
    let served = Served::new(stall::STALL_LIMIT);
    let _writer = served.writer();
    let options = VaultOptions::new().lock_timeout(Duration::from_millis(100));
    let refusal = options.open(&served.home.dir).unwrap().write("/a", "").unwrap_err();
    let holder = format!("process {} (", std::process::id());
    assert!(matches!(&refusal, Error::Busy { holder: Some(named) } if named.starts_with(&holder)));
}

#[test]
fn a_handle_outlives_daemons_migrations_and_settings() {
    let Served { daemon, vault, home, _scratch } = Served::new(stall::STALL_LIMIT);
    let is_served =
        || format!("{:?}", vault.connection().store().unwrap().backend).contains("DaemonBackend");
    let (mut daemon, mut written) = (Some(daemon), 0);
    let mut write = || {
        written += 1;
        vault.write(format!("/{written}"), "").unwrap();
        assert_eq!(vault.list("/").unwrap().count(), written);
    };
    for backend in ["sled", "rocksdb", "lmdb", "sqlite"] {
        if crate::backend_names().any(|name| name == backend) {
            assert!(is_served());
            vault.migrate(&MigrateOptions::new().backend(backend).index("none")).unwrap();
            write();
            vault.configure("actor", Some(backend)).unwrap();
            vault.compact().unwrap();
            write();
            drop(daemon.take());
            assert!(!is_served());
            write();
            daemon = Some(Daemon::start(&home.dir).unwrap());
            assert_eq!(vault.setting("actor").unwrap().as_deref(), Some(backend));
        }
    }
    assert_eq!(home.store_numbers().len(), 1);
}

#[test]
fn a_migration_whose_daemon_has_gone_does_not_switch() {
    let served = Served::new(stall::STALL_LIMIT);
    served.vault.write("/before", "").unwrap();
    let (daemon, dir) = (Mutex::new(Some(served.daemon)), served.home.dir.clone());
    let migrating = served.vault.with_progress(move |progress| {
        if progress.phase == crate::Phase::Verifying
            && let Some(daemon) = daemon.lock().unwrap().take()
        {
            daemon.stop().unwrap();
            let other = Vault::open(&dir).unwrap();
            other.write("/meanwhile", "").unwrap();
            assert!(matches!(other.migrate(&MigrateOptions::new()), Err(Error::Busy { .. })));
        }
        std::ops::ControlFlow::Continue(())
    });
    assert!(migrating.migrate(&MigrateOptions::new()).is_err());
    assert_eq!(served.vault.list("/").unwrap().count(), 2);
}

#[test]
fn a_writer_that_is_silent_because_it_is_at_work_keeps_the_lock() {
    const VAULT: &str = "VFS_TEST_BUSY_WRITER";
    if let Some(dir) = std::env::var_os(VAULT) {
        let vault = Vault::open(dir).unwrap();
        let mut transaction = vault.begin().unwrap();
        transaction.write("/slow", "").unwrap();
        let since = std::time::Instant::now();
        while since.elapsed() < Duration::from_secs(2) {
            thread::yield_now();
        }
        transaction.commit().unwrap();
        return;
    }
    let served = Served::new(Duration::from_millis(500));
    let mut command = std::process::Command::new(std::env::current_exe().unwrap());
    command.args(["--exact", thread::current().name().unwrap()]).env(VAULT, &served.home.dir);
    let mut writer = command.stdout(std::process::Stdio::null()).spawn().unwrap();
    while served.daemon.0.peers.writer().is_none() && writer.try_wait().unwrap().is_none() {
        thread::sleep(Duration::from_millis(5));
    }
    served.vault.write("/waiting", "").unwrap();
    assert!(writer.wait().unwrap().success());
    assert!(served.vault.view().unwrap().exists("/slow").unwrap());
}
