//! The objects that a writer has stored and that have no row in `contents_meta` yet.

use super::Need;
use crate::base::model::ContentHash;
use crate::storage::rows::{DenseMap, Key};

/// What an unheld object depends on. Remembering this saves reading the object back.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Dependencies {
    Nothing,
    One(Need),
    /// The object must be read to find out. That is so for a list, and for an adopted object.
    Unknown,
}

/// A map from hashes to [`Dependencies`], in about 40 bytes an object.
#[derive(Default, Clone)]
pub(super) struct Unheld {
    /// Each value is an index into `dependencies`, or empty for an object that has none.
    objects: DenseMap,
    /// Objects that are inserted in a row, as the chunks of a block are, share one element.
    dependencies: Vec<Dependencies>,
}

impl Unheld {
    pub(super) fn insert(&mut self, hash: ContentHash, dependencies: Dependencies) {
        if dependencies == Dependencies::Nothing {
            self.objects.insert(&hash.0, &[]);
            return;
        } else if self.dependencies.last() != Some(&dependencies) {
            self.dependencies.push(dependencies);
        }
        let index = self.dependencies.len() as u32 - 1;
        self.objects.insert(&hash.0, &index.to_be_bytes());
    }

    pub(super) fn remove(&mut self, hash: &ContentHash) -> Option<Dependencies> {
        match self.objects.remove(&hash.0, u32::from_bytes)? {
            Some(index) => self.dependencies.get(index as usize).copied(),
            None => Some(Dependencies::Nothing),
        }
    }

    pub(super) fn absorb(&mut self, mut other: Self) {
        if self.objects.is_empty() {
            *self = other;
            return;
        }
        for hash in Vec::from_iter(other.hashes()) {
            self.insert(hash, other.remove(&hash).unwrap_or(Dependencies::Unknown));
        }
    }

    pub(super) fn hashes(&self) -> impl Iterator<Item = ContentHash> {
        self.objects.keys().filter_map(ContentHash::from_bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn objects_keep_their_dependencies_when_two_maps_are_joined() {
        let hash = |number: u8| ContentHash::of(&[number]);
        let dependencies = |number: u8| match number % 8 {
            0 => Dependencies::Nothing,
            1 => Dependencies::Unknown,
            2 => Dependencies::One(Need::Base(hash(number / 8))),
            _ => Dependencies::One(Need::Whole(hash(number / 8))),
        };
        let mut all = Unheld::default();
        for numbers in [0..100, 100..250] {
            let mut part = Unheld::default();
            numbers.for_each(|number| part.insert(hash(number), dependencies(number)));
            all.absorb(part);
        }
        (0..250)
            .for_each(|number| assert_eq!(all.remove(&hash(number)), Some(dependencies(number))));
        assert_eq!((all.remove(&hash(0)), all.hashes().count()), (None, 0));
    }
}
