//! Adding a vault's commits to a remote's log.

mod changes;
mod packer;
mod plan;
mod snapshot;

use std::sync::Arc;

use changes::Encoder;
use packer::{Contents, Packer};
use plan::{Move, Plan};

use super::git::{RefUpdate, Swap, until_swapped};
use super::ids;
use super::lease::{live, unrecorded};
use super::link::Link;
use super::log::Log;
use super::standing::Stage;
use super::trust::Gate;
use super::wire::{self, LOG_REF, NameKind, PUSH_FILE, Push, SNAPSHOT_REFS, Signer};
use super::{Actor, SyncOptions, SyncReport};
use crate::connection::{Connection, Store};
use crate::model::{Lease, Seq, Time};
use crate::progress::Phase;
use crate::store::Session;
use crate::store::schema::FILES;
use crate::timeline::Lineage;
use crate::transaction::{Context, trespassed};
use crate::{Error, Result};

/// `context` acts for `actor`.
pub(crate) fn push(
    connection: &Arc<Connection>,
    context: &Context,
    (remote, actor): (&str, &Actor),
    options: &SyncOptions,
) -> Result<SyncReport> {
    let link = Link::open(connection, remote, options)?;
    until_swapped(|| {
        let gate = Gate::of(connection, context)?;
        let log = link.fetch(connection, &gate, false)?;
        let leases = live(link.locks()?);
        ids::catch_up(connection)?;
        let (store, session) = connection.read()?;
        if link.is_overtaken(&session, &log)? {
            return Ok(Swap::Lost(Error::Busy { holder: None }));
        }
        let mut report = SyncReport { remote: link.name.to_string(), ..SyncReport::default() };
        let plan = Plan::new(&session, &link, &log, options, &mut report)?;
        let sender =
            Sender { store: &store, session, context, link: &link, log: &log, plan: &plan };
        let warnings = sender.trespassed(leases.clone())?;
        let end = match sender.send(actor, &mut report)? {
            Swap::Done(end) => end,
            Swap::Lost(error) => return Ok(Swap::Lost(error)),
        };

        let mut record = || {
            let (store, mut writer) = connection.write()?;
            link.remember(&mut writer, end)?;
            link.keep_leases(&mut writer, &leases)?;
            report.new_actors = log.meet_signers(&mut writer, &gate)?;
            gate.meet(
                &mut writer,
                &Signer { id: actor.id(), label: wire::label("actor", actor.label())? },
            )?;
            for (named, head) in &plan.agreed {
                link.agree(&mut writer, named, head.map(|head| head.global_id))?;
                if named.0 == NameKind::Branch {
                    link.track(&mut writer, &named.1, head.map(|head| head.seq))?;
                }
            }
            if writer.has_changes() { store.commit(writer) } else { Ok(()) }
        };
        record().map_err(|error| if plan.moves.is_empty() { error } else { unrecorded(error) })?;
        context.warn(&warnings);
        Ok(Swap::Done(report))
    })
}

/// The number and hash of a log's last push.
type End = Option<(u64, crate::ContentHash)>;

struct Sender<'a> {
    store: &'a Store,
    session: Session,
    context: &'a Context,
    link: &'a Link,
    log: &'a Log,
    plan: &'a Plan,
}

impl Sender<'_> {
    /// A commit may have been made before this vault had heard of a lease.
    fn trespassed(&self, leases: Vec<Lease>) -> Result<Vec<Lease>> {
        let config = &self.store.config;
        let (mut leases, mut found) = (self.context.binding(config, leases), Vec::new());
        for (&seq, (commit, parents)) in &self.plan.commits {
            // What a merge brings in was judged where it was made.
            let (&[parent], None, false) = (&parents[..], commit.pulled, leases.is_empty()) else {
                continue;
            };
            let [before, after] =
                [Stage::at(&self.session, parent)?, Stage::at(&self.session, seq)?];
            let ids = || {
                let mut ids = Default::default();
                Lineage::ids_of_commit(&self.session, (commit.branch, seq), &mut ids).map(|()| ids)
            };
            // Where actors share a vault, one may push what another did under a lease of their own.
            let others = leases.iter().filter(|lease| commit.actor.as_ref() != Some(&lease.label));
            let points = [&before.point, &after.point];
            found.extend(trespassed(config, others.cloned().collect(), points, ids)?);
            leases.retain(|lease| !found.contains(lease));
        }
        Ok(found)
    }

    fn send(self, actor: &Actor, report: &mut SyncReport) -> Result<Swap<End>> {
        let Self { session, log, plan, .. } = &self;
        if plan.moves.is_empty() {
            return Ok(Swap::Done(log.end()));
        }
        let (mut out, mut packer) = (self.link.mirror.importer()?, Packer::default());
        let mut contents = Contents::new(self.store.objects(session), &log.catalog);
        let mut encoder = Encoder::new(session, actor);
        let total = Some(plan.commits.len() as u64);
        let meter = self.context.observer.start(Phase::Scanning, total, None);
        for (&seq, (commit, parents)) in &plan.commits {
            let (header, changes) = encoder.commit(seq, commit, parents)?;
            contents.want_all(&changes);
            packer.add_commit(&mut out, header, &changes)?;
            meter.advance(1, 0)?;
        }
        self.want_heads(&mut contents)?;
        let snapshot = match snapshot::is_due(&self.store.config, log, plan) {
            true => snapshot::write(log, plan, (&mut encoder, &mut contents), &mut out)?,
            false => None,
        };
        contents.pack(&mut packer, &mut out, &self.context.observer)?;
        let newest = plan.commits.values().next_back().map(|(commit, _)| commit.global_id);
        let names =
            plan.moves.iter().map(|Move { named, to, .. }| (named, to.map(|to| to.global_id)));
        let (index, mut files) = packer.finish(&mut out, names)?;

        let (last, previous) = log.end().unzip();
        let (number, (snapshot, snapshot_files)) =
            (last.unwrap_or(0) + 1, snapshot.unwrap_or_default());
        let push = Push { number, previous, time: Time::now(), newest, index, snapshot };
        let (signed, tip) = (wire::seal(actor, &push)?, log.steps.last().map(|step| &step.git));
        files.push((PUSH_FILE.into(), out.blob(&signed)?));
        out.commit(tip, &format!("vfs push {number}"), &files)?;
        let mut refs = vec![(LOG_REF.to_owned(), tip.cloned())];
        if !snapshot_files.is_empty() {
            out.commit(None, &format!("vfs snapshot {number}"), &snapshot_files)?;
            // A log that was cut short may have left one.
            let name = format!("{SNAPSHOT_REFS}{number}");
            let left = self.link.mirror.remote_refs(&name)?.into_iter().find(|left| left.0 == name);
            refs.push((name, left.map(|(_, git)| git)));
        }
        (report.commits, report.bytes) = (plan.commits.len() as u64, out.bytes);
        report.log_snapshot = !snapshot_files.is_empty();
        let update = |((name, old), new)| RefUpdate { name, old, new: Some(new) };
        let updates: Vec<_> = refs.into_iter().zip(out.finish()?).map(update).collect();
        let end = Some((number, crate::ContentHash::of(&signed)));
        Ok(self.link.mirror.swap(&updates)?.map(|()| end))
    }

    /// Every name on a remote is at a commit with all its content, even content that first
    /// travelled as pruned. What a name had before is the proof for all that has not changed.
    fn want_heads(&self, contents: &mut Contents<'_>) -> Result<()> {
        for Move { from, to, .. } in &self.plan.moves {
            let Some(to) = to else { continue };
            let head = Stage::at(&self.session, to.seq)?;
            let whole = Stage::at(&self.session, from.or(self.plan.main).unwrap_or(Seq::ORIGIN))?;
            let ids: Vec<_> = head.ids_apart(&whole)?.into_iter().collect();
            for ids in ids.chunks(1024) {
                for record in head.point.get_many(&FILES, ids)? {
                    record?.and_then(|record| record.content).inspect(|held| contents.want(*held));
                }
            }
        }
        Ok(())
    }
}
