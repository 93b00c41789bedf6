//! Adding a vault's commits to a remote's log, and replacing that log by a pruned one.

mod changes;
mod contents;
mod packer;
mod plan;
mod prune;
mod snapshot;
mod splice;
mod survey;
mod upload;

use std::sync::Arc;

use changes::Encoder;
use contents::Contents;
use foldhash::HashMap;
use packer::Packer;
use plan::{Move, Outgoing, Plan};
pub(crate) use prune::prune_remote;
pub use prune::{RemotePruneOptions, RemotePruneReport};
use upload::{LogEnd, RetryState, SizeLimit, Upload};

use super::commit_tree::{CommitTree, CommitTrees};
use super::ids;
use super::lease::{live, outcome_unknown};
use super::log::Log;
use super::remote::OpenRemote;
use super::transport::{RefUpdate, Swap};
use super::trust::TrustPolicy;
use super::wire::{self, LOG_REF, NameKind, Signer};
use super::{Actor, SyncOptions, SyncReport};
use crate::base::model::{Lease, Seq};
use crate::base::progress::Phase;
use crate::open::{Connection, Store};
use crate::read::history::vault_owner;
use crate::storage::rows::schema::FILES;
use crate::storage::rows::{ATTRIBUTES_FEATURE, COMMIT_META_FEATURE, Session};
use crate::storage::timeline::Lineage;
use crate::write::transaction::{Context, violated_leases};
use crate::{Error, Result};

/// Pushes to `remote`, starting again if another push gets there first. `context` must already act
/// as `actor`.
pub(crate) fn push(
    connection: &Arc<Connection>,
    context: &Context,
    (remote, actor): (&str, &Actor),
    options: &SyncOptions,
) -> Result<SyncReport> {
    let open_remote = OpenRemote::open(connection, remote, options)?;
    let _span =
        tracing::info_span!(target: "vfs::sync", "push", remote = open_remote.name.as_str())
            .entered();
    let mut retry_state =
        RetryState { limit: SizeLimit(open_remote.mirror.transport.largest_parcel()), sent: 0 };
    open_remote.mirror.until_swapped(|| {
        let policy = TrustPolicy::of(connection, context)?;
        let log = open_remote.fetch(connection, &policy, false)?;
        log.require_purged_here(connection, open_remote.name.as_str())?;
        let leases = live(open_remote.locks()?);
        ids::catch_up(connection)?;
        let (store, session) = connection.read()?;
        if open_remote.is_overtaken(&session, &log)? {
            return Ok(Swap::Lost(Error::Busy { holder: None }));
        }
        let mut report = open_remote.new_report();
        report.warnings.extend(log.leftovers.warning(open_remote.name.as_str()));
        let plan = Plan::new(&session, &open_remote, &log, options, &mut report)?;
        // A remote that is made anew may have users who could read the old one.
        if options.forget && log.end().is_none() && session.format()?.number > 1 {
            let warning =
                "the remote was empty, so it now has format 2, which the first release cannot read";
            report.warnings.push(warning.into());
        }
        let sender = Sender {
            store: &store,
            session,
            context,
            open_remote: &open_remote,
            log: &log,
            plan: &plan,
        };
        let warnings = sender.violated_leases(leases.clone())?;
        let end = match sender.send(actor, &mut retry_state, &mut report)? {
            Swap::Done(end) => end,
            Swap::Lost(error) => return Ok(Swap::Lost(error)),
        };

        let mut record = || {
            let (store, mut writer) = connection.write()?;
            open_remote.remember(&mut writer, end)?;
            open_remote.cache_leases(&mut writer, &leases)?;
            report.new_actors = log.record_signers(&mut writer, &policy)?;
            policy.record_signer(
                &mut writer,
                &Signer { id: actor.id(), label: wire::label("actor", actor.label())? },
            )?;
            for (named, head) in &plan.agreed {
                open_remote.agree(&mut writer, named, head.map(|head| head.global_id))?;
                if named.kind == NameKind::Branch {
                    open_remote.track(&mut writer, &named.name, head.map(|head| head.seq))?;
                }
            }
            if writer.has_changes() { store.commit(writer) } else { Ok(()) }
        };
        record()
            .map_err(|error| if plan.moves.is_empty() { error } else { outcome_unknown(error) })?;
        open_remote.note_format(connection);
        context.warn(&warnings);
        Ok(Swap::Done(report))
    })
}

/// One attempt to send a [`Plan`] to the remote.
struct Sender<'a> {
    store: &'a Store,
    session: Session,
    context: &'a Context,
    open_remote: &'a OpenRemote,
    log: &'a Log,
    plan: &'a Plan,
}

impl Sender<'_> {
    /// Checks the outgoing commits against the remote's leases, and returns those that they
    /// violate. The check at commit time is not enough, because the vault may not have known of a
    /// lease then.
    fn violated_leases(&self, leases: Vec<Lease>) -> Result<Vec<Lease>> {
        let config = &self.store.config;
        let (mut leases, mut found) = (self.context.applicable_leases(config, leases), Vec::new());
        for (&seq, Outgoing { commit, parents }) in &self.plan.commits {
            // Skip merges and pulled commits: their changes were checked where they were first
            // made.
            let (&[parent], None, false) = (&parents[..], commit.pulled, leases.is_empty()) else {
                continue;
            };
            let [before, after] =
                [CommitTree::at(&self.session, parent)?, CommitTree::at(&self.session, seq)?];
            let ids = || {
                let mut ids = Default::default();
                Lineage::ids_of_commit(&self.session, (commit.branch, seq), &mut ids).map(|()| ids)
            };
            // In a vault that several actors use, the pusher may not be the commit's author. The
            // author's own leases do not count against the commit.
            let others = leases.iter().filter(|lease| commit.actor.as_ref() != Some(&lease.label));
            let points = [&before.point, &after.point];
            found.extend(violated_leases(config, others.cloned().collect(), points, ids)?);
            leases.retain(|lease| !found.contains(lease));
        }
        Ok(found)
    }

    fn send(
        self,
        actor: &Actor,
        retry_state: &mut RetryState,
        report: &mut SyncReport,
    ) -> Result<Swap<LogEnd>> {
        if self.plan.moves.is_empty() {
            return Ok(self.flush_unrecorded(actor)?.map(|()| self.log.end()));
        }
        let pack_len = retry_state.limit.pack_len();
        let mut upload = Upload::new(
            &self.open_remote.mirror,
            actor,
            self.log,
            &self.session.format()?,
            retry_state,
        );
        match self.upload(&mut upload, actor, pack_len, report) {
            Err(error) if upload.should_retry => Ok(Swap::Lost(error)),
            sent => sent.map(Swap::Done),
        }
    }

    fn upload(
        &self,
        upload: &mut Upload<'_>,
        actor: &Actor,
        pack_len: usize,
        report: &mut SyncReport,
    ) -> Result<LogEnd> {
        let Self { session, log, plan, .. } = self;
        let sends_meta = upload.can_have_features();
        let mut packer = Packer::new(upload, pack_len);
        let mut contents = Contents::new(self.store.objects(session), &log.catalog);
        let owner = vault_owner(self.store.home.as_ref())?;
        let mut encoder = Encoder::new(session, actor, sends_meta, owner)?;
        report.commits = plan.commits.len() as u64;
        let meter = self.context.observer.start(Phase::Scanning, Some(report.commits), None);
        for (&seq, Outgoing { commit, parents }) in &plan.commits {
            let (header, mut changes) = encoder.commit(seq, commit, parents)?;
            let leftovers = log.leftovers.at(&log.history, header.parents[0]);
            encoder.replace_leftovers(seq, leftovers, &mut changes)?;
            contents.want_all(&changes);
            packer.add_commit(header, &changes)?;
            meter.advance(1, 0)?;
        }
        if encoder.commits_with_meta > 0 && !sends_meta {
            report.warnings.push(format!(
                "the remote has format 1, so the metadata of {} commit(s) was left out",
                encoder.commits_with_meta
            ));
        }
        if !encoder.incomplete.is_empty() {
            report.warnings.push(format!(
                "the remote has format 1, so special files, owners, ACLs, extended attributes and \
                 hard links were left out, for {} file(s)",
                encoder.incomplete.len()
            ));
        }
        self.want_heads(&mut encoder.trees, &mut contents)?;
        // A log snapshot would give the remote's commits other trees than its log does.
        let is_due = log.leftovers.is_empty() && snapshot::is_due(&self.store.config, log, plan);
        let snapshot = match is_due {
            true => snapshot::make(log, plan, (&mut encoder, &mut contents), pack_len)?,
            false => None,
        };
        contents.pack(&mut packer, &self.context.observer)?;
        let name =
            |Move { named, to, .. }: &Move| wire::name_record(named, to.map(|to| to.global_id));
        let index = (packer.finish()?, plan.moves.iter().map(name).collect());
        if encoder.commits_with_meta > 0 && sends_meta {
            upload.require(COMMIT_META_FEATURE);
        }
        if encoder.sends_attributes {
            upload.require(ATTRIBUTES_FEATURE);
        }
        upload.finish(index, snapshot, report)
    }

    /// Fsyncs the remote if it has a push by `actor` that the vault never recorded. A push that was
    /// killed may have reached the remote but not its disk. The retry then has nothing to send, but
    /// must not report success until that data is durable.
    fn flush_unrecorded(&self, actor: &Actor) -> Result<Swap<()>> {
        let seen = self.open_remote.seen(&self.session)?.map_or(0, |(number, _)| number);
        if !self.log.pushes[self.log.count_up_to(seen)..]
            .iter()
            .any(|logged| logged.signer.id == actor.id())
        {
            return Ok(Swap::Done(()));
        }
        let tip = self.log.pushes.last().map(|logged| logged.parcel.clone());
        let unchanged = RefUpdate { name: LOG_REF.into(), old: tip.clone(), new: tip };
        Ok(self.open_remote.mirror.swap(&[unchanged])?.map(drop))
    }

    /// Queues any content that the new heads need and the remote lacks.
    ///
    /// The remote must have all the content of every commit that a name points to, even content
    /// that was first pushed as pruned. So each new head is compared with a commit that is known to
    /// be complete, and only the files that differ are looked at.
    fn want_heads(&self, trees: &mut CommitTrees, contents: &mut Contents<'_>) -> Result<()> {
        let mut heads: Vec<_> =
            self.plan.moves.iter().filter_map(|it| Some((it.to?.seq, it.from))).collect();
        heads.sort_unstable();
        // For each branch, the latest head whose content has been queued.
        let mut last_heads = HashMap::default();
        for (seq, from) in heads {
            let head = trees.at(seq)?;
            let layers = head.point.lineage.layers();
            let nearest = || layers.iter().find_map(|layer| last_heads.get(&layer.branch).copied());
            let complete = from.or_else(nearest).or(self.plan.main).unwrap_or(Seq::ORIGIN);
            let ids: Vec<_> = head.differing_ids(&trees.at(complete)?)?.into_iter().collect();
            for ids in ids.chunks(1024) {
                for record in head.point.get_many(&FILES, ids)? {
                    record?
                        .and_then(|record| record.content)
                        .inspect(|it| contents.want(*it, None));
                }
            }
            last_heads.insert(layers[0].branch, seq);
        }
        Ok(())
    }
}
