//! Writing a transaction's overlay to its branch, and moving the replaced rows into history.

use std::sync::Arc;

use super::Point;
use super::point::branch_key;
use crate::Result;
use crate::base::model::Seq;
use crate::storage::rows::{Key, Record, ShortKey, Timeline, Writer, row};

impl Point {
    /// Drops the changes to a timeline that would leave a row as it already is.
    pub(crate) fn drop_no_op_changes<K, V>(&mut self, timeline: &Timeline<K, V>) -> Result<()> {
        let Some(overlay) = self.overlays.remove(&timeline.current) else { return Ok(()) };
        self.prefetch(timeline, overlay.keys());
        let mut overlay = Arc::unwrap_or_clone(overlay);
        let mut idle = Vec::new();
        for (key, record) in overlay.iter() {
            let stored =
                self.stored((timeline.current, timeline.past), self.lineage.layers(), key)?;
            if stored.map(|(_, record)| record).unwrap_or_default() == record {
                idle.push(ShortKey::from(key));
            }
        }
        for key in idle {
            overlay.remove(&key, |_| ());
        }
        if !overlay.is_empty() {
            self.overlays.insert(timeline.current, Arc::new(overlay));
        }
        Ok(())
    }

    pub(crate) fn has_changes(&self) -> bool {
        !self.overlays.is_empty()
    }

    /// Writes a row for commit `seq` directly, bypassing the overlay. No branch may ever have had
    /// this key, and the transaction must not read it again.
    pub(crate) fn add<K: Key, V: Record>(
        &self,
        timeline: &Timeline<K, V>,
        writer: &mut Writer,
        seq: Seq,
        (key, record): (&K, &V),
    ) -> Result<()> {
        let body = row::prefix_seq(seq, &self.session.codec.encode(record)?);
        let key = branch_key(self.lineage.top(), &key.to_bytes());
        writer.emit(timeline.current, &key, Some(body), false);
        Ok(())
    }

    /// Writes the changes to a timeline as those of commit `seq`. The point must be at a head.
    pub(crate) fn supersede<K, V>(
        &mut self,
        timeline: &Timeline<K, V>,
        writer: &mut Writer,
        seq: Seq,
    ) -> Result<()> {
        self.supersede_first(usize::MAX, timeline, writer, seq)
    }

    /// [`supersede`](Self::supersede) for only the first `count` changes, in the order of their keys.
    /// The transaction must not read those rows again.
    pub(crate) fn supersede_first<K, V>(
        &mut self,
        count: usize,
        timeline: &Timeline<K, V>,
        writer: &mut Writer,
        seq: Seq,
    ) -> Result<()> {
        let Some(rest) = self.overlays.get_mut(&timeline.current) else { return Ok(()) };
        let overlay = Arc::make_mut(rest).take_first(count);
        if rest.is_empty() {
            self.overlays.remove(&timeline.current);
        }
        self.prefetch(timeline, overlay.keys());
        let (top, below) = (self.lineage.top(), &self.lineage.layers()[1..]);
        for (key, record) in overlay.into_entries() {
            let full = branch_key(top, &key);
            let old = match self.is_fresh(timeline.current, &key) {
                true => None,
                false => self.session.body(timeline.current, &full)?,
            };
            let existed = old.is_some();
            if existed {
                let mut ended = full.clone();
                seq.write(&mut ended);
                writer.emit(timeline.past, &ended, old, false);
            }
            let needs_row = !record.is_empty()
                || self
                    .stored((timeline.current, timeline.past), below, &key)?
                    .is_some_and(|(_, inherited)| !inherited.is_empty());
            if needs_row || existed {
                let body = needs_row.then(|| row::prefix_seq(seq, &record));
                writer.emit(timeline.current, &full, body, existed);
            }
        }
        Ok(())
    }
}
