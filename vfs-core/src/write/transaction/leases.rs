//! What a commit does about paths that others have leased.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Context, Transaction};
use crate::base::model::{ActorId, FileId, Lease, Time};
use crate::open::{Config, Policy};
use crate::read::view::PathCache;
use crate::storage::rows::Session;
use crate::storage::rows::schema::LEASES;
use crate::storage::timeline::Point;
use crate::{Error, Result};

/// A callback for a change that was made under another actor's lease.
pub(crate) type OnTrespass = Arc<dyn Fn(&Lease) + Send + Sync>;

impl Context {
    /// The label of whoever this handle acts for.
    pub(crate) fn label(&self, config: &Config) -> Option<String> {
        self.actor.as_ref().map(|(label, _)| label.to_string()).or_else(|| config.actor.clone())
    }

    /// That actor's id, which is unknown until its key has been used in the vault.
    pub(crate) fn actor_id(&self, config: &Config) -> Option<ActorId> {
        self.actor.as_ref().map(|(_, id)| *id).or_else(|| config.actor_id.as_ref()?.parse().ok())
    }

    /// The leases that apply to this handle: other actors' unexpired ones, unless the policy is
    /// `off`.
    pub(crate) fn applicable_leases(&self, config: &Config, mut leases: Vec<Lease>) -> Vec<Lease> {
        let (now, label, id) = (Time::now(), self.label(config), self.actor_id(config));
        let is_own = |lease: &Lease| match id {
            Some(id) => lease.owner == id,
            None => label.as_ref() == Some(&lease.label),
        };
        let applies = config.lock.policy() != Policy::Off;
        leases.retain(|lease| applies && lease.expires > now && !is_own(lease));
        leases
    }

    /// The leases under which this handle's changes are refused.
    #[cfg(all(feature = "mount", target_os = "linux"))]
    pub(crate) fn barring(&self, config: &Config, session: &Session) -> Result<Vec<Lease>> {
        match config.lock.policy() {
            Policy::Require => Ok(self.applicable_leases(config, stored_leases(session)?)),
            _ => Ok(Vec::new()),
        }
    }

    pub(crate) fn warn(&self, violated: &[Lease]) {
        if let Some(callback) = &self.on_lease_violation {
            violated.iter().for_each(|lease| callback(lease));
        }
    }
}

impl Transaction {
    /// The other actors' leases that this transaction violates, to warn of after the commit. Under
    /// the policy `require`, it fails instead.
    pub(super) fn violated_leases(&self) -> Result<Vec<Lease>> {
        if self.writer.state.rows[LEASES.id.number()] == 0
            || self.is_pulled
            || self.was_checked_by_mount
        {
            return Ok(Vec::new());
        }
        let config = &self.view.store.config;
        let leases = self.context.applicable_leases(config, stored_leases(self.session())?);
        violated_leases(
            config,
            leases,
            [&self.point.base(), &self.point],
            || Ok(self.touched_ids()),
        )
    }
}

/// The vault's own leases and those last seen on its remotes, including expired ones.
pub(crate) fn stored_leases(session: &Session) -> Result<Vec<Lease>> {
    session.rows(&LEASES, &()).map(|row| row?.1.into_lease()).collect()
}

/// The `leases` that cover a path which one of `ids` has at either of the two `points`. Under the
/// policy `require`, it fails with the first of them instead.
pub(crate) fn violated_leases(
    config: &Config,
    mut leases: Vec<Lease>,
    points: [&Point; 2],
    ids: impl FnOnce() -> Result<BTreeSet<FileId>>,
) -> Result<Vec<Lease>> {
    if leases.is_empty() {
        return Ok(leases);
    }
    let (mut paths, mut found) = (points.map(PathCache::new), Vec::new());
    for id in ids()? {
        let [before, after] = [paths[0].node(id)?, paths[1].node(id)?];
        let [before, after] = [before, after].map(|node| node.map(|node| node.path));
        // Moving a directory also moves every leased path inside it.
        let moves = before.is_some() && after.is_some() && before != after;
        let is_met =
            |lease: &mut Lease| before.iter().chain(&after).any(|at| lease.meets(at, moves));
        found.extend(leases.extract_if(.., is_met));
        if leases.is_empty() {
            break;
        }
    }
    match found.first().filter(|_| config.lock.policy() == Policy::Require) {
        Some(lease) => Err(Error::Leased(Box::new(lease.clone()))),
        None => Ok(found),
    }
}
