//! The raw rows of `versions`, for jobs that scan the versions of every branch at once.

use crate::Result;
use crate::base::model::{BranchId, FileId, Seq, Version};
use crate::storage::rows::schema::VERSIONS;
use crate::storage::rows::{Key, Session, VersionRecord, row};

/// One version, on the branch that wrote it.
#[derive(Clone)]
pub(super) struct VersionRow {
    pub key: (BranchId, FileId, Version),
    pub since: Seq,
    pub record: VersionRecord,
}

impl VersionRow {
    pub(super) fn decode(session: &Session, (key, value): vfs_backends::Row) -> Result<Self> {
        let table_id = VERSIONS.current;
        let (since, record) = row::unseal_with_seq(table_id, &key, value)?;
        let record = session.decode(table_id, &key, &record)?;
        let key = Key::from_bytes(&key).ok_or_else(|| row::unreadable(table_id, &key))?;
        Ok(Self { key, since, record })
    }
}
