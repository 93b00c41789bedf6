//! What the conformance suite cannot ask of the PostgreSQL backend, against real servers.
#![cfg(feature = "postgres")]

mod drafts;
mod locks;
mod losses;
mod reads;
mod store;
mod tls;
mod urls;
