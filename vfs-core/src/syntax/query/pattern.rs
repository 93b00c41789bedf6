//! The filters that match by wildcard: tags, paths and names.

use super::super::cite;
use super::super::glob::{Glob, Symbol, components, composed, spell};
use super::SyntaxError;

/// A tag's name, in which `*` stands for any text.
#[derive(Clone, Debug)]
pub(crate) struct TagPattern {
    glob: Glob,
    prefix: String,
}

impl TagPattern {
    pub(super) fn new(pattern: &[Symbol]) -> Result<Self, SyntaxError> {
        let literal = pattern.iter().take_while(|symbol| !symbol.is('*')).count();
        let prefix =
            composed(&spell(&pattern[..literal])).chars().take_while(char::is_ascii).collect();
        Ok(Self { glob: Glob::stars(pattern)?, prefix })
    }

    pub(crate) fn in_any_case(self) -> Self {
        Self { glob: self.glob.in_any_case(), prefix: String::new() }
    }

    pub(crate) fn matches(&self, tag: &str) -> bool {
        self.glob.matches(tag.as_bytes())
    }

    /// The prefix that every match starts with. It ends before the first non-ASCII character, since
    /// Unicode normal forms can differ from there on.
    pub(crate) fn literal_prefix(&self) -> &str {
        &self.prefix
    }
}

/// A path from the root. One without wildcards also matches everything under it.
#[derive(Clone, Debug)]
pub(crate) struct PathPattern {
    glob: Glob,
    dir: Vec<String>,
}

impl PathPattern {
    pub(super) fn new(pattern: &[Symbol]) -> Result<Self, SyntaxError> {
        let names = components(pattern)?;
        let is_literal = |name: &[Symbol]| !name.iter().any(Symbol::is_wildcard);
        let literal = names.iter().take_while(|name| is_literal(name));
        let dir = literal.map(|name| spell(name)).take_while(|name| name.is_ascii()).collect();
        let mut path = names.join(&Symbol::bare('/'));
        if is_literal(&path) {
            let and_below = if path.is_empty() { "{,**}" } else { "{,/**}" };
            path.extend(and_below.chars().map(Symbol::bare));
        }
        Ok(Self { glob: Glob::shell(&path)?, dir })
    }

    /// Whether a path, with its leading slash, matches.
    pub(crate) fn matches(&self, path: &[u8]) -> bool {
        self.glob.matches(path.strip_prefix(b"/").unwrap_or(path))
    }

    /// The path that every match is at or under, which may be a file's.
    ///
    /// It stops before a name that is not ASCII: that could be stored in either normal form, or both.
    pub(crate) fn literal_dir(&self) -> Vec<String> {
        self.dir.clone()
    }
}

/// The last name in a path.
#[derive(Clone, Debug)]
pub(crate) struct NamePattern(Glob);

impl NamePattern {
    pub(super) fn new(pattern: &[Symbol]) -> Result<Self, SyntaxError> {
        if pattern.iter().any(|symbol| symbol.char == '/') {
            let pattern = cite(&spell(pattern));
            return Err(SyntaxError(format!(
                "no name has a slash in it: use `path:` for {pattern}"
            )));
        }
        Glob::shell(pattern).map(Self)
    }

    pub(super) fn in_any_case(self) -> Self {
        Self(self.0.in_any_case())
    }

    pub(crate) fn matches(&self, name: &[u8]) -> bool {
        self.0.matches(name)
    }
}
