//! The `.gitignore` files that apply to a directory.

use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ignore::gitignore::{Gitignore, GitignoreBuilder};

use crate::host::{self, Directory, os_str};
use crate::model::Kind;

const FILE_NAME: &str = ".gitignore";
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
pub(super) struct IgnoreRules(Vec<Arc<Patterns>>);

impl IgnoreRules {
    /// The rules of the git work tree that `source` lies in, from above `source`.
    pub(super) fn above(source: &Path) -> Self {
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

    /// These rules, and those of the directory at `relative`.
    pub(super) fn inside(&self, dir: &Directory, relative: &[u8]) -> io::Result<Self> {
        let mut rules = self.clone();
        let name = FILE_NAME.as_bytes();
        if dir.status_if_present(name)?.is_some_and(|status| status.kind == Ok(Kind::File)) {
            let matcher = dir.open_file(name).and_then(parse).map_err(|cause| {
                io::Error::new(cause.kind(), format!("its {FILE_NAME} cannot be read: {cause}"))
            })?;
            let strip = if relative.is_empty() { 0 } else { relative.len() + 1 };
            rules.0.push(Arc::new(Patterns { matcher, strip, prefix: PathBuf::new() }));
        }
        Ok(rules)
    }

    pub(super) fn matches(&self, relative: &[u8], is_dir: bool) -> bool {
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

fn parse(file: impl Read) -> io::Result<Gitignore> {
    let mut bytes = Vec::new();
    file.take(MAX_LEN).read_to_end(&mut bytes)?;
    let mut builder = GitignoreBuilder::new(".");
    for line in vfs_search::lines(&vfs_search::decode(&bytes).unwrap_or_default()) {
        // Like git, pass over a pattern that makes no sense.
        let _ = builder.add_line(None, line);
    }
    builder.build().map_err(|error| io::Error::new(ErrorKind::InvalidData, error.to_string()))
}
