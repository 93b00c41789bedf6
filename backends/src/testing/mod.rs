//! The conformance suite, and wrappers that count or fail the calls to any backend.
//!
//! [`conformance_suite!`](crate::conformance_suite) makes a `#[test]` of each case, and
//! [`Subject::run_all`] runs them all from a program:
//!
//! ```no_run
//! use std::sync::Arc;
//! use vfs_backends::MemoryBackend;
//! use vfs_backends::testing::Subject;
//!
//! Subject::volatile(|| Arc::new(MemoryBackend::new())).run_all()?;
//! # Ok::<(), Box<dyn std::error::Error + Send + Sync>>(())
//! ```
//!
//! [`objects`] has the same for object stores.

#[doc(hidden)]
pub mod cases;
mod counting;
mod failing;
mod grouping;
#[doc(hidden)]
pub mod minio;
pub mod objects;
mod observed;
#[doc(hidden)]
pub mod postgres;
mod subject;
mod suite;

pub use counting::{Counting, Counts};
pub use failing::Failing;
#[doc(hidden)]
pub use grouping::Grouping;
pub use subject::{Outcome, Subject};

/// Prints that a test is skipped on this machine, or fails the test if `VFS_NO_SKIP` is set.
#[doc(hidden)]
pub fn skip(reason: &str) {
    use std::io::Write;
    assert!(std::env::var_os("VFS_NO_SKIP").is_none(), "{reason}, and VFS_NO_SKIP is set");
    // The test harness would swallow `eprintln!`.
    let _ = writeln!(std::io::stderr(), "skipped: {reason}");
}
