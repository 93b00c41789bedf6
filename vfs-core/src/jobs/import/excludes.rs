//! An import's exclude patterns. A pattern may also be a host path, as a shell's completion gives.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::syntax::glob::Excludes;
use crate::{Doubt, Result};

const SPECIAL: [char; 5] = ['*', '?', '[', '{', '\\'];

pub(super) struct Patterns<'a> {
    given: &'a [String],
    /// `None` if there are no patterns.
    pub rules: Option<Arc<Excludes>>,
    /// For each rule, the index in `given` of its pattern. One pattern can give two rules.
    pattern_of_rule: Vec<usize>,
    pub doubts: Vec<Doubt>,
}

impl<'a> Patterns<'a> {
    /// Each pattern is interpreted relative to the top of `source`. A pattern that is also a host
    /// path inside `source` gets a second rule for that meaning, unless the first meaning names a
    /// different entry that exists.
    pub(super) fn new(given: &'a [String], source: &Path) -> Result<Self> {
        let (mut texts, mut pattern_of_rule, mut doubts) = (Vec::new(), Vec::new(), Vec::new());
        for (number, pattern) in given.iter().enumerate() {
            let (sign, body) = pattern.split_at(usize::from(pattern.starts_with('!')));
            let is_valid = Excludes::new(std::slice::from_ref(pattern)).is_ok();
            let mut as_host_path = HostPath::of(body, source);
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
        Ok(Self { given, rules: rules.map(Arc::new), pattern_of_rule, doubts })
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
        unmatched.into_iter().flatten().cloned().collect()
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
