//! Storing content in batches, ahead of the commit that will refer to it.

use std::mem;
use std::sync::Arc;

use vfs_backends::Pin;

use super::training::train_on_batch;
use super::{Connection, Store, retrying};
use crate::base::model::ContentHash;
use crate::storage::content::{Dictionary, Ledger, Object, Objects, Piece, Samples, prepare};
use crate::storage::rows::schema::STAGED;
use crate::storage::rows::{State, Writer};
use crate::{Error, Result};

/// A batch ends when its pieces take this much memory, or its bodies this much disk.
const BATCH_MEMORY: usize = 32 << 20;
const BATCH_DISK: usize = 16 << 20;
const HASHES_PER_ROW: usize = 8192;

/// Collects pieces, and stores them a batch at a time under a pin. A write that never fills a
/// batch takes no pin and no lock: its pieces go in with its commit.
#[derive(Clone)]
pub(crate) struct Stager {
    connection: Arc<Connection>,
    pieces: Vec<Piece>,
    memory: usize,
    disk: usize,
    ledger: Ledger,
    claim: Option<Claim>,
}

/// The rows in `staged` that keep `gc` away from the batches stored so far.
#[derive(Clone)]
struct Claim {
    pin: Arc<dyn Pin>,
    /// The store that they are in, and how often it had been repaired.
    store: Arc<Store>,
    repairs: u64,
    rows: u32,
}

impl Claim {
    fn check(&self, store: &Store, writer: &Writer) -> Result<()> {
        if store.config.store != self.store.config.store {
            return Err(Error::Migrated);
        }
        let listed = writer.session.get(&STAGED, &(self.pin.id().0, 0))?.is_some();
        let cause = if writer.state.repairs != self.repairs {
            "the vault was repaired during this write"
        } else if self.rows > 0 && !listed {
            // A pin on a server is gone while its connection is.
            "this write lost its connection, and `gc` took what it had stored"
        } else {
            return Ok(());
        };
        Err(Error::StagedLost(cause))
    }
}

impl Stager {
    pub(crate) fn new(connection: Arc<Connection>) -> Self {
        let ledger = Ledger::default();
        Self { connection, pieces: Vec::new(), memory: 0, disk: 0, ledger, claim: None }
    }

    pub(crate) fn belongs_to(&self, connection: &Arc<Connection>) -> bool {
        Arc::ptr_eq(&self.connection, connection)
    }

    /// Encodes the pieces that the store lacks. Any thread may do this.
    pub(crate) fn encode(
        connection: &Connection,
        trained: Option<&Dictionary>,
        pieces: &mut [Piece],
    ) -> Result<()> {
        if pieces.is_empty() {
            return Ok(());
        }
        // A session of its own each time: a long one would keep the engine from reusing space.
        retrying(|| {
            let (store, session) = connection.read()?;
            let objects = store.objects(&session);
            let stored = objects.current_dictionary(session.state()?.dictionary);
            prepare(&objects, trained.or(stored.as_deref()), pieces)
        })
    }

    pub(crate) fn encode_and_add(&mut self, mut pieces: Vec<Piece>) -> Result<()> {
        Self::encode(&self.connection, None, &mut pieces)?;
        self.add(pieces)
    }

    pub(crate) fn add(&mut self, pieces: Vec<Piece>) -> Result<()> {
        for piece in pieces {
            self.memory += piece.weight();
            self.disk += piece.body.as_ref().map_or(0, Vec::len);
            self.pieces.push(piece);
        }
        if self.memory >= BATCH_MEMORY || self.disk >= BATCH_DISK { self.flush() } else { Ok(()) }
    }

    /// Stores the pieces in hand.
    pub(crate) fn flush(&mut self) -> Result<()> {
        if self.pieces.is_empty() {
            return Ok(());
        }
        if self.may_train() {
            let (store, session) = self.connection.read()?;
            self.train(&store.objects(&session), &session.state()?);
        }
        let (store, mut writer) = self.connection.write()?;
        let claim = match &mut self.claim {
            Some(claim) => claim,
            unclaimed => {
                let (pin, repairs) = (store.backend.pin()?.into(), writer.state.repairs);
                unclaimed.insert(Claim { pin, store: store.clone(), repairs, rows: 0 })
            }
        };
        claim.check(&store, &writer)?;
        let pieces = mem::take(&mut self.pieces);
        (self.memory, self.disk) = (0, 0);
        let hashes: Vec<ContentHash> = pieces.iter().map(|piece| piece.hash).collect();
        for page in hashes.chunks(HASHES_PER_ROW) {
            writer.put(&STAGED, &(claim.pin.id().0, claim.rows), &page.to_vec())?;
            claim.rows += 1;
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

    /// Hands everything over to a transaction. The returned pin must outlive its commit.
    pub(crate) fn publish(
        mut self,
        store: &Store,
        writer: &mut Writer,
        ledger: &mut Ledger,
    ) -> Result<Option<Arc<dyn Pin>>> {
        if let Some(claim) = &self.claim {
            claim.check(store, writer)?;
            for row in 0..claim.rows {
                writer.delete(&STAGED, &(claim.pin.id().0, row))?;
            }
        }
        if self.may_train() {
            self.train(&store.objects(&writer.session), &writer.state);
        }
        ledger.absorb(mem::take(&mut self.ledger));
        ledger.store(writer, &store.objects(&writer.session), self.pieces)?;
        Ok(self.claim.map(|claim| claim.pin))
    }
}

fn is_dictionary(piece: &Piece) -> bool {
    let object = piece.body.as_ref().map(|body| Object::parse(&piece.hash, body));
    matches!(object, Some(Ok(Object::Dictionary(_))))
}
