//! Scratch PostgreSQL servers for this workspace's tests, and a relay that can fail between a client
//! and one of them. Whatever goes wrong here is a panic.

mod relay;
mod server;

pub use relay::{Cut, Relay};
pub use server::Server;
