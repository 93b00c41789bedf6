//! The two things that are signed. All else hangs from them by hashes.

use ed25519_dalek::{Signature, VerifyingKey};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::changes::check_time;
use super::{bad, decode, decode_start, encode, label};
use crate::base::model::{ActorId, ContentHash, GlobalId, Label, Time};
use crate::links::sync::Actor;
use crate::storage::rows::{NEWEST_FORMAT, unknown_feature};
use crate::{Error, Result};

/// The format of a signed record, and of all that hangs from it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(in crate::links::sync) struct RemoteFormat {
    pub number: u32,
    /// The features that a reader must have. Empty in format 1.
    pub requires: Vec<String>,
}

impl RemoteFormat {
    /// A lease needs nothing newer, and so binds the users of every release.
    pub(in crate::links::sync) const OF_LEASES: Self = Self::new(1);

    pub(in crate::links::sync) const fn new(number: u32) -> Self {
        Self { number, requires: Vec::new() }
    }
}

pub(in crate::links::sync) trait Signable:
    Serialize + DeserializeOwned
{
    /// Keeps a signature on one kind from passing for one on another.
    const MAGIC: &[u8; 8];

    /// Names it in an error.
    fn describe(&self) -> String;

    fn times(&self) -> Vec<Time>;
}

/// One step of a remote's log.
#[derive(Debug, Serialize, Deserialize)]
pub(in crate::links::sync) struct Push {
    /// From 1.
    pub number: u64,
    /// The hash of the push before, signature and all.
    pub previous: Option<ContentHash>,
    pub time: Time,
    /// The last commit that it brings, to name it by when nothing else can be read.
    pub newest: Option<GlobalId>,
    /// The packs that, joined, are its [`Index`](super::Index).
    pub index: Vec<ContentHash>,
    /// Likewise for the snapshot of the log up to here. Empty if there is none.
    pub snapshot: Vec<ContentHash>,
}

/// A lease.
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

pub(in crate::links::sync) fn open<T: Signable>(bytes: &[u8]) -> Result<Signed<T>> {
    let misshapen = || bad("it is not a signed record of vfs");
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

    // A feature may change what follows the list, so the list is read first.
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
