//! Scanning every row of a timeline: current and superseded, on all branches.

use vfs_backends::Scan;

use crate::Result;
use crate::base::model::{BranchId, Seq};
use crate::storage::rows::{Key, Record, Session, TableId, Timeline, row};

/// One stored row of a timeline.
pub(super) struct DatedRow<K, V> {
    pub table_id: TableId,
    pub stored_key: Vec<u8>,
    pub branch: BranchId,
    pub key: K,
    pub since: Seq,
    /// The commit that superseded the row, if one has.
    pub until: Option<Seq>,
    /// `None` for a tombstone.
    pub record: Option<V>,
}

pub(super) fn every_row<K: Key, V: Record>(
    session: &Session,
    timeline: &Timeline<K, V>,
) -> impl Iterator<Item = Result<DatedRow<K, V>>> + use<K, V> {
    let (session, past) = (session.clone(), timeline.past);
    [timeline.current, past].into_iter().flat_map(move |table_id| {
        let session = session.clone();
        session.cursor(table_id, Scan::all()).map(move |stored| {
            let (stored_key, value) = stored?;
            let (since, body) = row::unseal_with_seq(table_id, &stored_key, value)?;
            let fields = match table_id == past {
                true => Key::from_bytes(&stored_key).map(|(on, key, until)| (on, key, Some(until))),
                false => Key::from_bytes(&stored_key).map(|(on, key)| (on, key, None)),
            };
            let (branch, key, until) =
                fields.ok_or_else(|| row::unreadable(table_id, &stored_key))?;
            let record = (!body.is_empty()).then(|| session.decode(table_id, &stored_key, &body));
            let record = record.transpose()?;
            Ok(DatedRow { table_id, stored_key, branch, key, since, until, record })
        })
    })
}
