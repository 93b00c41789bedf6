//! Moving bodies into a new pack: out of other packs, and out of rows.
//!
//! The pack is uploaded with no lock held. One commit then moves its parts and gives up the packs that
//! this empties, so the work can be stopped at any point.

use std::mem;
use std::sync::Arc;

use super::{Part, rows_ahead};
use crate::base::model::ContentHash;
use crate::jobs::maintenance::gc::{Pinned, delete_unused};
use crate::open::{Connection, Stager};
use crate::storage::content::{Ledger, Object, Objects, PACK_LEN, Piece, is_packable};
use crate::storage::rows::Key;
use crate::storage::rows::schema::{CONTENTS, CONTENTS_META};
use crate::{Error, Result};

pub(in super::super) struct PartMover<'a> {
    connection: &'a Arc<Connection>,
    pinned: Pinned,
    queue: Vec<ContentHash>,
    queued_len: u64,
    pub moved: u64,
    /// By how much the vault's stored bytes have gone down.
    pub freed: i64,
    /// The first damage that kept a part where it was.
    pub damage: Option<Error>,
}

impl<'a> PartMover<'a> {
    pub(in super::super) fn new(connection: &'a Arc<Connection>) -> Self {
        let (pinned, queue) = Default::default();
        Self { connection, pinned, queue, queued_len: 0, moved: 0, freed: 0, damage: None }
    }

    /// Queues a body. This does nothing in a vault without packs.
    pub(in super::super) fn add(&mut self, (hash, len): Part) -> Result<()> {
        if self.connection.store()?.packs().is_some() {
            self.queue.push(hash);
            self.queued_len += len;
        }
        if self.queued_len >= PACK_LEN as u64 { self.commit(Vec::new()) } else { Ok(()) }
    }

    pub(super) fn forget_queue(&mut self) {
        (self.queue, self.queued_len) = Default::default();
    }

    /// Moves the queued bodies, and also gives up those of `packs` that nothing needs.
    pub(super) fn commit(&mut self, mut packs: Vec<ContentHash>) -> Result<()> {
        let mut stager = Stager::new(self.connection.clone());
        if !self.queue.is_empty() {
            stager.pin(&self.queue)?;
        } else if packs.is_empty() {
            return Ok(());
        }
        let mut parts = self.read_queue()?;
        if !parts.is_empty() {
            stager.upload(&mut parts)?;
        }
        let (store, mut writer) = self.connection.write()?;
        let (objects, before) = (store.objects(&writer.session), writer.state.stored_bytes);
        let mut ledger = Ledger::default();
        let _pin = stager.publish(&store, &mut writer, &mut ledger)?;
        ledger.settle(&mut writer, &objects)?;
        let hashes = Vec::from_iter(parts.iter().map(|part| part.hash));
        objects.session.prefetch(CONTENTS, hashes.iter().map(Key::to_bytes));
        for (part, is_held) in parts.into_iter().zip(held(&objects, &hashes)?) {
            let Piece { hash, body: Some(new), .. } = part else { continue };
            packs.extend(pack_of(&hash, &new)?);
            // Another writer may have deleted the object meanwhile, or encoded it in another way.
            let old = if is_held { objects.body(&hash)? } else { continue };
            let left = pack_of(&hash, &old)?;
            if left.is_some() || is_packable(&old) {
                Ledger::replace_row(&mut writer, &objects, &hash, new)?;
                packs.extend(left);
                self.moved += 1;
            }
        }
        packs.sort_unstable();
        packs.dedup();
        let writer = delete_unused(writer, objects, &mut self.pinned, packs)?;
        self.freed += before as i64 - writer.state.stored_bytes as i64;
        if writer.has_changes() { store.commit(writer) } else { Ok(()) }
    }

    /// Takes the queue, and reads the bodies of those objects that are still held.
    fn read_queue(&mut self) -> Result<Vec<Piece>> {
        let (mut hashes, mut seen) = (mem::take(&mut self.queue), foldhash::HashSet::default());
        self.queued_len = 0;
        hashes.retain(|hash| seen.insert(*hash));
        let (store, session) = self.connection.read()?;
        let (objects, mut parts) = (store.objects(&session), Vec::new());
        let rows = hashes.iter().zip(rows_ahead(&objects, &hashes)?);
        for ((hash, row), _) in rows.zip(held(&objects, &hashes)?).filter(|(_, is_held)| *is_held) {
            match row.and_then(|row| row.map(|row| objects.resolve(hash, row)).transpose()) {
                Ok(body) => parts.extend(body.map(|body| Piece::with_body(*hash, body))),
                Err(error) if error.is_damage() => drop(self.damage.get_or_insert(error)),
                Err(error) => return Err(error),
            }
        }
        parts.retain(Piece::is_packable);
        Ok(parts)
    }
}

fn held(objects: &Objects, hashes: &[ContentHash]) -> Result<Vec<bool>> {
    let records = objects.session.get_many(&CONTENTS_META, hashes)?.into_iter();
    Ok(records.map(|record| record.is_some_and(|record| !record.missing)).collect())
}

fn pack_of(hash: &ContentHash, row: &[u8]) -> Result<Option<ContentHash>> {
    Ok(match Object::parse(hash, row)? {
        Object::InPack(row) => Some(row.extent.pack.0),
        _ => None,
    })
}
