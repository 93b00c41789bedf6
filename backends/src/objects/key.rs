//! The name of an object.

use std::fmt;
use std::str::FromStr;

use super::{ObjectError, Result};

const MAX_LEN: usize = 255;

/// The name of an object, such as `packs/3f/3fa9`. Keys sort as bytes.
///
/// A key has at most 255 bytes, in parts that are separated by `/`. A part consists of `a-z`, `0-9`,
/// `-`, `_` and `.`, and neither starts nor ends with a dot. These rules make two keys two files on
/// every file system, including those that ignore case.
///
/// Do not use one name both as a key and as a folder of keys, as in `a` and `a/b`. A directory
/// refuses the second, and some servers leave it out of listings.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ObjectKey(String);

impl ObjectKey {
    /// Checks that `key` follows the rules.
    pub fn new(key: impl Into<String>) -> Result<Self> {
        let key = key.into();
        let is_allowed =
            |byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_' | b'.' | b'/');
        let flaw = if key.len() > MAX_LEN {
            "it is longer than 255 bytes"
        } else if !key.bytes().all(is_allowed) {
            "it may hold only a-z, 0-9, '-', '_', '.' and '/'"
        } else if key.split('/').any(str::is_empty) {
            "it has an empty part"
        } else if key.split('/').any(|part| part.starts_with('.') || part.ends_with('.')) {
            "a part of it starts or ends with a dot"
        } else {
            return Ok(Self(key));
        };
        Err(ObjectError::invalid(format!("{key:?} is not an object key: {flaw}")))
    }

    /// The key as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for ObjectKey {
    type Err = ObjectError;

    fn from_str(key: &str) -> Result<Self> {
        Self::new(key)
    }
}

impl fmt::Display for ObjectKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}
