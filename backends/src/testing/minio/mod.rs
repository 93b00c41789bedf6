//! Scratch MinIO servers for this workspace's tests of S3, and a relay that injects network faults
//! in front of one. Any failure here panics.

mod relay;
mod server;

pub use relay::{Action, Relay};
pub use server::Server;
