//! What every other layer shares: ids, paths, times and errors ([`model`]), limits, progress
//! reports, worker threads ([`parallel`]), the host's file system ([`host`]), ignore rules and ciphers.
//!
//! May use: no other folder.

pub(crate) mod crypto;
pub(crate) mod gitignore;
pub(crate) mod host;
pub mod limits;
pub(crate) mod model;
pub(crate) mod parallel;
pub(crate) mod progress;
pub(crate) mod skipped;

/// Fills `bytes` from the operating system's generator.
pub(crate) fn fill_randomly(bytes: &mut [u8]) -> crate::Result<()> {
    getrandom::fill(bytes).map_err(|error| crate::Error::Engine(error.to_string().into()))
}
