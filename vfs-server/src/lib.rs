//! Serves a [`vfs_core::Vault`] to browsers, programs and agents.
//!
//! - [`http`] is the web page and the HTTP API of `vfs serve`.
//! - [`mcp`] is the Model Context Protocol server of `vfs mcp`.
//!
//! Each is behind the feature of its name. Both run their own async runtime, so call them from an
//! ordinary thread.

#![cfg(any(feature = "http", feature = "mcp"))]

#[cfg(feature = "http")]
pub mod http;
#[cfg(feature = "mcp")]
pub mod mcp;
mod own_branch;
mod position;
