//! Names that no other thread, process or machine picks.

use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

/// A random number. The operating system seeds `RandomState`, and the process id and the time
/// separate a forked child from its parent.
pub(super) fn number() -> u64 {
    RandomState::new().hash_one((std::process::id(), SystemTime::now()))
}

/// 128 random bits, in hexadecimal.
pub(super) fn name() -> String {
    format!("{:016x}{:016x}", number(), number())
}
