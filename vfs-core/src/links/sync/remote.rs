//! Opening a remote: resolving its name and address, locking its mirror, and reading and updating
//! what the vault remembers about it.

use std::collections::BTreeMap;

use vfs_backends::Scan;

use super::keys::RemoteKeys;
use super::log::Log;
use super::mirror::Mirror;
use super::purged::Purged;
use super::transport::{Address, Folder};
use super::trust::TrustPolicy;
use super::wire::{LOG_REF, NameKind, Named, SNAPSHOT_REFS};
use super::{KnownActor, SyncOptions, SyncReport};
use crate::base::model::{ContentHash, GlobalId, Label, Namespace};
use crate::open::{Connection, Store};
use crate::storage::rows::schema::{
    AGREED, BRANCH_NAMES, BRANCHES, LEASES, PURGED, REMOTE_KEYS, REMOTES,
};
use crate::storage::rows::{
    ENCRYPTED_REMOTES_FEATURE, Key, KeysRecord, Record, RemoteRecord, Session, Table, Writer,
};
use crate::{Error, Result};

pub(super) const LOCK_REFS: &str = "refs/vfs/locks/";
const FIRST_NAME: &str = "origin";
const MAX_NAME_LEN: usize = 64;

/// A git repository, directory or bucket that a vault syncs with.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Remote {
    /// The remote's name in this vault. Its tracking branches are called `NAME/BRANCH`.
    pub name: String,
    /// Its URL or path, without any password or token.
    pub address: String,
    /// Whether it is encrypted.
    pub is_encrypted: bool,
}

pub(crate) fn remotes(session: &Session) -> Result<Vec<Remote>> {
    let remote = |(name, record): (Label, RemoteRecord)| {
        let is_encrypted = session.get(&REMOTE_KEYS, &name)?.is_some();
        Ok(Remote { name: name.into(), address: record.address, is_encrypted })
    };
    session.rows(&REMOTES, &()).map(|row| row.and_then(remote)).collect()
}

pub(crate) fn remove_remote(connection: &Connection, name: &str) -> Result<()> {
    let (name, key) = (Label::new("remote", name)?, ContentHash::of(name.as_bytes()));
    let (store, session) = connection.read()?;
    let record =
        session.get(&REMOTES, &name)?.ok_or_else(|| Error::unknown(Namespace::Remote, &name))?;
    drop(session);
    let _lock = Folder::discard(&store, &Address::of_url(&record.address))?;
    let (store, mut writer) = connection.write()?;
    let session = writer.session.clone();
    writer.delete(&REMOTES, &name)?;
    set_row(&mut writer, &REMOTE_KEYS, &name, None)?;
    session.rows(&AGREED, &key).try_for_each(|row| writer.delete(&AGREED, &row?.0).map(drop))?;
    session.rows(&LEASES, &key).try_for_each(|row| writer.delete(&LEASES, &row?.0).map(drop))?;
    for row in session.range(&BRANCH_NAMES, Scan::prefix(format!("{name}/").as_bytes())) {
        let (branch, id) = row?;
        if session.require(&BRANCHES, &id)?.tracking {
            writer.delete(&BRANCH_NAMES, &branch)?;
            writer.delete(&BRANCHES, &id)?;
        }
    }
    store.commit(writer)
}

pub(crate) fn discard_mirrors(store: &Store) -> Result<()> {
    Folder::discard_all(store)
}

/// A remote that is in use by one operation. The lock on the vault's mirrors is held until this is
/// dropped.
pub(super) struct OpenRemote {
    pub name: Label,
    pub mirror: Mirror,
    /// `None` unless it is encrypted.
    pub keys: Option<RemoteKeys>,
    /// The address to store in the vault, which contains no secret.
    remembered: String,
    /// Whether to ignore what the vault remembers about the remote (`--forget`).
    forget: bool,
    is_vault_encrypted: bool,
}

impl OpenRemote {
    /// Opens `remote`, which is either the name of a known remote or an address.
    pub(super) fn open(
        connection: &Connection,
        remote: &str,
        options: &SyncOptions,
    ) -> Result<Self> {
        let known = remotes(&connection.read()?.1)?;
        let named = known.iter().find(|known| known.name == remote);
        let address = match named {
            Some(known) => Address::parse_known(&known.address)?,
            None => Address::parse(remote)?,
        };
        let is_same =
            |known: &&Remote| Address::of_url(&known.address).repository == address.repository;
        let same = named.or_else(|| known.iter().find(is_same));
        // If the given address has no user name (a URL with a password also loses its user name),
        // keep the stored address, so that the user name in it is not lost.
        let kept = same.filter(|_| address.shown == address.repository);
        let remembered =
            kept.filter(is_same).map_or(&address.shown, |known| &known.address).clone();
        let name = match (&options.name, same) {
            (Some(name), Some(known)) if *name != known.name => {
                return Err(Error::InvalidInput(format!(
                    "{} is already the remote `{}`, and has to be removed to get another name",
                    known.address, known.name
                )));
            }
            (Some(name), _) => checked_name(name)?,
            (None, Some(known)) => Label::new("remote", &known.name)?,
            (None, None) => unused_name(&address, &known)?,
        };
        let mirror = Mirror::open(connection, address, options.is_fresh)?;
        let mut open_remote = Self {
            name,
            mirror,
            keys: None,
            remembered,
            forget: options.forget,
            is_vault_encrypted: false,
        };
        open_remote.prepare(connection)?;
        // The passphrase of an encrypted clone is its own, and says nothing of the remote.
        let expects_encryption = match open_remote.is_vault_encrypted {
            true => !connection.connect.is_cloning,
            false => connection.connect.expects_encryption.unwrap_or(false),
        };
        if same.is_none() && open_remote.keys.is_none() && expects_encryption {
            return Err(Error::NotEncrypted(open_remote.remembered));
        }
        Ok(open_remote)
    }

    /// Opens a remote that the user has asked to add, whether it is encrypted or not.
    pub(super) fn adopt(connection: &Connection, name: Label, mirror: Mirror) -> Result<Self> {
        let remembered = mirror.address.shown.clone();
        let mut open_remote =
            Self { name, mirror, keys: None, remembered, forget: false, is_vault_encrypted: false };
        open_remote.prepare(connection).map(|()| open_remote)
    }

    /// Makes the mirror ready, and unlocks the remote if it is encrypted.
    fn prepare(&mut self, connection: &Connection) -> Result<()> {
        let session = connection.read()?.1;
        let (purged, seen) = (session.state()?.rows_in(PURGED.id), self.seen(&session)?);
        let (mut known, is_allowed) =
            (session.get(&REMOTE_KEYS, &self.name)?, require_format_2(&session));
        drop(session);
        let mirror = &mut self.mirror;
        if self.forget {
            mirror.transport.reset()?;
            known.iter_mut().for_each(|known| known.generation = 0);
        }
        if purged > 0 && mirror.folder.clean_pushes(purged).is_none() {
            mirror.folder.mark_transient();
        }
        // A remote that has a plain push can never be encrypted.
        if known.is_some() || seen.is_none() {
            let secrets = &connection.connect.secrets;
            self.keys = mirror.repairing(|| RemoteKeys::fetch(mirror, secrets, known))?;
        }
        self.is_vault_encrypted = connection.store()?.seal.is_on();
        if self.is_vault_encrypted && self.keys.is_none() && !mirror.address.is_object_store() {
            mirror.folder.keep_nothing();
        }
        self.keys.as_ref().map_or(Ok(()), |keys| is_allowed.map(|()| keys.unlock(mirror)))
    }

    pub(super) fn new_report(&self) -> SyncReport {
        let (remote, is_encrypted) = (self.name.to_string(), self.keys.is_some());
        let exposure = (self.is_vault_encrypted && !is_encrypted).then(|| {
            format!("this vault is encrypted, but `{remote}` is not: whoever can read it can read every file")
        });
        SyncReport {
            remote,
            is_encrypted,
            warnings: Vec::from_iter(exposure),
            ..SyncReport::default()
        }
    }

    /// [`remember`](Self::remember)s the remote in a commit of its own, with `keys` if they have changed.
    pub(super) fn save(&self, connection: &Connection, keys: Option<KeysRecord>) -> Result<()> {
        let (store, mut writer) = connection.write()?;
        self.remember(&mut writer, None)?;
        keys.iter().try_for_each(|keys| writer.put(&REMOTE_KEYS, &self.name, keys))?;
        if writer.has_changes() {
            store.commit(writer)?;
        } else {
            drop(writer);
        }
        self.note_format(connection);
        Ok(())
    }

    /// Remembering the keys may have added a feature. The store's list of those is the one that counts,
    /// so a failure is ignored.
    pub(super) fn note_format(&self, connection: &Connection) {
        let is_noted =
            |store: std::sync::Arc<Store>| store.config.format().has(ENCRYPTED_REMOTES_FEATURE);
        if self.keys.is_some() && !connection.store().is_ok_and(is_noted) {
            let _ = connection.copy_format_to_config();
        }
    }

    /// The key prefix of this remote's rows in `AGREED` and `LEASES`.
    pub(super) fn key(&self) -> ContentHash {
        ContentHash::of(self.name.as_str().as_bytes())
    }

    /// Fetches the log and the leases, and the log snapshots too if `snapshots` is set. Verifies
    /// the whole log, and checks that `policy` accepts the signer of each push that is new to the
    /// vault.
    pub(super) fn fetch(
        &self,
        connection: &Connection,
        policy: &TrustPolicy,
        snapshots: bool,
    ) -> Result<Log> {
        let session = connection.read()?.1;
        let (seen, purged) = (self.seen(&session)?, Purged::load(&session)?);
        drop(session);
        self.mirror.fetch(&[LOG_REF, LOCK_REFS, SNAPSHOT_REFS][..2 + usize::from(snapshots)])?;
        // Only the pushes that the vault has seen are sure to be the same as before.
        let seen_number = seen.map_or(0, |(number, _)| number);
        let clean = self.mirror.folder.clean_pushes(purged.rows).unwrap_or(0).min(seen_number);
        if purged.rows > 0 {
            self.mirror.folder.mark_transient();
        }
        let mut log = Log::read(&self.mirror, self.name.as_str(), seen)?;
        for logged in &log.pushes[log.count_up_to(seen_number)..] {
            policy.admit(&logged.signer, || logged.push.name())?;
        }
        if purged.rows > 0 {
            log.leftovers = purged.leftovers(&log, log.count_up_to(clean))?;
            if log.leftovers.is_empty() {
                self.mirror.folder.mark_clean(purged.rows, log.last_number());
            }
        }
        log.purged = purged;
        Ok(log)
    }

    /// The number and hash of the last push that the vault has seen on this remote.
    pub(super) fn seen(&self, session: &Session) -> Result<Option<(u64, ContentHash)>> {
        Ok(session.get(&REMOTES, &self.name)?.and_then(|known| known.seen).filter(|_| !self.forget))
    }

    /// Whether `log` is already out of date: another machine that shares the vault has recorded a
    /// later push since `log` was fetched, or there has been a purge.
    pub(super) fn is_overtaken(&self, session: &Session, log: &Log) -> Result<bool> {
        Ok(self.seen(session)?.is_some_and(|(number, _)| number > log.last_number())
            || session.state()?.rows_in(PURGED.id) != log.purged.rows)
    }

    /// The commit that each name pointed to when the vault and the remote last agreed on it. This
    /// is the base for the three-way merge of names.
    pub(super) fn agreed(&self, session: &Session) -> Result<BTreeMap<Named, GlobalId>> {
        let rows = session.rows(&AGREED, &self.key()).filter(|_| !self.forget);
        let kind = |number| if number == 0 { NameKind::Branch } else { NameKind::Snapshot };
        rows.map(|row| row.map(|((_, number, name), id)| (Named { kind: kind(number), name }, id)))
            .collect()
    }

    /// Records that both sides have `named` at the commit `at`, or with `None` that neither has it.
    pub(super) fn agree(
        &self,
        writer: &mut Writer,
        named: &Named,
        at: Option<GlobalId>,
    ) -> Result<()> {
        set_row(writer, &AGREED, &(self.key(), named.kind as u32, named.name.clone()), at)
    }

    /// Stores the remote's name and address. `end`, if given, is the last push in its log.
    pub(super) fn remember(
        &self,
        writer: &mut Writer,
        end: Option<(u64, ContentHash)>,
    ) -> Result<()> {
        if self.forget {
            for row in writer.session.rows(&AGREED, &self.key()) {
                writer.delete(&AGREED, &row?.0)?;
            }
        }
        if let Some(mut keys) = self.keys.as_ref().map(RemoteKeys::record) {
            let known = writer.session.get(&REMOTE_KEYS, &self.name)?.filter(|_| !self.forget);
            keys.generation = keys.generation.max(known.map_or(0, |known| known.generation));
            writer.require_feature(ENCRYPTED_REMOTES_FEATURE)?;
            set_row(writer, &REMOTE_KEYS, &self.name, Some(keys))?;
        }
        let (address, seen) = (self.remembered.clone(), self.seen(&writer.session)?.max(end));
        set_row(writer, &REMOTES, &self.name, Some(RemoteRecord { address, seen }))
    }
}

impl Log {
    /// Records the log's signers, and returns those that the vault had not seen before.
    pub(super) fn record_signers(
        &self,
        writer: &mut Writer,
        policy: &TrustPolicy,
    ) -> Result<Vec<KnownActor>> {
        self.pushes
            .iter()
            .filter_map(|logged| policy.record_signer(writer, &logged.signer).transpose())
            .collect()
    }
}

/// Puts or deletes a row only if that changes it, so that a sync that finds nothing new writes
/// nothing.
pub(super) fn set_row<K: Key, V: Record + PartialEq>(
    writer: &mut Writer,
    table: &Table<K, V>,
    key: &K,
    record: Option<V>,
) -> Result<()> {
    match record {
        record if writer.session.get(table, key)? == record => Ok(()),
        Some(record) => writer.put(table, key, &record),
        None => writer.delete(table, key).map(drop),
    }
}

/// Only a vault of format 2 can remember that a remote is encrypted.
pub(super) fn require_format_2(session: &Session) -> Result<()> {
    let problem =
        "an encrypted remote needs format 2, and this vault has format 1: run `vfs upgrade`";
    session
        .state()?
        .allows_features()
        .then_some(())
        .ok_or_else(|| Error::Unsupported(problem.into()))
}

pub(super) fn checked_name(name: &str) -> Result<Label> {
    let is_plain = |letter: char| letter.is_alphanumeric() || "-_.".contains(letter);
    if name.len() > MAX_NAME_LEN || name.starts_with(['-', '.']) || !name.chars().all(is_plain) {
        let reason = "it takes up to 64 letters, digits, dots, dashes and underscores, and starts \
                      with no dot or dash";
        return Err(Error::InvalidName { what: "remote", name: name.into(), reason });
    }
    Label::new("remote", name)
}

/// Chooses a name for a new remote: `origin` for the first, and otherwise the last part of its
/// address, with a suffix such as `-2` if that name is taken.
fn unused_name(address: &Address, known: &[Remote]) -> Result<Label> {
    let stem = match known {
        [] => FIRST_NAME,
        _ if checked_name(address.stem()).is_ok() => address.stem(),
        _ => "remote",
    };
    let mut names =
        [stem.to_owned()].into_iter().chain((2..).map(|count| format!("{stem}-{count}")));
    let name = names.find(|name| known.iter().all(|known| known.name != *name));
    Label::new("remote", &name.unwrap_or_default())
}
