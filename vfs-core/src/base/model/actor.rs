//! Who signs, and who holds a lease.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Time, VaultPath};
use crate::{Error, Result};

/// Identifies an actor in every vault. It is the actor's public Ed25519 key, and prints as 64 hex
/// digits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct ActorId(#[serde(with = "serde_bytes")] pub(crate) [u8; 32]);

impl fmt::Display for ActorId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&to_hex(&self.0))
    }
}

impl fmt::Debug for ActorId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ActorId({self})")
    }
}

impl FromStr for ActorId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        from_hex(text.trim()).map(Self).ok_or_else(|| {
            Error::InvalidInput(format!("`{text}` is not an actor's id, which has 64 hex digits"))
        })
    }
}

pub(crate) fn to_hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

pub(crate) fn from_hex(text: &str) -> Option<[u8; 32]> {
    let digits: Vec<u32> = text.chars().map(|digit| digit.to_digit(16)).collect::<Option<_>>()?;
    (digits.len() == 64)
        .then(|| std::array::from_fn(|at| (digits[2 * at] << 4 | digits[2 * at + 1]) as u8))
}

/// An actor's claim on a path and everything under it, until it expires.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lease {
    /// What is claimed. It need not exist.
    pub path: VaultPath,
    /// Who holds it.
    pub owner: ActorId,
    /// The owner's label.
    pub label: String,
    /// When it was taken or last renewed.
    pub acquired: Time,
    /// When it lapses.
    pub expires: Time,
    /// The remote that keeps the lease, or `None` if the vault itself does.
    pub remote: Option<String>,
}

impl Lease {
    /// Whether the lease conflicts with an operation on `path`. Set `with_contents` if the
    /// operation also affects everything under `path`, as a move or another lease does.
    pub(crate) fn meets(&self, path: &VaultPath, with_contents: bool) -> bool {
        path.is_within(&self.path) || (with_contents && self.path.is_within(path))
    }
}

impl fmt::Display for Lease {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let until = Time::new(self.expires.seconds(), 0);
        write!(f, "{}: leased to {} ({:.8}) until {until}", self.path, self.label, self.owner)
    }
}
