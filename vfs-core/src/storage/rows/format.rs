//! The row that says how to read all the others: the format's number, the codec, and the features
//! that a release must have.

use super::features::{ENCRYPTION_FEATURE, unknown_feature};
use super::{Codec, Key};
use crate::{Error, Result};

/// The format of new vaults and remotes, and the newest that this release reads.
pub(crate) const NEWEST_FORMAT: u32 = 2;

/// Fails unless this release can read a vault of this format, with these features.
pub(crate) fn check_readable(found: u32, required: &[String]) -> Result<()> {
    if found > NEWEST_FORMAT {
        return Err(Error::NewerFormat { found, supported: NEWEST_FORMAT });
    }
    unknown_feature(required).map_or(Ok(()), |feature| Err(Error::NewerFeature { feature }))
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Format {
    pub number: u32,
    pub codec: Codec,
    /// Empty in format 1. Features are never removed from a store's list.
    pub requires: Vec<String>,
}

/// What a session needs to know of the [`Format`].
#[derive(Debug, Default, Clone, Copy)]
pub(crate) struct Layout {
    pub codec: Codec,
    /// The key of the row in `settings`.
    pub state_key: u32,
    pub is_encrypted: bool,
}

impl Layout {
    /// The `settings` row moves to the next key whenever the format or its features change, and
    /// every write reads that row first. A process that already has a shared vault open therefore
    /// cannot go on writing under the old rules, even if its release checks the format only when it
    /// opens the vault.
    pub(crate) fn new(codec: Codec, format: u32, requires: &[String]) -> Self {
        let is_encrypted = requires.iter().any(|name| name == ENCRYPTION_FEATURE);
        Self { codec, state_key: format.saturating_sub(1) + requires.len() as u32, is_encrypted }
    }
}

impl Format {
    pub(crate) fn newest(codec: Codec) -> Self {
        Self { number: NEWEST_FORMAT, codec, requires: Vec::new() }
    }

    pub(crate) fn has(&self, feature: &str) -> bool {
        self.requires.iter().any(|name| name == feature)
    }

    pub(crate) fn layout(&self) -> Layout {
        Layout::new(self.codec, self.number, &self.requires)
    }

    pub(crate) fn to_body(&self) -> Vec<u8> {
        let names = [self.codec.name()].into_iter().chain(self.requires.iter().map(String::as_str));
        [&self.number.to_be_bytes(), Vec::from_iter(names).join("\0").as_bytes()].concat()
    }

    /// `None` if the body is malformed.
    pub(super) fn parse(mut body: &[u8]) -> Result<Option<Self>> {
        let Some(number @ 1..) = u32::read(&mut body) else { return Ok(None) };
        check_readable(number, &[])?;
        let mut names = str::from_utf8(body).unwrap_or_default().split('\0');
        let codec = names.next().and_then(|name| name.parse().ok());
        let requires = Vec::from_iter(names.map(String::from));
        if number == 1 && !requires.is_empty() {
            return Ok(None);
        }
        // Check the features before the codec, since a feature may be a codec that this release
        // does not have.
        check_readable(number, &requires)?;
        Ok(codec.map(|codec| Self { number, codec, requires }))
    }
}
