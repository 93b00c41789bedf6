//! Deletes expired leases, superseded log snapshots and unused data from a remote.

use super::SyncOptions;
use super::remote::{LOCK_REFS, OpenRemote};
use super::transport::RefUpdate;
use super::trust::TrustPolicy;
use super::wire::{PRUNE_UPLOAD_REF, SNAPSHOT_REFS, SNAPSHOT_UPLOAD_REF};
use crate::Result;
use crate::base::model::Time;
use crate::open::Connection;
use crate::write::transaction::Context;

/// Keeps git's command line short.
pub(super) const REFS_PER_PUSH: usize = 256;

/// What was cleared from a remote. git frees their space when it next collects its own garbage.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct TidyReport {
    /// The number of leases deleted because they had expired or were not validly signed.
    pub leases: u64,
    /// The number of log snapshots deleted. The latest one that the vault has seen is kept.
    pub snapshots: u64,
    /// The bytes deleted from a directory or a bucket: those snapshots, and what cut pushes had left.
    pub bytes: u64,
}

pub(crate) fn tidy(
    connection: &Connection,
    context: &Context,
    remote: &str,
    dry_run: bool,
) -> Result<TidyReport> {
    let (open_remote, mut report) =
        (OpenRemote::open(connection, remote, &SyncOptions::new())?, TidyReport::default());
    // Ignore snapshots beyond the last push that the vault has seen. Such a snapshot may be left
    // over from a log that was truncated, so it must not be taken for the latest.
    let seen = open_remote.seen(&connection.read()?.1)?.map_or(0, |(number, _)| number);
    if open_remote.mirror.address.is_object_store() && !dry_run {
        // If it has lost its last entries, their data only looks unused, and their numbers only look free.
        open_remote.fetch(connection, &TrustPolicy::of(connection, context)?, false)?;
    }
    loop {
        let (leases, snapshots) = open_remote.mirror.until_swapped(|| {
            open_remote.mirror.fetch(&[LOCK_REFS])?;
            let (mut locks, now) = (open_remote.locks()?, Time::now());
            locks.retain(|lock| lock.newer_format.is_none());
            locks.retain(|lock| lock.lease.as_ref().is_none_or(|lease| lease.expires <= now));
            let mut snapshots = open_remote.mirror.remote_refs(&[
                &format!("{SNAPSHOT_REFS}*"),
                SNAPSHOT_UPLOAD_REF,
                PRUNE_UPLOAD_REF,
            ])?;
            let unfinished = Vec::from_iter(
                snapshots.extract_if(.., |(name, _)| !name.starts_with(SNAPSHOT_REFS)),
            );
            let number = |name: &str| name.strip_prefix(SNAPSHOT_REFS)?.parse::<u64>().ok();
            snapshots.retain(|(name, _)| number(name).is_some_and(|number| number <= seen));
            snapshots.sort_by_key(|(name, _)| number(name));
            snapshots.pop();
            snapshots.extend(unfinished);
            if !dry_run {
                locks.truncate(REFS_PER_PUSH);
                snapshots.truncate(REFS_PER_PUSH);
            }
            let counts = (locks.len(), snapshots.len());
            let refs = locks.into_iter().map(|lock| (lock.name, lock.parcel)).chain(snapshots);
            let remove = |(name, parcel)| RefUpdate { name, old: Some(parcel), new: None };
            let updates: Vec<_> = refs.filter(|_| !dry_run).map(remove).collect();
            Ok(open_remote.mirror.swap(&updates)?.map(|_| counts))
        })?;
        report.leases += leases as u64;
        report.snapshots += snapshots as u64;
        if dry_run || leases.max(snapshots) < REFS_PER_PUSH {
            break;
        }
    }
    let mirror = &open_remote.mirror;
    report.bytes = mirror.transport.garbage()?;
    if report.bytes > 0 && !dry_run {
        mirror.transport.sweep()?;
    }
    if !dry_run {
        mirror.repairing(|| mirror.tidy(&[SNAPSHOT_REFS]))?;
    }
    Ok(report)
}
