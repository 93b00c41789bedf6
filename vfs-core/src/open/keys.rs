//! An encrypted vault's keys: where they are, unlocking them, and changing them.
//!
//! They are a row of the engine, so that a shared vault and a dump have them. The vault's directory has a
//! spare copy, because without them nothing can be read.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use vfs_backends::{Batch, Collection, ReadTransaction};

use super::initialise::stored_format;
use super::{Config, ConnectOptions, Connection, Home, Store, retrying, socket};
use crate::base::crypto::{Cipher, Key, KeySet, Seal, Unlocked};
use crate::base::host;
use crate::storage::rows::schema::{FORMAT, ONLY_ROW};
use crate::storage::rows::{ENCRYPTION_FEATURE, Format, SealedBackend, row, wait_for_lock};
use crate::{Error, Result};

const KEYS: Collection = Collection::new("keys");
const ONLY_KEY: [u8; 4] = ONLY_ROW.to_be_bytes();
const SPARE: &str = "keys";

/// What it takes to make a store an encrypted one.
#[derive(Clone)]
pub(crate) struct Keying {
    keys: Vec<u8>,
    pub seal: Seal,
}

impl Keying {
    /// A new master key, with a new passphrase for the vault in `place`.
    pub(crate) fn generate(connect: &ConnectOptions, place: &str) -> Result<Self> {
        let (set, unlocked) = KeySet::generate(&connect.secrets.ask(place, true)?)?;
        connect.secrets.keep(&unlocked);
        Ok(Self { keys: set.to_bytes(&unlocked.master), seal: seal_of(unlocked) })
    }

    /// That of `store`, if it is encrypted.
    pub(crate) fn of(store: &Store) -> Result<Option<Self>> {
        let found = store.seal.is_on().then(|| store.authentic_keys()).transpose()?;
        Ok(found.map(|found| Self { keys: found.bytes, seal: store.seal.clone() }))
    }
}

fn seal_of(unlocked: Unlocked) -> Seal {
    Seal(Some(Arc::new(Cipher::of_vault(unlocked))))
}

/// The later of the row and the spare, among those that are sound.
struct Found {
    set: KeySet,
    bytes: Vec<u8>,
    row: Option<Vec<u8>>,
    spare: Option<Vec<u8>>,
}

impl Found {
    fn read(view: &mut dyn ReadTransaction, home: Option<&Home>) -> Result<Self> {
        let row = match view.get(KEYS, &ONLY_KEY) {
            Err(vfs_backends::Error::Damaged(_)) => None,
            row => row?,
        };
        let spare = home.and_then(|home| fs::read(spare_of(home)).ok());
        let [in_row, in_spare] = [&row, &spare].map(|bytes| {
            let bytes = bytes.clone().unwrap_or_default();
            KeySet::parse(&bytes).map(|set| (set, bytes))
        });
        let (set, bytes) = match (in_row, in_spare) {
            (Err(Error::NewerRemoteFeature { feature }), _) => {
                return Err(Error::NewerFeature { feature });
            }
            // With relaxed durability, a loss of power can undo the row's last change.
            (Ok((old, _)), Ok(new)) if old.id == new.0.id && old.generation < new.0.generation => {
                new
            }
            (Ok(found), _) | (_, Ok(found)) => found,
            _ => {
                return Err(Error::damaged(format!(
                    "its keys are damaged, and it has no sound file `{SPARE}`"
                )));
            }
        };
        Ok(Self { set, bytes, row, spare })
    }

    fn vouched_by(self, unlocked: &Unlocked) -> Result<Self> {
        let forged = || Error::damaged("its keys were changed by someone who had none of them");
        self.set.is_authentic(&unlocked.master).then_some(self).ok_or_else(forged)
    }
}

fn spare_of(home: &Home) -> PathBuf {
    home.dir.join(SPARE)
}

/// Asks for the passphrase before an engine is opened that would keep others out meanwhile.
pub(super) fn unlock_ahead(home: &Home, config: &Config, connect: &ConnectOptions) -> Result<()> {
    if config.is_encrypted()
        && config.is_single_process()?
        && !socket::is_served(home)
        && let Ok(set) = KeySet::parse(&fs::read(spare_of(home)).unwrap_or_default())
    {
        connect.secrets.unlock_ahead(&set, &home.dir.display().to_string())?;
    }
    Ok(())
}

impl Store {
    /// Unlocks a store that has just been opened, and that is encrypted.
    pub(super) fn unlock(&mut self, connect: &ConnectOptions) -> Result<()> {
        let found = self.read_keys()?;
        let served = self.home.as_ref().filter(|_| self.daemon_format().is_some());
        let borrow = |proof| socket::borrow_key(served?, proof);
        let unlocked = connect.secrets.unlock_vault(&found.set, &self.place(), borrow)?;
        let found = found.vouched_by(&unlocked)?;
        // A read-only vault must still open. One that is being made gets its spare when it is opened.
        if found.spare.as_ref() != Some(&found.bytes)
            && self.home.as_ref().is_some_and(Home::has_config)
        {
            let _ = self.write_spare(&found.bytes);
        }
        self.seal_with(seal_of(unlocked));
        Ok(())
    }

    /// Makes an empty store an encrypted one, unless it has been made with these keys already.
    pub(crate) fn encrypt(&mut self, Keying { keys, seal }: &Keying) -> Result<()> {
        let mut outer = Format::newest(self.config.codec);
        outer.requires.push(ENCRYPTION_FEATURE.into());
        if stored_format(&*self.engine)?.is_none() {
            let (mut lock, mut batch) = (wait_for_lock(&*self.engine)?, Batch::new());
            if lock.get(FORMAT.collection(), &ONLY_KEY)?.is_none() {
                batch.put(
                    FORMAT.collection(),
                    &ONLY_KEY,
                    &row::seal(FORMAT, &ONLY_KEY, outer.to_body()),
                );
                batch.put(KEYS, &ONLY_KEY, keys);
                lock.commit(batch)?;
            }
        }
        if self.engine.read()?.get(KEYS, &ONLY_KEY)?.as_ref() != Some(keys) {
            return Err(Error::Busy { holder: Some("another process that is creating it".into()) });
        }
        self.seal_with(seal.clone());
        Ok(())
    }

    fn seal_with(&mut self, seal: Seal) {
        if let Some(cipher) = seal.0.clone() {
            self.backend = Arc::new(SealedBackend { engine: self.engine.clone(), cipher });
        }
        self.home.iter_mut().for_each(|home| home.seal = seal.clone());
        self.seal = seal;
    }

    pub(crate) fn unlocked(&self) -> Result<&Unlocked> {
        let unlocked = self.seal.0.as_ref().and_then(|cipher| cipher.unlocked.as_ref());
        unlocked.ok_or_else(|| {
            Error::InvalidInput("this vault is not encrypted, so it has no keys".into())
        })
    }

    fn read_keys(&self) -> Result<Found> {
        retrying(|| Found::read(&mut *self.engine.read()?, self.home.as_ref()))
    }

    fn authentic_keys(&self) -> Result<Found> {
        let unlocked = self.unlocked()?;
        self.read_keys()?.vouched_by(unlocked)
    }

    fn write_spare(&self, keys: &[u8]) -> Result<()> {
        let (Some(path), _owner) = (self.home.as_ref().map(spare_of), self.as_owner()) else {
            return Ok(());
        };
        host::replace_durably(&path, keys).map_err(Error::own_file(&path))
    }

    /// Replaces the keys, unless they or the store have changed since they were `found`.
    fn swap_keys(&self, found: &Found, keys: &[u8]) -> Result<bool> {
        let (mut lock, mut batch) = (wait_for_lock(&*self.engine)?, Batch::new());
        if !self.is_current()? || Found::read(&mut *lock, self.home.as_ref())?.bytes != found.bytes
        {
            return Ok(false);
        }
        batch.put(KEYS, &ONLY_KEY, keys);
        let loan = self.lend_reserve();
        lock.commit(batch)?;
        let written =
            self.write_spare(keys).map_err(|error| Error::OutcomeUnknown(Box::new(error)));
        drop(loan);
        written.map(|()| true)
    }
}

impl Connection {
    /// The keys, and the one that the handle's passphrase opens. A key that a daemon has lent will not do.
    fn keys_in_use(&self, store: &Store) -> Result<(Found, Unlocked)> {
        let found = store.authentic_keys()?;
        let unlocked = self.connect.secrets.unlock(&found.set, &store.place())?;
        Ok((found, unlocked))
    }

    pub(crate) fn list_keys(&self) -> Result<Vec<Key>> {
        self.keys_in_use(&*self.store()?).map(|(found, unlocked)| found.set.list(unlocked.key))
    }

    pub(crate) fn change_keys<T>(
        &self,
        edit: impl Fn(&mut KeySet, &mut Unlocked) -> Result<T>,
    ) -> Result<T> {
        self.refuse_nesting()?;
        loop {
            // This fails if another process has removed our key, so two cannot remove each other's.
            let store = self.store()?;
            let (found, mut unlocked) = self.keys_in_use(&store)?;
            let mut set = found.set.clone();
            let changed = edit(&mut set, &mut unlocked)?;
            set.generation = set.generation.saturating_add(1);
            if store.swap_keys(&found, &set.to_bytes(&unlocked.master))? {
                self.connect.secrets.keep(&unlocked);
                return Ok(changed);
            }
        }
    }

    /// Says what is wrong with the row of the keys, and with `repair` writes it again from the spare.
    pub(crate) fn check_keys(&self, repair: bool) -> Result<Option<&'static str>> {
        let store = self.store()?;
        let found = store.seal.is_on().then(|| store.authentic_keys()).transpose()?;
        let Some(found) = found.filter(|found| found.row.as_ref() != Some(&found.bytes)) else {
            return Ok(None);
        };
        if repair {
            store.swap_keys(&found, &found.bytes)?;
        }
        Ok(Some("the store's copy of the keys is damaged or out of date, and the spare is in use"))
    }
}
