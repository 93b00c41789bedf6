//! Making a remote forget what this vault has dropped.
//!
//! A new log is made from the remote's own commits and chunks, so it keeps what other vaults have pushed.
//! It goes up beside the old one, and takes its place by compare-and-swap. Only then is anything deleted.

use std::sync::Arc;

use foldhash::HashSet;

use super::packer::{PackSink, Packer};
use super::survey::Survey;
use super::upload::{LogEnd, RetryState, SizeLimit, Upload};
use crate::base::progress::{Observer, Phase};
use crate::links::sync::lease::outcome_unknown;
use crate::links::sync::log::Log;
use crate::links::sync::mirror::Mirror;
use crate::links::sync::remote::OpenRemote;
use crate::links::sync::tidy::REFS_PER_PUSH;
use crate::links::sync::transport::{ParcelId, RefUpdate, Swap};
use crate::links::sync::trust::TrustPolicy;
use crate::links::sync::wire::{
    self, Header, PRUNE_UPLOAD_REF, Pack, Past, SNAPSHOT_REFS, SNAPSHOT_UPLOAD_REF,
};
use crate::links::sync::{Actor, SyncOptions, SyncReport, ids, pull};
use crate::open::Connection;
use crate::write::transaction::Context;
use crate::{Error, Result};

/// How to prune a remote.
#[derive(Debug, Default, Clone)]
pub struct RemotePruneOptions {
    dry_run: bool,
}

impl RemotePruneOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only reports what the remote would forget.
    #[must_use]
    pub fn dry_run(mut self, dry_run: bool) -> Self {
        self.dry_run = dry_run;
        self
    }
}

/// What a remote has forgotten.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct RemotePruneReport {
    /// The remote's name.
    pub remote: String,
    /// The versions that lost their content.
    pub versions: u64,
    /// The files and directories that were purged.
    pub purged: u64,
    /// The commits that no branch or snapshot led to.
    pub commits: u64,
    /// The uncompressed size of all that is no longer needed.
    pub bytes: u64,
    /// The compressed bytes that had to be sent again.
    pub sent_bytes: u64,
    /// Whether the remote got a new log. It is `false` if there was nothing to forget.
    pub is_rewritten: bool,
    /// Whether the remote is a git repository, which keeps the old log until its own `git gc`.
    pub awaits_git_gc: bool,
}

pub(crate) fn prune_remote(
    connection: &Arc<Connection>,
    context: &Context,
    (remote, actor): (&str, &Actor),
    options: &RemotePruneOptions,
) -> Result<RemotePruneReport> {
    let open_remote = OpenRemote::open(connection, remote, &SyncOptions::new())?;
    let (mirror, name) = (&open_remote.mirror, open_remote.name.as_str());
    let mut retry_state =
        RetryState { limit: SizeLimit(mirror.transport.largest_parcel()), sent: 0 };
    let (report, replaced, end) = mirror.until_swapped(|| {
        let mut log =
            open_remote.fetch(connection, &TrustPolicy::of(connection, context)?, false)?;
        if log.pushes.last().is_some_and(|last| last.format.number == 1) {
            let problem =
                "has format 1, whose log can only grow: push to a new remote, and delete this one";
            return Err(Error::Unsupported(format!("`{name}` {problem}")));
        }
        log.require_purged_here(connection, name)?;
        if !options.dry_run {
            let rows = log.purged.rows;
            pull::purged::add_aliases(connection, &mut log)?;
            if log.purged.rows != rows {
                log.leftovers = log.purged.leftovers(&log, 0)?;
            }
        }
        ids::catch_up(connection)?;
        let session = connection.read()?.1;
        if open_remote.is_overtaken(&session, &log)? {
            return Ok(Swap::Lost(Error::Busy { holder: None }));
        }
        let (survey, format) = (Survey::of(&log, &session, &context.observer)?, session.format()?);
        drop(session);
        let rewrite = Rewrite { packs: log.catalog.packs(), log: &log, survey };
        let mut report = rewrite.report(name, mirror);
        if options.dry_run || !report.is_rewritten {
            return Ok(Swap::Done((report, log.past.pushes.len() as u64, log.end())));
        }
        let pack_len = retry_state.limit.pack_len();
        let mut upload = Upload::new(mirror, actor, &log, &format, &mut retry_state);
        let end = match rewrite.send(&mut upload, pack_len, &context.observer) {
            Err(error) if upload.should_retry => return Ok(Swap::Lost(error)),
            end => end?,
        };
        report.sent_bytes = retry_state.sent;
        Ok(Swap::Done((report, log.last_number(), end)))
    })?;
    // If an earlier prune was stopped after its swap, this finishes it.
    if !options.dry_run && replaced > 0 {
        let finish = || {
            let (store, mut writer) = connection.write()?;
            open_remote.remember(&mut writer, end)?;
            store.commit(writer)?;
            open_remote.note_format(connection);
            delete_old_log(mirror, replaced)
        };
        finish().map_err(outcome_unknown)?;
    }
    Ok(report)
}

/// Deletes what is left of the pushes up to the number `replaced`.
fn delete_old_log(mirror: &Mirror, replaced: u64) -> Result<()> {
    let is_current = |name: &str| {
        let number = name.strip_prefix(SNAPSHOT_REFS).and_then(|it| it.parse::<u64>().ok());
        number.is_some_and(|number| number > replaced)
    };
    let remove_some = || {
        let patterns = [&format!("{SNAPSHOT_REFS}*"), SNAPSHOT_UPLOAD_REF, PRUNE_UPLOAD_REF];
        let old = mirror.remote_refs(&patterns)?.into_iter().filter(|(name, _)| !is_current(name));
        let remove = |(name, parcel)| RefUpdate { name, old: Some(parcel), new: None };
        let updates = Vec::from_iter(old.take(REFS_PER_PUSH).map(remove));
        Ok(mirror.swap(&updates)?.map(|_| updates.len()))
    };
    while mirror.until_swapped(remove_some)? == REFS_PER_PUSH {}
    if mirror.transport.garbage()? > 0 {
        mirror.transport.sweep()?;
    }
    mirror.transport.forget_history()?;
    mirror.repairing(|| mirror.tidy(&[SNAPSHOT_REFS]))
}

struct Rewrite<'a> {
    log: &'a Log,
    survey: Survey<'a>,
    packs: Vec<(&'a ParcelId, Pack, bool)>,
}

impl Rewrite<'_> {
    fn report(&self, remote: &str, mirror: &Mirror) -> RemotePruneReport {
        let Survey { commits, needed, purged, dropped } = &self.survey;
        let items = self.packs.iter().flat_map(|(_, pack, _)| &pack.items);
        let unneeded = Vec::from_iter(
            items.filter(|it| !needed.contains(&it.key)).map(|it| u64::from(it.len)),
        );
        let unreachable = self.log.history.commits.len() - commits.len();
        let is_rewritten =
            !unneeded.is_empty() || unreachable > 0 || commits.iter().any(|it| it.1.is_some());
        RemotePruneReport {
            remote: remote.into(),
            versions: dropped.len() as u64,
            purged: purged.len() as u64,
            commits: unreachable as u64,
            bytes: unneeded.iter().sum(),
            sent_bytes: 0,
            is_rewritten,
            awaits_git_gc: is_rewritten && !mirror.address.is_object_store(),
        }
    }

    fn send(self, upload: &mut Upload<'_>, pack_len: usize, observer: &Observer) -> Result<LogEnd> {
        let Self { log, survey: Survey { commits, needed, mut purged, .. }, packs } = self;
        purged.extend(&log.past.purged);
        let pushes = log.past.pushes.iter().copied().chain(log.pushes.iter().map(|it| it.hash));
        upload
            .begin_anew(Past { pushes: pushes.collect(), purged: purged.into_iter().collect() })?;

        let (reader, mut doomed, mut placed) =
            (&log.catalog.reader, HashSet::default(), Vec::new());
        for (parcel, mut pack, has_only_these) in packs {
            let (container, count) =
                (reader.container(parcel, &wire::pack_path(&pack.hash))?, pack.items.len());
            pack.items.retain(|item| needed.contains(&item.key));
            let is_whole = has_only_these && pack.items.len() == count;
            doomed.extend(container.filter(|_| !is_whole));
            placed.push((parcel, pack, container, is_whole));
        }
        let (meter, mut loose) =
            (observer.start(Phase::Sending, Some(placed.len() as u64), None), Vec::new());
        for (parcel, pack, container, is_whole) in placed {
            match container {
                _ if !is_whole => loose.extend(pack.items),
                Some(container) if !doomed.contains(&container) => {
                    upload.share_pack(parcel, pack)?
                }
                _ => {
                    let blob = reader.read(parcel, &wire::pack_path(&pack.hash))?;
                    wire::expand(&pack.hash, &blob)?;
                    upload.add_pack(pack, blob)?;
                }
            }
            meter.advance(1, 0)?;
        }
        let mut packer = Packer::new(upload, pack_len);
        for item in loose {
            packer.add_item(item.key, item.is_list, &log.catalog.item(&item.key)?.0)?;
            meter.advance(0, item.len.into())?;
        }
        for (header, changes) in commits {
            match changes {
                Some(changes) => {
                    packer.add_commit(Header { changes: Vec::new(), ..header.clone() }, &changes)?
                }
                None => packer.add_header(header.clone()),
            }
        }
        let names = log.history.names.iter().map(|(named, id)| wire::name_record(named, Some(*id)));
        let index = (packer.finish()?, names.collect());
        let end = upload.finish(index, None, &mut SyncReport::default())?;
        upload.replace_log(log.pushes.last().map(|last| last.parcel.clone())).map(|()| end)
    }
}
