//! A diff in git's patch format, which `git apply` and `patch -p1` read.

use super::{Change, ChangeKind, Diff, DiffOptions, TextDiff};
use crate::Result;
use crate::base::model::{Entry, Kind, ToVaultPath, VaultPath};
use crate::read::view::View;
use crate::syntax::escape::{delimited, quoted};

/// One line of a patch.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct PatchLine {
    /// The kind of line, by which a caller can colour it.
    pub kind: PatchLineKind,
    /// Its exact bytes, without the final line feed.
    pub text: Vec<u8>,
}

/// The part that a [`PatchLine`] plays.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum PatchLineKind {
    /// A change that the patch format cannot express, such as a new tag. The line starts with `#`,
    /// and `git apply` and `patch` ignore it.
    Comment,
    /// A header line, which names a file, its mode or its rename.
    Header,
    /// The `@@` line that starts a hunk.
    Hunk,
    /// A line that is new.
    Added,
    /// A line that is gone.
    Removed,
    /// Any other line of a hunk.
    Context,
}

impl View {
    /// What changed from this view to `newer`, at or under `path`, as `vfs diff` prints it. Each
    /// change has `context` unchanged lines around it. A damaged or pruned file yields one error,
    /// and the iterator then continues with the next file.
    ///
    /// ```
    /// # let vault = vfs_core::Vault::in_memory()?;
    /// vault.write("/plan.md", "Plan A\n")?;
    /// vault.write("/plan.md", "Plan B\n")?;
    ///
    /// let (now, mut patch) = (vault.view()?, Vec::new());
    /// for line in now.parent()?.patch(&now, "/", 3)? {
    ///     patch.extend(line?.text);
    ///     patch.push(b'\n');
    /// }
    /// assert!(patch.ends_with(b"-Plan A\n+Plan B\n"));
    /// # Ok::<(), vfs_core::Error>(())
    /// ```
    pub fn patch<P: ToVaultPath>(
        &self,
        newer: &View,
        path: P,
        context: usize,
    ) -> Result<impl Iterator<Item = Result<PatchLine>> + Send + use<P>> {
        self.patch_with(newer, path, &DiffOptions::new().context(context))
    }

    /// Like [`patch`](Self::patch), with more options.
    pub fn patch_with<P: ToVaultPath>(
        &self,
        newer: &View,
        path: P,
        options: &DiffOptions,
    ) -> Result<impl Iterator<Item = Result<PatchLine>> + Send + use<P>> {
        Diff::new(self.clone(), newer.clone(), path.to_vault_path()?)?.patch(options)
    }
}

pub(super) fn lines(
    old: View,
    new: View,
    changes: Vec<Change>,
    options: DiffOptions,
) -> impl Iterator<Item = Result<PatchLine>> + Send {
    changes.into_iter().flat_map(move |change| {
        let mut patch = Patch { old: &old, new: &new, options: &options, lines: Vec::new() };
        patch.add(&change);
        patch.lines
    })
}

struct Patch<'a> {
    old: &'a View,
    new: &'a View,
    options: &'a DiffOptions,
    lines: Vec<Result<PatchLine>>,
}

impl Patch<'_> {
    fn add(&mut self, change: &Change) {
        for comment in comments(change) {
            self.push(
                PatchLineKind::Comment,
                &[b"# ", &escaped(change.path.as_bytes()), b": ", &comment],
            );
        }
        // A patch would turn a special file into an empty one, so only the comments tell of it.
        let [before, after] = [&change.before, &change.after]
            .map(|entry| entry.clone().filter(|entry| !entry.kind.is_special()));
        let change = &Change { before, after, ..change.clone() };
        match (&change.before, &change.after) {
            (None, None) => {}
            (Some(entry), _) | (_, Some(entry)) if entry.is_dir() => {}
            // Write a deletion and a creation. The format cannot change an entry's kind, and has no
            // way to change a symlink that all tools accept.
            (Some(old), Some(new))
                if [old.kind, new.kind] != [Kind::File; 2] && !is_same(old, new) =>
            {
                self.file(&Change { after: None, ..change.clone() });
                self.file(&Change { before: None, ..change.clone() });
            }
            _ => self.file(change),
        }
    }

    fn file(&mut self, change: &Change) {
        let (before, after) = (change.before.as_ref(), change.after.as_ref());
        if before.zip(after).is_some_and(|(old, new)| is_same(old, new) && mode(old) == mode(new)) {
            return;
        }
        let text = match self.old.diff_text_with(self.new, change, self.options) {
            Ok(text) => text,
            Err(error) => return self.lines.push(Err(error)),
        };
        let old_name = name("a/", before.or(after).map_or(&change.path, |entry| &entry.path));
        let new_name = name("b/", after.or(before).map_or(&change.path, |entry| &entry.path));
        self.header(&[b"diff --git ", &old_name, b" ", &new_name]);
        match (before, after) {
            (Some(old), Some(new)) => {
                if mode(old) != mode(new) {
                    self.header(&[b"old mode ", &mode(old)]);
                    self.header(&[b"new mode ", &mode(new)]);
                }
                if old.path != new.path {
                    self.header(&[b"rename from ", &name("", &old.path)]);
                    self.header(&[b"rename to ", &name("", &new.path)]);
                }
            }
            (Some(old), None) => {
                self.header(&[b"deleted file mode ", &mode(old)]);
                if old.size == 0 {
                    // Without git's blob id for empty content, `patch` takes this for a reversed
                    // diff.
                    self.header(&[b"index e69de29..0000000"]);
                }
            }
            (None, Some(new)) => self.header(&[b"new file mode ", &mode(new)]),
            (None, None) => {}
        }
        let old_name: &[u8] = before.map_or(b"/dev/null", |_| &old_name);
        let new_name: &[u8] = after.map_or(b"/dev/null", |_| &new_name);
        match text {
            TextDiff::Same => {}
            TextDiff::Hunks(text) => {
                self.header(&[b"--- ", old_name]);
                self.header(&[b"+++ ", new_name]);
                self.hunks(&text);
            }
            _ => {
                if let Some((old, new)) =
                    before.and_then(|it| it.hash).zip(after.and_then(|it| it.hash))
                {
                    // Without this line, git skips the file in silence, or misreads the next one.
                    let [old, new] = [old, new].map(|hash| hash.to_string());
                    self.header(&[format!("index {old:.7}..{new:.7}").as_bytes()]);
                }
                self.header(&[b"Binary files ", old_name, b" and ", new_name, b" differ"]);
            }
        }
    }

    fn hunks(&mut self, text: &[u8]) {
        for line in text.strip_suffix(b"\n").unwrap_or(text).split(|&byte| byte == b'\n') {
            let kind = match line.first() {
                Some(b'+') => PatchLineKind::Added,
                Some(b'-') => PatchLineKind::Removed,
                Some(b'@') => PatchLineKind::Hunk,
                _ => PatchLineKind::Context,
            };
            self.push(kind, &[line]);
        }
    }

    fn header(&mut self, parts: &[&[u8]]) {
        self.push(PatchLineKind::Header, parts);
    }

    fn push(&mut self, kind: PatchLineKind, parts: &[&[u8]]) {
        self.lines.push(Ok(PatchLine { kind, text: parts.concat() }));
    }
}

/// The changes to directories, special files, attributes, tags and metadata, in words.
fn comments(change: &Change) -> Vec<Vec<u8>> {
    let mut all: Vec<Vec<u8>> = Vec::new();
    let [before, after] = [&change.before, &change.after]
        .map(|entry| entry.as_ref().filter(|entry| entry.is_dir() || entry.kind.is_special()));
    match (before, after) {
        (Some(old), Some(new)) if old.kind == new.kind => {
            if change.kind == ChangeKind::Renamed {
                all.push(labelled(&format!("{} renamed from ", old.kind), old.path.as_bytes()));
            }
            if old.mode != new.mode {
                all.push(format!("mode {:o} -> {:o}", old.mode, new.mode).into());
            }
        }
        _ => {
            all.extend(before.map(|old| format!("{} removed", old.kind).into()));
            all.extend(after.map(|new| format!("{} added", new.kind).into()));
        }
    }
    all.extend(change.tags_removed.iter().map(|tag| labelled("tag removed: ", tag)));
    all.extend(change.tags_added.iter().map(|tag| labelled("tag added: ", tag)));
    let attributes = change.attributes.iter().map(|attribute| ("attribute", attribute));
    for (what, meta) in change.meta.iter().map(|meta| ("meta", meta)).chain(attributes) {
        let (label, value) = match (&meta.before, &meta.after) {
            (Some(old), Some(new)) => ("changed", [escaped(old), labelled(" -> ", new)].concat()),
            (Some(old), None) => ("removed", escaped(old)),
            (None, new) => ("added", escaped(new.as_deref().unwrap_or_default())),
        };
        all.push([labelled(&format!("{what} {label}: "), &meta.key), "=".into(), value].concat());
    }
    all
}

fn labelled(label: &str, name: impl AsRef<[u8]>) -> Vec<u8> {
    [label.as_bytes(), &escaped(name)].concat()
}

/// Escapes a name or value so that it stays on one line.
fn escaped(name: impl AsRef<[u8]>) -> Vec<u8> {
    delimited(name.as_ref(), b"\n").into()
}

fn is_same(old: &Entry, new: &Entry) -> bool {
    (&old.path, old.kind, old.hash) == (&new.path, new.kind, new.hash)
}

fn name(prefix: &str, path: &VaultPath) -> Vec<u8> {
    let name = [prefix.as_bytes(), &path.as_bytes()[1..]].concat();
    // Only quotes tell `patch` where a name with spaces ends.
    let is_awkward = |byte: &u8| byte.is_ascii_control() || b"\"\\ ".contains(byte);
    if name.iter().any(is_awkward) { quoted(&name) } else { name }
}

fn mode(entry: &Entry) -> Vec<u8> {
    let mode = if entry.kind == Kind::Symlink { 0o120000 } else { 0o100000 | entry.mode };
    format!("{mode:o}").into_bytes()
}
