//! The JSON that the `vfs` command prints, for other programs that want the same output.
//!
//! Each shape is a method that adds its fields to an [`Object`], so shapes combine. A later release
//! may add fields to a shape, and takes none away.
//!
//! ```
//! use vfs_core::json::Object;
//! # let vault = vfs_core::Vault::in_memory()?;
//!
//! let receipt = vault.write("/a.txt", "Hello")?;
//! let object = Object::new().entry(&vault.stat("/a.txt")?).receipt(receipt);
//! assert!(object.to_string().starts_with(r#"{"path":"/a.txt","kind":"file","size":5,"#));
//! # Ok::<(), vfs_core::Error>(())
//! ```

mod listings;
mod merges;
mod shapes;
mod space;

use std::fmt::{self, Write};
use std::path::Path;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Serialize;

use crate::base::model::{Time, VaultPath};
use crate::syntax::escape::acts_on_terminal;

/// A JSON object with its fields in the order given. It displays as one line.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[must_use]
pub struct Object(String);

impl Object {
    /// An object with no fields.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds any value. One that JSON cannot express, such as a map with lists for keys, is `null`.
    ///
    /// The `Serialize` of this crate's own types is how a vault stores them. For the command's form,
    /// pass a hash as its string and a kind as its name, and use [`time`](Self::time) and
    /// [`path`](Self::path).
    pub fn field(self, key: &str, value: impl Serialize) -> Self {
        self.raw(key, &to_json(&value))
    }

    /// Adds a value that is JSON already, and keeps its spelling of numbers and its order of keys.
    pub fn raw(mut self, key: &str, json: &str) -> Self {
        let comma = if self.0.is_empty() { "" } else { "," };
        self.0.extend([comma, &to_json(&key), ":"]);
        // No JSON string holds a raw line break, so the white space around one is only layout.
        self.0.extend(json.split(['\n', '\r']).map(str::trim_ascii));
        self
    }

    /// Adds a list of objects.
    pub fn objects(self, key: &str, objects: impl IntoIterator<Item = Self>) -> Self {
        let objects = Vec::from_iter(objects.into_iter().map(|object| object.to_string()));
        self.raw(key, &format!("[{}]", objects.join(",")))
    }

    /// Adds `bytes` as text under `key`. If they are not UTF-8, that text is lossy, and the exact
    /// bytes are added under `KEY_base64`.
    pub fn bytes(self, key: &str, bytes: &[u8]) -> Self {
        match str::from_utf8(bytes) {
            Ok(text) => self.field(key, text),
            Err(_) => self
                .field(key, String::from_utf8_lossy(bytes))
                .field(&format!("{key}_base64"), BASE64_STANDARD.encode(bytes)),
        }
    }

    /// Adds `path`, as [`bytes`](Self::bytes).
    pub fn path(self, path: &VaultPath) -> Self {
        self.bytes("path", path.as_bytes())
    }

    /// Adds a path on the host, as [`bytes`](Self::bytes).
    pub fn host_path(self, key: &str, path: &Path) -> Self {
        self.bytes(key, path.as_os_str().as_encoded_bytes())
    }

    /// Adds a time, as RFC 3339 in UTC.
    pub fn time(self, key: &str, time: Time) -> Self {
        self.field(key, time.to_string())
    }
}

fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap_or_else(|_| "null".into())
}

/// JSON allows some characters that a terminal would act on. They are written as `\u` escapes,
/// which have the same value.
impl fmt::Display for Object {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_escaped = |character| character > '~' && acts_on_terminal(character);
        f.write_char('{')?;
        for part in self.0.split_inclusive(is_escaped) {
            match part.char_indices().next_back().filter(|(_, last)| is_escaped(*last)) {
                Some((at, last)) => write!(f, "{}\\u{:04x}", &part[..at], u32::from(last))?,
                None => f.write_str(part)?,
            }
        }
        f.write_char('}')
    }
}
