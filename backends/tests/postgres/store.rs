//! Stores on scratch servers, and a row or two in them.

pub use vfs_backends::testing::Outcome;
pub use vfs_backends::testing::postgres::{Cut, Pooler, Relay, Server};
pub use vfs_backends::*;

pub const ROWS: Collection = Collection::new("rows");
pub const BLOBS: Collection = Collection::of_blobs("blobs");

pub fn on_the_shared_server(test: impl FnOnce(&'static Server) -> Outcome) -> Outcome {
    Server::shared().map_or(Ok(()), test)
}

pub fn on_a_server_of_its_own(test: impl FnOnce(&Server) -> Outcome) -> Outcome {
    Server::start().map_or(Ok(()), |server| test(&server))
}

pub fn open(url: &str) -> Result<PostgresBackend> {
    open_with(url, OpenOptions::new())
}

pub fn open_with(url: &str, options: OpenOptions) -> Result<PostgresBackend> {
    PostgresBackend::open(&url.parse()?, &options.create(true))
}

pub fn schema_of(url: &str) -> &str {
    url.rsplit_once("schema=").unwrap().1
}

/// Appends a byte to the row `log`, so that a lost or repeated commit is detected.
pub fn append(store: &dyn StorageBackend, byte: u8) -> Result<(), CommitError> {
    append_in(store.write().map_err(CommitError::NotApplied)?, byte)
}

pub fn append_in(mut writer: Box<dyn WriteTransaction>, byte: u8) -> Result<(), CommitError> {
    let mut log = writer.get(ROWS, b"log").map_err(CommitError::NotApplied)?.unwrap_or_default();
    log.push(byte);
    let mut batch = Batch::new();
    batch.put(ROWS, b"log", &log);
    writer.commit(batch)
}

pub fn log(store: &dyn StorageBackend) -> String {
    String::from_utf8(store.read().unwrap().get(ROWS, b"log").unwrap().unwrap_or_default()).unwrap()
}

#[track_caller]
pub fn assert_says<T>(result: Result<T>, part: &str) {
    let error = result.map(drop).expect_err(part).to_string();
    assert!(error.contains(part), "no `{part}` in: {error}");
}
