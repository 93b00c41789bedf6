//! One open engine, with the config that it was opened under.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use vfs_backends::{OpenOptions, PinId, StorageBackend};
use vfs_search::internal::{Index, PageCipher, Snapshot};

use super::initialise::stored_format;
use super::keys;
use super::owner::{Handover, OwnerGuard};
use super::packs::{PackReader, PackStore};
use super::socket::{self, DaemonBackend};
use super::view_pins::ViewPins;
use super::{CONTENTS_IN_ENGINE, Config, ConnectOptions, Draft, Home, retrying};
use crate::base::crypto::Seal;
use crate::base::host::{self, Stamp};
use crate::storage::content::{BlockCache, Dictionaries, Dictionary, Objects};
use crate::storage::rows::schema::{PACK_PLACES, STAGED};
use crate::storage::rows::{CURRENT_PLACE, ENCRYPTION_FEATURE, Format, Place, Session};
use crate::{Error, Result};

pub(crate) struct Store {
    /// The rows. In an encrypted vault this opens and seals those of `engine`, and otherwise it is that.
    pub backend: Arc<dyn StorageBackend>,
    pub engine: Arc<dyn StorageBackend>,
    pub seal: Seal,
    pub config: Config,
    /// `None` for a vault on a backend that the caller opened.
    pub home: Option<Home>,
    pub lock_timeout: Duration,
    /// The stamp of `config.toml` when it was read. A different stamp means that the store must be
    /// reopened.
    stamp: Option<Stamp>,
    /// The same object as `engine`, if the store is reached through a daemon.
    daemon: Option<Arc<DaemonBackend>>,
    dictionaries: Dictionaries,
    /// The dictionary that the last small write used.
    pub last_dictionary: Mutex<Option<Arc<Dictionary>>>,
    blocks: BlockCache,
    packs: Option<Arc<PackReader>>,
    view_pins: ViewPins,
    index: Mutex<Option<Index>>,
    /// This field is last, so that it is dropped after the engine and the index have closed.
    _handover: Option<Handover>,
}

impl Store {
    pub(super) fn open(home: &Home, connect: &ConnectOptions) -> Result<Self> {
        let home = &home.locked();
        // An engine that serves one process at a time makes the others wait here.
        let _span = tracing::debug_span!(target: "vfs::lock", "open").entered();
        loop {
            let (config, stamp) = home.read_config()?;
            keys::unlock_ahead(home, &config, connect)?;
            let _handover = home.owner.map(|owner| owner.hand_over_now_and_later(home.dir.clone()));
            let open = || Self::attach_or_open(home, config.clone(), connect);
            let opened = match open() {
                // Some engines write as they open.
                Err(Error::DiskFull) => {
                    let _loan = home.lend_reserve(&config);
                    open()
                }
                // A daemon took the engine while we waited for it, so connect to the daemon.
                Err(Error::Busy { .. }) if !connect.is_daemon && socket::is_served(home) => open(),
                opened => opened,
            };
            // The process that we waited for may have been a migration, which replaces the config.
            if home.stamp()? != stamp {
                continue;
            }
            let mut store = Self { stamp: Some(stamp), _handover, ..opened? };
            let format = store.unlock_and_read_format(connect);
            if format.is_err() && !store.is_current()? {
                continue;
            }
            return match format? {
                // Whoever can write to a shared store could otherwise read all that is added to it.
                Some(_) if store.config.is_encrypted() && !store.seal.is_on() => Err(
                    Error::damaged("it was encrypted, and a store that is not has taken its place"),
                ),
                // The store's format is authoritative. The config may lag behind an upgrade.
                Some(format) if format.codec == store.config.codec => {
                    store.config.set_format(format);
                    // If this fails, the next open tries again.
                    let _ = (store.finish_resealing(), store.remove_plain_mirrors());
                    store.with_known_packs(connect)
                }
                Some(format) => Err(Error::InvalidConfig(format!(
                    "it says {}, and the store is in {}",
                    store.config.codec, format.codec
                ))),
                None => Err(Error::damaged("its store is empty")),
            };
        }
    }

    /// The format of the vault in the engine, if it has one.
    pub(super) fn unlock_and_read_format(
        &mut self,
        connect: &ConnectOptions,
    ) -> Result<Option<Format>> {
        match stored_format(&*self.engine)? {
            Some(format) if format.has(ENCRYPTION_FEATURE) => {
                self.unlock(connect).and_then(|()| stored_format(&*self.backend))
            }
            format => Ok(format),
        }
    }

    /// What a passphrase is asked for.
    pub(crate) fn place(&self) -> String {
        self.home.as_ref().map_or("the vault".into(), |home| home.dir.display().to_string())
    }

    /// Connects to the vault's daemon if it has one, and otherwise opens the engine.
    fn attach_or_open(home: &Home, config: Config, connect: &ConnectOptions) -> Result<Self> {
        let found =
            if connect.is_daemon { None } else { DaemonBackend::find(home, &config, connect)? };
        let Some(daemon) = found.map(Arc::new) else {
            return Self::open_engine(home, config, connect, false);
        };
        let (lock_timeout, bare) =
            (daemon.lock_timeout(), Self::without_home(daemon.clone(), config));
        Ok(Self { home: Some(home.clone()), lock_timeout, daemon: Some(daemon), ..bare })
    }

    /// Opens or creates the engine that `config` names. During a migration, that is not the vault's
    /// current store.
    pub(crate) fn open_engine(
        home: &Home,
        config: Config,
        connect: &ConnectOptions,
        create: bool,
    ) -> Result<Self> {
        let (mut options, lock_timeout) = Self::options(&config, connect, create)?;
        if !create && !connect.is_daemon {
            let home = home.clone();
            options = options.give_up_opening_if(Arc::new(move || socket::is_served(&home)));
        }
        let backend = match &config.url {
            Some(url) => connect.logins.open(url, &options)?,
            None => {
                let _owner = home.as_owner();
                let backend = config.engine()?.open(&home.store_dir(config.store), &options)?;
                home.owner.into_iter().fold(backend, |backend, owner| owner.wrap(backend))
            }
        };
        Ok(Self { home: Some(home.clone()), lock_timeout, ..Self::without_home(backend, config) })
    }

    /// If `config` names a server, creates the store there as a draft, which others cannot open
    /// until it is published.
    pub(crate) fn draft(config: &Config, connect: &ConnectOptions) -> Result<Option<Draft>> {
        let (options, _) = Self::options(config, connect, true)?;
        config.url.as_ref().map(|url| connect.logins.draft(url, &options)).transpose()
    }

    /// Opens a new store that the vault does not use yet: `draft` if there is one, and otherwise a
    /// new directory.
    pub(crate) fn open_new(
        draft: Option<&Draft>,
        home: &Home,
        config: Config,
        connect: &ConnectOptions,
    ) -> Result<Self> {
        let Some(draft) = draft else { return Self::open_engine(home, config, connect, true) };
        let (_, lock_timeout) = Self::options(&config, connect, true)?;
        Ok(Self {
            home: Some(home.clone()),
            lock_timeout,
            ..Self::without_home(draft.backend(), config)
        })
    }

    fn options(
        config: &Config,
        connect: &ConnectOptions,
        create: bool,
    ) -> Result<(OpenOptions, Duration)> {
        let lock_timeout = connect.lock_timeout.unwrap_or(config.lock_timeout()?);
        let mut options = OpenOptions::new().create(create).lock_timeout(lock_timeout);
        // A new store is about to become the only copy, so it always gets full durability.
        if !create {
            options = options.durability(config.durability()?);
        }
        if let Some(on_wait) = &connect.on_wait {
            options = options.on_wait(on_wait.clone());
        }
        if let Some(give_up) = &connect.give_up_waiting {
            options = options.give_up_waiting_if(give_up.clone());
        }
        Ok((options, lock_timeout))
    }

    /// Attaches the packs that the config names, or failing that the rows.
    pub(crate) fn with_known_packs(self, connect: &ConnectOptions) -> Result<Self> {
        let place =
            self.config.contents().map_or_else(|| self.recorded_place(), |it| Ok(Some(it)))?;
        let site = connect.site(self.home.as_ref(), &self.config);
        self.with_packs(place.map(|place| Arc::new(PackStore::new(place, site))))
    }

    pub(crate) fn with_packs(mut self, packs: Option<Arc<PackStore>>) -> Result<Self> {
        self.config.set_contents(packs.as_ref().map(|packs| packs.place.clone()));
        let (backend, limit) = (self.backend.clone(), self.config.contents_cache()?);
        self.packs = packs.map(|packs| Arc::new(PackReader::new(packs, backend, limit)));
        Ok(self)
    }

    /// Where the rows say that the packs are. A vault must open for a repair even if that is damaged.
    pub(crate) fn recorded_place(&self) -> Result<Option<Place>> {
        if !self.config.may_have_packs() {
            return Ok(None);
        }
        match retrying(|| self.read()?.get(&PACK_PLACES, &CURRENT_PLACE)) {
            Err(error) if error.is_damage() => Ok(None),
            record => Ok(record?.map(|record| record.place)),
        }
    }

    pub(crate) fn packs(&self) -> Option<&Arc<PackStore>> {
        self.packs.as_ref().map(|reader| &reader.store)
    }

    pub(crate) fn contents_address(&self) -> String {
        self.packs().map_or(CONTENTS_IN_ENGINE.into(), |packs| packs.address())
    }

    /// The bytes of the engine's files and of the packs.
    pub(crate) fn size_with_packs(&self) -> Result<u64> {
        let packs = self.packs().map(|packs| packs.sizes()).transpose()?.unwrap_or_default();
        Ok(self.backend.size_on_disk()? + packs.values().sum::<u64>())
    }

    /// Begins a session that reads.
    pub(super) fn read(&self) -> Result<Session> {
        let pin =
            self.packs.as_ref().and_then(|_| self.view_pins.take(self.own_dir(), &*self.backend));
        Ok(Session::read(self.backend.as_ref(), self.config.layout())?.under(pin))
    }

    /// The pins of the views that any process has now.
    pub(crate) fn live_views(&self) -> Result<Vec<PinId>> {
        let mut live = self.home.as_ref().map_or(Ok(Vec::new()), ViewPins::live_in)?;
        if self.own_dir().is_none() {
            let (session, mut pins) =
                (Session::read(&*self.backend, self.config.layout())?, self.backend.live_pins()?);
            for row in session.rows(&STAGED, &()) {
                let ((writer, _), _) = row?;
                pins.retain(|pin| pin.0 != writer);
            }
            live.extend(pins);
        }
        Ok(live)
    }

    /// The vault's directory, if the store is in it.
    fn own_dir(&self) -> Option<&Home> {
        self.home.as_ref().filter(|_| self.config.url.is_none())
    }

    /// Deletes what this machine has cached of the packs.
    pub(crate) fn discard_pack_cache(&self) -> Result<()> {
        self.packs.iter().for_each(|reader| reader.clear_memory());
        self.home.iter().try_for_each(|home| host::remove_tree(&home.pack_cache_dir()))
    }

    pub(crate) fn without_home(backend: Arc<dyn StorageBackend>, config: Config) -> Self {
        Self {
            engine: backend.clone(),
            seal: Seal::default(),
            backend,
            config,
            home: None,
            lock_timeout: Duration::ZERO,
            stamp: None,
            daemon: None,
            dictionaries: Dictionaries::default(),
            last_dictionary: Mutex::default(),
            blocks: BlockCache::default(),
            packs: None,
            view_pins: ViewPins::default(),
            index: Mutex::new(None),
            _handover: None,
        }
    }

    /// Whether this store is still the vault's: the config is unchanged, and its daemon, if it has
    /// one, is still there.
    pub(super) fn is_current(&self) -> Result<bool> {
        match (&self.home, self.stamp) {
            _ if self.daemon.as_ref().is_some_and(|daemon| daemon.is_lost()) => Ok(false),
            (Some(home), Some(stamp)) => Ok(home.stamp()? == stamp),
            _ => Ok(true),
        }
    }

    /// Replaces the vault's config. The calling thread must hold the writer lock. A lock that a
    /// daemon holds for us can be lost at any moment, so in that case the daemon writes the config.
    pub(crate) fn replace_config(&self, config: &Config) -> Result<()> {
        match &self.daemon {
            Some(daemon) => daemon.replace_config(config),
            None => self.home("keep settings")?.write_config(config),
        }
    }

    /// Tells the daemon, if there is one, that this thread's write transaction will be idle for a
    /// long time and must not be ended as stalled.
    pub(crate) fn keep_lock(&self) -> Result<()> {
        self.daemon.iter().try_for_each(|daemon| daemon.keep_lock())
    }

    /// [Keeps the lock](Self::keep_lock) if this thread may have to wait for an object store.
    pub(crate) fn expect_requests(&self) -> Result<()> {
        if self.packs.is_some() { self.keep_lock() } else { Ok(()) }
    }

    /// The newest format that the vault's daemon reads, if it has one.
    pub(crate) fn daemon_format(&self) -> Option<u32> {
        self.daemon.as_ref().map(|daemon| daemon.newest_format())
    }

    pub(crate) fn home(&self, needed_for: &str) -> Result<&Home> {
        self.home.as_ref().ok_or_else(|| {
            Error::Unsupported(format!("a vault without a directory cannot {needed_for}"))
        })
    }

    /// See [`Home::as_owner`].
    pub(crate) fn as_owner(&self) -> Option<OwnerGuard> {
        self.home.as_ref()?.as_owner()
    }

    pub(crate) fn objects(&self, session: &Session) -> Objects {
        let (dictionaries, blocks) = (self.dictionaries.clone(), self.blocks.clone());
        let packs = self.packs.clone().map(|reader| reader as _);
        Objects { session: session.clone(), dictionaries, blocks, packs, seal: self.seal.clone() }
    }

    /// An encrypted vault's has a name of its key's own, so that a migration can build it beside the old.
    pub(crate) fn index_dir(&self) -> Option<PathBuf> {
        let mut name = self.config.index.clone();
        if self.seal.is_on() {
            name += &format!("-{:016x}", u64::from_be_bytes(self.seal.conceal([0; 8])));
        }
        Some(self.home.as_ref()?.index_dir().join(name))
    }

    /// The search index, opened on first use. `None` if the vault or this build has none.
    pub(crate) fn index(&self) -> vfs_search::Result<Option<Index>> {
        let (Some(dir), Ok(Some(engine))) = (self.index_dir(), self.config.index_engine()) else {
            return Ok(None);
        };
        let mut slot = self.index.lock().unwrap_or_else(PoisonError::into_inner);
        if slot.is_none() || !Path::exists(&dir) {
            let (_owner, cipher) =
                (self.as_owner(), self.seal.is_on().then(|| IndexCipher(self.seal.clone())));
            *slot = None;
            *slot = Some(engine.open_internal(&dir, cipher.map(|it| Arc::new(it) as _))?);
        }
        Ok(slot.clone())
    }

    /// The last commit of the search index, if there is one that can be read. This creates none.
    pub(crate) fn index_as_it_is(&self) -> Option<Snapshot> {
        self.index_dir().filter(|dir| dir.exists())?;
        self.index().ok()??.snapshot().ok()
    }

    /// Deletes every index. The next search builds one.
    pub(crate) fn discard_index(&self) -> Result<()> {
        *self.index.lock().unwrap_or_else(PoisonError::into_inner) = None;
        self.home.iter().try_for_each(|home| host::remove_tree(&home.index_dir()))
    }
}

#[derive(Debug)]
struct IndexCipher(Seal);

impl PageCipher for IndexCipher {
    fn seal(&self, place: &[u8], page: &mut [u8]) {
        self.0.0.iter().for_each(|cipher| cipher.seal([b"index", place], page));
    }

    fn open(&self, place: &[u8], page: &mut [u8]) -> bool {
        self.0.0.as_ref().is_some_and(|cipher| cipher.open([b"index", place], page).is_some())
    }
}
