//! Storage engines for the vfs file vault: ordered bytes in, ordered bytes out.
//!
//! A [`StorageBackend`] keeps named [`Collection`]s of ordered keys. Readers have snapshot
//! isolation, and one writer at a time commits a [`Batch`] atomically.
//!
//! ```
//! use vfs_backends::{Batch, Collection, MemoryBackend, Scan, StorageBackend};
//!
//! const COLOURS: Collection = Collection::new("colours");
//!
//! let backend = MemoryBackend::new();
//! let mut before = backend.read()?;
//!
//! let mut batch = Batch::new();
//! batch.put(COLOURS, b"grass", b"green");
//! batch.put(COLOURS, b"sky", b"blue");
//! backend.write()?.commit(batch)?;
//!
//! let page = backend.read()?.scan(COLOURS, &Scan::all().backward().max_rows(1))?;
//! assert_eq!(page.rows, [(b"sky".to_vec(), b"blue".to_vec())]);
//! assert_eq!(before.get(COLOURS, b"sky")?, None);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The cargo features `sqlite` (the default), `sled`, `lmdb` and `rocksdb` each add an engine that
//! keeps its store in a directory; [`Engine`] finds them by name. The feature `postgres` adds one
//! on a server. The feature `testing` adds the conformance suite, for engines written outside this
//! crate too.
//!
//! [`objects`] is a second, separate kind of storage: whole objects in a directory or, with the
//! feature `s3`, in a bucket.

// The engines share the private layers below, and no one engine uses all of them.
#![cfg_attr(
    not(all(feature = "sqlite", feature = "sled", feature = "lmdb")),
    allow(dead_code, unused_imports, unused_macros)
)]

mod backend;
mod batch;
mod collection;
mod directory;
mod engine;
mod error;
mod flat;
mod group;
#[cfg(feature = "lmdb")]
mod lmdb;
mod memory;
pub mod objects;
mod options;
mod overlay;
#[cfg(feature = "postgres")]
mod postgres;
#[cfg(feature = "rocksdb")]
mod rocksdb;
mod scan;
#[cfg(feature = "sled")]
mod sled;
#[cfg(feature = "sqlite")]
mod sqlite;
#[cfg(feature = "testing")]
pub mod testing;
mod turns;

/// For `vfs-core` only. No promise covers it.
#[doc(hidden)]
pub mod internal {
    pub use crate::overlay::Overlay;
}

pub use backend::{
    Compaction, Page, Pin, PinId, ReadTransaction, Row, StorageBackend, WriteTransaction,
};
pub use batch::{Batch, Change, MAX_KEY_LEN, MAX_VALUE_LEN};
pub use collection::Collection;
#[doc(hidden)]
pub use directory::PinDirectory;
pub use engine::Engine;
pub use error::{CommitError, Error, Result};
pub use group::GroupCommit;
#[cfg(feature = "lmdb")]
pub use lmdb::LmdbBackend;
pub use memory::MemoryBackend;
pub use options::{Durability, OpenOptions};
#[cfg(feature = "postgres")]
pub use postgres::{PostgresBackend, PostgresDraft, PostgresUrl};
#[cfg(feature = "rocksdb")]
pub use rocksdb::RocksDbBackend;
pub use scan::{Direction, PageBuilder, Scan};
#[cfg(feature = "sled")]
pub use sled::SledBackend;
#[cfg(feature = "sqlite")]
pub use sqlite::SqliteBackend;
