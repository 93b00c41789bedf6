//! Recognising a file that comes back to the path that it left.

use super::applier::{Applier, Existing, Place};
use super::identity::{LONGEST_SAVE, are_alike};
use crate::Result;
use crate::base::model::{Content, Kind};
use crate::storage::rows::schema::{FILES, PATHS, TRASH};
use crate::storage::timeline::Lineage;

impl Applier<'_> {
    /// If the new entry at the vacant `place` is the one that was last removed from there, takes that
    /// out of the trash, with its tags and metadata. Its versions go on.
    pub(crate) fn revive(
        &mut self,
        place: &Place,
        (kind, content): (Kind, Option<Content>),
    ) -> Result<Option<Existing>> {
        let (tx, point) = (&*self.tx, &self.tx.point);
        if [TRASH.current, TRASH.past].iter().all(|table| tx.writer.state.rows[table.number()] == 0)
        {
            return Ok(None);
        }
        let Some(id) = point.last_before_deletion(&PATHS, place)? else { return Ok(None) };
        let Some(trashed) = point.get_dated(&TRASH, &id)? else { return Ok(None) };
        if point.is_touched(&FILES, &id) || trashed.record.kind != kind {
            return Ok(None);
        }
        let then = point.moved_to(Lineage::at(tx.session(), tx.branch, trashed.since.previous())?);
        let Some(record) = then.get(&FILES, &id)?.filter(|record| record.place() == *place) else {
            return Ok(None);
        };
        let is_recent = tx.now.minus(LONGEST_SAVE) <= trashed.record.time;
        if !(is_recent || are_alike(&tx.objects(), record.content, content)?) {
            return Ok(None);
        }
        let annotations = then.annotations(id)?;
        self.tx.put_entry(id, record.clone())?;
        self.tx.put_annotations(id, &annotations)?;
        Ok(Some((id, record)))
    }
}
