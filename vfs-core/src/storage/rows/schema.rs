//! Every collection, with the types of its keys and values.

use std::marker::PhantomData;

use vfs_backends::Collection;

use super::records::*;
use super::sharing::*;
use super::{Codec, Key, Record, row};
use crate::Result;
use crate::base::model::{
    ActorId, BranchId, ContentHash, FileId, GlobalId, Label, Name, Seq, Time, Version,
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
        COLLECTIONS[self.number()].0
    }

    pub(crate) fn name(self) -> &'static str {
        self.collection().name()
    }

    /// A row's body in another codec. Fails if its key or body is not what the collection holds.
    pub(crate) fn transcode(self, key: &[u8], body: Vec<u8>, codecs: Codecs) -> Result<Vec<u8>> {
        COLLECTIONS[self.number()].1(self, key, body, codecs)
    }
}

/// From, and to.
pub(crate) type Codecs = (Codec, Codec);
type Transcode = fn(TableId, &[u8], Vec<u8>, Codecs) -> Result<Vec<u8>>;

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
    let (since, record) = row::undate(table_id, key, body)?;
    let convert: Transcode = if record.is_empty() { opaque::<K> } else { plain::<K, V> };
    Ok(row::date(since, &convert(table_id, key, record, codecs)?))
}

/// Rows that are the same for every branch and seq.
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

        static COLLECTIONS: &[(Collection, Transcode)] = &{
            const COUNT: usize = [$($raw_number,)* $($number,)* $($line_number, 0,)*].len();
            let unset: (Collection, Transcode) = (Collection::new(""), opaque::<()>);
            let mut all = [unset; COUNT];
            $(all[$raw_number] = ($collection, opaque::<$raw_key>);)*
            $(all[$number] = (Collection::new($name), plain::<$key, $value>);)*
            $(
                all[$line_number] =
                    (Collection::new($line_name), dated::<(BranchId, $line_key), $line_value>);
                all[$line_number + 1] = (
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
        /// One row, under the key that the format gives.
        STATE 2 "settings", u32 => State;
        CONTENTS_META 3 "contents_meta", ContentHash => ObjectRecord;
        /// Exactly the objects whose `refs` is zero.
        GARBAGE 4 "garbage", ContentHash => ();
        /// A base, and a delta that holds a reference on it.
        DELTAS 5 "deltas", (ContentHash, ContentHash) => ();
        /// By pin and page: objects that a writer has stored or reused, and not yet published.
        STAGED 6 "staged", (u64, u32) => Vec<ContentHash>;
        /// Each stored version, by the start of its content's hash.
        CONTENT_USERS 7 "content_users", (u64, FileId, BranchId, Version) => ();
        COMMITS 8 "commits", Seq => CommitRecord;
        /// By commit and page: runs of the ids that it changed. Every commit has a page 0.
        CHANGES 9 "changes", (BranchId, Seq, u32) => Vec<(FileId, u64)>;
        BRANCHES 10 "branches", BranchId => BranchRecord;
        BRANCH_NAMES 11 "branch_names", Label => BranchId;
        SNAPSHOTS 12 "snapshots", Label => SnapshotRecord;
        /// Two ids that a merge found to be one entry, in both orders.
        ALIASES 13 "aliases", (FileId, FileId) => ();
        REQUESTS 14 "requests", (Label, u64) => RequestRecord;
        /// By the hashes of the remote's name, which is empty for the vault's own, and of the path.
        LEASES 31 "leases", (ContentHash, ContentHash) => LeaseRecord;
        #[cfg_attr(not(feature = "sync"), allow(dead_code))]
        ACTORS 32 "actors", ActorId => ActorRecord;
        #[cfg_attr(not(feature = "sync"), allow(dead_code))]
        REMOTES 33 "remotes", Label => RemoteRecord;
        /// By the hash of a remote's name, 0 for a branch or 1 for a snapshot, and its name: the
        /// commit that it had there when the two sides last agreed.
        #[cfg_attr(not(feature = "sync"), allow(dead_code))]
        AGREED 34 "agreed", (ContentHash, u32, Label) => GlobalId;
        /// One row, under [`ONLY_ROW`].
        #[cfg_attr(not(feature = "sync"), allow(dead_code))]
        MAP_MARK 35 "global_mark", u32 => MapMark;
        #[cfg_attr(not(feature = "sync"), allow(dead_code))]
        GLOBAL_COMMITS 36 "global_commits", GlobalId => Seq;
        /// Files whose ids and global ids both run on: by the last global id, the last id and
        /// how many there are.
        GLOBAL_FILES 37 "global_files", GlobalId => (FileId, u64);
        /// The git commits that a branch was read from, or written as, at a seq.
        #[cfg_attr(not(feature = "git"), allow(dead_code))]
        GIT_LINKS 38 "git_links", (BranchId, Seq) => GitLinkRecord;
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

/// Pages of `changes` from this one on are notes on a commit, and name no id that its other pages
/// lack. A reader that takes them for ordinary pages therefore comes to no harm.
pub(crate) const FIRST_NOTE_PAGE: u32 = 1 << 31;

/// The key in a collection of one row.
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
