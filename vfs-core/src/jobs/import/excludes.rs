//! An import's exclude patterns. A pattern may also be a host path, as a shell's completion gives.

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::ImportOptions;
use crate::base::host::Directory;
use crate::syntax::glob::Excludes;
use crate::{Doubt, Error, Result};

const SPECIAL: [char; 5] = ['*', '?', '[', '{', '\\'];
const MAX_FILE_LEN: u64 = 16 << 20;

/// The file that marks a cache, and how it starts, by the Cache Directory Tagging Specification.
pub(super) const CACHE_TAG: &[u8] = b"CACHEDIR.TAG";
const CACHE_SIGNATURE: &[u8; 43] = b"Signature: 8a477f597d28d172789f06886806bc55";

pub(super) struct Patterns {
    given: Vec<String>,
    /// How many of the first patterns come from files. Such a list is often shared between sources, so
    /// a line that matches nothing is no mistake.
    from_files: usize,
    /// The text of each rule.
    texts: Vec<String>,
    /// `None` if there are no patterns.
    pub rules: Option<Arc<Excludes>>,
    /// For each rule, the index in `given` of its pattern. One pattern can give two rules.
    pattern_of_rule: Vec<usize>,
    pub doubts: Vec<Doubt>,
}

/// Patterns that mean from any directory what the excludes of `options` mean from the current one.
pub(crate) fn patterns_for_later(
    options: &ImportOptions,
    source: &Path,
) -> Result<(Vec<String>, Vec<Doubt>)> {
    let Patterns { texts, doubts, .. } = Patterns::of(options.excludes.clone(), source, true)?;
    Ok((texts, doubts))
}

/// Whether a directory that has a [`CACHE_TAG`] is a cache.
pub(super) fn is_cache(dir: &Directory) -> bool {
    let mut start = [0; CACHE_SIGNATURE.len()];
    let read = dir.open_file(CACHE_TAG).and_then(|mut tag| tag.read_exact(&mut start));
    read.is_ok() && start == *CACHE_SIGNATURE
}

fn lines_of(file: &Path) -> io::Result<Vec<String>> {
    let mut bytes = Vec::new();
    std::fs::File::open(file)?.take(MAX_FILE_LEN + 1).read_to_end(&mut bytes)?;
    let text = vfs_search::decode(&bytes).filter(|_| bytes.len() as u64 <= MAX_FILE_LEN);
    let not_text =
        || io::Error::new(io::ErrorKind::InvalidData, "it is not a text of up to 16 MiB");
    let text = text.ok_or_else(not_text)?;
    let patterns = text.split(['\n', '\r']).filter_map(|line| {
        let (line, trimmed) = (line.trim_start(), line.trim());
        // A backslash keeps the space after it.
        let kept = trimmed.len() + usize::from(trimmed.ends_with('\\') && line.ends_with(' '));
        let pattern = line.get(..kept).unwrap_or(trimmed);
        (!pattern.is_empty() && !pattern.starts_with('#')).then(|| pattern.to_owned())
    });
    Ok(patterns.collect())
}

impl Patterns {
    /// With `is_relative`, a pattern may be a path from the current directory.
    pub(super) fn new(options: &ImportOptions, source: &Path, is_relative: bool) -> Result<Self> {
        let mut given = Vec::new();
        for file in &options.exclude_files {
            given.extend(lines_of(file).map_err(Error::host(file))?);
        }
        let from_files = given.len();
        given.extend_from_slice(&options.excludes);
        Ok(Self { from_files, ..Self::of(given, source, is_relative)? })
    }

    /// Each pattern is interpreted relative to the top of `source`. A pattern that is also a host
    /// path inside `source` gets a second rule for that meaning, unless the first meaning names a
    /// different entry that exists.
    fn of(given: Vec<String>, source: &Path, is_relative: bool) -> Result<Self> {
        let (mut texts, mut pattern_of_rule, mut doubts) = (Vec::new(), Vec::new(), Vec::new());
        for (number, pattern) in given.iter().enumerate() {
            let (sign, body) = pattern.split_at(usize::from(pattern.starts_with('!')));
            let is_valid = Excludes::new(std::slice::from_ref(pattern)).is_ok();
            let may_be_host_path = is_relative || body.starts_with(['/', '~']);
            let mut as_host_path = may_be_host_path.then(|| HostPath::of(body, source)).flatten();
            if let Some(host) = as_host_path.as_ref().filter(|_| is_valid)
                && let Some(taken) = resolved(&source.join(host.start.trim_start_matches('/')))
                && taken != host.path
            {
                let is_whole = host.start == body.trim_end_matches('/');
                if is_whole || resolved(&source.join(body.trim_start_matches('/'))).is_none() {
                    let (pattern, other) = (pattern.clone(), host.path.clone());
                    doubts.push(Doubt::AmbiguousExclude { pattern, taken, other });
                }
                as_host_path = None;
            }
            if is_valid || as_host_path.is_none() {
                texts.push(pattern.clone());
            }
            texts.extend(as_host_path.map(|host| format!("{sign}{}", host.pattern)));
            pattern_of_rule.resize(texts.len(), number);
        }
        let rules = (!texts.is_empty()).then(|| Excludes::new(&texts)).transpose()?;
        Ok(Self {
            given,
            from_files: 0,
            texts,
            rules: rules.map(Arc::new),
            pattern_of_rule,
            doubts,
        })
    }

    /// The patterns that have matched nothing so far, in either meaning.
    pub(super) fn unmatched(&self) -> Vec<String> {
        let mut unmatched: Vec<_> = self.given.iter().map(Some).collect();
        let outcomes = self.rules.iter().flat_map(|rules| rules.have_matched());
        for (_, number) in
            outcomes.zip(&self.pattern_of_rule).filter(|(has_matched, _)| *has_matched)
        {
            unmatched[*number] = None;
        }
        unmatched.into_iter().skip(self.from_files).flatten().cloned().collect()
    }
}

/// A pattern that starts with a host path inside the source.
struct HostPath<'a> {
    /// The part of the pattern that is a host path, as it was typed.
    start: &'a str,
    path: PathBuf,
    /// The whole pattern, rewritten relative to the top of the source.
    pattern: String,
}

impl<'a> HostPath<'a> {
    /// Uses the longest prefix of `body` that exists on the host. So `photos [2020]` is taken as a
    /// name, and not as a glob, if such a directory exists.
    fn of(body: &'a str, source: &Path) -> Option<Self> {
        let trimmed = body.trim_end_matches('/');
        if !trimmed.contains('/') && !trimmed.contains(SPECIAL) {
            // A plain name matches at any depth already.
            return None;
        }
        let ends = trimmed.rmatch_indices('/').map(|(at, _)| at);
        let (start, path) = [trimmed.len()].into_iter().chain(ends).find_map(|end| {
            let start = &trimmed[..end];
            let typed =
                match start.strip_prefix('~').filter(|it| it.is_empty() || it.starts_with('/')) {
                    // No shell expands the tilde in `--exclude=~/a`, or in quotes.
                    Some(rest) => std::env::home_dir()?.join(rest.trim_start_matches('/')),
                    None => start.into(),
                };
            let path =
                if end == trimmed.len() { resolved(&typed) } else { typed.canonicalize().ok() };
            path.map(|path| (start, path))
        })?;
        let inside = path.strip_prefix(source).ok()?.to_string_lossy();
        let rest = &body[start.len()..];
        let pattern = format!("/{}{rest}", Excludes::escape(&inside));
        let names_nothing = inside.is_empty() && start.len() == trimmed.len();
        (!names_nothing).then_some(Self { start, path, pattern })
    }
}

/// The absolute form of `path`, with all symlinks resolved except in its last component. Returns
/// `None` if nothing is there.
fn resolved(path: &Path) -> Option<PathBuf> {
    let path = std::path::absolute(path).ok()?;
    path.symlink_metadata().ok()?;
    match path.parent().zip(path.file_name()) {
        Some((dir, name)) => Some(dir.canonicalize().ok()?.join(name)),
        None => path.canonicalize().ok(),
    }
}
