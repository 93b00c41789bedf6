//! Building a migration's new store, and verifying it.

use std::sync::Arc;

use vfs_backends::{Batch, Row, Scan};

use super::MigrateReport;
use super::gc::adopt_abandoned;
use crate::base::host;
use crate::base::model::{BranchId, ContentHash, Hasher};
use crate::base::parallel::fan_in;
use crate::base::progress::{Meter, Observer, Phase};
use crate::open::{Config, Connection, Draft, Home, Store};
use crate::read::query::IndexReport;
use crate::read::view::View;
use crate::storage::content::{BlockAudit, Objects};
use crate::storage::rows::schema::{CONTENTS, FORMAT};
use crate::storage::rows::{Codec, Key, Session, TableId, row};
use crate::{Error, Result};

const BATCH_BYTES: u64 = 16 << 20;

pub(super) struct Migration<'a> {
    pub connection: &'a Connection,
    pub observer: &'a Observer,
    pub source: Session,
    pub home: &'a Home,
    pub config: Config,
}

/// What a collection and its copy must agree on. The hash does not depend on the codec.
#[derive(PartialEq, Eq)]
struct Summary {
    rows: u64,
    hash: ContentHash,
}

impl Migration<'_> {
    pub(super) fn build_and_switch(
        &self,
        index: bool,
        switch: impl FnOnce(&Config) -> Result<()>,
    ) -> Result<MigrateReport> {
        let draft = Store::draft(&self.config, &self.connection.connect)?;
        let built = self.build(draft.as_ref(), index).and_then(|report| {
            // Publish before the switch, because a draft that nobody is working on may be deleted.
            draft.map(Draft::publish).transpose()?;
            switch(&self.config).map(|()| report)
        });
        built.inspect_err(|error| {
            if !matches!(error, Error::OutcomeUnknown(_)) {
                // Report the first error, not a failure to clean up. A rerun removes what is left.
                let _ = host::remove_tree(&self.home.store_dir(self.config.store));
            }
        })
    }

    fn build(&self, draft: Option<&Draft>, index: bool) -> Result<MigrateReport> {
        let state = self.source.state()?;
        let (rows, needed) = (
            state.rows.iter().fold(0, |sum: u64, rows| sum.saturating_add(*rows)),
            state.stored_bytes,
        );
        if let Some(available) = self.free_space().filter(|&free| free < needed) {
            return Err(Error::NeedsSpace {
                needed: needed.saturating_add(rows.saturating_mul(100)),
                available,
            });
        }
        let connect = &self.connection.connect;
        let open = || Store::open_new(draft, self.home, self.config.clone(), connect);

        let (store, meter) = (open()?, self.observer.start(Phase::Copying, Some(rows), None));
        let mut summaries = Vec::new();
        for table_id in TableId::all_in(&self.config.format()) {
            let summary = self.copy(table_id, &store, &meter)?;
            let expected = state.rows_in(table_id);
            if summary.rows != expected {
                return Err(Error::damaged(format!(
                    "`{}` has {} rows, not {expected}",
                    table_id.name(),
                    summary.rows
                )));
            }
            summaries.push(summary);
        }
        drop(store);

        let copy = Arc::new(Connection::to(open()?, connect.clone()));
        let (store, session) = copy.read()?;
        let meter = self.observer.start(Phase::Verifying, Some(rows), None);
        for (table_id, expected) in TableId::all_in(&self.config.format()).zip(summaries) {
            if verify(table_id, &store.objects(&session), &meter)? != expected {
                return Err(Error::Engine(
                    format!("the copy of `{}` differs from its source", table_id.name()).into(),
                ));
            }
        }
        drop(session);

        // The pins of the old store mean nothing in this one.
        let (_, mut writer) = copy.write()?;
        let objects = store.objects(&writer.session);
        adopt_abandoned(&store, &mut writer, &objects)?;
        store.commit(writer)?;
        let view = View::of_head(&copy, BranchId::MAIN_NAME, self.observer)?;
        let index = if index { view.update_index()? } else { IndexReport::default() };
        Ok(MigrateReport { rows, disk_bytes: store.backend.size_on_disk()?, index, left: None })
    }

    /// The free space for the new store, if it is on this host and that is known.
    fn free_space(&self) -> Option<u64> {
        host::free_space(&self.home.dir).filter(|_| self.config.url.is_none())
    }

    fn copy(&self, table_id: TableId, to: &Store, meter: &Meter) -> Result<Summary> {
        let (from_codec, to_codec) = (self.source.codec, self.config.codec);
        let (mut batch, mut digest) = (Batch::new(), Digest::default());
        // Some engines need free space of many times a batch's size, so a fuller disk gets smaller
        // batches.
        let free = self.free_space().unwrap_or(u64::MAX);
        let limit = BATCH_BYTES.min(free / 256);
        let commit = |batch| Ok::<_, Error>(to.backend.write()?.commit(batch)?);
        for stored in self.source.cursor(table_id, Scan::all()) {
            let (key, value) = stored?;
            let body = match row::unseal(table_id, &key, value)? {
                _ if table_id == FORMAT => self.config.format().to_body(),
                body => body,
            };
            digest.add(table_id, &key, &body, from_codec)?;
            meter.advance(1, body.len() as u64)?;
            let body = table_id.transcode(&key, body, (from_codec, to_codec))?;
            batch.put(table_id.collection(), &key, &row::seal(table_id, &key, body));
            if batch.bytes() as u64 >= limit {
                commit(std::mem::take(&mut batch))?;
            }
        }
        if !batch.is_empty() {
            commit(batch)?;
        }
        Ok(digest.finish())
    }
}

/// Reads back one collection of the copy, and checks each object in it against its hash.
fn verify(table_id: TableId, objects: &Objects, meter: &Meter) -> Result<Summary> {
    let mut digest = Digest::default();
    let stored: Box<dyn Iterator<Item = Result<Row>> + Send> = match table_id {
        CONTENTS => Box::new(objects.stored(Some(0))),
        _ => Box::new(objects.session.cursor(table_id, Scan::all())),
    };
    let rows = stored.map(|stored| {
        let (key, value) = stored?;
        let body = row::unseal(table_id, &key, value)?;
        digest.add(table_id, &key, &body, objects.session.codec)?;
        meter.advance(1, body.len() as u64).map(|()| (key, body))
    });
    if table_id == CONTENTS {
        let blocks = BlockAudit::default();
        let check = |row: Result<(Vec<u8>, Vec<u8>)>, _: &_| {
            let (key, body) = row?;
            let hash = Key::from_bytes(&key).ok_or_else(|| row::unreadable(table_id, &key))?;
            if blocks.examine(objects, &hash, &body)? {
                Ok(())
            } else {
                objects.verify_alone(&hash, &body)
            }
        };
        fan_in(rows, 1, check, |()| Ok(()))?;
        if let Some(chunk) = blocks.finish(objects, || meter.advance(0, 0))?.first() {
            return Err(Error::damaged(format!("chunk {chunk} does not have its hash")));
        }
    } else {
        { rows }.try_for_each(|row| row.map(drop))?;
    }
    Ok(digest.finish())
}

#[derive(Default)]
struct Digest {
    rows: u64,
    hasher: Hasher,
}

impl Digest {
    fn add(&mut self, table_id: TableId, key: &[u8], body: &[u8], codec: Codec) -> Result<()> {
        self.rows += 1;
        self.hasher.field(key);
        match codec {
            Codec::Bincode => self.hasher.field(body),
            _ => self.hasher.field(table_id.transcode(
                key,
                body.to_vec(),
                (codec, Codec::Bincode),
            )?),
        }
        Ok(())
    }

    fn finish(self) -> Summary {
        Summary { rows: self.rows, hash: self.hasher.finish() }
    }
}
