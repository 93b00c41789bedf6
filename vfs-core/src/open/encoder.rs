//! Encoding one write's chunks on any thread, before they are staged.

use std::sync::Arc;

use super::{Connection, retrying};
use crate::Result;
use crate::storage::content::{Claims, Dictionary, Piece, prepare};

/// Its clones encode for the same write, and do not put one chunk into two blocks.
#[derive(Clone)]
pub(crate) struct Encoder {
    pub(super) connection: Arc<Connection>,
    claims: Arc<Claims>,
}

impl Encoder {
    pub(super) fn new(connection: Arc<Connection>) -> Self {
        Self { connection, claims: Arc::default() }
    }

    /// Encodes the pieces that are not stored yet, and adds the blocks that it has made of them.
    /// `trained` is a dictionary that this write is about to store.
    pub(crate) fn encode(
        &self,
        trained: Option<&Dictionary>,
        pieces: &mut Vec<Piece>,
    ) -> Result<()> {
        if pieces.is_empty() {
            return Ok(());
        }
        // Open a new session each time, because a long read transaction would keep the engine from
        // reusing space.
        retrying(|| {
            let (store, session) = self.connection.read()?;
            let (objects, state) = (store.objects(&session), session.state()?);
            let stored = objects.current_dictionary(state.dictionary);
            let claims = state.allows_features().then_some(&*self.claims);
            prepare(&objects, trained.or(stored.as_deref()), claims, pieces)
        })
    }
}
