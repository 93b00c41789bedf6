//! The values of the rows that only a vault with leases or remotes has. See `docs/format.md`.

use serde::{Deserialize, Serialize};

use crate::base::model::{
    ActorId, ContentHash, FileId, GlobalId, Label, Lease, Seq, Time, VaultPath,
};
use crate::{Error, Result};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct LeaseRecord {
    #[serde(with = "serde_bytes")]
    pub path: Vec<u8>,
    pub owner: ActorId,
    pub label: String,
    pub acquired: Time,
    pub expires: Time,
    pub remote: Option<String>,
}

impl LeaseRecord {
    pub(crate) fn into_lease(self) -> Result<Lease> {
        let Self { path, owner, label, acquired, expires, remote } = self;
        let path = VaultPath::from_stored(&path)
            .ok_or_else(|| Error::damaged("a lease has no valid path"))?;
        Ok(Lease { path, owner, label, acquired, expires, remote })
    }
}

#[derive(Debug, Default, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ActorRecord {
    /// `None` for an actor that was trusted before this vault saw anything that it had signed.
    pub label: Option<Label>,
    pub trusted: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RemoteRecord {
    /// Without any credential.
    pub address: String,
    /// The number and hash of the last push seen in its log.
    pub seen: Option<(u64, ContentHash)>,
}

/// What a vault last saw of an encrypted remote's keys.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct KeysRecord {
    pub id: GlobalId,
    pub generation: u64,
}

/// How much of the vault `global_commits` and `global_files` cover.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct MapMark {
    /// Copies of `vault_id` and `repairs` in `settings`. If either differs, a repair may have
    /// changed the rows that the two maps were derived from.
    pub vault_id: GlobalId,
    pub repairs: u64,
    pub next_commit: Seq,
    pub next_file: FileId,
}
