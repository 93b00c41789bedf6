//! The `.gitignore` files that apply to a directory, on the host or in a vault.

mod index;
mod list;
mod own_rules;
mod pattern;
#[cfg(test)]
mod tests;
mod work_tree;

use std::borrow::Cow;
use std::collections::HashMap;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use index::TrackedPaths;
use list::PatternList;
pub(crate) use own_rules::append_rules;
pub(crate) use work_tree::WorkTree;

use crate::Result;
use crate::base::host::{self, Directory, os_str};
use crate::base::model::{Kind, VaultPath};

pub(crate) const FILE_NAME: &str = ".gitignore";
/// Git skips an ignore file that is longer than this.
pub(crate) const MAX_FILE_LEN: u64 = 100 << 20;

/// Patterns or tracked paths that belong to one directory, with the means to turn a path relative
/// to the source into a path relative to that directory. The *source* is the top of the tree being
/// walked.
struct Rooted<T> {
    value: T,
    /// For a directory inside the source, the length of its path and slash.
    strip: usize,
    /// For a directory above the source, the path from there down to the source, with a trailing
    /// slash.
    prefix: Vec<u8>,
}

impl<T> Rooted<T> {
    /// For the source's directory at `relative`.
    fn inside(value: T, relative: &[u8]) -> Arc<Self> {
        let strip = if relative.is_empty() { 0 } else { relative.len() + 1 };
        Arc::new(Self { value, strip, prefix: Vec::new() })
    }

    /// For `dir`, which is `source` or above it.
    fn above(value: T, dir: &Path, source: &Path) -> Arc<Self> {
        let down = source.strip_prefix(dir).map(|down| down.join("")).unwrap_or_default();
        Arc::new(Self { value, strip: 0, prefix: down.into_os_string().into_encoded_bytes() })
    }

    fn path_to<'a>(&self, relative: &'a [u8]) -> Cow<'a, [u8]> {
        match &self.prefix[..] {
            [] => Cow::Borrowed(&relative[self.strip..]),
            prefix => Cow::Owned([prefix, relative].concat()),
        }
    }
}

/// The ignore rules in force inside one directory.
#[derive(Clone, Default)]
pub(crate) struct IgnoreRules {
    /// The outermost first.
    files: Vec<Arc<Rooted<PatternList>>>,
    /// The source's path on the host, if git repositories around it and inside it are taken into
    /// account. It is `None` for a tree that has to agree with a branch, because a branch holds no
    /// `.git`.
    source: Option<Arc<Path>>,
    /// What the innermost of those repositories tracks.
    tracked: Option<Arc<Rooted<TrackedPaths>>>,
    /// This directory is itself ignored, and is entered only for the paths that git tracks in it.
    matches_all: bool,
}

impl IgnoreRules {
    /// The rules that `source` inherits from the git work tree around it. They never match a path
    /// that git tracks. Inside a nested repository, that repository's rules replace them.
    pub(crate) fn above(source: &Path) -> Self {
        let mut rules = Self { source: Some(source.into()), ..Self::default() };
        let Some(work_tree) = WorkTree::around(source) else { return rules };
        rules.tracked = Some(Rooted::above(TrackedPaths::of(&work_tree), work_tree.top, source));
        let dirs = source.ancestors().skip(1).take_while(|dir| dir.starts_with(work_tree.top));
        // Git follows a symlink to `info/exclude`, and none to a `.gitignore`.
        let mut files: Vec<_> = dirs.map(|dir| (dir, dir.join(FILE_NAME), false)).collect();
        files.push((work_tree.top, work_tree.exclude_file(), true));
        for (dir, file, follow) in files.into_iter().rev() {
            let patterns = host::open_for_reading(&file, follow).and_then(PatternList::read);
            rules.files.extend(patterns.map(|patterns| Rooted::above(patterns, dir, source)));
        }
        rules
    }

    /// These rules, and those of the host's directory at `relative`.
    pub(crate) fn inside(&self, dir: &Directory, relative: &[u8]) -> io::Result<Self> {
        let outer = self.of_nested_repository(dir, relative).unwrap_or_else(|| {
            let may_be_matched = self.tracked.is_some() && !relative.is_empty();
            Self { matches_all: may_be_matched && self.is_matched(relative, true), ..self.clone() }
        });
        let name = FILE_NAME.as_bytes();
        if dir.status_if_present(name)?.is_none_or(|status| status.kind != Ok(Kind::File)) {
            return Ok(outer);
        }
        dir.open_file(name).and_then(|file| outer.with_file(file, relative)).map_err(|cause| {
            io::Error::new(cause.kind(), format!("its {FILE_NAME} cannot be read: {cause}"))
        })
    }

    /// If `dir` is the top of a nested work tree, returns the rules that start afresh there.
    fn of_nested_repository(&self, dir: &Directory, relative: &[u8]) -> Option<Self> {
        let source = self.source.as_ref();
        let source = source.filter(|_| !relative.is_empty() && dir.status(b".git").is_ok())?;
        let top = source.join(os_str(relative));
        let work_tree = WorkTree::at(&top)?;
        let tracked = Some(Rooted::inside(TrackedPaths::of(&work_tree), relative));
        // Git never reads rules that lie outside every work tree, so those were written for vfs,
        // and they still apply.
        let files = if self.tracked.is_none() { self.files.clone() } else { Vec::new() };
        let rules = Self { files, source: Some(source.clone()), tracked, matches_all: false };
        let excludes = host::open_for_reading(&work_tree.exclude_file(), true);
        Some(excludes.and_then(|file| rules.with_file(file, relative)).unwrap_or(rules))
    }

    /// These rules, and those in `file`, which is the `.gitignore` of the directory at `relative`.
    pub(crate) fn with_file(&self, file: impl Read, relative: &[u8]) -> io::Result<Self> {
        let mut rules = self.clone();
        rules.files.push(Rooted::inside(PatternList::read(file)?, relative));
        Ok(rules)
    }

    /// Whether an entry of the innermost directory is ignored. The caller must not descend into an
    /// ignored directory.
    pub(crate) fn matches(&self, relative: &[u8], is_dir: bool) -> bool {
        let is_tracked =
            |it: &Rooted<TrackedPaths>| it.value.contains(&it.path_to(relative), is_dir);
        self.is_matched(relative, is_dir) && !self.tracked.as_deref().is_some_and(is_tracked)
    }

    fn is_matched(&self, relative: &[u8], is_dir: bool) -> bool {
        let mut innermost_first = self.files.iter().rev();
        self.matches_all
            || innermost_first
                .find_map(|file| file.value.last_match(&file.path_to(relative), is_dir))
                .is_some_and(|pattern| !pattern.is_negated)
    }
}

/// Caches the ignore rules of each directory in one stored tree. A directory's rules are read when
/// a path first leads through it.
#[derive(Default)]
pub(crate) struct TreeRules(HashMap<VaultPath, IgnoreRules>);

impl TreeRules {
    /// Whether `path` or a directory above it is matched. `open` gives the tree's regular file at a
    /// path, if it has one.
    pub(crate) fn matches<F: Read>(
        &mut self,
        path: &VaultPath,
        is_dir: bool,
        open: impl Fn(&VaultPath) -> Result<Option<F>>,
    ) -> Result<bool> {
        let (mut reached, mut rules) = (VaultPath::root(), IgnoreRules::default());
        for name in path.steps() {
            if let Some(known) = self.0.get(&reached) {
                rules = known.clone();
            } else {
                if let Ok(path) = reached.join(FILE_NAME)
                    && let Some(file) = open(&path)?
                {
                    rules = rules.with_file(file, &reached.as_bytes()[1..])?;
                }
                self.0.insert(reached.clone(), rules.clone());
            }
            reached.descend(&name);
            if rules.matches(&reached.as_bytes()[1..], is_dir || reached != *path) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
