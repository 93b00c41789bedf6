//! Any bytes as a vault's `config.toml`, and as a delta in a git pack: each is read or refused.
#![no_main]

#[path = "../../../vfs-core/src/links/git/delta.rs"]
mod delta;

/// What `delta` takes from its neighbour.
mod stream {
    pub fn damaged(problem: &str) -> std::io::Error {
        std::io::Error::other(problem)
    }
}

use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::sync::LazyLock;

use tempfile::TempDir;
use vfs_core::{Error, VaultOptions};

/// What `delta` reads its base from.
struct Spool(File);

impl Spool {
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.0.read_exact_at(buffer, offset)
    }
}

const START: &str = "format = 2\nbackend = 'lmdb'\ncodec = 'cbor'\nindex = 'none'\nstore = 1\n";

static DIR: LazyLock<TempDir> = LazyLock::new(|| tempfile::tempdir().unwrap());

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let config = DIR.path().join("config.toml");
    for start in ["", START] {
        fs::write(&config, [start.as_bytes(), bytes].concat()).unwrap();
        // This reads the config, and opens no engine.
        let read = VaultOptions::is_single_process(DIR.path());
        assert!(
            !matches!(read, Err(Error::Engine(_) | Error::Io(_) | Error::Host { .. })),
            "{read:?}"
        );
    }
    if let Ok(delta) = delta::Delta::new(Spool(File::open(&config).unwrap()), bytes) {
        let _ = io::copy(&mut delta.take(1 << 20), &mut io::sink());
    }
});
