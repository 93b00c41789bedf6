//! One line of `--json`, with its fields in the order given.

use std::fmt::Write;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;
use vfs_core::{Commit, Entry, Receipt, Seq, Time, VaultPath};

use super::escape;

#[derive(Default)]
pub struct Object(String);

impl Object {
    pub fn field(self, key: &str, value: impl Into<Value>) -> Self {
        self.raw(key, &value.into().to_string())
    }

    /// A value that is JSON already, and keeps its own spelling of numbers and order of keys.
    pub fn raw(mut self, key: &str, json: &str) -> Self {
        let comma = if self.0.is_empty() { "" } else { "," };
        let _ = write!(self.0, "{comma}\"{key}\":");
        // No JSON string holds a raw line break, so the white space around one is only layout.
        self.0.extend(json.split(['\n', '\r']).map(str::trim_ascii));
        self
    }

    /// Text under `key`, and if that loses anything, the exact bytes under `key_base64`.
    pub fn bytes(self, key: &str, bytes: &[u8]) -> Self {
        match str::from_utf8(bytes) {
            Ok(text) => self.field(key, text),
            Err(_) => self
                .field(key, String::from_utf8_lossy(bytes))
                .field(&format!("{key}_base64"), BASE64_STANDARD.encode(bytes)),
        }
    }

    #[cfg(feature = "daemon")]
    pub fn objects(self, key: &str, objects: impl Iterator<Item = Self>) -> Self {
        let objects: Vec<_> = objects.map(|object| format!("{{{}}}", object.0)).collect();
        self.raw(key, &format!("[{}]", objects.join(",")))
    }

    pub fn path(self, path: &VaultPath) -> Self {
        self.bytes("path", path.as_bytes())
    }

    pub fn host_path(self, key: &str, path: &std::path::Path) -> Self {
        self.bytes(key, path.as_os_str().as_encoded_bytes())
    }

    pub fn time(self, key: &str, time: Time) -> Self {
        self.field(key, time.to_string())
    }

    pub fn entry(self, entry: &Entry) -> Self {
        self.path(&entry.path)
            .field("kind", entry.kind.name())
            .field("size", entry.size)
            .field("hash", entry.hash.map(|hash| hash.to_string()))
            .field("version", entry.version.get())
            .field("mode", entry.mode)
            .time("modified", entry.modified)
    }

    pub fn commit(self, commit: &Commit) -> Self {
        self.field("seq", commit.seq.get())
            .field("id", commit.id.to_string())
            .field("branch", &*commit.branch)
            .field("parents", Value::from_iter(commit.parents.iter().map(|seq| seq.get())))
            .time("time", commit.time)
            .field("actor", commit.actor.as_deref())
            .field("signer", commit.signer.map(|signer| signer.to_string()))
            .field("message", commit.message.as_deref())
            .field("summary", &*commit.summary)
    }

    #[cfg(feature = "workspaces")]
    pub fn workspace(self, workspace: &vfs_core::workspace::Workspace) -> Self {
        self.field("id", workspace.id().to_string())
            .field("name", workspace.name())
            .field("branch", workspace.vault().branch())
            .host_path("path", workspace.dir())
    }

    #[cfg(feature = "workspaces")]
    pub fn workspace_info(self, info: &vfs_core::workspace::WorkspaceInfo) -> Self {
        self.field("id", info.id.to_string())
            .field("name", &*info.name)
            .field("branch", &*info.branch)
            .host_path("path", &info.dir)
            .field("parent", info.parent.map(|parent| parent.to_string()))
            .field("depth", info.depth)
            .field("root", info.is_root)
            .field("state", info.state.name())
    }

    pub fn receipt(self, receipt: Receipt) -> Self {
        self.field("seq", receipt.seq.map(Seq::get)).field("repeated", receipt.repeated)
    }

    /// JSON lets through some characters that a terminal acts on. Their escapes mean the same.
    pub(super) fn into_line(self) -> String {
        let mut line = String::with_capacity(self.0.len() + 3);
        line.push('{');
        for character in self.0.chars() {
            if character > '~' && escape::is_unsafe(character) {
                let _ = write!(line, "\\u{:04x}", u32::from(character));
            } else {
                line.push(character);
            }
        }
        line + "}\n"
    }
}
