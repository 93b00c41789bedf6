//! The actors whose signatures a vault has seen, and which of them it accepts pushes from.

use super::wire::Signer;
use crate::base::model::{ActorId, Namespace};
use crate::open::{Connection, Trust};
use crate::storage::rows::schema::ACTORS;
use crate::storage::rows::{ActorRecord, Session, Writer};
use crate::write::transaction::Context;
use crate::{Error, Result};

/// An actor whose signature a vault has seen, or that it was told to trust.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct KnownActor {
    /// Its public key.
    pub id: ActorId,
    /// The label in the first signature seen from this actor, if any. It proves nothing, since
    /// anyone can choose any label.
    pub label: Option<String>,
    /// Whether its pushes are accepted when `sync.accept` is `trusted`.
    pub trusted: bool,
}

impl KnownActor {
    fn new(id: ActorId, record: ActorRecord) -> Self {
        Self { id, label: record.label.map(Into::into), trusted: record.trusted }
    }
}

pub(crate) fn known_actors(session: &Session) -> Result<Vec<KnownActor>> {
    let known = |(id, record)| KnownActor::new(id, record);
    session.rows(&ACTORS, &()).map(|row| row.map(known)).collect()
}

pub(crate) fn set_trust(connection: &Connection, id: ActorId, trusted: bool) -> Result<()> {
    let (store, mut writer) = connection.write()?;
    let record = match writer.session.get(&ACTORS, &id)? {
        None if !trusted => return Err(Error::unknown(Namespace::Actor, id)),
        record => record.unwrap_or_default(),
    };
    writer.put(&ACTORS, &id, &ActorRecord { trusted, ..record })?;
    store.commit(writer)
}

/// Decides whose pushes are accepted, according to the `sync.accept` setting.
pub(super) struct TrustPolicy {
    /// `None` accepts every actor.
    accepted: Option<Vec<ActorId>>,
    own: Option<ActorId>,
}

impl TrustPolicy {
    pub(super) fn of(connection: &Connection, context: &Context) -> Result<Self> {
        let (store, session) = connection.read()?;
        let own = context.actor_id(&store.config);
        if store.config.sync.accept() == Trust::Any {
            return Ok(Self { accepted: None, own });
        }
        let trusted = known_actors(&session)?.into_iter().filter(|actor| actor.trusted);
        Ok(Self { accepted: Some(trusted.map(|actor| actor.id).chain(own).collect()), own })
    }

    /// Fails unless `signer` is accepted. `what` describes the signed item for the error.
    pub(super) fn admit(&self, signer: &Signer, what: impl FnOnce() -> String) -> Result<()> {
        if self.accepted.as_ref().is_none_or(|accepted| accepted.contains(&signer.id)) {
            return Ok(());
        }
        Err(Error::Untrusted { what: what(), actor: signer.id, label: signer.label.to_string() })
    }

    /// Records a signer. Returns it if the vault had not seen its signature before, unless it is
    /// the vault's own actor.
    pub(super) fn record_signer(
        &self,
        writer: &mut Writer,
        signer: &Signer,
    ) -> Result<Option<KnownActor>> {
        let before = writer.session.get(&ACTORS, &signer.id)?.unwrap_or_default();
        if before.label.is_some() {
            return Ok(None);
        }
        let record = ActorRecord { label: Some(signer.label.clone()), ..before };
        writer.put(&ACTORS, &signer.id, &record)?;
        Ok((self.own != Some(signer.id)).then(|| KnownActor::new(signer.id, record)))
    }
}
