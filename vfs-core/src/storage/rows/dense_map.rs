//! An ordered map of short byte strings, for the millions of rows that a large commit holds.

use std::collections::BTreeMap;
use std::iter;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::Range;

use super::ShortKey;

/// The most bytes in a leaf, unless it has only one entry.
const LEAF_LEN: usize = 4096;

/// A key and its value.
pub(crate) type Entry<'a> = (&'a [u8], &'a [u8]);

/// A map that stores its entries back to back, in leaves. An entry takes about 8 bytes beside its
/// key and value, where a `BTreeMap` of boxed slices takes over 100. Removing entries frees their
/// memory a leaf at a time.
#[derive(Default, Clone)]
pub(crate) struct DenseMap {
    /// Each leaf has the keys from its bound up to the next leaf's. None is empty.
    leaves: BTreeMap<ShortKey, Leaf>,
}

#[derive(Default, Clone)]
struct Leaf {
    bytes: Vec<u8>,
    slots: Vec<Slot>,
}

/// Where an entry starts in its leaf, which is within [`LEAF_LEN`]. It ends where the next one starts.
#[derive(Clone, Copy)]
struct Slot {
    start: u16,
    key_len: u16,
}

impl DenseMap {
    pub(crate) fn is_empty(&self) -> bool {
        self.leaves.is_empty()
    }

    pub(crate) fn get(&self, key: &[u8]) -> Option<&[u8]> {
        let (_, leaf) = self.leaf(key)?;
        leaf.search(key).ok().map(|index| leaf.entry(index).1)
    }

    /// Sets the value of `key`, which is no longer than an engine's. Returns whether the key is new.
    pub(crate) fn insert(&mut self, key: &[u8], value: &[u8]) -> bool {
        let is_last = self.leaves.last_key_value().is_some_and(|(bound, _)| bound[..] <= *key);
        let Some(leaf) = self.leaf_mut(key) else {
            self.leaves.entry(ShortKey::new()).or_default().insert(0, key, value);
            return true;
        };
        let found = leaf.search(key);
        let (Ok(index) | Err(index)) = found;
        if found.is_ok() {
            leaf.remove(index);
        }
        if leaf.slots.is_empty() || leaf.bytes.len() + key.len() + value.len() <= LEAF_LEN {
            leaf.insert(index, key, value);
        } else if index == leaf.slots.len() && (is_last || index == 1) {
            // Keys often come in ascending order, and then leave full leaves behind.
            let mut next = Leaf::default();
            next.insert(0, key, value);
            self.leaves.insert(key.into(), next);
        } else {
            // A leaf's only entry moves out, and leaves its place to the new one.
            let upper = leaf.split_off(leaf.slots.len() / 2);
            self.leaves.insert(upper.entry(0).0.into(), upper);
            self.insert(key, value);
        }
        found.is_err()
    }

    /// Removes `key`, and returns what `read` makes of its value.
    pub(crate) fn remove<T>(&mut self, key: &[u8], read: impl FnOnce(&[u8]) -> T) -> Option<T> {
        let leaf = self.leaf_mut(key)?;
        let index = leaf.search(key).ok()?;
        let value = read(leaf.entry(index).1);
        leaf.remove(index);
        if leaf.slots.is_empty() {
            let bound = self.leaf(key)?.0.clone();
            self.leaves.remove(&bound);
        }
        Some(value)
    }

    /// Moves the first `count` entries to a map of their own.
    pub(crate) fn take_first(&mut self, mut count: usize) -> Self {
        let mut taken = Self::default();
        while count > 0
            && let Some((bound, mut leaf)) = self.leaves.pop_first()
        {
            if leaf.slots.len() > count {
                let rest = leaf.split_off(count);
                self.leaves.insert(rest.entry(0).0.into(), rest);
            }
            count -= leaf.slots.len();
            taken.leaves.insert(bound, leaf);
        }
        taken
    }

    /// The first entry whose key is `start` or later.
    pub(crate) fn first_from(&self, start: &[u8]) -> Option<Entry<'_>> {
        let in_own_leaf = self.leaf(start).and_then(|(_, leaf)| {
            let (Ok(index) | Err(index)) = leaf.search(start);
            (index < leaf.slots.len()).then(|| leaf.entry(index))
        });
        in_own_leaf.or_else(|| {
            let (_, next) = self.leaves.range::<[u8], _>((Excluded(start), Unbounded)).next()?;
            Some(next.entry(0))
        })
    }

    /// The last entry whose key is before `end`, or the last of all.
    pub(crate) fn last_before(&self, end: Option<&[u8]>) -> Option<Entry<'_>> {
        let leaves = self.leaves.range::<[u8], _>((Unbounded, end.map_or(Unbounded, Excluded)));
        leaves.rev().find_map(|(_, leaf)| {
            let (Ok(index) | Err(index)) =
                end.map_or(Err(leaf.slots.len()), |end| leaf.search(end));
            Some(leaf.entry(index.checked_sub(1)?))
        })
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Entry<'_>> {
        self.leaves.values().flat_map(|leaf| (0..leaf.slots.len()).map(|index| leaf.entry(index)))
    }

    pub(crate) fn keys(&self) -> impl Iterator<Item = &[u8]> {
        self.iter().map(|(key, _)| key)
    }

    /// The entries in order. Each leaf is freed once it has been passed.
    pub(crate) fn into_entries(self) -> impl Iterator<Item = (ShortKey, Vec<u8>)> {
        self.leaves.into_values().flat_map(|leaf| {
            let mut indices = 0..leaf.slots.len();
            iter::from_fn(move || {
                let (key, value) = leaf.entry(indices.next()?);
                Some((key.into(), value.to_vec()))
            })
        })
    }

    /// The leaf that `key` belongs in, and its bound. The last leaf is tried without a search.
    fn leaf(&self, key: &[u8]) -> Option<(&ShortKey, &Leaf)> {
        let last = self.leaves.last_key_value().filter(|(bound, _)| bound[..] <= *key);
        last.or_else(|| self.leaves.range::<[u8], _>((Unbounded, Included(key))).next_back())
    }

    fn leaf_mut(&mut self, key: &[u8]) -> Option<&mut Leaf> {
        if self.leaves.last_key_value()?.0[..] <= *key {
            return self.leaves.last_entry().map(|last| last.into_mut());
        }
        self.leaves.range_mut::<[u8], _>((Unbounded, Included(key))).next_back().map(|it| it.1)
    }
}

impl Leaf {
    fn search(&self, key: &[u8]) -> Result<usize, usize> {
        let key_at = |slot: &Slot| &self.bytes[slot.start as usize..][..slot.key_len as usize];
        self.slots.binary_search_by(|slot| key_at(slot).cmp(key))
    }

    fn start(&self, index: usize) -> usize {
        self.slots.get(index).map_or(self.bytes.len(), |slot| slot.start as usize)
    }

    fn span(&self, index: usize) -> Range<usize> {
        self.start(index)..self.start(index + 1)
    }

    fn entry(&self, index: usize) -> Entry<'_> {
        self.bytes[self.span(index)].split_at(self.slots[index].key_len as usize)
    }

    fn insert(&mut self, index: usize, key: &[u8], value: &[u8]) {
        let (start, end, len) = (self.start(index), self.bytes.len(), key.len() + value.len());
        // Doubling would leave a quarter of the memory unused.
        if self.bytes.capacity() < end + len {
            self.bytes.reserve_exact((end + len).next_multiple_of(LEAF_LEN / 8) - end);
        }
        if self.slots.capacity() == self.slots.len() {
            self.slots.reserve_exact(16);
        }
        self.bytes.resize(end + len, 0);
        self.bytes.copy_within(start..end, start + len);
        self.bytes[start..][..key.len()].copy_from_slice(key);
        self.bytes[start + key.len()..][..value.len()].copy_from_slice(value);
        self.slots[index..].iter_mut().for_each(|slot| slot.start += len as u16);
        self.slots.insert(index, Slot { start: start as u16, key_len: key.len() as u16 });
    }

    fn remove(&mut self, index: usize) {
        let len = self.bytes.drain(self.span(index)).len();
        self.slots.remove(index);
        self.slots[index..].iter_mut().for_each(|slot| slot.start -= len as u16);
    }

    /// Moves the entries from `index` on to a new leaf. Neither keeps spare room.
    fn split_off(&mut self, index: usize) -> Self {
        let start = self.start(index);
        let moved = |slot: &Slot| Slot { start: slot.start - start as u16, ..*slot };
        let slots = self.slots[index..].iter().map(moved).collect();
        let upper = Self { bytes: self.bytes[start..].to_vec(), slots };
        // An allocator may ignore a request to shrink, so copy.
        *self = Self { bytes: self.bytes[..start].to_vec(), slots: self.slots[..index].to_vec() };
        upper
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    type Model = BTreeMap<Vec<u8>, Vec<u8>>;

    fn borrowed<'a>((key, value): (&'a Vec<u8>, &'a Vec<u8>)) -> Entry<'a> {
        (key, value)
    }

    /// Keys that often repeat and are often prefixes of each other, with the empty one among them.
    fn any_key(rng: &mut Rng) -> Vec<u8> {
        (0..rng.usize(..6)).map(|_| rng.u8(..4)).collect()
    }

    fn any_value(rng: &mut Rng) -> Vec<u8> {
        let longest = [1, 60, 60, 600, 2 * LEAF_LEN][rng.usize(..5)];
        vec![rng.u8(..); rng.usize(..longest)]
    }

    #[test]
    fn it_agrees_with_a_btree_map() {
        for seed in 0..20 {
            let (mut rng, mut map, mut model) =
                (Rng::with_seed(seed), DenseMap::default(), Model::new());
            for _ in 0..3000 {
                let (key, value) = (any_key(&mut rng), any_value(&mut rng));
                match rng.u8(..100) {
                    0 => {
                        let count = rng.usize(..30);
                        let first = iter::from_fn(|| model.pop_first()).take(count);
                        let taken = map.take_first(count).into_entries();
                        assert!(taken.map(|(key, value)| (key.to_vec(), value)).eq(first));
                    }
                    1..30 => assert_eq!(map.remove(&key, <[u8]>::to_vec), model.remove(&key)),
                    _ => assert_eq!(map.insert(&key, &value), model.insert(key, value).is_none()),
                }
                let key = any_key(&mut rng);
                assert_eq!(map.get(&key), model.get(&key).map(Vec::as_slice));
                assert_eq!(map.first_from(&key), model.range(key.clone()..).next().map(borrowed));
                assert_eq!(
                    map.last_before(Some(&key)),
                    model.range(..key).next_back().map(borrowed)
                );
                assert_eq!(map.last_before(None), model.last_key_value().map(borrowed));
                assert_eq!(map.is_empty(), model.is_empty());
            }
            assert!(map.leaves.len() > 10, "seed {seed}");
            assert!(map.iter().eq(model.iter().map(borrowed)), "seed {seed}");
        }
    }

    #[test]
    fn descending_keys_after_a_full_leaf_share_their_leaves() {
        let mut map = DenseMap::default();
        for key in (0..128).chain((128..1024_u64).rev()) {
            map.insert(&key.to_be_bytes(), &[7; 24]);
        }
        assert!(map.leaves.len() <= 20, "{}", map.leaves.len());
    }

    #[test]
    fn ascending_keys_fill_their_leaves_and_removing_them_leaves_none() {
        let (mut map, keys) = (DenseMap::default(), (0..1024_u64).map(u64::to_be_bytes));
        keys.clone().for_each(|key| assert!(map.insert(&key, &[7; 24])));
        assert_eq!(map.leaves.len(), 1024 * 32 / LEAF_LEN);
        keys.for_each(|key| assert_eq!(map.remove(&key, <[u8]>::len), Some(24)));
        assert!(map.is_empty());
    }
}
