//! The two promises: programs keep working, and vaults keep opening. See `docs/contributing.md`.

mod api;
mod formats;
mod releases;
mod transcript;
