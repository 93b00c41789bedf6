//! Storing content in batches, ahead of the commit that will refer to it.
//!
//! In a vault with packs, a batch's bodies are uploaded first, with no lock held and several batches
//! at a time. Its rows are stored once its pack is durable.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

use vfs_backends::{Pin, PinId};

use super::packs::count_write;
use super::training::train_on_batch;
use super::{Connection, Encoder, Store, Upload};
use crate::base::model::ContentHash;
use crate::storage::content::{
    Ledger, MIN_PACK, NewPack, Object, Objects, PACK_LEN, PackId, Piece, Samples,
};
use crate::storage::rows::schema::STAGED;
use crate::storage::rows::{State, Writer};
use crate::{Error, Result};

/// A batch ends when its pieces take this much memory, or its bodies this much disk.
const BATCH_MEMORY: usize = 32 << 20;
const BATCH_DISK: usize = PACK_LEN;
/// Storing a piece takes several times the memory that a tiny one has by itself.
const BATCH_PIECES: usize = 32 << 10;
const HASHES_PER_ROW: usize = 8192;

/// Collects pieces, and stores them a batch at a time under a pin. A write that never fills a batch
/// takes no pin and no extra lock: its pieces are stored by its commit.
#[derive(Clone)]
pub(crate) struct Stager {
    pub encoder: Encoder,
    pieces: Vec<Piece>,
    memory: usize,
    disk: usize,
    /// The batches that have ended and are not stored yet, oldest first.
    waiting: VecDeque<Batch>,
    ledger: Ledger,
    staged: Option<StagedRows>,
}

#[derive(Clone)]
struct Batch {
    pieces: Vec<Piece>,
    uploads: Vec<Upload>,
}

impl Batch {
    fn wait(&self) -> Result<()> {
        self.uploads.iter().try_for_each(Upload::wait)
    }
}

/// The rows in `staged` that stop `gc` from deleting the batches stored so far.
#[derive(Clone)]
struct StagedRows {
    pin: Arc<dyn Pin>,
    /// The store that holds the rows.
    store: Arc<Store>,
    /// The store's count of repairs when staging began.
    repairs: u64,
    /// How many rows have been written under the pin.
    rows: u32,
    /// Whether the vault was found to own the place of its packs.
    has_checked_owner: bool,
}

impl StagedRows {
    /// Fails if a migration, a repair or `gc` may have removed what was staged.
    fn check(&self, store: &Store, writer: &Writer) -> Result<()> {
        if store.config.store != self.store.config.store {
            return Err(Error::Migrated);
        }
        let listed = writer.session.get(&STAGED, &(self.pin.id().0, 0))?.is_some();
        let cause = if writer.state.repairs != self.repairs {
            "the vault was repaired during this write"
        } else if self.rows > 0 && !listed {
            // On a server, a pin lapses while its connection is down.
            "this write lost its connection, and `gc` took what it had stored"
        } else {
            return Ok(());
        };
        Err(Error::StagedLost(cause))
    }
}

impl Stager {
    pub(crate) fn new(connection: Arc<Connection>) -> Self {
        let (encoder, ledger) = (Encoder::new(connection), Ledger::default());
        let (pieces, waiting) = Default::default();
        Self { encoder, pieces, memory: 0, disk: 0, waiting, ledger, staged: None }
    }

    pub(crate) fn belongs_to(&self, connection: &Arc<Connection>) -> bool {
        Arc::ptr_eq(&self.encoder.connection, connection)
    }

    pub(crate) fn encode_and_add(&mut self, mut pieces: Vec<Piece>) -> Result<()> {
        self.encoder.encode(None, &mut pieces)?;
        self.add(pieces)
    }

    /// Pieces that are added together are stored together, as a block and its chunks must be.
    pub(crate) fn add(&mut self, pieces: Vec<Piece>) -> Result<()> {
        for piece in pieces {
            self.memory += piece.weight();
            self.disk += piece.body_len();
            self.pieces.push(piece);
        }
        if self.memory >= BATCH_MEMORY
            || self.disk >= BATCH_DISK
            || self.pieces.len() >= BATCH_PIECES
        {
            self.end_batch()?;
            self.store_batches(Upload::AT_ONCE)?;
        }
        Ok(())
    }

    /// Stores all the pieces collected so far.
    pub(crate) fn flush(&mut self) -> Result<()> {
        self.end_batch().and_then(|()| self.store_batches(0))
    }

    /// Uploads all that belongs in packs. Call it before taking the writer lock, or the last pieces
    /// stay in rows.
    pub(crate) fn finish_uploads(&mut self) -> Result<()> {
        if self.is_worth_a_pack()? { self.flush() } else { self.store_batches(0) }
    }

    /// Uploads the bodies of objects that are stored already, and leaves their new rows in `parts`.
    /// [`publish`](Self::publish) then stores the rows of the packs.
    pub(crate) fn upload(&mut self, parts: &mut Vec<Piece>) -> Result<()> {
        let count = parts.len();
        self.start_uploads(parts)?.iter().try_for_each(Upload::wait)?;
        self.pieces.extend(parts.drain(count..));
        Ok(())
    }

    /// Pins those of some objects that are stored, so that no purge ends while a copy of them is on
    /// its way to a pack.
    pub(crate) fn pin(&mut self, hashes: &[ContentHash]) -> Result<()> {
        self.store(Vec::new(), hashes).map(drop)
    }

    fn is_worth_a_pack(&self) -> Result<bool> {
        let packable = self.pieces.iter().filter(|piece| piece.is_packable());
        Ok(self.disk >= MIN_PACK
            && self.encoder.connection.store()?.packs().is_some()
            && packable.map(Piece::body_len).sum::<usize>() >= MIN_PACK)
    }

    fn end_batch(&mut self) -> Result<()> {
        if self.pieces.is_empty() {
            return Ok(());
        }
        if self.may_train() {
            let (store, session) = self.encoder.connection.read()?;
            self.train(&store.objects(&session), &session.state()?);
        }
        let is_packed = self.is_worth_a_pack()?;
        let mut pieces = mem::take(&mut self.pieces);
        (self.memory, self.disk) = (0, 0);
        let uploads = if is_packed { self.start_uploads(&mut pieces)? } else { Vec::new() };
        self.waiting.push_back(Batch { pieces, uploads });
        Ok(())
    }

    /// Moves the packable bodies into packs, and appends the rows of those.
    fn start_uploads(&mut self, pieces: &mut Vec<Piece>) -> Result<Vec<Upload>> {
        let (store, pin) = self.announce()?;
        let packs = store.packs().ok_or(Error::Migrated)?;
        let mut parts = Vec::from_iter(pieces.iter_mut().filter(|piece| piece.is_packable()));
        let (mut rest, mut rows, mut uploads) = (&mut parts[..], Vec::new(), Vec::new());
        while !rest.is_empty() {
            let mut len = 0;
            let fitting = rest.iter().take_while(|part| {
                len += part.body_len();
                len <= 2 * PACK_LEN
            });
            let count = fitting.count().max(1);
            let (run, later) = rest.split_at_mut(count);
            let NewPack { id, bytes, row } =
                NewPack::of(run, &store.seal, |_| PackId::random(pin))?;
            uploads.push(Upload::start(packs, id, bytes)?);
            rows.push(row);
            rest = later;
        }
        pieces.extend(rows);
        Ok(uploads)
    }

    /// Makes sure that `staged` has a row for this writer. While it has one, `gc` leaves the packs that
    /// bear the writer's pin, and once it has none, the writer can store no more.
    fn announce(&mut self) -> Result<(Arc<Store>, PinId)> {
        let staged = match &self.staged {
            Some(staged) if staged.has_checked_owner => staged,
            _ => {
                let store = self.encoder.connection.store()?;
                store.require_owner()?;
                let mut writes = 0;
                let staged = self.store_with(Vec::new(), &[], |writer| {
                    count_write(writer).map(|it| writes = it)
                })?;
                store.packs().iter().try_for_each(|packs| packs.witness(writes))?;
                staged.has_checked_owner = true;
                staged
            }
        };
        Ok((staged.store.clone(), staged.pin.id()))
    }

    /// Stores the oldest batches: those that are uploaded, and more until at most `left` wait.
    fn store_batches(&mut self, left: usize) -> Result<()> {
        while let Some(batch) = self.waiting.front()
            && (self.waiting.len() > left || batch.uploads.iter().all(Upload::is_done))
        {
            batch.wait()?;
            let pieces = self.waiting.pop_front().map(|batch| batch.pieces);
            self.store(pieces.unwrap_or_default(), &[])?;
        }
        Ok(())
    }

    fn store(&mut self, pieces: Vec<Piece>, pinned: &[ContentHash]) -> Result<&mut StagedRows> {
        self.store_with(pieces, pinned, |_| Ok(()))
    }

    fn store_with(
        &mut self,
        pieces: Vec<Piece>,
        pinned: &[ContentHash],
        also: impl FnOnce(&mut Writer) -> Result<()>,
    ) -> Result<&mut StagedRows> {
        let (store, mut writer) = self.encoder.connection.write()?;
        also(&mut writer)?;
        let staged = match &mut self.staged {
            Some(staged) => staged,
            slot => slot.insert(StagedRows {
                pin: store.backend.pin()?.into(),
                store: store.clone(),
                repairs: writer.state.repairs,
                rows: 0,
                has_checked_owner: false,
            }),
        };
        staged.check(&store, &writer)?;
        let objects = store.objects(&writer.session);
        let mut hashes: Vec<ContentHash> = pieces.iter().map(|piece| piece.hash).collect();
        if !pinned.is_empty() {
            hashes.extend(
                pinned.iter().zip(objects.contains(pinned)?).filter(|it| it.1).map(|it| it.0),
            );
        }
        for page in hashes.chunks(HASHES_PER_ROW).chain(hashes.is_empty().then_some(&[][..])) {
            writer.put(&STAGED, &(staged.pin.id().0, staged.rows), &page.to_vec())?;
            staged.rows += 1;
        }
        self.ledger.store(&mut writer, &objects, pieces)?;
        store.commit_growing(writer).map(|()| staged)
    }

    fn may_train(&self) -> bool {
        self.pieces.len() >= Samples::FEWEST && !self.pieces.iter().any(is_dictionary)
    }

    fn train(&mut self, objects: &Objects, state: &State) {
        if state.dictionary.is_none() {
            train_on_batch(objects, &mut self.pieces);
        }
    }

    /// Hands the staged objects and the remaining pieces to a transaction. The caller must keep the
    /// returned pin until that transaction has committed.
    pub(crate) fn publish(
        mut self,
        store: &Store,
        writer: &mut Writer,
        ledger: &mut Ledger,
    ) -> Result<Option<Arc<dyn Pin>>> {
        if let Some(staged) = &self.staged {
            staged.check(store, writer)?;
            for row in 0..staged.rows {
                writer.delete(&STAGED, &(staged.pin.id().0, row))?;
            }
        }
        if self.may_train() {
            self.train(&store.objects(&writer.session), &writer.state);
        }
        ledger.absorb(mem::take(&mut self.ledger));
        for batch in self.waiting {
            batch.wait()?;
            ledger.store(writer, &store.objects(&writer.session), batch.pieces)?;
        }
        ledger.store(writer, &store.objects(&writer.session), self.pieces)?;
        Ok(self.staged.map(|staged| staged.pin))
    }
}

fn is_dictionary(piece: &Piece) -> bool {
    matches!(piece.object(), Some(Object::Dictionary(_)))
}
