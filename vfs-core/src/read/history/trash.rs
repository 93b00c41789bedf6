//! What was removed, and can still be brought back.

use unicode_normalization::UnicodeNormalization;

use crate::base::model::{FileId, Kind, Seq, Time, VaultPath};
use crate::read::view::View;
use crate::storage::rows::schema::TRASH;
use crate::{Error, Result};

/// An entry that was removed.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Trashed {
    /// Where it was.
    pub path: VaultPath,
    /// Its identity, which it gets back if it is restored.
    pub id: FileId,
    /// What it was.
    pub kind: Kind,
    /// The length of its last content.
    pub size: u64,
    /// The commit that removed it.
    pub seq: Seq,
    /// When that was.
    pub removed: Time,
}

impl View {
    /// Everything that was removed and is not yet pruned: the latest removal first, then by path.
    pub fn trash(&self) -> Result<Vec<Trashed>> {
        let mut all = self.trashed().collect::<Result<Vec<_>>>()?;
        all.sort_by(|a, b| b.seq.cmp(&a.seq).then_with(|| a.path.cmp(&b.path)));
        Ok(all)
    }

    /// The entry last removed from `path`, or else from the same path in another Unicode normal
    /// form.
    pub(crate) fn last_removed(&self, path: &VaultPath) -> Result<Option<Trashed>> {
        let composed = |path: &VaultPath| {
            path.to_str().filter(|text| !text.is_ascii()).map(|text| text.nfc().collect::<String>())
        };
        let wanted = composed(path);
        let mut best = None::<Trashed>;
        for found in self.trashed() {
            let found = found?;
            let rank = |entry: &Trashed| (entry.path == *path, entry.seq);
            let matches =
                found.path == *path || (wanted.is_some() && composed(&found.path) == wanted);
            if matches && best.as_ref().is_none_or(|best| rank(best) < rank(&found)) {
                best = Some(found);
            }
        }
        Ok(best)
    }

    fn trashed(&self) -> impl Iterator<Item = Result<Trashed>> {
        self.point.rows(&TRASH, &()).dated().map(|row| {
            let (id, row) = row?;
            let (seq, record) = (row.since, row.record);
            let path = VaultPath::from_stored(&record.path).ok_or_else(|| {
                Error::damaged(format!("entry {id} in the trash has no valid path"))
            })?;
            Ok(Trashed {
                path,
                id,
                kind: record.kind,
                size: record.size,
                seq,
                removed: record.time,
            })
        })
    }
}
