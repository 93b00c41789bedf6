//! The two things that are signed. All else hangs from them by hashes.

use ed25519_dalek::{Signature, VerifyingKey};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::changes::check_time;
use super::{bad, decode, encode, label};
use crate::base::model::{ActorId, ContentHash, GlobalId, Label, Time};
use crate::links::sync::Actor;
use crate::{Error, Result};

/// The format that this release writes on a remote, and the newest that it reads.
const VERSION: u32 = 1;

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

pub(in crate::links::sync) fn seal<T: Signable>(actor: &Actor, value: &T) -> Result<Vec<u8>> {
    let body = encode(&(actor.label(), value))?;
    let mut bytes = [&T::MAGIC[..], &VERSION.to_be_bytes(), &actor.id().0, &body].concat();
    bytes.extend(actor.sign(&bytes));
    Ok(bytes)
}

pub(in crate::links::sync) fn open<T: Signable>(bytes: &[u8]) -> Result<(Signer, T)> {
    let misshapen = || bad("it is not a signed record of vfs");
    let rest = bytes.strip_prefix(T::MAGIC).ok_or_else(misshapen)?;
    let (version, rest) = rest.split_first_chunk().ok_or_else(misshapen)?;
    match u32::from_be_bytes(*version) {
        VERSION => {}
        found if found < VERSION => return Err(misshapen()),
        found => return Err(Error::NewerRemote { found, supported: VERSION }),
    }
    let (key, rest) = rest.split_first_chunk().ok_or_else(misshapen)?;
    let (body, signature) = rest.split_last_chunk().ok_or_else(misshapen)?;
    let (name, value): (String, T) = decode(body, "its record")?;
    let (message, signature) = (&bytes[..bytes.len() - 64], Signature::from_bytes(signature));
    VerifyingKey::from_bytes(key)
        .and_then(|key| key.verify_strict(message, &signature))
        .map_err(|_| bad(format!("the signature on {} is not valid", value.describe())))?;
    value.times().into_iter().try_for_each(check_time)?;
    Ok((Signer { id: ActorId(*key), label: label("actor", &name)? }, value))
}
