//! What a long-running program needs beside other writers. See `docs/services.md`.

pub mod commit_meta;
mod handles;
mod logs;
mod pages;
pub mod ranges;
mod swaps;
