//! The patterns of one file, indexed so that a path is compared with few of them.

use std::cmp::Reverse;
use std::io::{self, Read};

use aho_corasick::{AhoCorasick, AhoCorasickKind};
use foldhash::HashMap;

use super::MAX_FILE_LEN;
use super::pattern::Pattern;

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";
/// Up to this many patterns with wildcards, trying each costs less than building an index.
const MAX_UNINDEXED: usize = 8;
/// Only this many bytes of a literal are indexed. That is selective enough, and keeps the index
/// small.
const MAX_KEY_LEN: usize = 64;

/// Indexes into the list of patterns, in ascending order.
type Positions = Vec<usize>;

#[derive(Default)]
pub(super) struct PatternList {
    patterns: Vec<Pattern>,
    /// The patterns without wildcards, keyed by their text.
    exact: HashMap<Vec<u8>, Positions>,
    index: Option<LiteralIndex>,
    /// The patterns that must be tried on every path.
    unindexed: Positions,
}

/// Indexes each wildcard pattern by its rarest literal. A path can match a pattern only if it
/// contains that literal.
struct LiteralIndex {
    literals: AhoCorasick,
    /// For each of those literals, its patterns.
    positions: Vec<Positions>,
}

impl PatternList {
    pub(super) fn read(file: impl Read) -> io::Result<Self> {
        let (mut bytes, mut list) = (Vec::new(), Self::default());
        if file.take(MAX_FILE_LEN + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE_LEN {
            return Ok(list);
        }
        let lines = bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&bytes).split(|&it| it == b'\n');
        list.patterns = lines.filter_map(Pattern::parse).collect();
        for (position, pattern) in list.patterns.iter().enumerate() {
            match pattern.as_literal() {
                Some(literal) => list.exact.entry(literal.to_vec()).or_default().push(position),
                None => list.unindexed.push(position),
            }
        }
        if list.unindexed.len() > MAX_UNINDEXED {
            list.build_index()?;
        }
        Ok(list)
    }

    fn build_index(&mut self) -> io::Result<()> {
        let keys = |position: usize| {
            self.patterns[position]
                .literals()
                .map(|literal| &literal[..literal.len().min(MAX_KEY_LEN)])
        };
        let mut counts: HashMap<&[u8], usize> = HashMap::default();
        for key in self.unindexed.iter().flat_map(|&position| keys(position)) {
            *counts.entry(key).or_default() += 1;
        }
        let mut by_key: HashMap<&[u8], Positions> = HashMap::default();
        self.unindexed.retain(|&position| {
            let rarest = keys(position).min_by_key(|key| (counts[key], Reverse(key.len())));
            rarest.map(|key| by_key.entry(key).or_default().push(position)).is_none()
        });
        let (keys, positions): (Vec<_>, _) = by_key.into_iter().unzip();
        let literals = AhoCorasick::builder()
            .kind(Some(AhoCorasickKind::ContiguousNFA))
            .prefilter(false)
            .build(keys)
            .map_err(|error| io::Error::other(error.to_string()))?;
        self.index = Some(LiteralIndex { literals, positions });
        Ok(())
    }

    /// The last pattern that matches `path`, which is relative to the ignore file's directory.
    pub(super) fn last_match(&self, path: &[u8], is_dir: bool) -> Option<&Pattern> {
        let name = path.rsplit(|&byte| byte == b'/').next()?;
        let exact = [name, path].into_iter().filter_map(|text| self.exact.get(text));
        let indexed = self.index.iter().flat_map(|LiteralIndex { literals, positions }| {
            literals.find_overlapping_iter(path).map(|found| &positions[found.pattern().as_usize()])
        });
        let mut last = None;
        for positions in exact.chain(indexed).chain([&self.unindexed]) {
            let mut later =
                positions.iter().copied().rev().take_while(|&position| Some(position) > last);
            last = later
                .find(|&position| self.patterns[position].matches(path, name, is_dir))
                .or(last);
        }
        last.map(|position| &self.patterns[position])
    }
}
