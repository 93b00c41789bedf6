//! The conformance suite for object stores, and a wrapper that counts, delays and fails their calls.
//!
//! [`object_conformance_suite!`](crate::object_conformance_suite) makes a `#[test]` of each case,
//! and [`Subject::run_all`] runs them all from a program.

#[doc(hidden)]
pub mod cases;
mod faulty;
mod suite;

pub use faulty::{Counts, Fault, Faulty};
pub use suite::Subject;
