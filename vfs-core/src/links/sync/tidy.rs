//! Deletes expired leases and superseded log snapshots from a remote.

use super::SyncOptions;
use super::git::{RefUpdate, until_swapped};
use super::remote::{LOCK_REFS, OpenRemote};
use super::wire::{SNAPSHOT_REFS, SNAPSHOT_UPLOAD_REF};
use crate::Result;
use crate::base::model::Time;
use crate::open::Connection;

/// Keeps git's command line short.
const REFS_PER_PUSH: usize = 256;

/// What was cleared from a remote. git frees their space when it next collects its own garbage.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct TidyReport {
    /// The number of leases deleted because they had expired or were not validly signed.
    pub leases: u64,
    /// The number of log snapshots deleted. The latest one that the vault has seen is kept.
    pub snapshots: u64,
}

pub(crate) fn tidy(connection: &Connection, remote: &str, dry_run: bool) -> Result<TidyReport> {
    let (open_remote, mut report) =
        (OpenRemote::open(connection, remote, &SyncOptions::new())?, TidyReport::default());
    // Ignore snapshots beyond the last push that the vault has seen. Such a snapshot may be left
    // over from a log that was truncated, so it must not be taken for the latest.
    let seen = open_remote.seen(&connection.read()?.1)?.map_or(0, |(number, _)| number);
    loop {
        let (leases, snapshots) = until_swapped(&open_remote.mirror, || {
            open_remote.mirror.fetch(&[LOCK_REFS])?;
            let (mut locks, now) = (open_remote.locks()?, Time::now());
            locks.retain(|lock| lock.newer_format.is_none());
            locks.retain(|lock| lock.lease.as_ref().is_none_or(|lease| lease.expires <= now));
            let mut snapshots = open_remote
                .mirror
                .remote_refs(&[&format!("{SNAPSHOT_REFS}*"), SNAPSHOT_UPLOAD_REF])?;
            let unfinished =
                snapshots.iter().find(|(name, _)| name == SNAPSHOT_UPLOAD_REF).cloned();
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
            let refs = locks.into_iter().map(|lock| (lock.name, lock.git_commit)).chain(snapshots);
            let remove = |(name, git_commit)| RefUpdate { name, old: Some(git_commit), new: None };
            let updates: Vec<_> = refs.filter(|_| !dry_run).map(remove).collect();
            Ok(open_remote.mirror.swap(&updates)?.map(|_| counts))
        })?;
        report.leases += leases as u64;
        report.snapshots += snapshots as u64;
        if dry_run {
            return Ok(report);
        } else if leases.max(snapshots) < REFS_PER_PUSH {
            return open_remote
                .mirror
                .repairing(|| open_remote.mirror.tidy(&[SNAPSHOT_REFS]))
                .map(|()| report);
        }
    }
}
