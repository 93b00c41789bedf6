//! Finding a file that was renamed and edited in one step, by the lines that it kept.

use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use crate::Result;

/// Similar files are looked for only if at most this many were removed, and at most this many of a
/// fitting size were added. A promotion compares new files in batches of this size.
pub(crate) const MAX_FILES: usize = 1000;
pub(crate) const MAX_LEN: u64 = 1 << 20;
/// A line that appears in more files than this is ignored. It says nothing about any of them, and
/// would make the work quadratic.
const MAX_HOLDERS: usize = 64;

/// For each distinct line of a file, keyed by hash, the total bytes of its occurrences.
pub(crate) struct Lines {
    bytes: HashMap<u64, usize>,
    len: usize,
}

impl Lines {
    pub(crate) fn of(text: &[u8]) -> Self {
        let (hasher, mut bytes) = (BuildHasherDefault::<DefaultHasher>::default(), HashMap::new());
        for line in text.split_inclusive(|&byte| byte == b'\n') {
            *bytes.entry(hasher.hash_one(line)).or_default() += line.len();
        }
        Self { bytes, len: text.len() }
    }

    /// The total length of the lines that both files have.
    pub(crate) fn shared_with(&self, other: &Self) -> usize {
        let shared = |(line, len): (_, &usize)| other.bytes.get(line).map(|other| *other.min(len));
        self.bytes.iter().filter_map(shared).sum()
    }
}

/// Pairs removed files with the added files that resemble them. Each side is a list of files with
/// their sizes, and a function that reads one.
pub(crate) fn find<A: Clone, B: Clone>(
    (mut old, read_old): (Vec<(A, u64)>, impl Fn(&A) -> Result<Vec<u8>>),
    (mut new, read_new): (Vec<(B, u64)>, impl Fn(&B) -> Result<Vec<u8>>),
) -> Result<Vec<(A, B)>> {
    old.retain(|(_, size)| (1..=MAX_LEN).contains(size));
    if old.len() > MAX_FILES {
        return Ok(Vec::new());
    }
    let fits = |size: u64| old.iter().any(|(_, old)| size <= 2 * old && *old <= 2 * size);
    new.retain(|(_, size)| *size <= MAX_LEN && fits(*size));
    if !(1..=MAX_FILES).contains(&new.len()) {
        return Ok(Vec::new());
    }
    let before = old.iter().map(|(file, _)| Ok(Lines::of(&read_old(file)?)));
    let after = new.iter().map(|(file, _)| Ok(Lines::of(&read_new(file)?)));
    let found = pairs(&before.collect::<Result<Vec<_>>>()?, &after.collect::<Result<Vec<_>>>()?);
    Ok(found.into_iter().map(|(from, to)| (old[from].0.clone(), new[to].0.clone())).collect())
}

/// Returns `(index in old, index in new)` for files that share at least half of the longer file's
/// bytes. The most similar files are paired first, and no file is in two pairs.
pub(crate) fn pairs(old: &[Lines], new: &[Lines]) -> Vec<(usize, usize)> {
    let mut holders: HashMap<u64, Vec<(usize, usize)>> = HashMap::new();
    for (from, file) in old.iter().enumerate() {
        for (line, bytes) in &file.bytes {
            holders.entry(*line).or_default().push((from, *bytes));
        }
    }
    holders.retain(|_, holders| holders.len() <= MAX_HOLDERS);
    let mut scored = Vec::new();
    for (to, file) in new.iter().enumerate() {
        let mut shared: HashMap<usize, usize> = HashMap::new();
        for (line, bytes) in &file.bytes {
            for (from, old_bytes) in holders.get(line).into_iter().flatten() {
                *shared.entry(*from).or_default() += bytes.min(old_bytes);
            }
        }
        for (from, shared) in shared {
            let longer = file.len.max(old[from].len);
            if shared * 2 >= longer {
                scored.push(((longer - shared) * 1000 / longer, from, to));
            }
        }
    }
    scored.sort_unstable();
    let (mut left, mut arrived) = (vec![false; old.len()], vec![false; new.len()]);
    let mut pairs = Vec::new();
    for (_, from, to) in scored {
        if !left[from] && !arrived[to] {
            (left[from], arrived[to]) = (true, true);
            pairs.push((from, to));
        }
    }
    pairs
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_closest_file_wins_and_less_than_half_is_no_match() {
        let old =
            ["a\nb\nc\nd\n", "a\nb\nc\ne\n", "x\ny\nz\n", ""].map(|it| Lines::of(it.as_bytes()));
        let new = ["x\n1\n2\n", "a\nb\nc\ne\nf\n", ""].map(|it| Lines::of(it.as_bytes()));
        assert_eq!(pairs(&old, &new), [(1, 1)]);
    }
}
