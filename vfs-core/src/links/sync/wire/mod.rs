//! The bytes on a remote. The fields of these types, and their order, are the format: see
//! `docs/remote-format.md`. They are always in one encoding, whatever a vault's codec.

mod changes;
mod signed;

pub(super) use changes::{Changes, Definition, Entry, Made};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
pub(super) use signed::{Claim, Push, RemoteFormat, Signed, Signer, open, seal};

use crate::base::model::{ContentHash, GlobalId, Label};
use crate::{Error, Result};

pub(super) const LOG_REF: &str = "refs/vfs/log";
pub(super) const SNAPSHOT_REFS: &str = "refs/vfs/snapshots/";
/// Holds the first parts of a snapshot that is too large for one push.
pub(super) const SNAPSHOT_UPLOAD_REF: &str = "refs/vfs/snapshot-upload";
pub(super) const PUSH_FILE: &str = "push";

/// What a pack is filled to. Larger ones compress little better, and git leaves alone a push of
/// many objects, where it would recompress one of few.
pub(super) const PACK_LEN: usize = 1 << 20;
/// The most that a reader takes, for a pack's bytes and for any git object.
pub(super) const MAX_BLOB_LEN: usize = 4 << 20;
/// The longest index, and the longest description of one commit.
pub(super) const MAX_VALUE_LEN: usize = 1 << 30;

const LEVEL: i32 = 3;

/// bincode counts a number as its size in memory.
const ENCODING: bincode::config::Configuration<
    bincode::config::LittleEndian,
    bincode::config::Varint,
    bincode::config::Limit<{ 3 * MAX_VALUE_LEN }>,
> = bincode::config::standard().with_limit();

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum NameKind {
    Branch,
    Snapshot,
}

/// The name of a branch or a snapshot, together with which of the two it is.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Named {
    pub kind: NameKind,
    pub name: Label,
}

/// Sets a name to a commit, or with `None` removes it.
pub(super) type NameRecord = (NameKind, String, Option<GlobalId>);

pub(super) fn name_record(Named { kind, name }: &Named, at: Option<GlobalId>) -> NameRecord {
    (*kind, name.to_string(), at)
}

/// What one push adds, or what a snapshot of the log holds.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Index {
    pub packs: Vec<Pack>,
    /// Each after its parents.
    pub commits: Vec<Header>,
    pub names: Vec<NameRecord>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Pack {
    /// Of the blob, as compressed.
    pub hash: ContentHash,
    pub items: Vec<Item>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Item {
    pub key: ContentHash,
    pub is_list: bool,
    pub len: u32,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Header {
    pub id: GlobalId,
    /// The changes are from the first.
    pub parents: Vec<GlobalId>,
    /// The branch that it was made on.
    pub branch: String,
    /// The chunks that, joined, are its [`Changes`].
    pub changes: Vec<ContentHash>,
}

pub(super) fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    let bytes = bincode::serde::encode_to_vec(value, ENCODING)
        .map_err(|error| Error::Engine(error.to_string().into()))?;
    if bytes.len() > MAX_VALUE_LEN {
        let problem = "the description of one commit or one push is past the limit of 1 GiB";
        return Err(Error::Unsupported(problem.into()));
    }
    Ok(bytes)
}

pub(super) fn decode<T: DeserializeOwned>(mut bytes: &[u8], what: &str) -> Result<T> {
    let value = decode_start(&mut bytes, what)?;
    if bytes.is_empty() { Ok(value) } else { Err(bad(format!("{what} cannot be decoded"))) }
}

/// Takes one value off the start of `bytes`.
fn decode_start<T: DeserializeOwned>(bytes: &mut &[u8], what: &str) -> Result<T> {
    match bincode::serde::decode_from_slice(bytes, ENCODING) {
        Ok((value, len)) => {
            *bytes = &bytes[len..];
            Ok(value)
        }
        Err(bincode::error::DecodeError::OtherString(why)) => {
            Err(bad(format!("{what} cannot be decoded: {why}")))
        }
        _ => Err(bad(format!("{what} cannot be decoded"))),
    }
}

pub(super) fn compress(bytes: &[u8]) -> Result<(ContentHash, Vec<u8>)> {
    let blob = zstd::bulk::compress(bytes, LEVEL)?;
    Ok((ContentHash::of(&blob), blob))
}

pub(super) fn expand(hash: &ContentHash, blob: &[u8]) -> Result<Vec<u8>> {
    if ContentHash::of(blob) != *hash {
        return Err(bad(format!("pack {hash} does not have its hash")));
    }
    let len = zstd::zstd_safe::get_frame_content_size(blob).ok().flatten();
    let len = len.filter(|&len| len <= MAX_BLOB_LEN as u64);
    len.and_then(|len| zstd::bulk::decompress(blob, len as usize).ok())
        .ok_or_else(|| bad(format!("pack {hash} cannot be decompressed")))
}

/// Where a pack is in its git commit's tree. Two levels keep each tree small.
pub(super) fn pack_path(hash: &ContentHash) -> String {
    let hex = hash.to_string();
    format!("{}/{}", &hex[..2], &hex[2..])
}

pub(super) fn label(what: &'static str, text: &str) -> Result<Label> {
    Label::new(what, text).map_err(|error| bad(error.to_string()))
}

pub(super) fn bad(detail: impl Into<String>) -> Error {
    Error::BadRemote(detail.into())
}

/// For `map_err`: says where on the remote a fault was found.
pub(super) fn within(place: impl std::fmt::Display) -> impl FnOnce(Error) -> Error {
    move |error| match error {
        Error::BadRemote(detail) => bad(format!("{place}: {detail}")),
        other => other,
    }
}
