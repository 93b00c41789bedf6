//! An encrypted remote's keys: finding and unlocking them, making them, and changing them.

use super::SyncOptions;
use super::mirror::Mirror;
use super::remote::OpenRemote;
use super::transport::{ParcelId, Purpose, RefUpdate, Role, Swap};
use super::wire::{
    GUARD_LOCK_REF, KEYS_FILE, KEYS_REF, LEASE_FILE, LOG_REF, OWN_REFS, PUSH_FILE, bad, guard,
};
use crate::base::crypto::{Key, KeySet, Secret, Secrets, Unlocked};
use crate::open::Connection;
use crate::storage::rows::KeysRecord;
use crate::{Error, Result};

/// A remote's keys, as they were fetched and verified.
pub(super) struct RemoteKeys {
    parcel: ParcelId,
    set: KeySet,
    unlocked: Unlocked,
}

impl RemoteKeys {
    /// `None` if the remote is not encrypted. `known` is what the vault remembers of its keys.
    pub(super) fn fetch(
        mirror: &Mirror,
        secrets: &Secrets,
        known: Option<KeysRecord>,
    ) -> Result<Option<Self>> {
        let (parcel, set) = match (read(mirror)?, known) {
            (None, None) => return Ok(None),
            (None, Some(_)) => return Err(bad("it was encrypted, and its keys are gone")),
            (Some((_, set)), Some(known)) if set.id != known.id => {
                return Err(bad("another encrypted remote has taken its place"));
            }
            (Some(found), _) => found,
        };
        let unlocked = secrets.unlock(&set, &mirror.address.shown)?;
        if !set.is_authentic(&unlocked.master) {
            return Err(bad("its keys were changed by someone who had none of them"));
        } else if known.is_some_and(|known| known.generation > set.generation) {
            let detail = "its keys are older than those that this vault saw".into();
            return Err(Error::Rewritten { remote: mirror.address.shown.clone(), detail });
        }
        Ok(Some(Self { parcel, set, unlocked }))
    }

    pub(super) fn record(&self) -> KeysRecord {
        KeysRecord { id: self.set.id, generation: self.set.generation }
    }

    pub(super) fn unlock(&self, mirror: &mut Mirror) {
        mirror.master = Some(self.unlocked.master.clone());
    }
}

fn read(mirror: &Mirror) -> Result<Option<(ParcelId, KeySet)>> {
    let (transport, mut failed) = (&mirror.transport, None);
    loop {
        transport.fetch(&[KEYS_REF])?;
        let Some((_, parcel)) = transport.refs(KEYS_REF)?.pop() else { return Ok(None) };
        match transport.reader()?.read(&parcel, KEYS_FILE) {
            // Another machine may have replaced the keys, and deleted these.
            Err(Error::BadRemote(_)) if failed.as_ref() != Some(&parcel) => failed = Some(parcel),
            bytes => return Ok(Some((parcel, KeySet::parse(&bytes?)?))),
        }
    }
}

fn write(mirror: &Mirror, old: Option<&ParcelId>, bytes: &[u8]) -> Result<Swap<()>> {
    let mut importer = mirror.transport.importer()?;
    importer.add(KEYS_FILE, bytes, Role::Data)?;
    let new = Some(importer.commit(Purpose::Keys, None)?);
    Ok(mirror
        .transport
        .swap(&[RefUpdate { name: KEYS_REF.into(), old: old.cloned(), new }])?
        .map(drop))
}

/// Makes an empty remote an encrypted one, unless it is that already. `secret` is asked for only then.
pub(super) fn encrypt(
    mirror: &Mirror,
    secrets: &Secrets,
    mut secret: Option<Secret>,
) -> Result<()> {
    let transport = &mirror.transport;
    mirror.until_swapped(|| {
        let mut refs = transport.remote_refs(&[&format!("{OWN_REFS}*")])?;
        let has =
            |wanted: &str| refs.iter().find(|(name, _)| name == wanted).map(|it| it.1.clone());
        let (log, lock) = (has(LOG_REF), has(GUARD_LOCK_REF));
        if has(KEYS_REF).is_some() {
            return Ok(Swap::Done(()));
        }
        // An attempt that was cut short may have left one guard, or both.
        refs.retain(|(name, parcel)| !(name == GUARD_LOCK_REF || Some(parcel) == lock.as_ref()));
        if !refs.is_empty() {
            let problem = "is in use, and only an empty remote can be encrypted";
            return Err(Error::InvalidInput(format!("{} {problem}", mirror.address.shown)));
        }
        let secret = match &secret {
            Some(secret) => secret,
            None => &*secret.insert(secrets.ask(&mirror.address.shown, true)?),
        };
        if log.is_none() {
            let mut importer = transport.importer()?;
            importer.add(PUSH_FILE, &guard(b"vfs-push"), Role::Record)?;
            importer.add(LEASE_FILE, &guard(b"vfs-lock"), Role::Record)?;
            let new = Some(importer.commit(Purpose::Keys, None)?);
            for (name, old) in [(GUARD_LOCK_REF, lock), (LOG_REF, None)] {
                let update = RefUpdate { name: name.into(), old, new: new.clone() };
                if let Swap::Lost(error) = transport.swap(&[update])? {
                    return Ok(Swap::Lost(error));
                }
            }
        }
        let (set, unlocked) = KeySet::generate(secret)?;
        Ok(write(mirror, None, &set.to_bytes(&unlocked.master))?.map(|()| secrets.keep(&unlocked)))
    })
}

pub(crate) fn list_keys(connection: &Connection, remote: &str) -> Result<Vec<Key>> {
    let open_remote = OpenRemote::open(connection, remote, &SyncOptions::new())?;
    let keys = open_remote.keys.as_ref().ok_or_else(not_encrypted)?;
    Ok(keys.set.list(keys.unlocked.key))
}

pub(crate) fn change_keys<T>(
    connection: &Connection,
    remote: &str,
    edit: impl Fn(&mut KeySet, &mut Unlocked) -> Result<T>,
) -> Result<T> {
    let open_remote = OpenRemote::open(connection, remote, &SyncOptions::new())?;
    let (mirror, secrets) = (&open_remote.mirror, &connection.connect.secrets);
    let known = open_remote.keys.as_ref().ok_or_else(not_encrypted)?.record();
    let (changed, keys) = mirror.until_swapped(|| {
        // This fails if another machine has removed our key, so two cannot remove each other's.
        let mut keys =
            RemoteKeys::fetch(mirror, secrets, Some(known))?.ok_or_else(not_encrypted)?;
        let changed = edit(&mut keys.set, &mut keys.unlocked)?;
        keys.set.generation = keys.set.generation.saturating_add(1);
        let bytes = keys.set.to_bytes(&keys.unlocked.master);
        Ok(write(mirror, Some(&keys.parcel), &bytes)?.map(|()| (changed, keys)))
    })?;
    secrets.keep(&keys.unlocked);
    let finish = || {
        mirror.transport.discard(&keys.parcel)?;
        // Git would keep the old keys in the mirror. The next sync fetches it again.
        mirror.transport.reset()?;
        open_remote.save(connection, Some(keys.record()))
    };
    finish().map(|()| changed).map_err(super::lease::outcome_unknown)
}

fn not_encrypted() -> Error {
    Error::InvalidInput("that remote is not encrypted, so it has no keys".into())
}
