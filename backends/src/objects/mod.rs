//! Object stores: whole, immutable objects in a directory or an S3 bucket.
//!
//! An [`ObjectStore`] has no transactions and no lock. Each call stands alone, and any number of
//! threads and processes may call at once.
//!
//! ```
//! use vfs_backends::objects::{Creation, ObjectKey, StoreAddress, StoreOptions};
//!
//! # let dir = tempfile::tempdir()?;
//! # let text = dir.path().to_str().unwrap();
//! let address: StoreAddress = text.parse()?; // A directory, or `s3://BUCKET/PREFIX`.
//! let store = address.open(&StoreOptions::new().create(true))?;
//!
//! let key = ObjectKey::new("packs/1")?;
//! store.put(&key, b"hello, world")?;
//! assert_eq!(store.get_range(&key, 7..12)?, b"world");
//! assert_eq!(store.create(&key, b"too late")?, Creation::Taken);
//! assert_eq!(store.list_all("packs/")?[0].size, 12);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod address;
mod directory;
mod error;
mod key;
mod memory;
mod probe;
mod random;
#[cfg(feature = "s3")]
mod s3;
mod store;

pub use address::{S3Address, StoreAddress, StoreOptions};
pub use directory::DirectoryStore;
pub use error::{ObjectError, ObjectErrorKind, Result};
pub use key::ObjectKey;
pub use memory::MemoryStore;
pub use probe::honours_create;
#[cfg(feature = "s3")]
pub use s3::{S3Options, S3Store};
pub use store::{Creation, Listing, ObjectInfo, ObjectStore};
