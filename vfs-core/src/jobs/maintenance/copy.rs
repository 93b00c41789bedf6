//! Building a migration's new store, and verifying it.

use std::sync::Arc;

use vfs_backends::{Batch, Row, Scan};

use super::MigrateReport;
use super::gc::adopt_abandoned;
use super::packs::Relocation;
use crate::base::host;
use crate::base::model::{BranchId, ContentHash, Hasher};
use crate::base::parallel::{Outbox, fan_in};
use crate::base::progress::{Meter, Observer, Phase};
use crate::open::{Config, Connection, Draft, Home, Keying, Store};
use crate::read::query::IndexReport;
use crate::read::view::View;
use crate::storage::content::{BlockAudit, Object, Objects};
use crate::storage::rows::schema::{CONTENTS, FORMAT, STATE};
use crate::storage::rows::{Codec, Key, Session, TableId, row};
use crate::{Error, Result};

const BATCH_BYTES: u64 = 16 << 20;

pub(super) struct Migration<'a> {
    pub connection: &'a Connection,
    pub observer: &'a Observer,
    pub source: Objects,
    pub contents: Relocation,
    pub home: &'a Home,
    pub config: Config,
    /// `None` unless the new store is to be encrypted.
    pub keying: Option<Keying>,
}

/// What a collection and its copy must agree on. The hash does not depend on the codec, or on
/// the order of the rows, which encryption changes.
#[derive(PartialEq, Eq)]
struct Summary {
    rows: u64,
    hash: ContentHash,
}

impl Migration<'_> {
    pub(super) fn build_and_switch(
        &mut self,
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

    fn build(&mut self, draft: Option<&Draft>, index: bool) -> Result<MigrateReport> {
        let state = self.source.session.state()?;
        let (rows, needed) = (
            state.rows.iter().fold(0, |sum: u64, rows| sum.saturating_add(*rows)),
            state.stored_bytes,
        );
        // Nearly all of those bytes are in the packs, if there are any.
        let is_short = |free: &u64| *free < needed && self.contents.target.is_none();
        if let Some(available) = self.free_space().filter(is_short) {
            return Err(Error::NeedsSpace {
                needed: needed.saturating_add(rows.saturating_mul(100)),
                available,
            });
        }
        self.contents.upload(&self.source, self.observer)?;
        let (connect, home) = (&self.connection.connect, self.home);
        let (config, packs) = (self.config.clone(), self.contents.target.clone());
        let keying = self.keying.clone();
        let open = || {
            let mut store = Store::open_new(draft, &home.locked(), config.clone(), connect)?;
            keying.iter().try_for_each(|keying| store.encrypt(keying))?;
            store.with_packs(packs.clone())
        };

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
        // Rows that hold their own bodies, and will not change, need to be read only once.
        let is_plain = !self.contents.moves && packs.is_none();
        for (table_id, expected) in TableId::all_in(&self.config.format()).zip(summaries) {
            let found = match table_id {
                CONTENTS if is_plain => verify_objects(&store.objects(&session), &meter)?,
                _ => summarise(table_id, &session, &meter)?,
            };
            if found != expected {
                return Err(Error::Engine(
                    format!("the copy of `{}` differs from its source", table_id.name()).into(),
                ));
            }
        }
        drop(session);

        // The pins of the old store mean nothing in this one.
        let (_, mut writer) = copy.write()?;
        let objects = store.objects(&writer.session);
        self.contents.settle(&mut writer, &objects)?;
        adopt_abandoned(&store, &mut writer, &objects)?;
        store.commit(writer)?;

        let (_, session) = copy.read()?;
        // Packs that stay where they are have not been copied, and may be far too many to fetch.
        if self.contents.moves {
            let state = session.state()?;
            let (rows, bytes) = (state.rows_in(CONTENTS), state.stored_bytes);
            let meter = self.observer.start(Phase::Verifying, Some(rows), Some(bytes));
            verify_objects(&store.objects(&session), &meter)?;
        }
        self.config.set_format(session.format()?);
        self.config.set_contents(packs.map(|packs| packs.place.clone()));
        drop(session);
        let view = View::of_head(&copy, BranchId::MAIN_NAME, self.observer)?;
        let index = if index { view.update_index()? } else { IndexReport::default() };
        let (disk_bytes, contents) = (store.backend.size_on_disk()?, store.contents_address());
        Ok(MigrateReport { rows, disk_bytes, index, contents, ..MigrateReport::default() })
    }

    /// The free space for the new store, if it is on this host and that is known.
    fn free_space(&self) -> Option<u64> {
        host::free_space(&self.home.dir).filter(|_| self.config.url.is_none())
    }

    fn copy(&mut self, table_id: TableId, to: &Store, meter: &Meter) -> Result<Summary> {
        let (from_codec, to_codec) = (self.source.session.codec, self.config.codec);
        let (mut batch, mut digest) = (Batch::new(), Digest::default());
        // Some engines need free space of many times a batch's size, so a fuller disk gets smaller
        // batches.
        let free = self.free_space().unwrap_or(u64::MAX);
        let limit = BATCH_BYTES.min(free / 256);
        let commit = |batch| Ok::<_, Error>(to.backend.write()?.commit(batch)?);
        let source = self.source.clone();
        let rows: Box<dyn Iterator<Item = Result<Row>>> = match table_id {
            CONTENTS if self.contents.moves && self.contents.target.is_none() => {
                Box::new(source.stored_with_parts())
            }
            _ => Box::new(source.session.cursor(table_id, Scan::all())),
        };
        for stored in rows {
            let (mut key, value) = stored?;
            let body = match row::unseal(table_id, &key, value)? {
                _ if table_id == FORMAT => self.config.format().to_body(),
                body if table_id == STATE.id => {
                    key = self.config.layout().state_key.to_bytes();
                    body
                }
                body if table_id == CONTENTS => {
                    self.contents.new_row(&source, &hash_of(&key)?, body)?
                }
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

/// Reads back one collection of the copy.
fn summarise(table_id: TableId, session: &Session, meter: &Meter) -> Result<Summary> {
    let mut digest = Digest::default();
    for stored in session.cursor(table_id, Scan::all()) {
        let (key, value) = stored?;
        let body = row::unseal(table_id, &key, value)?;
        digest.add(table_id, &key, &body, session.codec)?;
        meter.advance(1, body.len() as u64)?;
    }
    Ok(digest.finish())
}

/// Like [`summarise`] for `contents`, and checks each object against its hash.
fn verify_objects(objects: &Objects, meter: &Meter) -> Result<Summary> {
    let (blocks, mut digest) = (BlockAudit::new(objects)?, Digest::default());
    let rows = objects.stored(Some(0)).map(|stored| {
        let (key, value) = stored?;
        let body = row::unseal(CONTENTS, &key, value)?;
        digest.add(CONTENTS, &key, &body, objects.session.codec)?;
        Ok((hash_of(&key)?, body))
    });
    let check = |row: Result<(ContentHash, Vec<u8>)>, outbox: &Outbox<u64>| {
        let (hash, body) = row?;
        if !blocks.examine(objects, &hash, &body)? {
            objects.verify_alone(&hash, &body)?;
        }
        outbox.send(Object::parse(&hash, &body)?.stored_len(&body))
    };
    fan_in(rows, 256, check, |len| meter.advance(1, len))?;
    match blocks.finish(objects, || meter.advance(0, 0))?.first() {
        Some(hash) => Err(Error::damaged(format!("object {hash} does not have its hash"))),
        None => Ok(digest.finish()),
    }
}

fn hash_of(key: &[u8]) -> Result<ContentHash> {
    Key::from_bytes(key).ok_or_else(|| row::unreadable(CONTENTS, key))
}

#[derive(Default)]
struct Digest {
    rows: u64,
    /// The XOR of the rows' hashes. No two rows have one key, so none cancels another.
    sum: [u8; 32],
}

impl Digest {
    fn add(&mut self, table_id: TableId, key: &[u8], body: &[u8], codec: Codec) -> Result<()> {
        let mut hasher = Hasher::default();
        hasher.field(key);
        match codec {
            Codec::Bincode => hasher.field(body),
            _ => hasher.field(table_id.transcode(key, body.to_vec(), (codec, Codec::Bincode))?),
        }
        self.sum.iter_mut().zip(hasher.finish().0).for_each(|(sum, byte)| *sum ^= byte);
        self.rows += 1;
        Ok(())
    }

    fn finish(self) -> Summary {
        Summary { rows: self.rows, hash: ContentHash(self.sum) }
    }
}
