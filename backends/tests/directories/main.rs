//! What the engines that live in a directory promise beyond the conformance suite.

#![cfg(any(feature = "sqlite", feature = "sled", feature = "lmdb", feature = "rocksdb"))]

mod child;
#[cfg(target_os = "linux")]
mod containers;
mod damage;
#[cfg(target_os = "linux")]
mod media;
mod opening;
mod processes;
mod queue;
mod race;
mod store;
