//! The fields of what takes space, and of what a prune keeps.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::Object;
use crate::{Duplicates, KeepReason, KeptState, Kind, Usage};

impl Object {
    /// Adds `path`, `kind`, `files`, `size`, `stored_bytes`, `old_versions`, `history_bytes` and
    /// `trash_bytes`. `kind` is `null` for an entry that was removed.
    pub fn usage(self, usage: &Usage) -> Self {
        self.path(&usage.path)
            .field("kind", usage.kind.map(Kind::name))
            .field("files", usage.files)
            .field("size", usage.size)
            .field("stored_bytes", usage.stored_bytes)
            .field("old_versions", usage.old_versions)
            .field("history_bytes", usage.history_bytes)
            .field("trash_bytes", usage.trash_bytes)
    }

    /// Adds `hash`, `size` and `paths`. If a path is not UTF-8, `paths_base64` has the exact bytes
    /// of them all.
    pub fn duplicates(self, group: &Duplicates) -> Self {
        let paths = || group.paths.iter().map(|path| path.as_bytes());
        let object = self
            .field("hash", group.hash.to_string())
            .field("size", group.size)
            .field("paths", Vec::from_iter(paths().map(String::from_utf8_lossy)));
        if paths().all(|path| str::from_utf8(path).is_ok()) {
            return object;
        }
        object.field("paths_base64", Vec::from_iter(paths().map(|it| BASE64_STANDARD.encode(it))))
    }

    /// Adds `seq`, `time`, `branch` and `reasons`.
    pub fn kept_state(self, state: &KeptState) -> Self {
        let reason =
            |it: &KeepReason| Self::new().field("reason", it.name()).field("of", it.subject());
        self.field("seq", state.seq.get())
            .time("time", state.time)
            .field("branch", &state.branch)
            .objects("reasons", state.reasons.iter().map(reason))
    }
}
