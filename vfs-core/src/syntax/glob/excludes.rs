//! What an import leaves out.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::{Glob, Symbol, SyntaxError, components, invalid};

/// Patterns read like the lines of a `.gitignore`.
///
/// One without a slash matches a name at any depth; a slash at the start or inside anchors it; one
/// at the end limits it to directories. A leading `!` takes back what earlier patterns excluded,
/// and a backslash makes the next character literal.
#[derive(Debug, Default)]
pub(crate) struct Excludes(Vec<Rule>);

#[derive(Debug)]
struct Rule {
    glob: Glob,
    only_directories: bool,
    negated: bool,
    has_matched: AtomicBool,
}

impl Excludes {
    pub(crate) fn new(patterns: &[String]) -> Result<Self, SyntaxError> {
        patterns.iter().map(|pattern| Rule::parse(pattern)).collect::<Result<_, _>>().map(Self)
    }

    /// Whether this path, or a directory above it, is excluded.
    pub(crate) fn matches(&self, relative_path: &[u8], is_dir: bool) -> bool {
        let path = relative_path.strip_prefix(b"/").unwrap_or(relative_path);
        if self.0.is_empty() || path.is_empty() {
            return false;
        }
        let mut parents = (0..path.len()).filter(|&at| path[at] == b'/').map(|at| &path[..at]);
        self.excludes(path, is_dir) || parents.any(|parent| self.excludes(parent, true))
    }

    /// For each pattern, whether it has matched any path so far.
    pub(crate) fn have_matched(&self) -> impl Iterator<Item = bool> {
        self.0.iter().map(|rule| rule.has_matched.load(Relaxed))
    }

    /// The pattern that matches just this text.
    pub(crate) fn escape(text: &str) -> String {
        let mut pattern = String::new();
        for char in text.chars() {
            pattern.extend(r"*?[]{}\!".contains(char).then_some('\\').into_iter().chain([char]));
        }
        pattern
    }

    /// The last rule that matches decides. Earlier rules are still tried until each has matched
    /// once, for `have_matched`.
    fn excludes(&self, path: &[u8], is_dir: bool) -> bool {
        let mut verdict = None;
        for rule in self.0.iter().rev().filter(|rule| is_dir || !rule.only_directories) {
            if (verdict.is_none() || !rule.has_matched.load(Relaxed)) && rule.glob.matches(path) {
                rule.has_matched.store(true, Relaxed);
                verdict.get_or_insert(!rule.negated);
            }
        }
        verdict.unwrap_or(false)
    }
}

impl Rule {
    fn parse(text: &str) -> Result<Self, SyntaxError> {
        let negated = text.starts_with('!');
        let body = &text[usize::from(negated)..];
        let mut symbols = Vec::new();
        let mut chars = body.chars();
        while let Some(char) = chars.next() {
            let quoted = char == '\\';
            symbols.push(Symbol {
                char: if quoted { chars.next().unwrap_or(char) } else { char },
                quoted,
            });
        }
        let mut names = components(&symbols)?;
        if names.is_empty() {
            return Err(invalid(&symbols, "names nothing to exclude"));
        }
        let any_depth = [Symbol::bare('*'); 2];
        if !body.trim_end_matches('/').contains('/') {
            names.insert(0, &any_depth);
        }
        let glob = Glob::shell(&names.join(&Symbol::bare('/')))?;
        let has_matched = AtomicBool::new(false);
        Ok(Self { glob, only_directories: body.ends_with('/'), negated, has_matched })
    }
}
