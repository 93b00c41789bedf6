//! Every collection, with the types of its keys and values.

use std::marker::PhantomData;

use vfs_backends::Collection;

use super::key::Field;
use super::places::*;
use super::purges::*;
use super::records::*;
use super::sharing::*;
use super::{Codec, FileRecord, Key, Record, row};
use crate::Result;
use crate::base::model::{
    ActorId, BranchId, CommitMeta, ContentHash, FileId, GlobalId, Label, Name, Seq, Time, Version,
};

/// A collection and its number, which indexes [`COLLECTIONS`] and the row counts in [`State`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct TableId(u8);

impl TableId {
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        (0..COLLECTIONS.len() as u8).map(Self)
    }

    pub(crate) fn number(self) -> usize {
        self.0.into()
    }

    pub(crate) fn collection(self) -> Collection {
        COLLECTIONS[self.number()].collection
    }

    pub(crate) fn name(self) -> &'static str {
        self.collection().name()
    }

    /// Whether its keys start with a hash, and it has a row for most objects. In an encrypted vault a
    /// scan gives them in no useful order, and can select only those with one first hash.
    pub(crate) fn is_scattered(self) -> bool {
        [CONTENTS, CONTENTS_META.id, GARBAGE.id, DELTAS.id, CONTENT_USERS.id].contains(&self)
    }

    #[cfg_attr(not(feature = "encryption"), allow(dead_code))]
    pub(super) fn key_fields(self) -> Vec<Field> {
        (COLLECTIONS[self.number()].key_fields)()
    }

    /// Converts a row's body to another codec. Fails if the key or the body does not decode as this
    /// collection's type.
    pub(crate) fn transcode(self, key: &[u8], body: Vec<u8>, codecs: Codecs) -> Result<Vec<u8>> {
        (COLLECTIONS[self.number()].transcode)(self, key, body, codecs)
    }
}

/// The codec to convert from, and the codec to convert to.
pub(crate) type Codecs = (Codec, Codec);
type Transcode = fn(TableId, &[u8], Vec<u8>, Codecs) -> Result<Vec<u8>>;

#[derive(Clone, Copy)]
struct Definition {
    collection: Collection,
    key_fields: fn() -> Vec<Field>,
    transcode: Transcode,
}

impl Definition {
    const fn new<K: Key>(collection: Collection, transcode: Transcode) -> Self {
        Self { collection, key_fields: K::fields, transcode }
    }
}

fn opaque<K: Key>(table_id: TableId, key: &[u8], body: Vec<u8>, _: Codecs) -> Result<Vec<u8>> {
    K::from_bytes(key).map(|_| body).ok_or_else(|| row::unreadable(table_id, key))
}

fn plain<K: Key, V: Record>(
    table_id: TableId,
    key: &[u8],
    body: Vec<u8>,
    (from, to): Codecs,
) -> Result<Vec<u8>> {
    let record = K::from_bytes(key).and_then(|_| from.decode::<V>(&body));
    let record = record.ok_or_else(|| row::unreadable(table_id, key))?;
    if from == to { Ok(body) } else { to.encode(&record) }
}

fn dated<K: Key, V: Record>(
    table_id: TableId,
    key: &[u8],
    body: Vec<u8>,
    codecs: Codecs,
) -> Result<Vec<u8>> {
    let (since, record) = row::split_seq(table_id, key, body)?;
    let convert: Transcode = if record.is_empty() { opaque::<K> } else { plain::<K, V> };
    Ok(row::prefix_seq(since, &convert(table_id, key, record, codecs)?))
}

/// A collection whose rows have no history, and are the same on every branch.
pub(crate) struct Table<K, V> {
    pub id: TableId,
    types: PhantomData<fn() -> (K, V)>,
}

/// Rows that belong to a branch and can be read at any seq.
pub(crate) struct Timeline<K, V> {
    /// Keyed by branch and key.
    pub current: TableId,
    /// Keyed by branch, key and the seq that superseded the row.
    pub past: TableId,
    types: PhantomData<fn() -> (K, V)>,
}

macro_rules! schema {
    (
        raw { $($(#[$raw_doc:meta])* $raw:ident $raw_number:literal $collection:expr, $raw_key:ty;)* }
        tables { $($(#[$doc:meta])* $table:ident $number:literal $name:literal, $key:ty => $value:ty;)* }
        timelines {
            $($(#[$line_doc:meta])* $line:ident $line_number:literal $line_name:literal,
              $line_key:ty => $line_value:ty;)*
        }
    ) => {
        $($(#[$raw_doc])* pub(crate) const $raw: TableId = TableId($raw_number);)*
        $($(#[$doc])* pub(crate) const $table: Table<$key, $value> =
            Table { id: TableId($number), types: PhantomData };)*
        $($(#[$line_doc])* pub(crate) const $line: Timeline<$line_key, $line_value> = Timeline {
            current: TableId($line_number),
            past: TableId($line_number + 1),
            types: PhantomData,
        };)*

        static COLLECTIONS: &[Definition] = &{
            const COUNT: usize = [$($raw_number,)* $($number,)* $($line_number, 0,)*].len();
            let unset = Definition::new::<()>(Collection::new(""), opaque::<()>);
            let mut all = [unset; COUNT];
            $(all[$raw_number] = Definition::new::<$raw_key>($collection, opaque::<$raw_key>);)*
            $(all[$number] = Definition::new::<$key>(Collection::new($name), plain::<$key, $value>);)*
            $(
                all[$line_number] = Definition::new::<(BranchId, $line_key)>(
                    Collection::new($line_name),
                    dated::<(BranchId, $line_key), $line_value>,
                );
                all[$line_number + 1] = Definition::new::<(BranchId, $line_key, Seq)>(
                    Collection::new(concat!($line_name, "_past")),
                    dated::<(BranchId, $line_key, Seq), $line_value>,
                );
            )*
            all
        };
    };
}

schema! {
    raw {
        /// One row, under [`ONLY_ROW`], which can be read without knowing the codec.
        FORMAT 0 Collection::new("format"), u32;
        /// Chunks, and lists of them.
        CONTENTS 1 Collection::of_blobs("contents"), ContentHash;
    }
    tables {
        /// One row, whose key depends on the format and its features.
        STATE 2 "settings", u32 => State;
        CONTENTS_META 3 "contents_meta", ContentHash => ObjectRecord;
        /// Exactly the objects whose `refs` is zero.
        GARBAGE 4 "garbage", ContentHash => ();
        /// Keyed by a base's hash and the hash of a delta against that base.
        DELTAS 5 "deltas", (ContentHash, ContentHash) => ();
        /// Keyed by pin and page. Lists the objects that a writer has stored or reused for a commit
        /// that it has not made yet.
        STAGED 6 "staged", (u64, u32) => Vec<ContentHash>;
        /// A reverse index from content to versions, keyed by the first 8 bytes of the content's
        /// hash.
        CONTENT_USERS 7 "content_users", (u64, FileId, BranchId, Version) => ();
        COMMITS 8 "commits", Seq => CommitRecord;
        /// Keyed by branch, seq and page. Lists the file ids that the commit changed, as ranges of
        /// `(first id, count)`. Every commit has a page 0.
        CHANGES 9 "changes", (BranchId, Seq, u32) => Vec<(FileId, u64)>;
        BRANCHES 10 "branches", BranchId => BranchRecord;
        BRANCH_NAMES 11 "branch_names", Label => BranchId;
        SNAPSHOTS 12 "snapshots", Label => SnapshotRecord;
        /// Two ids that a merge found to be one entry, in both orders.
        ALIASES 13 "aliases", (FileId, FileId) => ();
        REQUESTS 14 "requests", (Label, u64) => RequestRecord;
        /// Keyed by the hash of the remote's name and the hash of the path. The name is empty for a
        /// lease that the vault itself keeps.
        LEASES 31 "leases", (ContentHash, ContentHash) => LeaseRecord;
        #[cfg_attr(not(feature = "sync"), allow(dead_code))]
        ACTORS 32 "actors", ActorId => ActorRecord;
        #[cfg_attr(not(feature = "sync"), allow(dead_code))]
        REMOTES 33 "remotes", Label => RemoteRecord;
        /// The commit that a branch or snapshot pointed at when this vault and a remote last agreed
        /// on it. Keyed by the hash of the remote's name, 0 for a branch or 1 for a snapshot, and
        /// the branch's or snapshot's name.
        #[cfg_attr(not(feature = "sync"), allow(dead_code))]
        AGREED 34 "agreed", (ContentHash, u32, Label) => GlobalId;
        /// One row, under [`ONLY_ROW`].
        #[cfg_attr(not(feature = "sync"), allow(dead_code))]
        MAP_MARK 35 "global_mark", u32 => MapMark;
        #[cfg_attr(not(feature = "sync"), allow(dead_code))]
        GLOBAL_COMMITS 36 "global_commits", GlobalId => Seq;
        /// Maps a range of consecutive global ids to consecutive local ids. The key is the last
        /// global id, and the value is `(last local id, count)`.
        GLOBAL_FILES 37 "global_files", GlobalId => (FileId, u64);
        /// The git commits that a branch was read from, or written as, at a seq.
        #[cfg_attr(not(feature = "git"), allow(dead_code))]
        GIT_LINKS 38 "git_links", (BranchId, Seq) => GitLinkRecord;
        /// A row for each commit that has metadata. Only in a vault that requires the feature.
        COMMIT_META 39 "commit_meta", Seq => CommitMeta;
        /// The entries that were purged, and the commits whose message was. A pull leaves them out.
        PURGED 40 "purged", GlobalId => ();
        /// One row, under [`ONLY_ROW`].
        PURGE_STATE 41 "purge_state", u32 => PurgeState;
        /// Where the packs are, under [`CURRENT_PLACE`], and where they were before.
        PACK_PLACES 42 "pack_places", u32 => PlaceRecord;
        /// The packs that are still to be deleted from the object store.
        RETIRED_PACKS 43 "retired_packs", ContentHash => AwaitedReaders;
        /// A row for each remote that is encrypted.
        REMOTE_KEYS 44 "remote_keys", Label => KeysRecord;
        /// A row for each branch that has a limit.
        QUOTAS 45 "quotas", BranchId => QuotaRecord;
    }
    timelines {
        FILES 15 "files", FileId => FileRecord;
        PATHS 17 "paths", (FileId, Name) => FileId;
        VERSIONS 19 "versions", (FileId, Version) => VersionRecord;
        TAGS 21 "tags", Label => TagRecord;
        FILE_TAGS 23 "file_tags", (FileId, Label) => Time;
        TAG_FILES 25 "tag_files", (Label, FileId) => ();
        FILE_META 27 "file_meta", (FileId, Label) => String;
        TRASH 29 "trash", FileId => TrashRecord;
    }
}

/// Pages of `changes` from this number up are notes on a commit. They name only ids that the
/// commit's ordinary pages name too, so a reader that treats them as ordinary pages gets the same
/// answer.
pub(crate) const FIRST_NOTE_PAGE: u32 = 1 << 31;

/// The key of the row in a collection that has only one.
pub(crate) const ONLY_ROW: u32 = 0;

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn every_number_has_a_collection_of_its_own() {
        let names: BTreeSet<_> = TableId::all().map(TableId::name).collect();
        assert_eq!(names.len(), COLLECTIONS.len());
        assert!(!names.contains(""));
    }
}
