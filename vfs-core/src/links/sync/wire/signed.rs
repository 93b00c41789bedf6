//! The two kinds of signed record: pushes and leases. Everything else on a remote is authenticated
//! by a chain of hashes that starts in a signed record.

use ed25519_dalek::{Signature, VerifyingKey};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::changes::check_time;
use super::{bad, decode, decode_start, encode, label};
use crate::base::model::{ActorId, ContentHash, GlobalId, Label, Time};
use crate::links::sync::Actor;
use crate::storage::rows::{NEWEST_FORMAT, unknown_feature};
use crate::{Error, Result};

/// The format of a signed record, and of all the data that it refers to.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(in crate::links::sync) struct RemoteFormat {
    pub number: u32,
    /// The features that a reader must have. Empty in format 1.
    pub requires: Vec<String>,
}

impl RemoteFormat {
    /// Leases are always written in format 1. They need nothing newer, and this way every release
    /// can read and respect them.
    pub(in crate::links::sync) const OF_LEASES: Self = Self::new(1);

    pub(in crate::links::sync) const fn new(number: u32) -> Self {
        Self { number, requires: Vec::new() }
    }

    pub(in crate::links::sync) fn has(&self, feature: &str) -> bool {
        self.requires.iter().any(|name| name == feature)
    }
}

pub(in crate::links::sync) trait Signable:
    Serialize + DeserializeOwned
{
    /// A domain separator, so that a signature on one kind of record is never valid for another
    /// kind.
    const MAGIC: &[u8; 8];

    /// Describes the record for an error message.
    fn describe(&self) -> String;

    /// The record's timestamps, for validation.
    fn times(&self) -> Vec<Time>;
}

/// One record in a remote's log.
#[derive(Debug, Serialize, Deserialize)]
pub(in crate::links::sync) struct Push {
    /// Pushes are numbered from 1.
    pub number: u64,
    /// The hash of the previous push's record, including its signature.
    pub previous: Option<ContentHash>,
    pub time: Time,
    /// The last commit that the push adds. Error messages use it to identify a push whose index
    /// cannot be read.
    pub newest: Option<GlobalId>,
    /// The blobs whose contents, concatenated, are the push's [`Index`](super::Index).
    pub index: Vec<ContentHash>,
    /// The blobs that hold the index of the log snapshot taken at this push. Empty if there is
    /// none.
    pub snapshot: Vec<ContentHash>,
}

/// The signed form of a lease.
#[derive(Debug, Serialize, Deserialize)]
pub(in crate::links::sync) struct Claim {
    #[serde(with = "serde_bytes")]
    pub path: Vec<u8>,
    pub acquired: Time,
    pub expires: Time,
}

impl Signable for Push {
    const MAGIC: &[u8; 8] = b"vfs-push";

    fn describe(&self) -> String {
        match self.newest {
            Some(commit) => format!("commit {commit} (push {})", self.number),
            None => format!("push {}", self.number),
        }
    }

    fn times(&self) -> Vec<Time> {
        vec![self.time]
    }
}

impl Push {
    pub(in crate::links::sync) fn name(&self) -> String {
        self.describe()
    }
}

impl Signable for Claim {
    const MAGIC: &[u8; 8] = b"vfs-lock";

    fn describe(&self) -> String {
        format!("the lease on {}", String::from_utf8_lossy(&self.path))
    }

    fn times(&self) -> Vec<Time> {
        vec![self.acquired, self.expires]
    }
}

#[derive(Debug, Clone)]
pub(in crate::links::sync) struct Signer {
    pub id: ActorId,
    pub label: Label,
}

/// A record whose signature is valid.
pub(in crate::links::sync) struct Signed<T> {
    pub format: RemoteFormat,
    pub signer: Signer,
    pub value: T,
}

/// What an encrypted remote has in the place of a plain record. Its format stops the first release.
pub(in crate::links::sync) fn guard(magic: &[u8; 8]) -> Vec<u8> {
    [&magic[..], &2_u32.to_be_bytes(), b"encrypted"].concat()
}

/// Encodes a record and signs it as `actor`.
pub(in crate::links::sync) fn seal<T: Signable>(
    actor: &Actor,
    format: &RemoteFormat,
    value: &T,
) -> Result<Vec<u8>> {
    let requires = if format.number > 1 { encode(&format.requires)? } else { Vec::new() };
    let (number, body) = (format.number.to_be_bytes(), encode(&(actor.label(), value))?);
    let mut bytes = [&T::MAGIC[..], &number, &actor.id().0, &requires, &body].concat();
    bytes.extend(actor.sign(&bytes));
    Ok(bytes)
}

/// Decodes a signed record and verifies its signature. Whether the signer is trusted is for the
/// caller to decide.
pub(in crate::links::sync) fn open<T: Signable>(bytes: &[u8]) -> Result<Signed<T>> {
    let misshapen = || bad("it is not a signed record of vfs");
    if bytes == guard(T::MAGIC) {
        let problem =
            "the remote is encrypted, but it has no keys, or this vault knows it as a plain one";
        return Err(Error::Unsupported(format!(
            "{problem}: `vfs remote rm` forgets its name and deletes nothing; then add it with --encrypt"
        )));
    }
    let rest = bytes.strip_prefix(T::MAGIC).ok_or_else(misshapen)?;
    let (number, rest) = rest.split_first_chunk().ok_or_else(misshapen)?;
    let number = match u32::from_be_bytes(*number) {
        0 => return Err(misshapen()),
        number @ ..=NEWEST_FORMAT => number,
        found => return Err(Error::NewerRemote { found, supported: NEWEST_FORMAT }),
    };
    let (key, rest) = rest.split_first_chunk().ok_or_else(misshapen)?;
    let (mut body, signature) = rest.split_last_chunk().ok_or_else(misshapen)?;
    let (message, signature) = (&bytes[..bytes.len() - 64], Signature::from_bytes(signature));
    let verified =
        VerifyingKey::from_bytes(key).and_then(|key| key.verify_strict(message, &signature));

    // A required feature may change the encoding of the rest, so the feature list is checked first.
    let requires: Vec<String> =
        if number > 1 { decode_start(&mut body, "its record")? } else { Vec::new() };
    if let Some(feature) = unknown_feature(&requires) {
        verified.map_err(|_| bad("the signature on a record is not valid"))?;
        return Err(Error::NewerRemoteFeature { feature });
    }
    let (name, value): (String, T) = decode(body, "its record")?;
    verified.map_err(|_| bad(format!("the signature on {} is not valid", value.describe())))?;
    value.times().into_iter().try_for_each(check_time)?;
    let signer = Signer { id: ActorId(*key), label: label("actor", &name)? };
    Ok(Signed { format: RemoteFormat { number, requires }, signer, value })
}
