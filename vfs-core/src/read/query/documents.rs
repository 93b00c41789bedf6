//! The contents that a view has, which are what an index holds.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use vfs_search::DocKey;

use crate::base::model::{Content, FileId, Kind, Version};
use crate::read::view::View;
use crate::storage::rows::schema::{FILES, VERSIONS};
use crate::storage::rows::{FileRecord, Key, ROWS_AHEAD, VersionRecord, VersionState, in_batches};
use crate::storage::timeline::Rows;
use crate::{Error, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Scope {
    /// The content of every file that a view has.
    Current,
    /// The content of every version that a view can see.
    History,
}

/// A content, and a version of a file that has it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Document {
    pub content: Content,
    pub id: FileId,
    pub version: Version,
}

impl Document {
    pub(super) fn key(&self) -> DocKey {
        DocKey(self.content.hash.0)
    }
}

impl View {
    /// The contents of the files in `ids`, or of every file if that is `None`. Damaged rows are
    /// skipped, and left for `check` to report.
    pub(super) fn documents(
        &self,
        scope: Scope,
        ids: Option<BTreeSet<FileId>>,
    ) -> Result<Vec<Document>> {
        self.each_document(scope, ids).collect()
    }

    /// Like [`documents`](Self::documents), but read as they are asked for.
    pub(super) fn each_document(
        &self,
        scope: Scope,
        ids: Option<BTreeSet<FileId>>,
    ) -> impl Iterator<Item = Result<Document>> + '_ {
        let of_file = move |(id, record): (FileId, FileRecord)| -> Result<Option<Document>> {
            let is_pruned = !self.is_head
                && self
                    .point
                    .get(&VERSIONS, &(id, record.version))?
                    .is_some_and(|row| row.state == VersionState::Pruned);
            Ok(record
                .content
                .filter(|_| record.kind == Kind::File && !is_pruned)
                .map(|content| Document { content, id, version: record.version }))
        };
        let of_versions = |rows: Rows<(FileId, Version), VersionRecord>| {
            rows.map(|row| {
                row.map(|((id, version), row)| {
                    row.state.holds().next().map(|content| Document { content, id, version })
                })
            })
        };
        let found: Box<dyn Iterator<Item = Result<Option<Document>>> + '_> = match (scope, ids) {
            (Scope::Current, None) => {
                Box::new(self.point.rows(&FILES, &()).map(move |row| of_file(row?)))
            }
            (Scope::Current, Some(ids)) => {
                let ids = in_batches(ids, (ROWS_AHEAD, |_: &_| 1), |ids| {
                    self.point.prefetch(&FILES, ids.iter().map(Key::to_bytes));
                });
                Box::new(ids.map(move |id| {
                    self.point.get(&FILES, &id)?.map_or(Ok(None), |record| of_file((id, record)))
                }))
            }
            (Scope::History, None) => Box::new(of_versions(self.point.rows(&VERSIONS, &()))),
            (Scope::History, Some(ids)) => Box::new(
                ids.into_iter().flat_map(move |id| of_versions(self.point.rows(&VERSIONS, &id))),
            ),
        };
        let sound = found.filter(|document| !document.as_ref().is_err_and(Error::is_damage));
        sound.filter_map(Result::transpose)
    }
}
