//! The data that is stored on a remote. The fields of these types, and their order, are the format:
//! see `docs/remote-format.md`. The encoding is always the same, whatever codec a vault uses.

mod changes;
mod signed;

pub(super) use changes::{Changes, Definition, Entry, Made};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
pub(super) use signed::{Claim, Push, RemoteFormat, Signed, Signer, guard, open, seal};

use crate::base::model::{ContentHash, GlobalId, Label};
use crate::{Error, Result};

pub(super) const OWN_REFS: &str = "refs/vfs/";
/// Stands for [`OWN_REFS`] on an encrypted remote.
pub(super) const SEALED_REFS: &str = "refs/vfs/sealed/";
pub(super) const KEYS_REF: &str = "refs/vfs/keys";
pub(super) const GUARD_LOCK_REF: &str = "refs/vfs/locks/encrypted";
pub(super) const LOG_REF: &str = "refs/vfs/log";
pub(super) const SNAPSHOT_REFS: &str = "refs/vfs/snapshots/";
/// Holds the first parts of a log snapshot that is too large for one `git push`.
pub(super) const SNAPSHOT_UPLOAD_REF: &str = "refs/vfs/snapshot-upload";
/// Holds the parts of a pruned log until it takes the place of the log.
pub(super) const PRUNE_UPLOAD_REF: &str = "refs/vfs/prune-upload";
pub(super) const PUSH_FILE: &str = "push";
pub(super) const LEASE_FILE: &str = "lease";
pub(super) const KEYS_FILE: &str = "keys";

/// The target size of a pack. Larger packs compress only a little better. Packs of this size also
/// give a large push many git objects, and git stores such a push as it is, whereas it recompresses
/// a push of few objects.
pub(super) const PACK_LEN: usize = 1 << 20;
/// The largest git object that a reader accepts, and the largest decompressed pack.
pub(super) const MAX_BLOB_LEN: usize = 4 << 20;
/// The maximum encoded size of an [`Index`], and of one commit's [`Changes`].
pub(super) const MAX_VALUE_LEN: usize = 1 << 30;

const LEVEL: i32 = 3;

/// The limit is above `MAX_VALUE_LEN` because bincode charges each integer at its size in memory,
/// not at its encoded size.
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

/// The table of contents of one push, or of a log snapshot.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Index {
    pub packs: Vec<Pack>,
    /// In topological order: each commit comes after its parents.
    pub commits: Vec<Header>,
    pub names: Vec<NameRecord>,
    /// Follows the other fields, in the first push of a pruned log.
    #[serde(skip)]
    pub past: Option<Past>,
}

/// What a pruned log keeps of the logs that it has replaced.
#[derive(Debug, Default, Clone, Serialize, Deserialize)]
pub(super) struct Past {
    /// The hash of each of their pushes, from number 1 on.
    pub pushes: Vec<ContentHash>,
    /// The entries that were taken out of their commits, in order.
    pub purged: Vec<GlobalId>,
}

impl Index {
    pub(super) fn to_bytes(&self) -> Result<Vec<u8>> {
        self.past.as_ref().map_or_else(|| encode(self), |past| encode(&(self, past)))
    }

    pub(super) fn from_bytes(bytes: &[u8], has_past: bool) -> Result<Self> {
        if !has_past {
            return decode(bytes, "its index");
        }
        decode(bytes, "its index")
            .map(|(index, past): (Self, _)| Self { past: Some(past), ..index })
    }
}

/// Describes a compressed blob that holds `items` back to back.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Pack {
    /// The hash of the compressed blob.
    pub hash: ContentHash,
    pub items: Vec<Item>,
}

/// A chunk, or a list of chunks, in a pack.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Item {
    pub key: ContentHash,
    pub is_list: bool,
    pub len: u32,
}

/// A commit's place in the history, and where to find its changes.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Header {
    pub id: GlobalId,
    /// The commit's changes are relative to the first parent.
    pub parents: Vec<GlobalId>,
    /// The branch that the commit was made on.
    pub branch: String,
    /// The chunks whose concatenation is the commit's encoded [`Changes`].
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

/// Decodes one value from the start of `bytes`, and advances `bytes` past it.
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

/// Checks a blob's hash and decompresses it.
pub(super) fn expand(hash: &ContentHash, blob: &[u8]) -> Result<Vec<u8>> {
    if ContentHash::of(blob) != *hash {
        return Err(bad(format!("pack {hash} does not have its hash")));
    }
    let len = zstd::zstd_safe::get_frame_content_size(blob).ok().flatten();
    let len = len.filter(|&len| len <= MAX_BLOB_LEN as u64);
    len.and_then(|len| zstd::bulk::decompress(blob, len as usize).ok())
        .ok_or_else(|| bad(format!("pack {hash} cannot be decompressed")))
}

/// The path of a pack in its git commit's tree. The two-level fan-out keeps each git tree small.
pub(super) fn pack_path(hash: &ContentHash) -> String {
    let hex = hash.to_string();
    format!("{}/{}", &hex[..2], &hex[2..])
}

/// Validates a label that came from a remote.
pub(super) fn label(what: &'static str, text: &str) -> Result<Label> {
    Label::new(what, text).map_err(|error| bad(error.to_string()))
}

pub(super) fn bad(detail: impl Into<String>) -> Error {
    Error::BadRemote(detail.into())
}

/// For `map_err`: prefixes a `BadRemote` error with the place on the remote where the fault was
/// found.
pub(super) fn within(place: impl std::fmt::Display) -> impl FnOnce(Error) -> Error {
    move |error| match error {
        Error::BadRemote(detail) => bad(format!("{place}: {detail}")),
        other => other,
    }
}
