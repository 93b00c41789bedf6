//! The fields of what a vault lists about itself.

use super::Object;
use crate::{Branch, GrepMatch, Seq, Snapshot, Stats, Tag, Trashed, UnsearchableCounts};

impl Object {
    /// Adds `name`, `head`, `parent`, `fork`, `created` and `tracking`.
    pub fn branch(self, branch: &Branch) -> Self {
        self.field("name", &branch.name)
            .field("head", branch.head.get())
            .field("parent", &branch.parent)
            .field("fork", branch.fork.map(Seq::get))
            .time("created", branch.created)
            .field("tracking", branch.tracking)
    }

    /// Adds `name`, `seq`, `branch` and `created`.
    pub fn snapshot(self, snapshot: &Snapshot) -> Self {
        self.field("name", &snapshot.name)
            .field("seq", snapshot.seq.get())
            .field("branch", &snapshot.branch)
            .time("created", snapshot.created)
    }

    /// Adds `tag`, `entries`, `color` and `created`.
    pub fn tag(self, tag: &Tag) -> Self {
        self.field("tag", &tag.name)
            .field("entries", tag.entries)
            .field("color", tag.color.map(|color| color.to_string()))
            .time("created", tag.created)
    }

    /// Adds `path`, `kind`, `size`, and the `seq` and `time` of the removal.
    pub fn trashed(self, entry: &Trashed) -> Self {
        self.path(&entry.path)
            .field("kind", entry.kind.name())
            .field("size", entry.size)
            .field("seq", entry.seq.get())
            .time("time", entry.removed)
    }

    /// Adds `path`, `line`, `text`, and the [`place`](Self::place).
    pub fn grep_match(self, found: &GrepMatch) -> Self {
        self.path(&found.path)
            .field("line", found.line)
            .field("text", &found.text)
            .place(found.page, found.part.as_deref())
    }

    /// Adds the fields of `vfs stats`, except `vault`.
    pub fn stats(self, stats: &Stats, unsearchable: &UnsearchableCounts) -> Self {
        self.field("backend", &stats.backend)
            .field("codec", stats.codec.name())
            .field("index", &stats.index)
            .field("contents", &stats.contents)
            .field("format", stats.format)
            .field("files", stats.files)
            .field("directories", stats.directories)
            .field("symlinks", stats.symlinks)
            .field("commits", stats.commits)
            .field("branches", stats.branches)
            .field("snapshots", stats.snapshots)
            .field("versions", stats.versions)
            .field("objects", stats.objects)
            .field("encrypted", stats.is_encrypted)
            .unsearchable(unsearchable)
            .field("unsearchable_complete", !unsearchable.is_partial)
            .field("logical_bytes", stats.logical_bytes)
            .field("stored_bytes", stats.stored_bytes)
            .field("disk_bytes", stats.disk_bytes)
            .field("index_bytes", stats.index_bytes)
            .field("mirror_bytes", stats.mirror_bytes)
    }
}
