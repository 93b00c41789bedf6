//! The `.gitignore` files that apply to a directory, on the host or in a vault.

use std::collections::HashMap;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ignore::gitignore::{Gitignore, GitignoreBuilder};

use crate::Result;
use crate::host::{self, Directory, os_str};
use crate::model::{Kind, VaultPath};

pub(crate) const FILE_NAME: &str = ".gitignore";
const MAX_LEN: u64 = 16 << 20;

/// One file's patterns, and how a path in the source looks from that file's directory.
struct Patterns {
    matcher: Gitignore,
    /// For a file inside the source, the length of its directory's path and slash.
    strip: usize,
    /// For a file above the source, the way down to the source.
    prefix: PathBuf,
}

/// The outermost first.
#[derive(Clone, Default)]
pub(crate) struct IgnoreRules(Vec<Arc<Patterns>>);

impl IgnoreRules {
    /// The rules of the git work tree that `source` lies in, from above `source`.
    pub(crate) fn above(source: &Path) -> Self {
        let Some(top) = source.ancestors().find(|dir| dir.join(".git").exists()) else {
            return Self::default();
        };
        let dirs = source.ancestors().skip(1).take_while(|dir| dir.starts_with(top));
        let mut files: Vec<_> = dirs.map(|dir| (dir, dir.join(FILE_NAME))).collect();
        files.push((top, top.join(".git/info/exclude")));
        let read = |(dir, file): (&Path, PathBuf)| {
            let matcher = parse(host::open_for_reading(&file, true).ok()?).ok()?;
            let prefix = source.strip_prefix(dir).ok()?.to_owned();
            Some(Arc::new(Patterns { matcher, strip: 0, prefix }))
        };
        Self(files.into_iter().rev().filter_map(read).collect())
    }

    /// These rules, and those of the host's directory at `relative`.
    pub(crate) fn inside(&self, dir: &Directory, relative: &[u8]) -> io::Result<Self> {
        let name = FILE_NAME.as_bytes();
        if dir.status_if_present(name)?.is_none_or(|status| status.kind != Ok(Kind::File)) {
            return Ok(self.clone());
        }
        dir.open_file(name).and_then(|file| self.with_file(file, relative)).map_err(|cause| {
            io::Error::new(cause.kind(), format!("its {FILE_NAME} cannot be read: {cause}"))
        })
    }

    /// These rules, and those in `file`, which is the `.gitignore` of the directory at `relative`.
    pub(crate) fn with_file(&self, file: impl Read, relative: &[u8]) -> io::Result<Self> {
        let strip = if relative.is_empty() { 0 } else { relative.len() + 1 };
        let mut rules = self.clone();
        rules.0.push(Arc::new(Patterns { matcher: parse(file)?, strip, prefix: PathBuf::new() }));
        Ok(rules)
    }

    /// For an entry of the innermost directory. That a directory above it is matched does not count.
    pub(crate) fn matches(&self, relative: &[u8], is_dir: bool) -> bool {
        let verdicts = self.0.iter().rev().map(|patterns| {
            let path = patterns.prefix.join(os_str(&relative[patterns.strip..]));
            patterns.matcher.matched(path, is_dir)
        });
        verdicts
            .into_iter()
            .find(|verdict| !verdict.is_none())
            .is_some_and(|found| found.is_ignore())
    }
}

/// The rules inside each directory of one stored tree, read as paths lead there.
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

fn parse(file: impl Read) -> io::Result<Gitignore> {
    let mut bytes = Vec::new();
    file.take(MAX_LEN).read_to_end(&mut bytes)?;
    let mut builder = GitignoreBuilder::new(".");
    for line in vfs_search::lines(&vfs_search::decode(&bytes).unwrap_or_default()) {
        // Like git, pass over a pattern that makes no sense.
        let _ = builder.add_line(None, &with_plain_braces(line));
    }
    builder.build().map_err(|error| io::Error::new(ErrorKind::InvalidData, error.to_string()))
}

/// To git a brace is a character like any other, where the matcher would take `{a,b}` for a choice.
fn with_plain_braces(pattern: &str) -> String {
    let (mut plain, mut is_quoted, mut in_class) = (String::new(), false, false);
    for char in pattern.chars() {
        match char {
            _ if is_quoted => {}
            '[' | ']' => in_class = char == '[',
            '{' | '}' if !in_class => plain.push('\\'),
            _ => {}
        }
        is_quoted = char == '\\' && !is_quoted;
        plain.push(char);
    }
    plain
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn braces_match_only_themselves() {
        let file = "*.{c,h}\n{{name}}\n[{]x\n\\{y\n";
        let rules = IgnoreRules::default().with_file(file.as_bytes(), b"").unwrap();
        let names = ["a.c", "a.{c,h}", "name", "{{name}}", "{x", "\\x", "{y"];
        let matched = names.into_iter().filter(|name| rules.matches(name.as_bytes(), false));
        assert_eq!(matched.collect::<Vec<_>>(), ["a.{c,h}", "{{name}}", "{x", "{y"]);
    }
}
