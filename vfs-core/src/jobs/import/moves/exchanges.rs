//! Following inodes, and untangling the paths that one entry has left and another has taken, as in a
//! swap, a rotation or a renumbering.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::hash::Hash;

use super::super::{MoveGuess, UnclearMove};
use super::changes::Changes;
use crate::Result;
use crate::base::model::{Name, VaultPath};
use crate::write::intake::identity::{is_alike, is_backup_name};
use crate::write::intake::{Edit, EditContents, EditSide, Edits};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Evidence {
    Inode,
    Content,
}

/// Candidate moves. No path is the start of two, or the end of two.
struct Traces<'a> {
    changes: &'a Changes<'a>,
    /// For each new path, the old one.
    from: BTreeMap<&'a VaultPath, (&'a VaultPath, Evidence)>,
    /// For each old path, the new one.
    to: HashMap<&'a VaultPath, &'a VaultPath>,
}

/// Returns edits in which the moves that were found are filled in, and every other edit is only a
/// removal or only an addition. A path whose entry stays there is left out.
pub(super) fn untangle(changes: &Changes<'_>, unclear: &mut Vec<UnclearMove>) -> Result<Edits> {
    let mut traces = Traces { changes, from: BTreeMap::new(), to: HashMap::new() };
    traces.pair(Evidence::Inode, |_, side| side.identity);
    // Hard links share an inode.
    traces.pair(Evidence::Inode, |path, side| Some((side.identity?, path.name()?.to_vec())));
    traces.step_over_backups();
    traces.pair(Evidence::Content, |_, side| side.shape.content.filter(|it| it.size > 0));

    // To drop one trace leaves an entry at its path, and so casts doubt on the traces next to it.
    let (mut waiting, mut guesses) = (Vec::from_iter(traces.from.keys().copied()), BTreeMap::new());
    while let Some(to) = waiting.pop() {
        let Some(&(from, evidence)) = traces.from.get(to) else { continue };
        let (holds, guess) = traces.judge(from, to, evidence)?;
        guesses.insert((from, to), guess);
        if !holds {
            traces.from.remove(to);
            traces.to.remove(from);
            waiting.extend([from].into_iter().chain(traces.to.get(to).copied()));
        }
    }
    unclear.extend(guesses.into_iter().filter_map(|((from, to), guess)| {
        Some(UnclearMove { from: from.clone(), to: to.clone(), guess: guess? })
    }));
    Ok(traces.into_edits())
}

impl<'a> Traces<'a> {
    /// Pairs the paths that are alone in having lost a key with those that are alone in having gained it.
    fn pair<K: Hash + Eq>(
        &mut self,
        evidence: Evidence,
        key: impl Fn(&VaultPath, &EditSide) -> Option<K>,
    ) {
        let mut groups: HashMap<_, (Vec<_>, Vec<_>)> = HashMap::new();
        for (path, edit) in &self.changes.edits {
            let keyed =
                |side: Option<EditSide>| side.and_then(|it| Some((key(path, &it)?, it.shape.kind)));
            let (lost, gained) = (keyed(edit.before), keyed(edit.after));
            // A file that was rewritten in place has not gone anywhere, though it may have been copied.
            let identities =
                edit.before.and_then(|it| it.identity).zip(edit.after.and_then(|it| it.identity));
            if lost == gained || identities.is_some_and(|(old, new)| old == new) {
                continue;
            }
            if let Some(key) = lost.filter(|_| !self.to.contains_key(path)) {
                groups.entry(key).or_default().0.push(path);
            }
            if let Some(key) = gained.filter(|_| !self.from.contains_key(path)) {
                groups.entry(key).or_default().1.push(path);
            }
        }
        for (left, arrived) in groups.into_values() {
            if let ([from], [to]) = (&left[..], &arrived[..]) {
                self.from.insert(to, (from, evidence));
                self.to.insert(from, to);
            }
        }
    }

    /// If a file is renamed to `b` and then edited, its inode may end up as the editor's backup `b~`.
    fn step_over_backups(&mut self) {
        let edits = &self.changes.edits;
        for (backup, (from, evidence)) in self.from.clone() {
            let Some((dir, name)) = backup.split() else { continue };
            let bytes = name.as_bytes();
            let ends = (1..bytes.len()).filter(|at| bytes[*at].is_ascii_punctuation());
            let stems = ends.filter_map(|end| Name::new(&bytes[..end]).ok());
            let originals = stems.filter(|stem| is_backup_name(&name, stem));
            let mut originals = originals.filter_map(|stem| edits.get_key_value(&dir.child(&stem)));
            if let Some((to, _)) = originals.find(|(to, edit)| {
                let kinds = edit.after.zip(self.changes.old(from));
                edit.before.is_none()
                    && kinds.is_some_and(|(new, old)| new.shape.kind == old.shape.kind)
                    && from.name() != backup.name()
                    && !self.from.contains_key(to)
            }) {
                self.from.remove(backup);
                self.from.insert(to, (from, evidence));
                self.to.insert(from, to);
            }
        }
    }

    /// Whether a trace is a move, and what to tell the user about it.
    fn judge(
        &self,
        from: &VaultPath,
        to: &VaultPath,
        evidence: Evidence,
    ) -> Result<(bool, Option<MoveGuess>)> {
        let changes = self.changes;
        let Some(moving) = changes.old(from) else { return Ok((false, None)) };
        let is_rival = |side: &EditSide| side.shape.is_dir() == moving.shape.is_dir();
        let mut guess = None;

        if let Some(successor) = changes.now(from).filter(is_rival)
            && !self.from.contains_key(from)
        {
            // Something new is at the old path. It may be the next version of what was there.
            let is_copy = !moving.shape.is_dir() && successor.shape.content == moving.shape.content;
            if is_copy || is_backup_of(to, from) {
                return Ok((false, None));
            }
            if !moving.shape.is_dir() && !self.moved_with_its_directory(from, to) {
                let is_like = is_alike(&changes.before(from)?, &changes.after(from)?);
                // Tags that follow the inode stay with the bytes that they were given to.
                let is_tagged = changes.is_annotated(from)?;
                if is_like && !(is_tagged && evidence == Evidence::Inode) {
                    return Ok((false, None));
                }
                let is_sure = !is_like && evidence == Evidence::Inode;
                guess = (is_tagged && !is_sure).then_some(MoveGuess::Moved);
            }
        }

        if let Some(overwritten) = changes.old(to).filter(is_rival)
            && !self.to.contains_key(to)
        {
            // The entry that was at the new path has gone nowhere. This may be its next version.
            let (brings_tags, meets_tags) =
                (changes.is_annotated(from)?, changes.is_annotated(to)?);
            let is_same =
                !moving.shape.is_dir() && overwritten.shape.content == moving.shape.content;
            let is_version = match evidence {
                Evidence::Inode => !brings_tags && (is_same || is_draft_of(from, to)),
                Evidence::Content => meets_tags || !brings_tags,
            };
            if is_version {
                return Ok((false, (meets_tags && !is_same).then_some(MoveGuess::NewVersion)));
            }
        }
        Ok((true, guess))
    }

    fn moved_with_its_directory(&self, from: &VaultPath, to: &VaultPath) -> bool {
        let new_dir = from.parent().and_then(|dir| self.to.get(&dir).copied());
        from.name() == to.name() && new_dir.is_some_and(|dir| Some(dir) == to.parent().as_ref())
    }

    fn into_edits(self) -> Edits {
        let moving: HashSet<_> = self.to.keys().copied().collect();
        let loose = self.changes.edits.iter().filter_map(|(path, edit)| {
            let from = self.from.get(path).map(|(from, _)| (*from).clone());
            let before = edit.before.filter(|_| !moving.contains(path) && from.is_none());
            let anonymous =
                |side: Option<EditSide>| side.map(|it| EditSide { identity: None, ..it });
            let edit = Edit {
                before: anonymous(before),
                after: anonymous(edit.after),
                from,
                modified: None,
            };
            (edit.before.is_some() != edit.after.is_some()).then(|| (path.clone(), edit))
        });
        loose.collect()
    }
}

/// Whether `path` is where a tool would keep a backup of `of`, or of a directory above it.
fn is_backup_of(path: &VaultPath, of: &VaultPath) -> bool {
    let differing = path.steps().zip(of.steps()).find(|(a, b)| a != b);
    differing.is_some_and(|(a, b)| is_backup_name(&a, &b) || (is_hidden(&a) && !is_hidden(&b)))
        || path.as_bytes().ends_with(b"~")
}

/// Whether the name of `path` is that of a download, a temporary file or a later copy of `of`, such as
/// `lease (1).pdf`, or `lease.pdf` in another directory.
fn is_draft_of(path: &VaultPath, of: &VaultPath) -> bool {
    let Some(((_, name), (_, of))) = path.split().zip(of.split()) else { return false };
    let lower = |name: &Name| String::from_utf8_lossy(name.as_bytes()).to_lowercase();
    let (text, of) = (lower(&name), lower(&of));
    let stem = of.rsplit_once('.').map(|(stem, _)| stem).filter(|it| !it.is_empty()).unwrap_or(&of);
    let is_word = |(at, _): (usize, &str)| {
        let neighbours = [text[..at].chars().next_back(), text[at + stem.len()..].chars().next()];
        !neighbours.into_iter().flatten().any(char::is_alphanumeric)
    };
    // In a rotation, `app.log.1` takes the place of `app.log.2`.
    let is_numbered = of.rsplit('.').next().is_some_and(|end| end.parse::<u32>().is_ok());
    (text.match_indices(stem).any(is_word) && !is_numbered)
        || is_hidden(&name)
        || text.starts_with(['~', '#'])
        || text
            .split(|char: char| !char.is_alphabetic())
            .any(|word| ["tmp", "temp", "new"].contains(&word))
}

fn is_hidden(name: &Name) -> bool {
    name.as_bytes().starts_with(b".")
}
