//! Any bytes as libpq's service file and password file. Each is read or refused, and no error shows
//! a password. Nothing connects.
#![no_main]

#[path = "../../../backends/src/postgres/password.rs"]
mod password;

use std::fs;
use std::sync::LazyLock;

use tempfile::NamedTempFile;

const PASSWORD: &str = "hunter2";

static FILE: LazyLock<NamedTempFile> = LazyLock::new(|| {
    let file = NamedTempFile::new().unwrap();
    // SAFETY: the fuzzer calls the target from one thread, and no other reads the environment.
    unsafe {
        std::env::set_var("PGSERVICEFILE", file.path());
        std::env::set_var("PGSYSCONFDIR", file.path().with_extension("absent"));
        std::env::remove_var("PGPASSWORD");
    }
    file
});

/// What `password` takes from its neighbours, since the real ones use it only to connect.
struct PostgresUrl {
    host: String,
    port: u16,
    database: String,
}

impl PostgresUrl {
    fn is_socket(&self) -> bool {
        self.host.starts_with('/')
    }
}

mod settings {
    pub struct Settings;

    impl Settings {
        pub fn of(_: &super::PostgresUrl) -> Result<Self, String> {
            Ok(Self)
        }

        pub fn get(&self, name: &str) -> Option<&str> {
            super::FILE.path().to_str().filter(|_| name == "passfile")
        }
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    fs::write(FILE.path(), bytes).unwrap();
    let url = PostgresUrl { host: "/run".into(), port: 5432, database: "files".into() };
    let found = password::find(&url, "ann").unwrap();
    assert!(found.is_none_or(|password| password.len() < bytes.len()));

    let section = format!("[s]\npassword={PASSWORD}\n");
    fs::write(FILE.path(), [section.as_bytes(), bytes].concat()).unwrap();
    let shown = match "postgres://?service=s".parse::<vfs_backends::PostgresUrl>() {
        Ok(url) => url.to_string(),
        Err(error) => error.to_string(),
    };
    // The fuzzer can learn the word, and put it elsewhere.
    let is_elsewhere = String::from_utf8_lossy(bytes).contains(PASSWORD);
    assert!(is_elsewhere || !shown.contains(PASSWORD), "{shown}");
});
