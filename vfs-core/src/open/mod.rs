//! Opening a vault: its directory, its settings, its engine and its search index.
//!
//! May use: `base`, `syntax`, `storage`.

#[cfg(feature = "sync")]
mod bundle;
mod config;
mod config_text;
mod contents;
mod encoder;
mod home;
mod initialise;
mod intermittent;
#[cfg_attr(not(feature = "encryption"), path = "no_keys.rs")]
mod keys;
mod nesting;
mod own_files;
#[cfg_attr(not(target_os = "linux"), path = "no_owner.rs")]
mod owner;
mod packs;
mod postgres;
mod readers;
mod remotes;
mod reserve;
mod retention;
mod sharing;
pub(crate) mod socket;
mod staging;
mod store;
mod training;
mod view_pins;

use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

pub(crate) use config::{CONTENTS_IN_ENGINE, Config, NO_INDEX};
pub use config::{Setting, backend_names, index_names};
pub(crate) use encoder::Encoder;
pub(crate) use home::{CONTENTS as INNER_CONTENTS, Home};
#[cfg(test)]
pub(crate) use initialise::adopt_or_initialise;
pub(crate) use intermittent::Intermittent;
pub(crate) use keys::Keying;
#[cfg(feature = "sync")]
pub(crate) use own_files::IN_THE_CLEAR;
pub(crate) use owner::VaultOwner;
pub(crate) use packs::{Opener, PackStore, Site, Upload};
pub(crate) use postgres::{Draft, GivenUrl, Logins, retrying};
pub use readers::user_readers;
pub(crate) use remotes::remote_identities;
#[cfg(feature = "sync")]
pub(crate) use remotes::{REMOTE_MARKER, is_directory_remote};
pub use retention::Period;
pub(crate) use retention::RetentionRules;
pub(crate) use sharing::Policy;
#[cfg(feature = "sync")]
pub(crate) use sharing::Trust;
#[cfg(feature = "daemon")]
pub(crate) use socket::wire;
pub(crate) use staging::Stager;
pub(crate) use store::Store;
pub(crate) use training::is_due_for_training;

use crate::Result;
use crate::storage::rows::{Session, State, Writer};

pub(crate) type OnWait = Arc<dyn Fn(&str) + Send + Sync>;
pub(crate) type GiveUp = Arc<dyn Fn() -> bool + Send + Sync>;

/// How this process waits for others, and how it logs in to a server.
#[derive(Clone, Default)]
pub(crate) struct ConnectOptions {
    /// Overrides the vault's setting.
    pub lock_timeout: Option<Duration>,
    pub on_wait: Option<OnWait>,
    pub give_up_waiting: Option<GiveUp>,
    pub logins: Logins,
    pub readers: vfs_search::Readers,
    pub opener: Option<Opener>,
    #[cfg(feature = "encryption")]
    pub secrets: crate::base::crypto::Secrets,
    /// Whether to refuse a plain remote that the vault does not know yet.
    #[cfg(feature = "sync")]
    pub expects_encryption: Option<bool>,
    /// Whether the vault is being cloned, and so may be an encrypted copy of a plain remote.
    #[cfg(feature = "sync")]
    pub is_cloning: bool,
    /// This process is the daemon, so it opens the engine directly and not through the socket.
    pub is_daemon: bool,
}

impl ConnectOptions {
    pub(crate) fn site(&self, home: Option<&Home>, config: &Config) -> Site {
        Site::new(home.cloned(), config.url.clone(), self)
    }
}

/// A handle's link to its vault. It reopens the store when the config changes or the daemon goes
/// away.
pub(crate) struct Connection {
    pub connect: ConnectOptions,
    store: RwLock<Arc<Store>>,
}

impl Connection {
    pub(crate) fn open(dir: &Path, connect: ConnectOptions) -> Result<Self> {
        let store = Store::open(&Home::new(dir)?, &connect)?;
        Ok(Self::to(store, connect))
    }

    pub(crate) fn to(store: Store, connect: ConnectOptions) -> Self {
        Self { connect, store: RwLock::new(Arc::new(store)) }
    }

    pub(crate) fn dir(&self) -> Option<PathBuf> {
        let store = self.store.read().unwrap_or_else(PoisonError::into_inner);
        store.home.as_ref().map(|home| home.dir.clone())
    }

    /// The store that the vault's config names now. It is reopened if another process has changed
    /// the config.
    pub(crate) fn store(&self) -> Result<Arc<Store>> {
        let store = self.store.read().unwrap_or_else(PoisonError::into_inner).clone();
        match &store.home {
            Some(home) if !store.is_current()? => {
                let reopened = Arc::new(Store::open(home, &self.connect)?);
                *self.store.write().unwrap_or_else(PoisonError::into_inner) = reopened.clone();
                Ok(reopened)
            }
            _ => Ok(store),
        }
    }

    pub(crate) fn read(&self) -> Result<(Arc<Store>, Session)> {
        nesting::flush_enclosing_groups()?;
        loop {
            let store = self.store()?;
            match store.read() {
                Err(_) if !store.is_current()? => {}
                session => return Ok((store, session?)),
            }
        }
    }

    /// Makes `config.toml` repeat the store's format. It waits for the writer lock only if it must.
    pub(crate) fn copy_format_to_config(&self) -> Result<()> {
        let (store, session) = self.read()?;
        let Some(home) = &store.home else { return Ok(()) };
        if home.read_config()?.0.format() == session.format()? {
            return Ok(());
        }
        drop(session);
        let (store, lock) = self.write()?;
        let mut config = store.config.clone();
        config.set_format(lock.session.format()?);
        let _loan = store.lend_reserve();
        store.replace_config(&config)
    }

    /// A writer that holds no lock and cannot commit, for a dry run.
    pub(crate) fn dry_run_writer(&self) -> Result<(Arc<Store>, Writer)> {
        let (store, session) = self.read()?;
        Ok((store, Writer::on(session, Session::state)?))
    }

    /// Takes the writer lock. A migration switches stores while it holds that lock, so a store
    /// that is current once the lock is ours stays current.
    pub(crate) fn write(&self) -> Result<(Arc<Store>, Writer)> {
        self.write_with(Session::state)
    }

    /// Like [`write`](Self::write), but gets the vault's counters from `state`.
    pub(crate) fn write_with(
        &self,
        state: impl Fn(&Session) -> Result<State>,
    ) -> Result<(Arc<Store>, Writer)> {
        self.lock_current(|store| {
            Writer::begin(store.backend.as_ref(), store.config.layout(), &state)
        })
    }

    /// Like [`write`](Self::write), but the commit may share a flush with others. The writer may
    /// then see commits that are not durable yet, so it must change nothing outside the store.
    pub(crate) fn write_grouped(&self) -> Result<(Arc<Store>, Writer)> {
        self.lock_current(|store| {
            let (backend, layout) = (store.backend.as_ref(), store.config.layout());
            // A group might not fit where its commits would, or use the reserve that one was lent.
            if store.is_short_of_space() {
                return Writer::begin(backend, layout, Session::state);
            }
            Writer::on(Session::write_grouped(backend, layout)?, Session::state)
        })
    }

    fn lock_current(
        &self,
        begin: impl Fn(&Store) -> Result<Writer>,
    ) -> Result<(Arc<Store>, Writer)> {
        self.refuse_nesting()?;
        loop {
            let store = self.store()?;
            let writer = begin(&store);
            if store.is_current()? {
                return Ok((store, writer?));
            }
        }
    }
}
