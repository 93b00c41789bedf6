//! What the conformance suite cannot ask of the PostgreSQL backend, against real servers.
#![cfg(feature = "postgres")]

mod drafts;
mod locks;
mod losses;
mod poolers;
mod reads;
mod settings;
mod store;
mod tls;
mod urls;
