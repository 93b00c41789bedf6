//! The one suite, on each store and through the wrapper.

use std::sync::Arc;

use vfs_backends::object_conformance_suite;
use vfs_backends::objects::{DirectoryStore, MemoryStore};
use vfs_backends::testing::Outcome;
use vfs_backends::testing::objects::{Faulty, Subject};

object_conformance_suite!(memory, Subject::volatile(|| Arc::new(MemoryStore::new())));
object_conformance_suite!(
    directory,
    Subject::persistent(|dir| Ok(Arc::new(DirectoryStore::open_or_create(dir)?)))
);

#[test]
fn wrapper() -> Outcome {
    Subject::volatile(|| Arc::new(Faulty::new(Arc::new(MemoryStore::new())))).run_all()
}

#[cfg(feature = "s3")]
#[test]
fn minio() -> Outcome {
    use vfs_backends::objects::{S3Options, StoreAddress, StoreOptions};
    let Some(server) = vfs_backends::testing::minio::Server::shared() else { return Ok(()) };
    let options = StoreOptions::new().s3(S3Options::from_variables(server.variables()));
    // The prefix needs encoding in a path, in a query and in a listing.
    let base = format!("{}/é +&%2F=?#<~", server.new_address());
    Subject::persistent(move |dir| {
        format!("{base}/{}", dir.file_name().unwrap().display())
            .parse::<StoreAddress>()?
            .open(&options)
    })
    .run_all()
}
