//! Scratch PostgreSQL servers for this workspace's tests, and a pooler and a relay that can fail to
//! put before one. Whatever goes wrong here is a panic.

mod pooler;
mod relay;
mod server;

pub use pooler::Pooler;
pub use relay::{Cut, Relay};
pub use server::Server;
