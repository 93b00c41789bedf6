//! The names that users give to tags, metadata keys, branches, snapshots and clients.

use std::fmt;

use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use crate::{Error, Result};

const MAX_LEN: usize = 255;

/// Any text of 1 to 255 bytes without a NUL.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Label(String);

impl Label {
    /// `what` says what is being named, for the error.
    pub(crate) fn new(what: &'static str, text: &str) -> Result<Self> {
        let reason = match text.len() {
            0 => "it is empty",
            len if len > MAX_LEN => "it is longer than the limit of 255 bytes",
            _ if text.contains('\0') => "it holds a NUL byte",
            _ => return Ok(Self(text.to_owned())),
        };
        Err(Error::InvalidName { what, name: text.chars().take(MAX_LEN).collect(), reason })
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    /// The same text in the other Unicode normal forms.
    pub(crate) fn respellings(&self) -> impl Iterator<Item = Self> + use<> {
        other_normal_forms(self.0.as_bytes()).into_iter().map(Self)
    }
}

impl From<Label> for String {
    fn from(label: Label) -> Self {
        label.0
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The NFC and NFD forms of `bytes`, leaving out any that equals `bytes`.
pub(crate) fn other_normal_forms(bytes: &[u8]) -> Vec<String> {
    let Some(text) = str::from_utf8(bytes).ok().filter(|text| !text.is_ascii()) else {
        return Vec::new();
    };
    let forms: [String; 2] = [text.nfc().collect(), text.nfd().collect()];
    forms.into_iter().filter(|form| form != text).collect()
}
