//! Verifying many versions of a file that was appended to, in one pass over the longest.
//!
//! The SHA-256 state after a stream's first bytes can be copied and finished, which gives the hash
//! of that prefix. So each earlier version costs one block of hashing, whatever its length, and is
//! still checked against its own hash.

use crate::Result;
use crate::base::model::{Content, ContentHash, Hasher};

/// With fewer versions than this, or a longest version under `MIN_WHOLE_LEN`, the extra pass costs
/// more than it can save.
const MIN_VERSIONS: usize = 3;
const MIN_WHOLE_LEN: u64 = 4 << 10;
/// The first pass tests every earlier version. Each later pass tests at least this many.
const MIN_CANDIDATES: usize = 64;

/// Hashes a stream, and also its prefixes of the given lengths.
pub(crate) struct PrefixHasher {
    hasher: Hasher,
    position: u64,
    /// The lengths that the stream has yet to reach, the longest first.
    lengths: Vec<u64>,
    prefixes: Vec<Content>,
}

impl PrefixHasher {
    pub(crate) fn new(lengths: impl IntoIterator<Item = u64>) -> Self {
        let mut lengths = Vec::from_iter(lengths);
        lengths.sort_unstable_by(|a, b| b.cmp(a));
        lengths.dedup();
        Self { hasher: Hasher::default(), position: 0, lengths, prefixes: Vec::new() }
    }

    pub(crate) fn update(&mut self, mut bytes: &[u8]) {
        let end = self.position + bytes.len() as u64;
        while let Some(size) = self.lengths.pop_if(|length| *length <= end) {
            let (head, rest) = bytes.split_at((size - self.position) as usize);
            self.hasher.update(head);
            self.prefixes.push(Content { hash: self.hasher.clone().finish(), size });
            (self.position, bytes) = (size, rest);
        }
        self.hasher.update(bytes);
        self.position = end;
    }

    /// The hash of the whole stream, and the prefixes that it reached, the shortest first.
    pub(crate) fn finish(self) -> (ContentHash, Vec<Content>) {
        (self.hasher.finish(), self.prefixes)
    }
}

/// One version, and the versions that are prefixes of it. Each is an index into the list given to
/// [`group_by_prefix`].
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct PrefixGroup {
    pub whole: usize,
    /// The shortest first. None is empty, or as long as the whole.
    pub prefixes: Vec<usize>,
}

/// Finds which of a file's distinct `versions`, given oldest first, are prefixes of a later
/// version. `read` passes a version's bytes to a sink. Every member of a group has been checked
/// against its hash. A version that is in no group has not been verified.
///
/// A file that was only appended to is read once. For a file that was edited in other ways, the
/// search backs off exponentially, so the number of wasted reads is logarithmic in the number of
/// versions.
pub(crate) fn group_by_prefix(
    versions: &[Content],
    mut read: impl FnMut(Content, &mut dyn FnMut(&[u8])) -> Result<()>,
) -> Result<Vec<PrefixGroup>> {
    let (mut ungrouped, mut groups) = (Vec::from_iter(0..versions.len()), Vec::new());
    let (mut window, mut skipped) = (usize::MAX, 0);
    while ungrouped.len() >= MIN_VERSIONS
        && let Some(whole) = ungrouped.pop()
    {
        let Content { hash, size } = versions[whole];
        if size < MIN_WHOLE_LEN {
            continue;
        }
        let mut candidates = ungrouped.split_off(ungrouped.len().saturating_sub(window));
        let lengths = candidates.iter().map(|at| versions[*at].size);
        let mut hasher = PrefixHasher::new(lengths.filter(|length| (1..size).contains(length)));
        if !hasher.lengths.is_empty() {
            read(versions[whole], &mut |bytes| hasher.update(bytes))?;
        }
        let is_sound_length = hasher.position == size;
        let (actual, found) = hasher.finish();
        let is_prefix = |at: &mut usize| {
            let same_size = found.binary_search_by_key(&versions[*at].size, |prefix| prefix.size);
            is_sound_length
                && actual == hash
                && same_size.is_ok_and(|it| found[it] == versions[*at])
        };
        let mut prefixes: Vec<_> = candidates.extract_if(.., is_prefix).collect();
        ungrouped.append(&mut candidates);
        window = MIN_CANDIDATES.max(prefixes.len() * 8);
        if prefixes.is_empty() {
            ungrouped.truncate(ungrouped.len().saturating_sub(skipped));
            skipped = skipped * 2 + 1;
        } else {
            prefixes.sort_unstable_by_key(|at| versions[*at].size);
            groups.push(PrefixGroup { whole, prefixes });
            skipped = 0;
        }
    }
    Ok(groups)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The groups, and how many versions were read for them.
    fn grouped(texts: &[Vec<u8>], claimed: &[Content]) -> (Vec<PrefixGroup>, usize) {
        let mut reads = 0;
        let groups = group_by_prefix(claimed, |version, sink| {
            reads += 1;
            let position = claimed.iter().position(|it| *it == version).unwrap();
            texts[position].chunks(1000).for_each(sink);
            Ok(())
        });
        (groups.unwrap(), reads)
    }

    fn contents(texts: &[Vec<u8>]) -> Vec<Content> {
        texts.iter().map(|text| Content::of(text)).collect()
    }

    fn appended(byte: u8, count: usize) -> Vec<Vec<u8>> {
        (0..count).map(|lines| vec![byte; 5000 + lines * 250]).collect()
    }

    #[test]
    fn a_log_that_was_rotated_once_is_read_twice() {
        let texts = [appended(1, 100), appended(2, 40)].concat();
        let groups = vec![
            PrefixGroup { whole: 139, prefixes: (100..139).collect() },
            PrefixGroup { whole: 99, prefixes: (0..99).collect() },
        ];
        assert_eq!(grouped(&texts, &contents(&texts)), (groups, 2));
    }

    #[test]
    fn a_file_that_grows_by_other_edits_is_seldom_read() {
        let texts: Vec<_> = (0..200).map(|n| vec![n; 5000 + usize::from(n)]).collect();
        assert_eq!(grouped(&texts, &contents(&texts)), (vec![], 8));
    }

    #[test]
    fn a_version_with_a_wrong_hash_or_size_joins_no_group() {
        let texts = appended(1, 4);
        let mut claimed = contents(&texts);
        claimed[0].size += 1;
        claimed[1].hash = ContentHash::of(b"other");
        assert_eq!(grouped(&texts, &claimed).0, [PrefixGroup { whole: 3, prefixes: vec![2] }]);
        claimed[3].hash = ContentHash::of(b"another");
        assert_eq!(grouped(&texts, &claimed).0, []);
    }
}
