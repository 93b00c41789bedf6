//! Opening and creating vaults.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use vfs_backends::objects::{self, ObjectStore, StoreOptions};
use vfs_backends::{MemoryBackend, StorageBackend};

use super::Vault;
use crate::open::{Config, ConnectOptions, Connection, GivenUrl, Home, Logins, NO_INDEX, Store};
use crate::storage::rows::Codec;
use crate::{Error, Result};

impl Vault {
    /// Opens the vault in `dir`, or creates one there with the defaults.
    pub fn open_or_create(dir: impl AsRef<Path>) -> Result<Self> {
        VaultOptions::new().open_or_create(dir)
    }

    /// Opens the vault in `dir`.
    pub fn open(dir: impl AsRef<Path>) -> Result<Self> {
        VaultOptions::new().open(dir)
    }

    /// A vault in memory, which is freed when its last handle is dropped. It has no index, so a
    /// search reads every file.
    pub fn in_memory() -> Result<Self> {
        VaultOptions::new().in_memory()
    }
}

/// How to open a vault, and which engine, codec and index to give a new one. An existing vault
/// keeps its own, whatever is given here.
#[derive(Default, Clone)]
pub struct VaultOptions {
    backend: Option<String>,
    url: Option<GivenUrl>,
    codec: Codec,
    index: Option<String>,
    pub(super) contents: Option<String>,
    encrypt: bool,
    connect: ConnectOptions,
}

impl VaultOptions {
    /// The defaults: SQLite, FTS5 and bincode, where this build includes them.
    pub fn new() -> Self {
        Self::default()
    }

    /// A new vault's storage engine: one of [`backend_names`](crate::backend_names).
    #[must_use]
    pub fn backend(mut self, name: impl Into<String>) -> Self {
        self.backend = Some(name.into());
        self
    }

    /// Keeps a new vault in PostgreSQL, where other machines can use it too. If a vault is there
    /// already, [`create`](Self::create) attaches the directory to that one.
    ///
    /// The form is `postgres://USER@HOST:PORT/DATABASE?schema=NAME&sslmode=MODE`. A password in the
    /// URL is never saved. It is used by every handle that these options make, including those from
    /// [`open`](Self::open). If the URL has no password, it comes from `PGPASSWORD` or `~/.pgpass`.
    ///
    /// ```no_run
    /// let url = "postgres://ann@db.example.org/files?sslmode=verify-full";
    /// let vault = vfs_core::VaultOptions::new().url(url).open_or_create("team.vfs")?;
    /// # Ok::<(), vfs_core::Error>(())
    /// ```
    #[must_use]
    pub fn url(mut self, url: impl Into<String>) -> Self {
        self.url = Some(GivenUrl(url.into()));
        self
    }

    /// A new vault's encoding of records.
    #[must_use]
    pub fn codec(mut self, codec: Codec) -> Self {
        self.codec = codec;
        self
    }

    /// A new vault's search index: one of [`index_names`](crate::index_names). The default is FTS5
    /// with SQLite and tantivy with the others.
    #[must_use]
    pub fn index(mut self, name: impl Into<String>) -> Self {
        self.index = Some(name.into());
        self
    }

    /// Where a new vault keeps its contents: a directory that is missing or empty, `s3://BUCKET/PREFIX`,
    /// or `engine`, which is the default. S3 takes its settings from the `AWS_*` variables.
    ///
    /// When attaching to a shared vault, it says where this machine finds that vault's contents.
    ///
    /// ```no_run
    /// let vault = vfs_core::VaultOptions::new().contents("s3://photos/vault").create("photos.vfs")?;
    /// # Ok::<(), vfs_core::Error>(())
    /// ```
    #[must_use]
    pub fn contents(mut self, address: impl Into<String>) -> Self {
        self.contents = Some(address.into());
        self
    }

    /// Opens object stores with `open`, which is given each address. Use it to give S3 its keys in
    /// code, to wrap a store, or to supply one of your own under a URL of any scheme. Remotes in a directory
    /// or at `s3://` are opened with it too.
    #[must_use]
    pub fn open_contents_with(
        mut self,
        open: impl Fn(&str, &StoreOptions) -> objects::Result<Arc<dyn ObjectStore>>
        + Send
        + Sync
        + 'static,
    ) -> Self {
        self.connect.opener = Some(Arc::new(open));
        self
    }

    /// Encrypts a new vault, with the [passphrase](Self::secret). **If that is lost, so is the vault.**
    ///
    /// ```
    /// use vfs_core::{Error, Secret, Vault, VaultOptions};
    ///
    /// # #[cfg(feature = "sqlite")] {
    /// # let scratch = tempfile::tempdir()?;
    /// # let dir = scratch.path().join("taxes.vfs");
    /// let options = VaultOptions::new().secret(Secret::new("a long passphrase")?);
    /// options.clone().encrypt(true).create(&dir)?.write("/2026.txt", "income")?;
    ///
    /// assert!(matches!(Vault::open(&dir), Err(Error::NoKey(_))));
    /// assert_eq!(options.open(&dir)?.read("/2026.txt")?, b"income");
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[cfg(feature = "encryption")]
    #[must_use]
    pub fn encrypt(mut self, encrypt: bool) -> Self {
        self.encrypt = encrypt;
        self
    }

    /// The passphrase of an encrypted vault, and of encrypted remotes. It also has a remote refused that
    /// is not encrypted, as `expect_encryption` does.
    #[cfg(feature = "encryption")]
    #[must_use]
    pub fn secret(self, secret: crate::Secret) -> Self {
        self.ask_secret(move |_| Ok(Some(secret.clone())))
    }

    /// Calls `ask` when a passphrase is needed: once for each vault, and once for each remote as long as
    /// its key stays. Clones of these options share what is unlocked. `None` says that there is none to be had.
    ///
    /// Like [`secret`](Self::secret), it has a remote refused that is not encrypted, unless
    /// `expect_encryption` says otherwise.
    #[cfg(feature = "encryption")]
    #[must_use]
    pub fn ask_secret(
        mut self,
        ask: impl Fn(&crate::SecretRequest) -> Result<Option<crate::Secret>> + Send + Sync + 'static,
    ) -> Self {
        self.connect.secrets = crate::base::crypto::Secrets::new(Arc::new(ask));
        #[cfg(feature = "sync")]
        self.connect.expects_encryption.get_or_insert(true);
        self
    }

    /// Refuses a remote that is not encrypted, unless the vault knows it already or it is being
    /// [added](Vault::add_remote). Whoever controls a remote could otherwise replace it with a plain one,
    /// for a new machine to push to.
    #[cfg(feature = "sync")]
    #[must_use]
    pub fn expect_encryption(mut self, expect: bool) -> Self {
        self.connect.expects_encryption = Some(expect);
        self
    }

    /// How long to wait for another writer, in place of the vault's `lock_timeout` setting.
    #[must_use]
    pub fn lock_timeout(mut self, timeout: Duration) -> Self {
        self.connect.lock_timeout = Some(timeout);
        self
    }

    /// Sets a callback for long waits. It is called once for each, with a description of who holds
    /// the vault.
    #[must_use]
    pub fn on_wait(mut self, on_wait: impl Fn(&str) + Send + Sync + 'static) -> Self {
        self.connect.on_wait = Some(Arc::new(on_wait));
        self
    }

    /// Sets a callback that a thread polls while it waits for another writer, or for another process
    /// to close the vault. If it returns true, the call fails with [`Error::Busy`] at once.
    #[must_use]
    pub fn give_up_waiting_if(
        mut self,
        give_up: impl Fn() -> bool + Send + Sync + 'static,
    ) -> Self {
        self.connect.give_up_waiting = Some(Arc::new(give_up));
        self
    }

    /// The readers that give the text of documents. See [`text`](crate::text).
    #[must_use]
    pub fn readers(mut self, readers: vfs_search::Readers) -> Self {
        self.connect.readers = readers;
        self
    }

    /// Opens the vault in `dir`.
    pub fn open(&self, dir: impl AsRef<Path>) -> Result<Vault> {
        let connection = Connection::open(dir.as_ref(), self.connect())?;
        Home::new(dir.as_ref())?.hide_from_git();
        Ok(Vault::new(connection))
    }

    /// Creates a vault in `dir`, which must be missing or empty, and is made private to its owner.
    /// It holds a `.gitignore` that keeps git away from it.
    pub fn create(&self, dir: impl AsRef<Path>) -> Result<Vault> {
        let config = self.config()?;
        let home = Home::new(dir.as_ref())?;
        let (existed, _lock) = (home.dir.exists(), home.claim()?);
        let (connect, is_shared) = (self.connect(), config.url.is_some());
        // The config comes last: a directory without one is not a vault yet.
        let made = Store::open_engine(&home, config, &connect, true)
            .and_then(|store| store.set_up(self.contents.as_deref(), &connect));
        if made.is_err() && (is_shared || self.contents.is_some() || self.encrypt) {
            // A mistyped address must not leave a `.vfs` that hides the vault above it.
            let _ = home.abandon(existed);
        }
        let store = made?;
        home.write_config(&store.config)?;
        home.finish_creation();
        // A new vault has no packs to lose, and one that was attached to may not own its place.
        self.open(&home.dir).inspect(|vault| drop(vault.connection.confirm_contents()))
    }

    /// Opens the vault in `dir`, or creates one if `dir` is missing or empty.
    pub fn open_or_create(&self, dir: impl AsRef<Path>) -> Result<Vault> {
        match self.open(&dir) {
            Err(Error::NotAVault(_)) => match self.create(&dir) {
                // Another process has just made one, or the directory holds something else.
                Err(Error::Occupied(_)) => self.open(&dir),
                created => created,
            },
            opened => opened,
        }
    }

    /// [`Vault::in_memory`] with these options.
    pub fn in_memory(&self) -> Result<Vault> {
        self.on_backend(Arc::new(MemoryBackend::new()))
    }

    /// Opens the vault in an engine of the caller's own, or creates one if the engine is empty.
    ///
    /// Such a vault has no directory, and so no settings, index or stat cache. It can only be
    /// migrated [into](crate::MigrateOptions::into_dir) a new vault.
    pub fn on_backend(&self, backend: Arc<dyn StorageBackend>) -> Result<Vault> {
        let has_index = self.index.as_ref().is_some_and(|index| index != "none");
        if self.backend.is_some() || self.url.is_some() || has_index {
            let problem = "a vault on an engine of your own takes no backend, URL or index";
            return Err(Error::Unsupported(problem.into()));
        }
        let (mut config, connect) =
            (Config::new(backend.name(), self.codec, NO_INDEX), self.connect());
        config.set_encrypted(self.encrypt);
        let store =
            Store::without_home(backend, config).set_up(self.contents.as_deref(), &connect)?;
        let connection = Connection::to(store.with_known_packs(&connect)?, connect);
        let _ = connection.confirm_contents();
        Ok(Vault::new(connection))
    }

    /// Whether the vault in `dir` has an engine that only one process can open at a time. A program
    /// should not keep such a vault open while it waits for another process. This does not open the
    /// vault.
    pub fn is_single_process(dir: impl AsRef<Path>) -> Result<bool> {
        Home::new(dir.as_ref())?.read_config()?.0.is_single_process()
    }

    /// Whether the vault in `dir` is encrypted. This does not open the vault.
    pub fn is_encrypted(dir: impl AsRef<Path>) -> Result<bool> {
        Ok(Home::new(dir.as_ref())?.read_config()?.0.is_encrypted())
    }

    /// Fails if `input` is one of the store or index files of the vault in `dir`, under any name.
    /// Such a file changes as the vault is written, and closing it releases the process's locks on
    /// it. This does not open the vault.
    pub fn check_input(dir: impl AsRef<Path>, input: impl std::os::fd::AsFd) -> Result<()> {
        let (home, status) = (Home::new(dir.as_ref())?, crate::base::host::Status::of(input));
        match status.ok().and_then(|status| home.files.path_of(&status.stamp)) {
            Some(path) => {
                Err(Error::InvalidInput(format!("the input is the vault's own {}", path.display())))
            }
            None => Ok(()),
        }
    }

    /// The config for a new vault.
    pub(super) fn config(&self) -> Result<Config> {
        let mut config = Config::new("", self.codec, NO_INDEX);
        config.place(self.backend.as_deref(), self.url.as_ref())?;
        config.set_encrypted(self.encrypt);
        config.set("index", self.index.as_deref()).map(|()| config)
    }

    pub(crate) fn connect(&self) -> ConnectOptions {
        let logins = Logins::default();
        self.url.iter().for_each(|url| logins.add(url));
        ConnectOptions { logins, ..self.connect.clone() }
    }
}

impl fmt::Debug for VaultOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("VaultOptions");
        fields
            .field("backend", &self.backend)
            .field("url", &self.url)
            .field("codec", &self.codec)
            .field("index", &self.index)
            .field("contents", &self.contents)
            .field("encrypt", &self.encrypt);
        fields.finish_non_exhaustive()
    }
}
