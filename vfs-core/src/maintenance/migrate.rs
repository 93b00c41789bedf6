//! Copying a vault to a new store, and switching to it.
//!
//! The source is only read. The copy is closed, opened again and verified, and then one rename of
//! `config.toml` makes it the vault. A store that the config does not name is a leftover.

use std::path::PathBuf;
use std::sync::Arc;

use vfs_backends::{Batch, Compaction, Scan};

use super::gc::adopt_abandoned;
use crate::connection::{Config, Connection, Home, Store, format_row};
use crate::content::Objects;
use crate::model::{BranchId, ContentHash, Hasher};
use crate::parallel::fan_in;
use crate::progress::{Meter, Observer, Phase};
use crate::search::{IndexReport, purge_index};
use crate::store::schema::{CONTENTS, FORMAT};
use crate::store::{Codec, Key, Session, Shelf, row};
use crate::view::View;
use crate::{Error, Result, host};

const BATCH_BYTES: u64 = 16 << 20;

/// Where to migrate to. Whatever is not given stays as it is.
#[derive(Debug, Default, Clone)]
pub struct MigrateOptions {
    backend: Option<String>,
    codec: Option<Codec>,
    index: Option<String>,
    into: Option<PathBuf>,
}

impl MigrateOptions {
    /// A fresh copy on the same engine.
    pub fn new() -> Self {
        Self::default()
    }

    /// The storage engine: one of [`backend_names`](crate::backend_names).
    #[must_use]
    pub fn backend(mut self, name: impl Into<String>) -> Self {
        self.backend = Some(name.into());
        self
    }

    /// The encoding of records.
    #[must_use]
    pub fn codec(mut self, codec: Codec) -> Self {
        self.codec = Some(codec);
        self
    }

    /// The search index: one of [`index_names`](crate::index_names).
    #[must_use]
    pub fn index(mut self, name: impl Into<String>) -> Self {
        self.index = Some(name.into());
        self
    }

    /// Makes a new vault in `dir` and leaves this one as it is, without holding up its writers.
    /// That is how to back up a vault in use.
    #[must_use]
    pub fn into_dir(mut self, dir: impl Into<PathBuf>) -> Self {
        self.into = Some(dir.into());
        self
    }
}

/// What a migration copied and verified.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct MigrateReport {
    /// The rows.
    pub rows: u64,
    /// The size of the new store.
    pub disk_bytes: u64,
    /// What was indexed for it.
    pub index: IndexReport,
}

/// The size of a vault's store around a compaction.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct CompactReport {
    /// The bytes on disk before.
    pub before: u64,
    /// The bytes on disk after.
    pub after: u64,
}

pub(crate) fn compact(connection: &Connection, observer: &Observer) -> Result<CompactReport> {
    purge_index(connection)?;
    let store = connection.store()?;
    let before = store.backend.size_on_disk()?;
    if let Some(home) = store.home.as_ref().filter(|home| home.store_numbers().len() > 1) {
        let (current, _lock) = connection.write()?;
        home.remove_stores_except(Some(current.config.store))?;
    }
    let _loan = store.lend_reserve();
    if store.backend.compact()? == Compaction::NeedsRewrite && store.home.is_some() {
        drop(store);
        in_place(connection, observer, &MigrateOptions::new(), false)?;
    }
    Ok(CompactReport { before, after: connection.store()?.backend.size_on_disk()? })
}

pub(crate) fn migrate(
    connection: &Connection,
    observer: &Observer,
    options: &MigrateOptions,
) -> Result<MigrateReport> {
    let Some(dir) = &options.into else { return in_place(connection, observer, options, true) };
    let (source, session) = connection.read()?;
    let mut config = options.applied_to(&source.config)?;
    config.store = 1;
    let home = Home::new(dir)?;
    if source.home.as_ref().is_some_and(|source| home.dir.starts_with(&source.dir)) {
        return Err(Error::InvalidInput(format!("{}: that is inside the vault", dir.display())));
    }
    let (existed, _lock) = (home.dir.exists(), home.claim()?);
    let migration = Migration { connection, observer, source: session, home: &home, config };
    let report = migration.build_and_switch(true);
    if report.as_ref().is_err_and(|error| !matches!(error, Error::OutcomeUnknown(_))) {
        host::remove_tree(&if existed { home.index_dir() } else { home.dir.clone() })?;
    }
    home.finish_creation();
    report
}

fn in_place(
    connection: &Connection,
    observer: &Observer,
    options: &MigrateOptions,
    index: bool,
) -> Result<MigrateReport> {
    // Held until the switch is made, so that no commit can be left behind in the old store.
    let (old, lock) = connection.write()?;
    let home = old.home("migrate in place")?.clone();
    let mut config = options.applied_to(&old.config)?;
    config.store = old.config.store.saturating_add(1);
    home.remove_stores_except(Some(old.config.store))?;
    let migration =
        Migration { connection, observer, source: lock.session.clone(), home: &home, config };
    let report = migration.build_and_switch(index)?;

    let (old_dir, old_index) = (home.store_dir(old.config.store), old.config.index.clone());
    drop((migration, lock, old));
    // The vault has moved. What cannot be removed now, the next migration or compaction removes.
    if connection.store().is_ok_and(|new| new.config.index != old_index) {
        let _ = host::remove_tree(&home.index_dir().join(old_index));
    }
    let _ = host::remove_tree(&old_dir);
    Ok(report)
}

impl MigrateOptions {
    fn applied_to(&self, old: &Config) -> Result<Config> {
        let mut config = old.clone();
        config.backend = self.backend.clone().unwrap_or(config.backend);
        config.codec = self.codec.unwrap_or(config.codec);
        config.index = self.index.clone().unwrap_or(config.index);
        config.engine()?;
        config.index_engine().map(drop).map(|()| config)
    }
}

struct Migration<'a> {
    connection: &'a Connection,
    observer: &'a Observer,
    source: Session,
    home: &'a Home,
    config: Config,
}

/// A collection's row count, and a hash of its rows that does not depend on the codec.
type Summary = (u64, ContentHash);

impl Migration<'_> {
    fn build_and_switch(&self, index: bool) -> Result<MigrateReport> {
        let built = self
            .build(index)
            .and_then(|report| self.home.write_config(&self.config).map(|()| report));
        built.inspect_err(|error| {
            if !matches!(error, Error::OutcomeUnknown(_)) {
                // The first error is the one to report, and a rerun clears what this leaves.
                let _ = host::remove_tree(&self.home.store_dir(self.config.store));
            }
        })
    }

    fn build(&self, index: bool) -> Result<MigrateReport> {
        let state = self.source.state()?;
        let (rows, needed) = (
            state.rows.iter().fold(0, |sum: u64, rows| sum.saturating_add(*rows)),
            state.stored_bytes,
        );
        if let Some(available) = host::free_space(&self.home.dir).filter(|&free| free < needed) {
            return Err(Error::NeedsSpace {
                needed: needed.saturating_add(rows.saturating_mul(100)),
                available,
            });
        }
        let open = |create| {
            Store::open_engine(self.home, self.config.clone(), &self.connection.patience, create)
        };

        let (store, meter) = (open(true)?, self.observer.start(Phase::Copying, Some(rows), None));
        let mut summaries = Vec::new();
        for shelf in Shelf::all() {
            let summary = self.copy(shelf, &store, &meter)?;
            let expected = state.rows.get(shelf.number()).copied().unwrap_or_default();
            if summary.0 != expected {
                return Err(Error::damaged(format!(
                    "`{}` has {} rows, not {expected}",
                    shelf.name(),
                    summary.0
                )));
            }
            summaries.push(summary);
        }
        drop(store);

        let copy = Arc::new(Connection::to(open(true)?, self.connection.patience.clone()));
        let (store, session) = copy.read()?;
        let meter = self.observer.start(Phase::Verifying, Some(rows), None);
        for (shelf, expected) in Shelf::all().zip(summaries) {
            if verify(shelf, &store.objects(&session), &meter)? != expected {
                return Err(Error::Engine(
                    format!("the copy of `{}` differs from its source", shelf.name()).into(),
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
        Ok(MigrateReport { rows, disk_bytes: store.backend.size_on_disk()?, index })
    }

    fn copy(&self, shelf: Shelf, to: &Store, meter: &Meter) -> Result<Summary> {
        let (from_codec, to_codec) = (self.source.codec, self.config.codec);
        let (mut batch, mut digest) = (Batch::new(), Digest::default());
        // Some engines want many times a batch's size free, so a small disk gets small batches.
        let free = host::free_space(&self.home.dir).unwrap_or(u64::MAX);
        let limit = BATCH_BYTES.min(free / 256);
        let commit = |batch| Ok::<_, Error>(to.backend.write()?.commit(batch)?);
        for stored in self.source.cursor(shelf, Scan::all()) {
            let (key, value) = stored?;
            let body = match row::unseal(shelf, &key, value)? {
                _ if shelf == FORMAT => format_row(to_codec),
                body => body,
            };
            digest.add(shelf, &key, &body, from_codec)?;
            meter.advance(1, body.len() as u64)?;
            let body = shelf.transcode(&key, body, (from_codec, to_codec))?;
            batch.put(shelf.collection(), &key, &row::seal(shelf, &key, body));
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

/// Reads a collection of the copy, and every object in it against its hash.
fn verify(shelf: Shelf, objects: &Objects, meter: &Meter) -> Result<Summary> {
    let mut digest = Digest::default();
    let rows = objects.session.cursor(shelf, Scan::all()).map(|stored| {
        let (key, value) = stored?;
        let body = row::unseal(shelf, &key, value)?;
        digest.add(shelf, &key, &body, objects.session.codec)?;
        meter.advance(1, body.len() as u64).map(|()| (key, body))
    });
    if shelf == CONTENTS {
        let check = |row: Result<(Vec<u8>, Vec<u8>)>, _: &_| {
            let (key, body) = row?;
            objects.verify_alone(
                &Key::from_bytes(&key).ok_or_else(|| row::unreadable(shelf, &key))?,
                &body,
            )
        };
        fan_in(rows, 1, check, |()| Ok(()))?;
    } else {
        { rows }.try_for_each(|row| row.map(drop))?;
    }
    Ok(digest.finish())
}

#[derive(Default)]
struct Digest(u64, Hasher);

impl Digest {
    fn add(&mut self, shelf: Shelf, key: &[u8], body: &[u8], codec: Codec) -> Result<()> {
        self.0 += 1;
        self.1.field(key);
        match codec {
            Codec::Bincode => self.1.field(body),
            _ => self.1.field(shelf.transcode(key, body.to_vec(), (codec, Codec::Bincode))?),
        }
        Ok(())
    }

    fn finish(self) -> Summary {
        (self.0, self.1.finish())
    }
}
