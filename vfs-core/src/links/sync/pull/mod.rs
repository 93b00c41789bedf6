//! Bringing a remote's commits into a vault.
//!
//! Contents are staged first, without blocking other writers. The commits, tracking branches and
//! merges are then made in a *bundle*, which holds the writer lock and commits them to the engine
//! as one atomic batch.

mod appended;
mod arrivals;
mod attributes;
mod contents;
mod entries;
mod heal;
mod land;
pub(super) mod purged;
mod reconcile;
mod salvage;

use std::sync::Arc;

use arrivals::Arrivals;
use contents::{StagedContents, WantedContent};
use land::Lander;

use super::ids;
use super::lease::live;
use super::log::{History, Log, LoggedCommit};
use super::names::Sides;
use super::remote::OpenRemote;
use super::trust::TrustPolicy;
use super::{SyncOptions, SyncReport};
use crate::base::model::{BranchId, Lease};
use crate::open::Connection;
use crate::storage::content::Ledger;
use crate::storage::rows::Session;
use crate::storage::rows::schema::BRANCHES;
use crate::write::transaction::Context;
use crate::{Error, Result};

/// How many times a pull stages and applies before it gives up. It goes round again if a head turns
/// out to need more content, or if `gc` deleted content that the pull meant to reuse.
const ROUNDS: usize = 4;

pub(crate) fn pull(
    connection: &Arc<Connection>,
    context: &Context,
    remote: &str,
    options: &SyncOptions,
) -> Result<SyncReport> {
    let (open_remote, policy) =
        (OpenRemote::open(connection, remote, options)?, TrustPolicy::of(connection, context)?);
    let _span =
        tracing::info_span!(target: "vfs::sync", "pull", remote = open_remote.name.as_str())
            .entered();
    open_remote
        .mirror
        .repairing(|| pull_once(connection, context, (&open_remote, &policy), options))
}

/// Fetches and pulls. A shallow clone applies the log snapshot first, and then the commits after
/// it.
fn pull_once(
    connection: &Arc<Connection>,
    context: &Context,
    (open_remote, policy): (&OpenRemote, &TrustPolicy),
    options: &SyncOptions,
) -> Result<SyncReport> {
    let mut log = open_remote.fetch(connection, policy, options.shallow)?;
    log.require_purged_here(connection, open_remote.name.as_str())?;
    let snapshot = if options.shallow { log.snapshot(&open_remote.mirror)? } else { None };
    let cut_back = match options.salvage && snapshot.is_none() {
        true => salvage::cut_back(&mut log, &open_remote.mirror)?,
        false => Vec::new(),
    };
    purged::add_forgotten(connection, &mut log, &open_remote.mirror)?;
    purged::add_aliases(connection, &mut log)?;
    let (context, leases) =
        (Context { request: None, ..context.clone() }, live(open_remote.locks()?));
    let pull = |history| {
        let log = &log;
        Pull {
            connection,
            context: &context,
            options,
            open_remote,
            policy,
            log,
            history,
            leases: &leases,
        }
        .run()
    };
    let Some(snapshot) = &snapshot else {
        return pull(&log.history).map(|report| SyncReport { cut_back, ..report });
    };
    let (mut first, rest) = (pull(snapshot)?, pull(&log.history)?);
    first.updates.retain(|update| !rest.updates.iter().any(|later| later.name == update.name));
    first.updates.extend(rest.updates);
    first.warnings.extend(rest.warnings);
    let (commits, bytes) = (first.commits + rest.commits, first.bytes + rest.bytes);
    Ok(SyncReport { commits, bytes, lost: first.lost + rest.lost, log_snapshot: true, ..first })
}

struct Pull<'a> {
    connection: &'a Arc<Connection>,
    context: &'a Context,
    options: &'a SyncOptions,
    open_remote: &'a OpenRemote,
    policy: &'a TrustPolicy,
    log: &'a Log,
    /// The history to apply: that of the whole log, or that of a log snapshot.
    history: &'a History,
    leases: &'a [Lease],
}

impl Pull<'_> {
    fn run(&self) -> Result<SyncReport> {
        let (mut needed, mut bytes) = (Vec::new(), 0);
        for _ in 0..ROUNDS {
            ids::catch_up(self.connection)?;
            let session = self.connection.read()?.1;
            let mut wants = self.wants(&session, &self.arrivals(&session)?.1)?;
            drop(session);
            wants.extend(needed.iter().cloned());
            let staged = self.stage(wants)?;
            let damage = super::wire::bad("content is missing");
            if !staged.lost.is_empty() && self.open_remote.mirror.transport.is_cause_of(&damage) {
                // The fault is not the remote's, so the pull starts again.
                return Err(damage);
            }
            bytes += staged.bytes;
            match self.apply(staged)? {
                Ok(report) => {
                    // The commits may have brought a feature. The store's list of those is the one
                    // that counts, so a failure is ignored.
                    let _ = self.connection.copy_format_to_config();
                    return Ok(SyncReport { bytes, ..report });
                }
                Err(lacking) => needed.extend(lacking),
            }
        }
        Err(Error::Busy { holder: Some("a gc or another pull".into()) })
    }

    fn arrivals(&self, session: &Session) -> Result<(Vec<Sides>, Arrivals)> {
        let only = self.options.branch.as_deref();
        let names = Sides::of_all(session, self.open_remote, &self.history.names, only)?;
        let arrivals = Arrivals::of(session, self.history, &names)?;
        for &position in &arrivals.positions {
            let LoggedCommit { header, push_position } = &self.history.commits[position];
            self.policy.admit(&self.log.pushes[*push_position].signer, || {
                format!("commit {}", header.id)
            })?;
        }
        Ok((names, arrivals))
    }

    /// Applies the whole pull as one commit of the engine. The inner `Err` means that nothing was
    /// applied because content is missing, and lists what the next round must stage in addition.
    fn apply(&self, mut staged: StagedContents) -> Result<Result<SyncReport, Vec<WantedContent>>> {
        let bundle = self.connection.bundle()?;
        let vault = &bundle.connection;
        ids::catch_up(vault)?;
        let (store, session) = vault.read()?;
        if self.open_remote.is_overtaken(&session, self.log)? {
            return Err(Error::Busy { holder: Some("another machine's push or pull".into()) });
        } else if store.objects(&session).contains(&staged.reused)?.contains(&false) {
            return Ok(Err(Vec::new()));
        }
        let (names, arrivals) = self.arrivals(&session)?;
        let complete = session.require(&BRANCHES, &BranchId::MAIN)?.head.seq;
        let mut report = self.open_remote.new_report();
        report.commits = arrivals.positions.len() as u64;
        report.warnings.extend(self.warnings_of_purges(&arrivals)?);

        if !staged.lost.is_empty() {
            let (store, mut writer) = vault.write()?;
            report.lost = Ledger::mark_missing(&mut writer, &staged.lost)?;
            store.commit(writer)?;
        }
        Lander::new(self, vault, &names, &arrivals, staged.stager.take())?.run(&mut report)?;
        ids::catch_up(vault)?;
        let lacking = heal::heal(vault, complete, &names, &staged.verified)?;
        if !lacking.is_empty() {
            return Ok(Err(lacking));
        }
        let (store, mut writer) = vault.write()?;
        self.open_remote.remember(&mut writer, self.log.end())?;
        self.open_remote.cache_leases(&mut writer, self.leases)?;
        report.new_actors = self.log.record_signers(&mut writer, self.policy)?;
        if writer.has_changes() {
            store.commit(writer)?;
        }
        self.reconcile(vault, &names, &mut report)?;
        bundle.commit().map(|()| Ok(report))
    }
}
