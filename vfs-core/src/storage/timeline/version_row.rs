//! The raw rows of `versions`, for code that scans the versions of every branch at once.

use std::iter;

use vfs_backends::Scan;

use crate::Result;
use crate::base::model::{BranchId, FileId, Seq, Version};
use crate::storage::rows::schema::VERSIONS;
use crate::storage::rows::{Key, Session, VersionRecord, row};

/// One version, on the branch that wrote it.
#[derive(Clone)]
pub(crate) struct VersionRow {
    pub key: (BranchId, FileId, Version),
    pub since: Seq,
    pub record: VersionRecord,
}

/// A version, and the commit that wrote the file's next version on the same branch.
pub(crate) struct VersionSpan {
    pub row: VersionRow,
    pub until: Option<Seq>,
}

impl VersionRow {
    pub(crate) fn decode(session: &Session, (key, value): vfs_backends::Row) -> Result<Self> {
        let table_id = VERSIONS.current;
        let (since, record) = row::unseal_with_seq(table_id, &key, value)?;
        let record = session.decode(table_id, &key, &record)?;
        let key = Key::from_bytes(&key).ok_or_else(|| row::unreadable(table_id, &key))?;
        Ok(Self { key, since, record })
    }
}

impl VersionSpan {
    /// The versions in `scan`. A next version that lies beyond the scan's end is not seen.
    pub(crate) fn all_in(session: &Session, scan: Scan) -> impl Iterator<Item = Result<Self>> {
        let stored = session.cursor(VERSIONS.current, scan);
        let mut rows = stored.map(|stored| VersionRow::decode(session, stored?)).peekable();
        iter::from_fn(move || {
            let row = match rows.next()? {
                Ok(row) => row,
                Err(error) => return Some(Err(error)),
            };
            if let Some(Err(error)) = rows.next_if(Result::is_err) {
                return Some(Err(error));
            }
            let next = rows.peek().and_then(|next| next.as_ref().ok());
            let next = next.filter(|next| (next.key.0, next.key.1) == (row.key.0, row.key.1));
            Some(Ok(Self { until: next.map(|next| next.since), row }))
        })
    }
}
