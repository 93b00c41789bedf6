//! Copying a vault to a new store, and switching to it.
//!
//! The source is only read. The copy is closed, reopened and verified, and then an atomic rename of
//! `config.toml` switches the vault to it. A local store that the config does not name is a
//! leftover, and may be removed. A store on a server is never removed or rewritten, because other
//! machines may be using it.

use std::path::PathBuf;
use std::sync::Arc;

use vfs_backends::Engine;

use super::copy::Migration;
use super::left_in_the_clear::left_in_the_clear;
use super::packs::{Relocation, SHORT_WAIT, delete_retired, retire_orphans};
use crate::base::host;
use crate::base::model::BranchId;
use crate::base::progress::Observer;
use crate::open::{CONTENTS_IN_ENGINE, Config, Connection, GivenUrl, Home, Keying, Store};
use crate::read::query::IndexReport;
use crate::read::view::View;
use crate::storage::rows::{Codec, Session};
use crate::{Error, Result};

/// Where to migrate to. Whatever is not given stays as it is.
#[derive(Debug, Default, Clone)]
pub struct MigrateOptions {
    backend: Option<String>,
    url: Option<GivenUrl>,
    codec: Option<Codec>,
    index: Option<String>,
    contents: Option<String>,
    into: Option<PathBuf>,
    encrypt: Option<bool>,
}

impl MigrateOptions {
    /// A fresh copy on the same engine.
    pub fn new() -> Self {
        Self::default()
    }

    /// The storage engine: one of [`backend_names`](crate::backend_names).
    #[must_use]
    pub fn backend(mut self, name: impl Into<String>) -> Self {
        self.backend = Some(name.into());
        self
    }

    /// A PostgreSQL database and schema that hold no vault yet, as for [`VaultOptions::url`].
    ///
    /// [`VaultOptions::url`]: crate::VaultOptions::url
    #[must_use]
    pub fn url(mut self, url: impl Into<String>) -> Self {
        self.url = Some(GivenUrl(url.into()));
        self
    }

    /// The encoding of records.
    #[must_use]
    pub fn codec(mut self, codec: Codec) -> Self {
        self.codec = Some(codec);
        self
    }

    /// The search index: one of [`index_names`](crate::index_names).
    #[must_use]
    pub fn index(mut self, name: impl Into<String>) -> Self {
        self.index = Some(name.into());
        self
    }

    /// Where the contents go, as for [`VaultOptions::contents`]. If a migration to the same place was
    /// stopped, the packs that it uploaded are used again.
    ///
    /// A copy never shares packs with its source. Without this, the packs of one that is made
    /// [in a new directory](Self::into_dir) go into that directory.
    ///
    /// [`VaultOptions::contents`]: crate::VaultOptions::contents
    #[must_use]
    pub fn contents(mut self, address: impl Into<String>) -> Self {
        self.contents = Some(address.into());
        self
    }

    /// Encrypts the vault with the handle's [passphrase](crate::VaultOptions::secret), or with `false`
    /// decrypts it. A copy [in a new directory](Self::into_dir) gets a master key of its own, even if its
    /// source is encrypted already.
    #[cfg(feature = "encryption")]
    #[must_use]
    pub fn encrypt(mut self, encrypt: bool) -> Self {
        self.encrypt = Some(encrypt);
        self
    }

    /// Makes a new vault in `dir`, and leaves this one unchanged and its writers unblocked. Use it
    /// to back up a vault that is in use. The copy of a shared vault uses the default engine unless
    /// another is given.
    #[must_use]
    pub fn into_dir(mut self, dir: impl Into<PathBuf>) -> Self {
        self.into = Some(dir.into());
        self
    }
}

/// What a migration copied and verified.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct MigrateReport {
    /// The number of rows. It is 0 for a shared vault that stays at the same URL.
    pub rows: u64,
    /// The size of the new store.
    pub disk_bytes: u64,
    /// What was added to the search index afterwards.
    pub index: IndexReport,
    /// The URL of the shared vault that this directory no longer uses. That vault is unchanged.
    pub left: Option<String>,
    /// Where the contents are now: `engine`, a directory or an S3 address.
    pub contents: String,
    /// The addresses that the contents have left, and that a later `gc` still has to empty.
    pub former_contents: Vec<String>,
    /// After a migration that has encrypted the vault: what may still hold its plaintext, in words.
    pub left_in_the_clear: Vec<String>,
}

pub(crate) fn migrate(
    connection: &Arc<Connection>,
    observer: &Observer,
    options: &MigrateOptions,
) -> Result<MigrateReport> {
    options.url.iter().for_each(|url| connection.connect.logins.add(url));
    let (keying, was_plain) = (options.new_keys(connection)?, !connection.store()?.seal.is_on());
    let (encrypts, had_packs) =
        (keying.is_some() && was_plain, connection.store()?.packs().map(|it| it.address()));
    let mut report = copy(connection, observer, (options, keying))?;
    if encrypts {
        report.left_in_the_clear =
            left_in_the_clear(connection, &report, had_packs, options.into.is_some());
    }
    Ok(report)
}

/// What to migrate to, and the new store's keys if they are new.
type Target<'a> = (&'a MigrateOptions, Option<Keying>);

fn copy(
    connection: &Arc<Connection>,
    observer: &Observer,
    (options, keying): Target<'_>,
) -> Result<MigrateReport> {
    let Some(dir) = &options.into else {
        let report =
            switch_stores(connection, observer, (options, keying), true).inspect_err(|_| {
                if options.encrypt == Some(false) {
                    // The vault is still encrypted, so what was decrypted must go.
                    let _ = connection.store().and_then(|store| store.finish_resealing());
                    tidy_contents(connection);
                }
            })?;
        if report.rows > 0 {
            return Ok(MigrateReport { former_contents: tidy_contents(connection), ..report });
        }
        let index = View::of_head(connection, BranchId::MAIN_NAME, observer)?.update_index()?;
        return Ok(MigrateReport { index, ..report });
    };
    let (source, session) = connection.read()?;
    let mut config = options.applied_to(&source.config, &session)?;
    config.store = 1;
    let (home, is_encrypted) = (Home::new(dir)?, config.is_encrypted());
    if source.home.as_ref().is_some_and(|source| home.dir.starts_with(&source.dir)) {
        return Err(Error::InvalidInput(format!("{}: that is inside the vault", dir.display())));
    }
    let (existed, _lock) = (home.dir.exists(), home.claim()?);
    let report = options
        .migration(connection, observer, (&source, &session), &home, (config, keying))
        .and_then(|mut migration| {
            migration.build_and_switch(true, |config| home.write_config(config))
        });
    if report.as_ref().is_err_and(|error| !matches!(error, Error::OutcomeUnknown(_))) {
        host::remove_tree(&home.index_dir())?;
        if existed { home.abandon(true)? } else { host::remove_tree(&home.dir)? }
    }
    home.finish_creation();
    if report.as_ref().is_ok_and(|report| report.contents != CONTENTS_IN_ENGINE || is_encrypted) {
        // Nothing may ever use a backup, so this is its only chance to confirm its place, and to get
        // the spare of its keys.
        let copy = Connection::open(&home.dir, connection.connect.clone())?;
        copy.confirm_contents()?;
        tidy_contents(&copy);
    }
    report
}

/// Deletes the packs of earlier attempts, and those in the place that the contents have left. The
/// migration has succeeded, so whatever fails here is left to `gc`. Returns the places that are left.
fn tidy_contents(connection: &Connection) -> Vec<String> {
    let _ = (connection.confirm_contents(), connection.empty_unfinished_places());
    if connection.read().and_then(|(_, it)| it.state()).is_ok_and(|it| it.missing_objects == 0) {
        let _ = retire_orphans(connection, false);
    }
    delete_retired(connection, SHORT_WAIT).unwrap_or_default().places
}

/// Copies the rows to a new store of the same kind, without building an index.
pub(super) fn rewrite_store(connection: &Connection, observer: &Observer) -> Result<MigrateReport> {
    switch_stores(connection, observer, (&MigrateOptions::new(), None), false)
}

fn switch_stores(
    connection: &Connection,
    observer: &Observer,
    (options, keying): Target<'_>,
    index: bool,
) -> Result<MigrateReport> {
    // The writer lock is held until the switch, so that no commit is left behind in the old store.
    let (old, lock) = connection.write()?;
    let home = old.home("migrate in place")?.clone();
    let stores = old.keep_lock().and_then(|()| home.lock_stores())?;
    let mut config = options.applied_to(&old.config, &lock.session)?;
    let reseals = config.is_encrypted() != old.config.is_encrypted();
    if reseals && old.daemon_format().is_some() {
        let problem = "the vault's daemon would go on with the old keys: stop it first";
        return Err(Error::Daemon(problem.into()));
    } else if config.url.is_some() && config.url == old.config.url {
        let site = connection.connect.site(Some(&home), &config);
        let is_new_place = |address: &&String| {
            let full = site.stored_form(address).ok().filter(|_| *address != CONTENTS_IN_ENGINE);
            *full.as_ref().unwrap_or(address) != old.contents_address()
        };
        return reconfigure_shared(
            &old,
            &config,
            options.contents.as_ref().filter(is_new_place).is_some(),
        );
    }
    config.store = old.config.store.saturating_add(1);
    home.remove_stores_except(Some(old.config.store))?;
    if reseals {
        home.begin_resealing(keying.as_ref().map_or(&old.seal, |keying| &keying.seal))?;
    }
    let mut migration =
        options.migration(connection, observer, (&old, &lock.session), &home, (config, keying))?;
    let report = migration.build_and_switch(index, |config| {
        let _locks = (reseals && old.seal.is_on()).then(|| home.unseal_files()).transpose()?;
        old.replace_config(config)
    })?;

    let (old_dir, old_index) = (home.store_dir(old.config.store), old.index_dir());
    let left = old.config.url.clone();
    drop((migration, stores));
    if left.is_some() {
        // Commit an empty batch to the old store. A writer from this directory that has lost its
        // connection takes the lock again, and would carry on there if it saw no new commit.
        let _ = lock.commit();
    } else {
        drop(lock);
    }
    if report.contents != old.contents_address() {
        let _ = old.discard_pack_cache();
    }
    drop(old);
    // The switch is done. The next migration or compaction removes whatever cannot be removed now.
    if connection.store().is_ok_and(|new| new.index_dir() != old_index) {
        let _ = old_index.as_deref().map(host::remove_tree);
    }
    let _ = host::remove_tree(&old_dir);
    Ok(MigrateReport { left, ..report })
}

/// For a shared vault that stays at its URL: changes only this machine's index, and copies nothing.
fn reconfigure_shared(
    store: &Store,
    config: &Config,
    moves_contents: bool,
) -> Result<MigrateReport> {
    let changes = [
        (moves_contents, "contents cannot move"),
        (config.codec != store.config.codec, "codec cannot change"),
        (config.is_encrypted() != store.config.is_encrypted(), "encryption cannot change"),
    ];
    if let Some((_, change)) = changes.into_iter().find(|(is_asked, _)| *is_asked) {
        let problem = format!("other machines may be using this store, so its {change}");
        return Err(Error::Unsupported(format!("{problem}: give a URL with a new schema")));
    }
    if config.index != store.config.index {
        store.replace_config(config)?;
        store.discard_index()?;
    }
    let (disk_bytes, contents) = (store.backend.size_on_disk()?, store.contents_address());
    Ok(MigrateReport { disk_bytes, contents, ..MigrateReport::default() })
}

impl MigrateOptions {
    /// Asks for the new passphrase, if there is to be one. That must not wait under the writer lock.
    fn new_keys(&self, connection: &Connection) -> Result<Option<Keying>> {
        let (store, session) = connection.read()?;
        let refusal = match (self.encrypt, store.seal.is_on()) {
            (None, _) | (Some(false), true) => return Ok(None),
            (Some(false), false) => "the vault is not encrypted",
            (Some(true), true) if self.into.is_none() => {
                "the vault is encrypted already: for a new master key, make a copy in a new directory"
            }
            _ if !session.state()?.allows_features() => {
                let problem =
                    "encryption needs format 2, and this vault has format 1: run `vfs upgrade`";
                return Err(Error::Unsupported(problem.into()));
            }
            _ => {
                drop(session);
                let place = self.into.as_ref().map(|dir| Home::new(dir)).transpose()?;
                let place =
                    place.map_or_else(|| store.place(), |home| home.dir.display().to_string());
                return Keying::generate(&connection.connect, &place).map(Some);
            }
        };
        Err(Error::InvalidInput(refusal.into()))
    }

    fn migration<'a>(
        &self,
        connection: &'a Connection,
        observer: &'a Observer,
        (old, session): (&Store, &Session),
        home: &'a Home,
        (config, keying): (Config, Option<Keying>),
    ) -> Result<Migration<'a>> {
        let keying = if self.encrypt.is_some() { keying } else { Keying::of(old)? };
        let new_seal =
            self.encrypt.map(|_| keying.as_ref().map(|it| it.seal.clone()).unwrap_or_default());
        let (source, site) = (old.objects(session), connection.connect.site(Some(home), &config));
        let contents = Relocation::plan(
            old,
            &source,
            site,
            self.contents.as_deref(),
            self.into.is_none(),
            new_seal,
        )?;
        Ok(Migration { connection, observer, source, contents, home, config, keying })
    }

    fn applied_to(&self, old: &Config, source: &Session) -> Result<Config> {
        let mut config = old.clone();
        // Another machine may have upgraded a shared vault since it was opened here.
        config.set_format(source.format()?);
        let is_same_backend = self.backend.as_ref().is_none_or(|name| *name == old.backend);
        match (&self.url, &old.url) {
            (None, Some(_)) if is_same_backend && self.into.is_none() => {}
            // An engine of the caller's own may have any name.
            (None, None) if Engine::named(&old.backend).is_some() => {
                config.place(self.backend.as_deref().or(Some(&old.backend)), None)?;
            }
            (url, _) => config.place(self.backend.as_deref(), url.as_ref())?,
        }
        config.codec = self.codec.unwrap_or(config.codec);
        if let Some(encrypt) = self.encrypt {
            if encrypt && old.is_encrypted() && self.into.is_none() {
                return Err(Error::Migrated);
            }
            config.set_encrypted(encrypt);
            if config.index_engine().is_err() {
                config.index = config.default_index().into();
            }
        }
        config.index = self.index.clone().unwrap_or(config.index);
        config.index_engine().map(drop).map(|()| config)
    }
}
