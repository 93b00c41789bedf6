//! Storing content in batches, ahead of the commit that will refer to it.

use std::mem;
use std::sync::Arc;

use vfs_backends::Pin;

use super::training::train_on_batch;
use super::{Connection, Encoder, Store};
use crate::base::model::ContentHash;
use crate::storage::content::{Ledger, Object, Objects, Piece, Samples};
use crate::storage::rows::schema::STAGED;
use crate::storage::rows::{State, Writer};
use crate::{Error, Result};

/// A batch ends when its pieces take this much memory, or its bodies this much disk.
const BATCH_MEMORY: usize = 32 << 20;
const BATCH_DISK: usize = 16 << 20;
const HASHES_PER_ROW: usize = 8192;

/// Collects pieces, and stores them a batch at a time under a pin. A write that never fills a batch
/// takes no pin and no extra lock: its pieces are stored by its commit.
#[derive(Clone)]
pub(crate) struct Stager {
    pub encoder: Encoder,
    pieces: Vec<Piece>,
    memory: usize,
    disk: usize,
    ledger: Ledger,
    staged: Option<StagedRows>,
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
        Self { encoder, pieces: Vec::new(), memory: 0, disk: 0, ledger, staged: None }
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
            self.disk += piece.body.as_ref().map_or(0, Vec::len);
            self.pieces.push(piece);
        }
        if self.memory >= BATCH_MEMORY || self.disk >= BATCH_DISK { self.flush() } else { Ok(()) }
    }

    /// Stores the pieces collected so far as one batch.
    pub(crate) fn flush(&mut self) -> Result<()> {
        if self.pieces.is_empty() {
            return Ok(());
        }
        if self.may_train() {
            let (store, session) = self.encoder.connection.read()?;
            self.train(&store.objects(&session), &session.state()?);
        }
        let (store, mut writer) = self.encoder.connection.write()?;
        let staged = match &mut self.staged {
            Some(staged) => staged,
            slot => {
                let (pin, repairs) = (store.backend.pin()?.into(), writer.state.repairs);
                slot.insert(StagedRows { pin, store: store.clone(), repairs, rows: 0 })
            }
        };
        staged.check(&store, &writer)?;
        let pieces = mem::take(&mut self.pieces);
        (self.memory, self.disk) = (0, 0);
        let hashes: Vec<ContentHash> = pieces.iter().map(|piece| piece.hash).collect();
        for page in hashes.chunks(HASHES_PER_ROW) {
            writer.put(&STAGED, &(staged.pin.id().0, staged.rows), &page.to_vec())?;
            staged.rows += 1;
        }
        let objects = store.objects(&writer.session);
        self.ledger.store(&mut writer, &objects, pieces)?;
        store.commit_growing(writer)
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
        ledger.store(writer, &store.objects(&writer.session), self.pieces)?;
        Ok(self.staged.map(|staged| staged.pin))
    }
}

fn is_dictionary(piece: &Piece) -> bool {
    matches!(piece.object(), Some(Object::Dictionary(_)))
}
