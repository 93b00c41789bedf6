//! The rules that decide which file is which, for every way in and for merges.
//!
//! 1. An entry at an unchanged path is the same file, unless its content plainly went elsewhere and
//!    something [unlike](are_alike) it took its place. A [backup](is_backup_name) is not "elsewhere".
//! 2. Otherwise the inode, equal content, a directory that moved as a whole, and
//!    [similar](super::similar) content decide, in that order.
//! 3. What comes back to a path is the file that left it, if the two are alike or it comes back at
//!    once.

use super::similar::{self, Lines};
use crate::Result;
use crate::base::model::{Content, Name};
use crate::storage::content::Objects;

/// The longest time that a program takes to replace a file. Within it, a new file at the old path
/// is the same file, whatever it holds.
#[cfg(any(all(feature = "mount", target_os = "linux"), feature = "workspaces", feature = "git"))]
pub(crate) const LONGEST_SAVE: std::time::Duration = std::time::Duration::from_secs(10);

/// What editors, `sed`, `patch` and people put after the name of a file that they keep.
const BACKUP_WORDS: [&str; 11] =
    ["bak", "backup", "bck", "bk", "bkp", "old", "orig", "original", "prev", "sav", "save"];

/// Whether `name` is what a tool calls its backup of the file `of`, such as `a.c~`, `a.c.orig` or `a.bak`. A
/// number alone does not count: `app.log.1` is a log that was rotated.
pub(crate) fn is_backup_name(name: &Name, of: &Name) -> bool {
    let (name, of) = (name.as_bytes(), of.as_bytes());
    let is_word =
        |word: &[u8]| BACKUP_WORDS.iter().any(|it| word.eq_ignore_ascii_case(it.as_bytes()));
    let Some(rest) = name.strip_prefix(of) else {
        // rustfmt and many Windows programs replace the extension.
        let stem = of.iter().rposition(|byte| *byte == b'.').filter(|dot| *dot > 0);
        return stem.and_then(|dot| name.strip_prefix(&of[..=dot])).is_some_and(is_word);
    };
    // `sed -ie` takes the `e` for a suffix, and BSD's `sed -i -e` takes the `-e`.
    matches!(rest, b"-e" | [.., b'~'])
        || (rest == b"e" && of.contains(&b'.'))
        || (rest.first().is_some_and(u8::is_ascii_punctuation)
            && rest.split(|byte| !byte.is_ascii_alphabetic()).any(is_word))
}

/// Whether one text may be an edit of the other: half of the shorter one is in both, as whole lines
/// or at the two ends. An empty text is like no other.
pub(crate) fn is_alike(old: &[u8], new: &[u8]) -> bool {
    let shorter = old.len().min(new.len());
    let start = old.iter().zip(new).take_while(|(a, b)| a == b).count();
    let end = old.iter().rev().zip(new.iter().rev()).take_while(|(a, b)| a == b).count();
    let is_half = |shared: usize| shared > 0 && 2 * shared >= shorter;
    old == new || is_half(start + end) || is_half(Lines::of(old).shared_with(&Lines::of(new)))
}

/// [`is_alike`], for stored contents.
pub(crate) fn are_alike(
    objects: &Objects,
    old: Option<Content>,
    new: Option<Content>,
) -> Result<bool> {
    if old == new {
        return Ok(true);
    }
    let (old, new) = (start_of(objects, old)?, start_of(objects, new)?);
    Ok(!old.is_empty() && is_alike(&old, &new))
}

/// As much of a content as is compared. One that is pruned or damaged counts as empty.
pub(crate) fn start_of(objects: &Objects, content: Option<Content>) -> Result<Vec<u8>> {
    match content.map(|content| objects.reader(content).read_start(similar::MAX_LEN)).transpose() {
        Err(error) if error.is_loss() => Ok(Vec::new()),
        start => Ok(start?.unwrap_or_default()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn backups_are_known_by_their_names() {
        let is_backup = |name: &str| {
            is_backup_name(&Name::new(name.as_bytes()).unwrap(), &Name::new(b"a.c").unwrap())
        };
        for name in [
            "a.c~",
            "a.c.~2~",
            "a.c.bak",
            "a.c.ORIG",
            "a.c.bak2",
            "a.c-e",
            "a.bk",
            "a.c___jb_old___",
        ] {
            assert!(is_backup(name), "{name}");
        }
        for name in ["a.c", "a.c.1", "a.c-20260101", "a.cpp", "a.cold", "b.c.bak", "a.c.in"] {
            assert!(!is_backup(name), "{name}");
        }
        assert!(!is_backup_name(&Name::new(b"plane").unwrap(), &Name::new(b"plan").unwrap()));
    }

    #[test]
    fn an_edit_is_alike_and_a_new_text_is_not() {
        assert!(is_alike(b"limit = 1\n", b"limit = 2\n"));
        assert!(is_alike(b"one\ntwo\nthree\n", b"zero\nthree\ntwo\nfour\nfive\nsix\n"));
        assert!(!is_alike(b"one\ntwo\nthree\n", b"mod parser;\n"));
        assert!(!is_alike(b"one\n", b""));
    }
}
