//! Acquiring and releasing leases. A lease in the vault is changed under the writer lock, and a
//! lease on a remote by compare-and-swap of refs.

use std::time::Duration;

use super::remote::{LOCK_REFS, OpenRemote, set_row};
use super::transport::{ParcelId, Purpose, RefUpdate, Role, Swap};
use super::wire::{self, Claim, LEASE_FILE, RemoteFormat, Signed};
use super::{Actor, SyncOptions};
use crate::base::model::{ContentHash, Lease, Namespace, Time, VaultPath};
use crate::open::Connection;
use crate::storage::rows::schema::LEASES;
use crate::storage::rows::{LeaseRecord, Writer};
use crate::write::transaction::stored_leases;
use crate::{Error, Result};

/// Every acquisition also moves this ref, which serializes acquisitions. Without it, two actors
/// could lease a folder and a file inside it at the same time, since those paths have different
/// refs.
const TURN_REF: &str = "refs/vfs/lock-turn";

/// How to take or give up a lease.
#[derive(Debug, Clone)]
pub struct LeaseOptions {
    remote: Option<String>,
    duration: Duration,
    renew: bool,
    force: bool,
}

impl Default for LeaseOptions {
    fn default() -> Self {
        Self { remote: None, duration: Duration::from_secs(3600), renew: false, force: false }
    }
}

impl LeaseOptions {
    /// A lease for an hour, in the vault itself.
    pub fn new() -> Self {
        Self::default()
    }

    /// Stores the lease on a remote, given by name or address, where every clone can see it.
    #[must_use]
    pub fn remote(mut self, remote: impl Into<String>) -> Self {
        self.remote = Some(remote.into());
        self
    }

    /// How long it lasts.
    #[must_use]
    pub fn duration(mut self, duration: Duration) -> Self {
        self.duration = duration;
        self
    }

    /// Lets the new lease overlap or replace the actor's own leases. By default they conflict like
    /// anyone else's, so that only one of an actor's processes gets the lease.
    #[must_use]
    pub fn renew(mut self, renew: bool) -> Self {
        self.renew = renew;
        self
    }

    /// Lets a release break another actor's lease.
    #[must_use]
    pub fn force(mut self, force: bool) -> Self {
        self.force = force;
        self
    }
}

/// A ref under `refs/vfs/locks/` on a remote.
pub(super) struct LockRef {
    pub name: String,
    pub parcel: ParcelId,
    /// `None` unless the ref holds a readable, validly signed lease for the path that the ref is
    /// named after.
    pub lease: Option<Lease>,
    /// The error from reading the lease, if a later release wrote it in a newer format.
    pub newer_format: Option<Error>,
}

fn path_hash(path: &VaultPath) -> ContentHash {
    ContentHash::of(path.as_bytes())
}

fn key_of(path: &VaultPath, remote: Option<&str>) -> (ContentHash, ContentHash) {
    (ContentHash::of(remote.unwrap_or_default().as_bytes()), path_hash(path))
}

fn record_of(lease: &Lease) -> LeaseRecord {
    let Lease { path, owner, label, acquired, expires, remote } = lease.clone();
    LeaseRecord { path: path.as_bytes().to_vec(), owner, label, acquired, expires, remote }
}

/// The leases in `locks` that have not expired.
pub(super) fn live(locks: Vec<LockRef>) -> Vec<Lease> {
    let now = Time::now();
    locks.into_iter().filter_map(|lock| lock.lease).filter(|lease| lease.expires > now).collect()
}

impl OpenRemote {
    fn ref_of(&self, path: &VaultPath) -> String {
        format!("{LOCK_REFS}{}", self.mirror.conceal(path_hash(path)))
    }

    /// The remote's lock refs, as of the last fetch.
    pub(super) fn locks(&self) -> Result<Vec<LockRef>> {
        let refs = self.mirror.refs(LOCK_REFS)?;
        if refs.is_empty() {
            return Ok(Vec::new());
        }
        let reader = self.mirror.reader()?;
        let read = |(name, parcel): (String, ParcelId)| {
            let opened = reader.read(&parcel, LEASE_FILE).and_then(|bytes| wire::open(&bytes));
            let (signed, newer_format) = match opened {
                Err(Error::BadRemote(_)) => {
                    self.mirror.transport.verify(&parcel).map(|()| (None, None))?
                }
                Err(newer @ (Error::NewerRemote { .. } | Error::NewerRemoteFeature { .. })) => {
                    (None, Some(newer))
                }
                signed => (Some(signed?), None),
            };
            let lease = signed.and_then(|Signed { signer, value, .. }| {
                let Claim { path, acquired, expires } = value;
                let path = VaultPath::new(path).ok().filter(|path| self.ref_of(path) == name)?;
                let (label, remote) = (signer.label.into(), Some(self.name.to_string()));
                Some(Lease { path, owner: signer.id, label, acquired, expires, remote })
            });
            Ok(LockRef { name, parcel, lease, newer_format })
        };
        refs.into_iter().map(read).collect()
    }

    /// Like `locks`, but fails if any lock is in a newer format. For callers that must not overlook
    /// a lease.
    fn readable_locks(&self) -> Result<Vec<LockRef>> {
        let readable = |mut lock: LockRef| lock.newer_format.take().map_or(Ok(lock), Err);
        self.locks()?.into_iter().map(readable).collect()
    }

    /// Replaces the vault's copy of the remote's leases. Commits are checked against that copy, so
    /// they need not contact the remote.
    pub(super) fn cache_leases(&self, writer: &mut Writer, leases: &[Lease]) -> Result<()> {
        let keys: Vec<_> =
            leases.iter().map(|lease| (self.key(), path_hash(&lease.path))).collect();
        for row in writer.session.rows(&LEASES, &self.key()) {
            let (key, _) = row?;
            if !keys.contains(&key) {
                writer.delete(&LEASES, &key)?;
            }
        }
        let mut rows = keys.iter().zip(leases);
        rows.try_for_each(|(key, lease)| set_row(writer, &LEASES, key, Some(record_of(lease))))
    }

    /// Sets a path's lock ref and moves [`TURN_REF`], atomically if the git host supports that.
    fn take_lock(&self, lock: RefUpdate, turn: RefUpdate) -> Result<Swap<()>> {
        if let Some(swap) = self.mirror.swap_atomically(&[lock.clone(), turn.clone()])? {
            return Ok(swap.map(drop));
        }
        // There is no atomic push. Set the lock first, so that anyone who reads our new turn also
        // sees our lock. Of the racers who read the old turn, only one can move it, and the others
        // roll their locks back.
        if let Swap::Lost(error) = self.mirror.swap(std::slice::from_ref(&lock))? {
            return Ok(Swap::Lost(error));
        }
        let swap = self.mirror.swap(&[turn]);
        if !matches!(swap, Ok(Swap::Done(_))) {
            let undo = RefUpdate { name: lock.name, old: lock.new, new: lock.old };
            self.mirror.swap(&[undo]).map_err(outcome_unknown)?;
        }
        Ok(swap?.map(drop))
    }

    fn save_leases(&self, connection: &Connection, leases: &[Lease]) -> Result<()> {
        let (store, mut writer) = connection.write()?;
        self.remember(&mut writer, None)?;
        self.cache_leases(&mut writer, leases)?;
        if writer.has_changes() { store.commit(writer) } else { Ok(()) }
    }
}

/// Lists the leases in force: those that the vault knows of, or with `remote` those that the remote
/// has now.
pub(crate) fn leases(connection: &Connection, remote: Option<&str>) -> Result<Vec<Lease>> {
    let mut leases = match remote {
        None => stored_leases(&connection.read()?.1)?,
        Some(remote) => {
            let open_remote = OpenRemote::open(connection, remote, &SyncOptions::new())?;
            let fetch = || {
                open_remote.mirror.fetch(&[LOCK_REFS]).and_then(|()| open_remote.readable_locks())
            };
            let leases = live(open_remote.mirror.repairing(fetch)?);
            open_remote.save_leases(connection, &leases).map(|()| leases)?
        }
    };
    let now = Time::now();
    leases.retain(|lease| lease.expires > now);
    leases.sort_by(|a, b| (&a.path, &a.remote).cmp(&(&b.path, &b.remote)));
    Ok(leases)
}

pub(crate) fn acquire(
    connection: &Connection,
    path: VaultPath,
    actor: &Actor,
    options: &LeaseOptions,
) -> Result<Lease> {
    if options.duration.is_zero() {
        return Err(Error::InvalidInput("a lease has to last for some time".into()));
    }
    let claim = |held: &[Lease], remote: Option<String>| {
        let (acquired, owner) = (Time::now(), actor.id());
        let is_in_the_way = |lease: &&Lease| {
            lease.meets(&path, true)
                && lease.expires > acquired
                && !(options.renew && lease.owner == owner)
        };
        if let Some(lease) = held.iter().find(is_in_the_way) {
            return Err(Error::Leased(Box::new(lease.clone())));
        }
        let (label, expires) = (actor.label().to_owned(), acquired.plus(options.duration));
        Ok(Lease { path: path.clone(), owner, label, acquired, expires, remote })
    };
    let Some(remote) = &options.remote else {
        let (store, mut writer) = connection.write()?;
        let lease = claim(&stored_leases(&writer.session)?, None)?;
        writer.put(&LEASES, &key_of(&path, None), &record_of(&lease))?;
        return store.commit(writer).map(|()| lease);
    };
    let open_remote = OpenRemote::open(connection, remote, &SyncOptions::new())?;
    open_remote.mirror.until_swapped(|| {
        // Fetch the turn before the locks. Any lease that we then fail to see has moved the turn,
        // which makes our compare-and-swap fail.
        open_remote.mirror.fetch(&[TURN_REF])?;
        let turn = open_remote.mirror.refs(TURN_REF)?.pop().map(|(_, parcel)| parcel);
        open_remote.mirror.fetch(&[LOCK_REFS])?;
        let (locks, name) = (open_remote.readable_locks()?, open_remote.ref_of(&path));
        let old = locks.iter().find(|lock| lock.name == name).map(|lock| lock.parcel.clone());
        let mut held = live(locks);
        open_remote.save_leases(connection, &held)?;
        let lease =
            claim(&stored_leases(&connection.read()?.1)?, Some(open_remote.name.to_string()))?;

        let Lease { acquired, expires, .. } = lease;
        let signed = wire::seal(
            actor,
            &RemoteFormat::OF_LEASES,
            &Claim { path: path.as_bytes().to_vec(), acquired, expires },
        )?;
        let mut importer = open_remote.mirror.importer()?;
        importer.add(LEASE_FILE, &signed, Role::Record)?;
        let new = Some(importer.commit(Purpose::Lease, None)?);
        let turn = RefUpdate { name: TURN_REF.into(), old: turn, new: new.clone() };
        let swap = open_remote.take_lock(RefUpdate { name, old, new }, turn)?;
        if let Swap::Done(()) = swap {
            held.retain(|other| other.path != path);
            held.push(lease.clone());
            open_remote.save_leases(connection, &held).map_err(outcome_unknown)?;
        }
        Ok(swap.map(|()| lease))
    })
}

pub(crate) fn release(
    connection: &Connection,
    path: &VaultPath,
    actor: &Actor,
    options: &LeaseOptions,
) -> Result<()> {
    let may_end = |lease: Option<&Lease>| match lease {
        Some(lease)
            if lease.owner != actor.id() && lease.expires > Time::now() && !options.force =>
        {
            Err(Error::Leased(Box::new(lease.clone())))
        }
        _ => Ok(()),
    };
    let absent = || Error::unknown(Namespace::Lease, path);
    let Some(remote) = &options.remote else {
        let ((store, mut writer), key) = (connection.write()?, key_of(path, None));
        may_end(Some(&writer.session.get(&LEASES, &key)?.ok_or_else(absent)?.into_lease()?))?;
        writer.delete(&LEASES, &key)?;
        return store.commit(writer);
    };
    let open_remote = OpenRemote::open(connection, remote, &SyncOptions::new())?;
    open_remote.mirror.until_swapped(|| {
        open_remote.mirror.fetch(&[LOCK_REFS])?;
        let (mut locks, name) = (open_remote.locks()?, open_remote.ref_of(path));
        let Some(lock) = locks.extract_if(.., |lock| lock.name == name).next() else {
            return open_remote.save_leases(connection, &live(locks)).and(Err(absent()));
        };
        lock.newer_format.filter(|_| !options.force).map_or(Ok(()), Err)?;
        may_end(lock.lease.as_ref())?;
        let swap = open_remote
            .mirror
            .swap(&[RefUpdate { name, old: Some(lock.parcel), new: None }])?
            .map(drop);
        if let Swap::Done(()) = swap {
            open_remote.save_leases(connection, &live(locks)).map_err(outcome_unknown)?;
        }
        Ok(swap)
    })
}

/// Wraps an error that came after the remote had accepted a change, so that the caller does not
/// conclude that nothing changed.
pub(super) fn outcome_unknown(error: Error) -> Error {
    match error {
        Error::OutcomeUnknown(_) => error,
        _ => Error::OutcomeUnknown(Box::new(error)),
    }
}
