//! Builds and sends a log snapshot: a condensed history that has only the commits that names point
//! to, and their merge bases.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::changes::Encoder;
use super::contents::Contents;
use super::packer::{PackSink, Packer};
use super::plan::{Move, Plan};
use super::upload::SizeLimit;
use crate::Result;
use crate::base::model::{ContentHash, Seq, Time};
use crate::links::sync::ids::find_commit;
use crate::links::sync::log::Log;
use crate::links::sync::mirror::Mirror;
use crate::links::sync::transport::{ParcelId, Purpose, RefUpdate, Role, Swap};
use crate::links::sync::wire::{self, Index, Pack, SNAPSHOT_UPLOAD_REF};
use crate::open::Config;
use crate::read::history::merge_bases_of_all;
use crate::storage::rows::Session;
use crate::storage::rows::schema::COMMITS;

/// A log snapshot that is ready to be sent.
#[derive(Default)]
pub(super) struct LogSnapshot {
    /// The blobs whose contents, concatenated, are the snapshot's index.
    pub index: Vec<ContentHash>,
    packs: Vec<Pack>,
    blobs: Vec<(ContentHash, Vec<u8>)>,
}

impl PackSink for LogSnapshot {
    fn add_pack(&mut self, pack: Pack, blob: Vec<u8>) -> Result<()> {
        self.blobs.push((pack.hash, blob));
        self.packs.push(pack);
        Ok(())
    }
}

impl LogSnapshot {
    pub(super) fn size(&self) -> u64 {
        size_of_all(&self.blobs)
    }

    /// Writes the whole snapshot as one parcel.
    pub(super) fn commit(&self, mirror: &Mirror) -> Result<ParcelId> {
        commit_blobs(mirror, None, &self.blobs)
    }

    /// Sends the snapshot and creates the ref `name` for it. A snapshot that is too large for one
    /// parcel goes as a chain of them, each adding files to its parent. All but the last
    /// are pushed to a temporary ref that readers ignore.
    pub(super) fn send(&self, mirror: &Mirror, name: &str, limit: &mut SizeLimit) -> Result<()> {
        let (mut rest, mut sent) = (&self.blobs[..], None);
        while !rest.is_empty() {
            let mut size = 0;
            let fitting = rest.iter().take_while(|(_, blob)| {
                size += blob.len() as u64;
                size <= limit.0
            });
            let (part, later) = rest.split_at(fitting.count().max(1));
            let new = Some(commit_blobs(mirror, sent.as_ref(), part)?);
            let (name, old) = match (later, &sent) {
                ([], _) => (name, None),
                (_, None) => (SNAPSHOT_UPLOAD_REF, mirror.remote_ref(SNAPSHOT_UPLOAD_REF)?),
                (_, Some(_)) => (SNAPSHOT_UPLOAD_REF, sent.clone()),
            };
            match mirror.swap(&[RefUpdate { name: name.into(), old, new: new.clone() }]) {
                Ok(Swap::Done(_)) if later.is_empty() => rest = later,
                Ok(Swap::Done(_)) => (rest, sent) = (later, new),
                Err(error) if part.len() > 1 && limit.lower_after(&error, size_of_all(part)) => {}
                Ok(Swap::Lost(error)) | Err(error) => return Err(error),
            }
        }
        if sent.is_some() {
            // If this fails, the next `gc` removes the ref.
            let _ = mirror.swap(&[RefUpdate {
                name: SNAPSHOT_UPLOAD_REF.into(),
                old: sent,
                new: None,
            }]);
        }
        Ok(())
    }
}

fn size_of_all(blobs: &[(ContentHash, Vec<u8>)]) -> u64 {
    blobs.iter().map(|(_, blob)| blob.len() as u64).sum()
}

fn commit_blobs(
    mirror: &Mirror,
    parent: Option<&ParcelId>,
    blobs: &[(ContentHash, Vec<u8>)],
) -> Result<ParcelId> {
    let mut importer = mirror.importer()?;
    for (hash, blob) in blobs {
        importer.add(&wire::pack_path(hash), blob, Role::Data)?;
    }
    importer.commit(Purpose::Snapshot, parent)
}

/// Whether `sync.snapshot_commits` commits or `sync.snapshot_days` days have passed since the last
/// log snapshot.
pub(super) fn is_due(config: &Config, log: &Log, plan: &Plan) -> bool {
    let (commits, days) = config.sync.snapshot_after();
    let last = log.pushes.iter().rposition(|logged| !logged.push.snapshot.is_empty());
    let newer =
        log.history.commits.iter().rev().take_while(|commit| Some(commit.push_position) > last);
    let count = newer.count() + plan.commits.len();
    let cutoff = Time::now().minus(Duration::from_secs(u64::from(days) * 86_400));
    let is_old = log.pushes.get(last.unwrap_or(0)).is_some_and(|logged| logged.push.time <= cutoff);
    (commits > 0 && count >= commits as usize) || (days > 0 && is_old && count > 0)
}

/// Builds a snapshot of the log as it will be after this push. Returns `None` if the vault lacks
/// some of the history, which leaves the snapshot to a later push.
pub(super) fn make(
    log: &Log,
    plan: &Plan,
    (encoder, contents): (&mut Encoder<'_>, &mut Contents<'_>),
    pack_len: usize,
) -> Result<Option<LogSnapshot>> {
    let (session, mut names) = (encoder.session, BTreeMap::new());
    for (named, id) in &log.history.names {
        names.insert(named, (*id, find_commit(session, *id)?));
    }
    for Move { named, to, .. } in &plan.moves {
        match to {
            Some(to) => names.insert(named, (to.global_id, Some(to.seq))),
            None => names.remove(named),
        };
    }
    let heads: Option<Vec<_>> = names.values().map(|(_, seq)| *seq).collect();
    let Some(kept) = heads.map(|heads| reduce(session, &heads)).transpose()?.flatten() else {
        return Ok(None);
    };
    let mut snapshot = LogSnapshot::default();
    let mut packer = Packer::new(&mut snapshot, pack_len);
    for (&seq, parents) in &kept {
        let (header, mut changes) =
            encoder.commit(seq, &session.require(&COMMITS, &seq)?, parents)?;
        // The merges that recorded the aliases may be left out of the snapshot, so its last commit
        // carries all the aliases.
        if kept.keys().next_back() == Some(&seq) {
            let trees =
                kept.keys().map(|seq| encoder.trees.at(*seq)).collect::<Result<Vec<_>>>()?;
            changes.aliases = encoder.aliases(&trees, None)?;
        }
        contents.want_all(&changes);
        packer.add_commit(header, &changes)?;
    }
    let commits = packer.finish()?;
    let names = names.iter().map(|(named, (id, _))| wire::name_record(named, Some(*id))).collect();
    let index = Index { packs: std::mem::take(&mut snapshot.packs), commits, names, past: None };
    for part in wire::encode(&index)?.chunks(pack_len) {
        let (hash, blob) = wire::compress(part)?;
        snapshot.index.push(hash);
        snapshot.blobs.push((hash, blob));
    }
    Ok(Some(snapshot))
}

/// Chooses the commits to keep: the heads and their merge bases. Maps each to its nearest kept
/// ancestors, the latest first. Returns `None` if the history is incomplete.
fn reduce(session: &Session, heads: &[Seq]) -> Result<Option<BTreeMap<Seq, Vec<Seq>>>> {
    let bases =
        merge_bases_of_all(session, heads, &Default::default())?.into_iter().map(|(_, seq)| seq);
    let mut kept: BTreeMap<Seq, Vec<Seq>> = bases
        .chain(heads.iter().copied())
        .chain([Seq::ORIGIN])
        .map(|seq| (seq, Vec::new()))
        .collect();
    // For each commit still to visit, the kept commits that reach it without passing through
    // another kept commit.
    let mut queue: BTreeMap<Seq, BTreeSet<Seq>> =
        kept.keys().map(|seq| (*seq, BTreeSet::new())).collect();
    while let Some((seq, mut children)) = queue.pop_last() {
        let commit = session.require(&COMMITS, &seq)?;
        if commit.pulled.is_some_and(|pulled| pulled.partial) {
            return Ok(None);
        }
        if kept.contains_key(&seq) {
            for child in std::mem::replace(&mut children, BTreeSet::from([seq])) {
                kept.entry(child).or_default().push(seq);
            }
        }
        for parent in commit.parents.iter().filter(|parent| parent.seq < seq) {
            queue.entry(parent.seq).or_default().extend(&children);
        }
    }
    kept.remove(&Seq::ORIGIN);
    Ok(kept.values().all(|parents| !parents.is_empty()).then_some(kept))
}
