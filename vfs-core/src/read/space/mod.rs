//! Where a vault's space goes: what each entry takes, and which files are copies of each other.

mod duplicates;
mod stored;
mod usage;

pub use duplicates::Duplicates;
pub use usage::{Usage, UsageReport};
