//! The numbers that name files, commits, versions and branches.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::Result;

macro_rules! number {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(
            Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
        )]
        #[serde(transparent)]
        pub struct $name(pub(crate) u64);

        impl $name {
            /// The plain number.
            pub const fn get(self) -> u64 {
                self.0
            }

            pub(crate) const fn next(self) -> Self {
                Self(self.0.saturating_add(1))
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

number! {
    /// Identifies a file, directory or symlink within one vault. It survives moves and edits, and
    /// is never reused.
    FileId
}

number! {
    /// A commit's sequence number in one vault, from 1. All branches share the sequence.
    Seq
}

number! {
    /// The number of one of a file's successive contents on a branch, from 1.
    Version
}

impl FileId {
    pub(crate) const ROOT: Self = Self(1);
}

impl Seq {
    /// The empty vault, before any commit of the user's.
    pub(crate) const ORIGIN: Self = Self(0);
    /// Later than every commit.
    pub(crate) const LATEST: Self = Self(u64::MAX - 1);

    /// The seq with this number.
    pub const fn new(number: u64) -> Self {
        Self(number)
    }

    pub(crate) const fn previous(self) -> Self {
        Self(self.0.saturating_sub(1))
    }
}

impl Version {
    /// The version of a directory, and of a file that does not exist.
    pub const NONE: Self = Self(0);

    /// The version with this number.
    pub const fn new(number: u64) -> Self {
        Self(number)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct BranchId(pub u32);

impl BranchId {
    pub(crate) const MAIN: Self = Self(0);
    pub(crate) const MAIN_NAME: &str = "main";
}

/// Identifies a vault, a commit or a file across vaults. It has 128 bits, and prints in hex.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct GlobalId(#[serde(with = "serde_bytes")] pub(crate) [u8; 16]);

impl GlobalId {
    /// The id of the root directory and of the origin commit, which is the same in every vault.
    pub(crate) const SHARED: Self = Self([0; 16]);

    /// An id that depends only on `parts`, for an operation whose retry must make the same changes.
    pub(crate) fn derived(parts: &[&[u8]]) -> Self {
        let mut digest = super::Hasher::default();
        parts.iter().for_each(|part| digest.field(part));
        let hash = digest.finish().0;
        Self(std::array::from_fn(|index| hash[index]))
    }

    pub(crate) fn random() -> Result<Self> {
        let mut bytes = [0; 16];
        crate::base::fill_randomly(&mut bytes)?;
        Ok(Self(bytes))
    }

    /// The id after this one. Consecutive ids from a random start are as unlikely to collide as
    /// random ids.
    pub(crate) fn next(self) -> Self {
        Self(u128::from_be_bytes(self.0).wrapping_add(1).to_be_bytes())
    }
}

impl fmt::Display for GlobalId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", u128::from_be_bytes(self.0))
    }
}

impl fmt::Debug for GlobalId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "GlobalId({self})")
    }
}
