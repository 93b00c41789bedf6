//! Entries, and what searches find.

use std::collections::BTreeMap;
use std::ops::Range;

use pyo3::prelude::*;
use vfs_core::text::Gap;
use vfs_core::{
    ActorId, Codec, Color, ContentHash, Duplicates, Entry, GlobalId, GrepMatch, Hit, KeyId, Kind,
    PastVersion, Progress, Skipped, Snippet, Tag, Trashed, Unsearchable, Usage,
};

use super::{convert, record};

convert!(ContentHash, GlobalId, ActorId, KeyId, Color, Codec => |it, py| it.to_string());
convert!(Kind => |it, py| it.name());

/// Byte ranges of `text` as ranges of its characters, by which Python slices.
fn in_characters(text: &str, ranges: &[Range<usize>]) -> Vec<Range<usize>> {
    let (mut bytes, mut characters) = (0, 0);
    let mut advance = |to: usize| {
        characters += text.get(bytes..to).map_or(0, |part| part.chars().count());
        bytes = to;
        characters
    };
    ranges.iter().map(|range| advance(range.start)..advance(range.end)).collect()
}

record!(Entry => "Entry" |it| {
    path, id, kind, size, hash, version, mode, created, modified,
    modified_ns: i128::from(it.modified.seconds()) * 1_000_000_000 + i128::from(it.modified.nanos()),
    attributes: BTreeMap::from_iter(it.attributes.described()),
});
record!(Hit => "Hit" |it| { entry, score, snippets, past, gap });
record!(Snippet => "Snippet" |it| {
    line, text, page, part, highlights: in_characters(&it.text, &it.highlights),
});
record!(GrepMatch => "GrepMatch" |it| {
    path, line, text, page, part, highlights: in_characters(&it.text, &it.highlights),
});
record!(PastVersion => "PastVersion" |it| { seq, time, removed });
record!(Gap => "Gap" |it| { reason: it.reason.name(), detail });
record!(Unsearchable => "Unsearchable" |it| { path, gap, is_partial });
record!(Tag => "Tag" |it| { name, color, created, entries });
record!(Trashed => "Trashed" |it| { path, id, kind, size, seq, removed });
record!(Duplicates => "Duplicates" |it| { hash, size, paths });
record!(Usage => "Usage" |it| {
    path, kind, files, size, stored_bytes, old_versions, history_bytes, trash_bytes,
});
record!(vfs_core::UsageReport => "UsageReport" |it| { total, children });
record!(Skipped => "Skipped" |it| { path, host_path, reason });
record!(Progress => "Progress" |it| {
    phase: it.phase.name(), items, total_items, bytes, total_bytes,
});
