//! Changes as text: a line each, or git's patch format, which `git apply` and `patch -p1` read.

use vfs_core::{Change, ChangeKind, Entry, Kind, TextDiff, VaultPath, View};

use super::{Line, Object, Output, escape, style};
use crate::failure::Result;

/// `A`, `D`, `M` or `R`, and the paths.
pub fn status(line: Line, change: &Change) -> Line {
    match (change.kind, &change.before) {
        (ChangeKind::Added, _) => line.column(style::ADDED, "A"),
        (ChangeKind::Removed, _) => line.column(style::REMOVED, "D"),
        (ChangeKind::Renamed, Some(old)) => {
            line.column(style::HUNK, "R").column(style::PLAIN, old.path.as_bytes())
        }
        _ => line.column(style::SEQ, "M"),
    }
    .path(&change.path)
}

pub fn json(object: Object, change: &Change) -> Object {
    let name = match change.kind {
        ChangeKind::Added => "added",
        ChangeKind::Removed => "removed",
        ChangeKind::Renamed => "renamed",
        _ => "modified",
    };
    let (before, after) = (change.before.as_ref(), change.after.as_ref());
    let mut object = object.path(&change.path).field("change", name);
    if let Some(old) = before.filter(|old| old.path != change.path) {
        object = object.bytes("old_path", old.path.as_bytes());
    }
    let hash = |entry: Option<&Entry>| Some(entry?.hash?.to_string());
    let meta = change.meta.iter().map(
        |meta| serde_json::json!({ "key": meta.key, "before": meta.before, "after": meta.after }),
    );
    object
        .field("kind", after.or(before).map(|entry| entry.kind.name()))
        .field("old_hash", hash(before))
        .field("hash", hash(after))
        .field("old_mode", before.map(|entry| entry.mode))
        .field("mode", after.map(|entry| entry.mode))
        .field("tags_added", change.tags_added.clone())
        .field("tags_removed", change.tags_removed.clone())
        .field("meta", meta.collect::<Vec<_>>())
}

/// Prints the changes between two views.
pub struct Patch<'a> {
    pub old: &'a View,
    pub new: &'a View,
    pub context: usize,
}

impl Patch<'_> {
    pub fn print(&self, out: &mut Output, change: &Change) -> Result {
        comments(out, change)?;
        match (&change.before, &change.after) {
            (Some(entry), _) | (_, Some(entry)) if entry.is_dir() => Ok(()),
            // The format has no way to change an entry's kind, nor one that all tools read to
            // change a symlink.
            (Some(old), Some(new))
                if [old.kind, new.kind] != [Kind::File; 2] && !is_same(old, new) =>
            {
                let (mut removal, mut addition) = (change.clone(), change.clone());
                (removal.after, addition.before) = (None, None);
                self.file(out, &removal)?;
                self.file(out, &addition)
            }
            _ => self.file(out, change),
        }
    }

    fn file(&self, out: &mut Output, change: &Change) -> Result {
        let (before, after) = (change.before.as_ref(), change.after.as_ref());
        if before.zip(after).is_some_and(|(old, new)| is_same(old, new) && old.mode == new.mode) {
            return Ok(());
        }
        let Some(text) = out.readable(self.old.diff_text(self.new, change, self.context))? else {
            return Ok(());
        };
        let old_name = name("a/", before.or(after).map_or(&change.path, |entry| &entry.path));
        let new_name = name("b/", after.or(before).map_or(&change.path, |entry| &entry.path));
        header(out, &[b"diff --git ", &old_name, b" ", &new_name])?;
        match (before, after) {
            (Some(old), Some(new)) => {
                if mode(old) != mode(new) {
                    header(out, &[b"old mode ", &mode(old)])?;
                    header(out, &[b"new mode ", &mode(new)])?;
                }
                if old.path != new.path {
                    header(out, &[b"rename from ", &name("", &old.path)])?;
                    header(out, &[b"rename to ", &name("", &new.path)])?;
                }
            }
            (Some(old), None) => {
                header(out, &[b"deleted file mode ", &mode(old)])?;
                if old.size == 0 {
                    // Without git's name for empty content, `patch` takes this for a reversed diff.
                    header(out, &[b"index e69de29..0000000"])?;
                }
            }
            (None, Some(new)) => header(out, &[b"new file mode ", &mode(new)])?,
            (None, None) => {}
        }
        let old_name: &[u8] = before.map_or(b"/dev/null", |_| &old_name);
        let new_name: &[u8] = after.map_or(b"/dev/null", |_| &new_name);
        match text {
            TextDiff::Same => Ok(()),
            TextDiff::Hunks(text) => {
                header(out, &[b"--- ", old_name])?;
                header(out, &[b"+++ ", new_name])?;
                hunks(out, &text)
            }
            _ => header(out, &[b"Binary files ", old_name, b" and ", new_name, b" differ"]),
        }
    }
}

/// What the format cannot express goes in lines that the tools pass over.
fn comments(out: &mut Output, change: &Change) -> Result {
    let mut comment = |text: &dyn Fn(Line) -> Line| {
        out.line(|line| {
            text(line.plain("# ").name(style::STRONG, change.path.as_bytes()).plain(": "))
        })
    };
    let [before, after] =
        [&change.before, &change.after].map(|entry| entry.as_ref().filter(|entry| entry.is_dir()));
    match (before, after) {
        (None, Some(_)) => comment(&|line| line.plain("directory added"))?,
        (Some(_), None) => comment(&|line| line.plain("directory removed"))?,
        (Some(old), Some(new)) => {
            if change.kind == ChangeKind::Renamed {
                comment(&|line| line.plain("directory renamed from ").path(&old.path))?;
            }
            if old.mode != new.mode {
                comment(&|line| line.plain(format!("mode {:o} -> {:o}", old.mode, new.mode)))?;
            }
        }
        (None, None) => {}
    }
    for tag in &change.tags_removed {
        comment(&|line| line.plain("tag removed: ").name(style::REMOVED, tag))?;
    }
    for tag in &change.tags_added {
        comment(&|line| line.plain("tag added: ").name(style::ADDED, tag))?;
    }
    for meta in &change.meta {
        let key = |line: Line, what| line.plain(what).name(style::PLAIN, &meta.key).plain('=');
        comment(&|line| match (&meta.before, &meta.after) {
            (Some(old), Some(new)) => key(line, "meta changed: ")
                .name(style::REMOVED, old)
                .plain(" -> ")
                .name(style::ADDED, new),
            (Some(old), None) => key(line, "meta removed: ").name(style::REMOVED, old),
            (None, new) => {
                key(line, "meta added: ").name(style::ADDED, new.as_deref().unwrap_or(""))
            }
        })?;
    }
    Ok(())
}

fn is_same(old: &Entry, new: &Entry) -> bool {
    (&old.path, old.kind, old.hash) == (&new.path, new.kind, new.hash)
}

fn header(out: &mut Output, parts: &[&[u8]]) -> Result {
    out.line(|line| line.content(style::STRONG, parts.concat()))
}

fn hunks(out: &mut Output, text: &[u8]) -> Result {
    let text = text.strip_suffix(b"\n").unwrap_or(text);
    text.split(|&byte| byte == b'\n').try_for_each(|text| {
        let style = match text.first() {
            Some(b'+') => style::ADDED,
            Some(b'-') => style::REMOVED,
            Some(b'@') => style::HUNK,
            _ => style::PLAIN,
        };
        out.line(|line| line.content(style, text))
    })
}

fn name(prefix: &str, path: &VaultPath) -> Vec<u8> {
    let name = [prefix.as_bytes(), &path.as_bytes()[1..]].concat();
    // Only quotes tell `patch` where a name with spaces ends.
    let is_awkward = |byte: &u8| byte.is_ascii_control() || b"\"\\ ".contains(byte);
    if name.iter().any(is_awkward) { escape::quoted(&name) } else { name }
}

fn mode(entry: &Entry) -> Vec<u8> {
    let mode = if entry.kind == Kind::Symlink { 0o120000 } else { 0o100000 | entry.mode };
    format!("{mode:o}").into_bytes()
}
