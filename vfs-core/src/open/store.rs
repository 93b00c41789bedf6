//! One open engine, with the config that it was opened under.

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use vfs_backends::{OpenOptions, StorageBackend};
use vfs_search::SearchIndex;

use super::owner::{Acting, Handover};
use super::socket::{self, DaemonBackend};
use super::{Config, ConnectOptions, Draft, Home, NO_INDEX, retrying};
use crate::base::host::{self, Stamp};
use crate::base::model::{BranchId, FileId, GlobalId, Kind, Label, Name, Seq, Time, Version};
use crate::storage::content::{Dictionaries, Objects};
use crate::storage::rows::schema::{
    self, BRANCH_NAMES, BRANCHES, CHANGES, COMMITS, FILES, ONLY_ROW,
};
use crate::storage::rows::{
    BranchRecord, Codec, CommitRecord, CommitRef, FORMAT, FileRecord, Key, Session, State, Totals,
    Writer, row,
};
use crate::storage::timeline::{Lineage, Point};
use crate::{Error, Result};

pub(crate) struct Store {
    pub backend: Arc<dyn StorageBackend>,
    pub config: Config,
    /// `None` for a vault on a backend that the caller opened.
    pub home: Option<Home>,
    pub lock_timeout: Duration,
    stamp: Option<Stamp>,
    /// The same as `backend`, where that is a daemon's.
    daemon: Option<Arc<DaemonBackend>>,
    dictionaries: Dictionaries,
    index: Mutex<Option<Arc<dyn SearchIndex>>>,
    /// Last, so that it follows the closing of the engine and the index.
    _handover: Option<Handover>,
}

impl Store {
    pub(super) fn open(home: &Home, connect: &ConnectOptions) -> Result<Self> {
        loop {
            let (config, stamp) = home.read_config()?;
            let _handover = home.owner.map(|owner| owner.hand_over_now_and_later(home.dir.clone()));
            let open = || Self::reach(home, config.clone(), connect);
            let opened = match open() {
                // Some engines write as they open.
                Err(Error::DiskFull) => {
                    let _loan = home.lend_reserve(&config);
                    open()
                }
                // The engine that we waited for has gone to a daemon.
                Err(Error::Busy { .. }) if !connect.is_daemon && socket::is_served(home) => open(),
                opened => opened,
            };
            // The holder that we waited for may have been a migration.
            if home.stamp()? != stamp {
                continue;
            }
            let store = Self { stamp: Some(stamp), _handover, ..opened? };
            let codec = stored_codec(store.backend.as_ref());
            if codec.is_err() && !store.is_current()? {
                continue;
            }
            return match codec? {
                Some(codec) if codec == store.config.codec => Ok(store),
                Some(codec) => Err(Error::InvalidConfig(format!(
                    "it says {}, and the store is in {codec}",
                    store.config.codec
                ))),
                None => Err(Error::damaged("its store is empty")),
            };
        }
    }

    /// The vault's store: through its daemon, if it has one.
    fn reach(home: &Home, config: Config, connect: &ConnectOptions) -> Result<Self> {
        let found =
            if connect.is_daemon { None } else { DaemonBackend::find(home, &config, connect)? };
        let Some(daemon) = found.map(Arc::new) else {
            return Self::open_engine(home, config, connect, false);
        };
        let (lock_timeout, bare) = (daemon.lock_timeout(), Self::bare(daemon.clone(), config));
        Ok(Self { home: Some(home.clone()), lock_timeout, daemon: Some(daemon), ..bare })
    }

    /// Opens or creates the engine that `config` names, which need not be the vault's yet.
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
        Ok(Self { home: Some(home.clone()), lock_timeout, ..Self::bare(backend, config) })
    }

    /// Makes the store that `config` names, if that is on a server, where others cannot open it yet.
    pub(crate) fn draft(config: &Config, connect: &ConnectOptions) -> Result<Option<Draft>> {
        let (options, _) = Self::options(config, connect, true)?;
        config.url.as_ref().map(|url| connect.logins.draft(url, &options)).transpose()
    }

    /// Opens a store that is not the vault's yet: `draft`, or without one a directory.
    pub(crate) fn open_new(
        draft: Option<&Draft>,
        home: &Home,
        config: Config,
        connect: &ConnectOptions,
    ) -> Result<Self> {
        let Some(draft) = draft else { return Self::open_engine(home, config, connect, true) };
        let (_, lock_timeout) = Self::options(&config, connect, true)?;
        Ok(Self { home: Some(home.clone()), lock_timeout, ..Self::bare(draft.backend(), config) })
    }

    fn options(
        config: &Config,
        connect: &ConnectOptions,
        create: bool,
    ) -> Result<(OpenOptions, Duration)> {
        let lock_timeout = connect.lock_timeout.unwrap_or(config.lock_timeout()?);
        let mut options = OpenOptions::new().create(create).lock_timeout(lock_timeout);
        // A new store is about to become the only copy.
        if !create {
            options = options.durability(config.durability()?);
        }
        if let Some(on_wait) = &connect.on_wait {
            options = options.on_wait(on_wait.clone());
        }
        Ok((options, lock_timeout))
    }

    /// A vault without a directory, made if the backend is empty.
    pub(crate) fn on_backend(backend: Arc<dyn StorageBackend>, codec: Codec) -> Result<Self> {
        let codec = adopt_or_initialise(backend.as_ref(), codec)?;
        let config = Config::new(backend.name(), codec, NO_INDEX);
        Ok(Self::bare(backend, config))
    }

    pub(super) fn bare(backend: Arc<dyn StorageBackend>, config: Config) -> Self {
        Self {
            backend,
            config,
            home: None,
            lock_timeout: Duration::ZERO,
            stamp: None,
            daemon: None,
            dictionaries: Dictionaries::default(),
            index: Mutex::new(None),
            _handover: None,
        }
    }

    pub(super) fn is_current(&self) -> Result<bool> {
        match (&self.home, self.stamp) {
            _ if self.daemon.as_ref().is_some_and(|daemon| daemon.is_lost()) => Ok(false),
            (Some(home), Some(stamp)) => Ok(home.stamp()? == stamp),
            _ => Ok(true),
        }
    }

    /// Replaces the vault's config, for a thread that has the writer lock. A lock that a daemon
    /// holds for us can be lost, so there the daemon does it.
    pub(crate) fn replace_config(&self, config: &Config) -> Result<()> {
        match &self.daemon {
            Some(daemon) => daemon.replace_config(config),
            None => self.home("keep settings")?.write_config(config),
        }
    }

    /// Tells a daemon that this thread's write transaction will be silent for long, and not stalled.
    pub(crate) fn keep_lock(&self) -> Result<()> {
        self.daemon.iter().try_for_each(|daemon| daemon.keep_lock())
    }

    pub(crate) fn home(&self, needed_for: &str) -> Result<&Home> {
        self.home.as_ref().ok_or_else(|| {
            Error::Unsupported(format!("a vault without a directory cannot {needed_for}"))
        })
    }

    /// See [`Home::as_owner`].
    pub(crate) fn as_owner(&self) -> Option<Acting> {
        self.home.as_ref()?.as_owner()
    }

    pub(crate) fn objects(&self, session: &Session) -> Objects {
        Objects { session: session.clone(), dictionaries: self.dictionaries.clone() }
    }

    /// The search index, opened on first use. `None` if the vault or this build has none.
    pub(crate) fn index(&self) -> vfs_search::Result<Option<Arc<dyn SearchIndex>>> {
        let (Some(home), Ok(Some(engine))) = (&self.home, self.config.index_engine()) else {
            return Ok(None);
        };
        let dir = home.index_dir().join(engine.name);
        let mut slot = self.index.lock().unwrap_or_else(PoisonError::into_inner);
        if slot.is_none() || !Path::exists(&dir) {
            let _owner = home.as_owner();
            *slot = None;
            *slot = Some(engine.open(&dir)?);
        }
        Ok(slot.clone())
    }

    /// Deletes every index. The next search builds one.
    pub(crate) fn discard_index(&self) -> Result<()> {
        *self.index.lock().unwrap_or_else(PoisonError::into_inner) = None;
        self.home.iter().try_for_each(|home| host::remove_tree(&home.index_dir()))
    }
}

/// The body of the row that says how to read all others.
pub(crate) fn format_row(codec: Codec) -> Vec<u8> {
    [&FORMAT.to_be_bytes(), codec.name().as_bytes()].concat()
}

fn stored_codec(backend: &dyn StorageBackend) -> Result<Option<Codec>> {
    let key = ONLY_ROW.to_bytes();
    let body = retrying(|| Session::read(backend, Codec::default())?.body(schema::FORMAT, &key))?;
    let Some(mut body) = body.as_deref() else { return Ok(None) };
    match u32::read(&mut body) {
        Some(found) if found > FORMAT => Err(Error::NewerFormat { found, supported: FORMAT }),
        found => found
            .and_then(|_| str::from_utf8(body).ok()?.parse().ok())
            .map(Some)
            .ok_or_else(|| row::unreadable(schema::FORMAT, &key)),
    }
}

/// The codec of the vault in `backend`, which is first made, in `codec`, if there is none.
pub(crate) fn adopt_or_initialise(backend: &dyn StorageBackend, codec: Codec) -> Result<Codec> {
    if let Some(codec) = stored_codec(backend)? {
        return Ok(codec);
    }
    retrying(|| initialise(backend, codec))?;
    Ok(stored_codec(backend)?.unwrap_or(codec))
}

/// Writes an empty vault: `main`, the origin commit and the root directory.
fn initialise(backend: &dyn StorageBackend, codec: Codec) -> Result<()> {
    let (now, totals) = (Time::now(), Totals::default());
    let origin = CommitRef { seq: Seq::ORIGIN, global_id: GlobalId::SHARED };
    let state = State {
        vault_id: GlobalId::random()?,
        last_commit: origin,
        last_time: now,
        next_file: FileId::ROOT.next(),
        next_branch: BranchId(1),
        rows: Vec::new(),
        stored_bytes: 0,
        dictionary: None,
        missing_objects: 0,
        prunes: 0,
        gc_runs: 0,
        repairs: 0,
    };
    let mut writer = Writer::begin(backend, codec, |_| Ok(state))?;
    let only_row = ONLY_ROW.to_bytes();
    if writer.session.body(schema::FORMAT, &only_row)?.is_some() {
        // Another handle got the lock first.
        return Ok(());
    } else if writer.session.contains(schema::STATE.id, &[&only_row])? == [true] {
        return Err(row::damage(schema::FORMAT, &only_row, "is missing"));
    }
    writer.emit(schema::FORMAT, &only_row, Some(format_row(codec)), false);

    let (branch, name) = (BranchId::MAIN, Label::new("branch", BranchId::MAIN_NAME)?);
    writer.insert(&BRANCH_NAMES, &name, &branch)?;
    let (deleted, tracking) = (false, false);
    let main =
        BranchRecord { name, fork: None, head: origin, totals, created: now, deleted, tracking };
    writer.insert(&BRANCHES, &branch, &main)?;
    let commit = CommitRecord {
        global_id: origin.global_id,
        branch,
        parents: Vec::new(),
        time: now,
        actor: None,
        message: None,
        summary: "create the vault".into(),
        request: None,
        totals,
        pulled: None,
    };
    writer.insert(&COMMITS, &origin.seq, &commit)?;
    writer.insert(&CHANGES, &(branch, origin.seq, 0), &Vec::new())?;

    let root = FileRecord {
        global_id: GlobalId::SHARED,
        parent: FileId::ROOT,
        name: Name::of_root(),
        kind: Kind::Directory,
        content: None,
        version: Version::NONE,
        mode: Kind::Directory.default_mode(),
        created: now,
        modified: now,
    };
    let mut point = Point::new(writer.session.clone(), Lineage::head(&writer.session, branch)?);
    point.put(&FILES, &FileId::ROOT, &root)?;
    point.supersede(&FILES, &mut writer, origin.seq)?;
    writer.commit()
}
