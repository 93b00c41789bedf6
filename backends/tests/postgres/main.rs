//! Tests of the PostgreSQL backend that go beyond the conformance suite, against real servers.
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
