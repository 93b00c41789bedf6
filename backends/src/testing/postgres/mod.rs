//! Scratch PostgreSQL servers for this workspace's tests, and two proxies to put in front of one: a
//! connection pooler, and a relay that injects network faults. Any failure here panics.

mod pooler;
mod relay;
mod server;

pub use pooler::Pooler;
pub use relay::{Cut, Relay};
pub use server::Server;
pub(super) use server::free_port;
