//! The features that a format 2 vault may require, and the collections that each of them adds.
//!
//! A vault has any subset of them. It gains one through [`Writer::require_feature`](super::Writer).

use super::schema::{
    COMMIT_META, PACK_PLACES, PURGE_STATE, PURGED, QUOTAS, REMOTE_KEYS, RETIRED_PACKS,
};
use super::{Format, TableId};

/// The feature that adds metadata to commits.
pub(crate) const COMMIT_META_FEATURE: &str = "commit-meta";

/// The feature that remembers what was purged.
pub(crate) const PURGE_FEATURE: &str = "purge";

/// The feature that adds special files, and owners and other attributes to entries.
pub(crate) const ATTRIBUTES_FEATURE: &str = "attributes";

/// The feature that compresses chunks together.
pub(crate) const BLOCKS_FEATURE: &str = "blocks";

/// The feature that keeps contents in an object store.
pub(crate) const PACKS_FEATURE: &str = "packs";

/// The feature that remembers which remotes are encrypted.
pub(crate) const ENCRYPTED_REMOTES_FEATURE: &str = "encrypted-remotes";

/// The feature that seals every row.
pub(crate) const ENCRYPTION_FEATURE: &str = "encryption";

/// The feature of a remote whose log has taken the place of an earlier one.
pub(crate) const PRUNED_LOG_FEATURE: &str = "pruned-log";

/// The feature that limits the size of branches.
pub(crate) const QUOTAS_FEATURE: &str = "quotas";

struct Feature {
    name: &'static str,
    /// The collections that only a vault with this feature has. A timeline is two of them.
    collections: &'static [TableId],
}

/// The features that this release supports.
const FEATURES: &[Feature] = &[
    Feature { name: COMMIT_META_FEATURE, collections: &[COMMIT_META.id] },
    Feature { name: PURGE_FEATURE, collections: &[PURGED.id, PURGE_STATE.id] },
    Feature { name: ATTRIBUTES_FEATURE, collections: &[] },
    Feature { name: BLOCKS_FEATURE, collections: &[] },
    Feature { name: PACKS_FEATURE, collections: &[PACK_PLACES.id, RETIRED_PACKS.id] },
    Feature { name: ENCRYPTED_REMOTES_FEATURE, collections: &[REMOTE_KEYS.id] },
    Feature { name: ENCRYPTION_FEATURE, collections: &[] },
    Feature { name: PRUNED_LOG_FEATURE, collections: &[] },
    Feature { name: QUOTAS_FEATURE, collections: &[QUOTAS.id] },
];

/// The first of `required` that this release lacks.
pub(crate) fn unknown_feature(required: &[String]) -> Option<String> {
    required.iter().find(|name| !FEATURES.iter().any(|known| known.name == *name)).cloned()
}

impl TableId {
    /// How many collections every vault has. The first release compares the whole list of row
    /// counts, so that list may only grow in a vault that requires a feature.
    pub(crate) const IN_EVERY_VAULT: usize = 39;

    /// The collections of a vault of this format, in the order of their numbers.
    pub(crate) fn all_in(format: &Format) -> impl Iterator<Item = Self> + use<> {
        let required = FEATURES.iter().filter(|feature| format.has(feature.name));
        let added: Vec<_> = required.flat_map(|feature| feature.collections).collect();
        Self::all().filter(move |id| id.number() < Self::IN_EVERY_VAULT || added.contains(&id))
    }
}

impl Format {
    /// The length of the list of row counts. It reaches the vault's last collection, and has a 0
    /// for any before that which the vault lacks.
    pub(super) fn row_counts(&self) -> usize {
        TableId::all_in(self).last().map_or(0, |last| last.number() + 1)
    }
}

#[cfg(test)]
mod tests {
    use vfs_backends::MemoryBackend;

    use super::*;
    use crate::open::adopt_or_initialise;
    use crate::storage::rows::{Codec, Session, Writer};

    #[test]
    fn each_later_collection_belongs_to_one_feature() {
        let mut added = Vec::from_iter(FEATURES.iter().flat_map(|it| it.collections).copied());
        added.sort();
        assert_eq!(added, Vec::from_iter(TableId::all().skip(TableId::IN_EVERY_VAULT)));
    }

    #[test]
    fn one_commit_adds_any_subset_of_the_features() {
        for subset in 0..1 << FEATURES.len() {
            let chosen = FEATURES.iter().enumerate().filter(|(bit, _)| subset >> bit & 1 == 1);
            let chosen: Vec<_> = chosen.map(|(_, feature)| feature).collect();
            let backend = MemoryBackend::new();
            let layout = adopt_or_initialise(&backend, Format::newest(Codec::Bincode), None)
                .unwrap()
                .layout();
            let mut writer = Writer::begin(&backend, layout, Session::state).unwrap();
            for feature in chosen.iter().chain(&chosen) {
                writer.require_feature(feature.name).unwrap();
            }
            assert_eq!(writer.has_new_feature(), !chosen.is_empty());
            writer.commit().unwrap();

            let session = Session::read(&backend, layout).unwrap();
            let (format, state) = (session.format().unwrap(), session.state().unwrap());
            assert_eq!(format.requires, Vec::from_iter(chosen.iter().map(|it| it.name)));
            let added = chosen.iter().flat_map(|feature| feature.collections);
            let collections = TableId::IN_EVERY_VAULT + added.clone().count();
            assert_eq!(TableId::all_in(&format).count(), collections);
            let counts = added.map(|id| id.number() + 1).max().unwrap_or(TableId::IN_EVERY_VAULT);
            assert_eq!((state.rows.len(), state.key), (counts, 1 + chosen.len() as u32));
        }
    }
}
