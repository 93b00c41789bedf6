//! The one suite, on every engine in this build and through both wrappers.

use std::sync::Arc;

use vfs_backends::testing::{Counting, Failing, Subject};
use vfs_backends::{MemoryBackend, conformance_suite};

conformance_suite!(memory, Subject::volatile(|| Arc::new(MemoryBackend::new())));

#[test]
fn wrappers() -> vfs_backends::testing::Outcome {
    let wrapped = || Counting::new(Arc::new(Failing::new(Arc::new(MemoryBackend::new()))));
    Subject::volatile(move || Arc::new(wrapped())).run_all()
}

macro_rules! engines {
    ($($feature:literal: $name:ident($backend:ident)),*) => {$(
        #[cfg(feature = $feature)]
        conformance_suite!($name, Subject::persistent(|dir| {
            let options = vfs_backends::OpenOptions::new().create(true);
            Ok(Arc::new(vfs_backends::$backend::open(dir, &options)?))
        }));
    )*};
}

engines! {
    "sqlite": sqlite(SqliteBackend),
    "sled": sled(SledBackend),
    "lmdb": lmdb(LmdbBackend),
    "rocksdb": rocksdb(RocksDbBackend)
}

#[cfg(feature = "postgres")]
#[test]
fn postgres() -> vfs_backends::testing::Outcome {
    let Some(server) = vfs_backends::testing::postgres::Server::start() else { return Ok(()) };
    on_postgres(server.new_url())
}

#[cfg(feature = "postgres")]
#[test]
fn postgres_behind_a_transaction_pooler() -> vfs_backends::testing::Outcome {
    use vfs_backends::testing::postgres::{Pooler, Server};
    let Some(server) = Server::start() else { return Ok(()) };
    let Some(pooler) = Pooler::to(&server, "transaction", 50) else { return Ok(()) };
    on_postgres(pooler.route(&server.new_url()))
}

#[cfg(feature = "postgres")]
fn on_postgres(url: String) -> vfs_backends::testing::Outcome {
    Subject::persistent(move |dir| {
        let url = format!("{url}{}", dir.file_name().unwrap().display()).parse()?;
        let options = vfs_backends::OpenOptions::new().create(true);
        Ok(Arc::new(vfs_backends::PostgresBackend::open(&url, &options)?))
    })
    .run_all()
}
