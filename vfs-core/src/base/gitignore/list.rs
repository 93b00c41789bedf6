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
/// The start of a longer literal is rare enough, and keeps the index small.
const MAX_KEY_LEN: usize = 64;

/// Places in the list of patterns, in ascending order.
type Places = Vec<usize>;

#[derive(Default)]
pub(super) struct PatternList {
    patterns: Vec<Pattern>,
    /// Those without wildcards, by the name or path that they spell.
    exact: HashMap<Vec<u8>, Places>,
    index: Option<LiteralIndex>,
    /// Those that are tried on every path.
    unindexed: Places,
}

/// Finds the patterns with wildcards whose rarest literal a path contains.
struct LiteralIndex {
    literals: AhoCorasick,
    /// For each of those literals, its patterns.
    places: Vec<Places>,
}

impl PatternList {
    pub(super) fn read(file: impl Read) -> io::Result<Self> {
        let (mut bytes, mut list) = (Vec::new(), Self::default());
        if file.take(MAX_FILE_LEN + 1).read_to_end(&mut bytes)? as u64 > MAX_FILE_LEN {
            return Ok(list);
        }
        let lines = bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&bytes).split(|&it| it == b'\n');
        list.patterns = lines.filter_map(Pattern::parse).collect();
        for (place, pattern) in list.patterns.iter().enumerate() {
            match pattern.as_literal() {
                Some(literal) => list.exact.entry(literal.to_vec()).or_default().push(place),
                None => list.unindexed.push(place),
            }
        }
        if list.unindexed.len() > MAX_UNINDEXED {
            list.build_index()?;
        }
        Ok(list)
    }

    fn build_index(&mut self) -> io::Result<()> {
        let keys = |place: usize| {
            self.patterns[place]
                .literals()
                .map(|literal| &literal[..literal.len().min(MAX_KEY_LEN)])
        };
        let mut counts: HashMap<&[u8], usize> = HashMap::default();
        for key in self.unindexed.iter().flat_map(|&place| keys(place)) {
            *counts.entry(key).or_default() += 1;
        }
        let mut by_key: HashMap<&[u8], Places> = HashMap::default();
        self.unindexed.retain(|&place| {
            let rarest = keys(place).min_by_key(|key| (counts[key], Reverse(key.len())));
            rarest.map(|key| by_key.entry(key).or_default().push(place)).is_none()
        });
        let (keys, places): (Vec<_>, _) = by_key.into_iter().unzip();
        let literals = AhoCorasick::builder()
            .kind(Some(AhoCorasickKind::ContiguousNFA))
            .prefilter(false)
            .build(keys)
            .map_err(|error| io::Error::other(error.to_string()))?;
        self.index = Some(LiteralIndex { literals, places });
        Ok(())
    }

    /// The last pattern that matches `path`, which starts in the file's directory.
    pub(super) fn last_match(&self, path: &[u8], is_dir: bool) -> Option<&Pattern> {
        let name = path.rsplit(|&byte| byte == b'/').next()?;
        let exact = [name, path].into_iter().filter_map(|text| self.exact.get(text));
        let indexed = self.index.iter().flat_map(|LiteralIndex { literals, places }| {
            literals.find_overlapping_iter(path).map(|found| &places[found.pattern().as_usize()])
        });
        let mut last = None;
        for places in exact.chain(indexed).chain([&self.unindexed]) {
            let mut later = places.iter().copied().rev().take_while(|&place| Some(place) > last);
            last = later.find(|&place| self.patterns[place].matches(path, name, is_dir)).or(last);
        }
        last.map(|place| &self.patterns[place])
    }
}
