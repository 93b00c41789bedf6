//! What a long-running program needs beside other writers. See `docs/services.md`.

mod handles;
pub mod ranges;
mod swaps;
