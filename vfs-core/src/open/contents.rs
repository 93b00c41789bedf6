//! Choosing where a new vault keeps its contents, and finding them again after a move.

use std::path::PathBuf;
use std::sync::Arc;

use super::initialise::{adopt_or_initialise, stored_format};
use super::{
    CONTENTS_IN_ENGINE, Config, ConnectOptions, Connection, Home, Keying, PackStore, Store,
};
use crate::base::host::Stamp;
use crate::storage::rows::{Format, Place};
use crate::{Error, Result};

impl Store {
    /// Writes an empty vault with its contents at `address`, unless the engine has a vault, which is unlocked if need be. In that
    /// case `address`, if it is given, must be where that vault's contents are.
    pub(crate) fn set_up(
        mut self,
        address: Option<&str>,
        connect: &ConnectOptions,
    ) -> Result<Self> {
        let (is_wanted, has_vault) =
            (self.config.is_encrypted(), self.unlock_and_read_format(connect)?.is_some());
        if is_wanted && !self.seal.is_on() {
            if has_vault {
                let problem = "a vault that is not encrypted is there already, and only a migration can encrypt it";
                return Err(Error::InvalidInput(problem.into()));
            }
            self.encrypt(&Keying::generate(connect, &self.place())?)?;
        }
        self.config.set_format(Format::newest(self.config.codec));
        self.config.set_encrypted(self.seal.is_on());
        self.config.index_engine()?;
        let (site, backend) = (connect.site(self.home.as_ref(), &self.config), &*self.backend);
        let claimed = match address.filter(|address| *address != CONTENTS_IN_ENGINE) {
            Some(address) if stored_format(backend)?.is_none() => {
                Some(PackStore::claim(address, site)?)
            }
            _ => None,
        };
        let place = claimed.as_ref().map(|packs| &packs.place);
        self.config.set_format(adopt_or_initialise(backend, self.config.format(), place)?);
        let recorded = self.recorded_place()?;
        match claimed.filter(|packs| Some(&packs.place) == recorded.as_ref()) {
            Some(packs) => self.with_packs(Some(Arc::new(packs))),
            None if address.is_none() => self.with_known_packs(connect),
            None => {
                // A copy of the database may be attached in just the same way, and must not own them.
                let packs = self.packs_at(recorded, address, connect)?;
                self.with_packs(packs.map(Arc::new))
            }
        }
    }

    /// Opens the store that a killed clone left, with the contents that it had staged at `address`.
    /// `None` if it has a commit already, or if that place is no longer the one that it used.
    #[cfg(feature = "sync")]
    pub(crate) fn resume(
        home: &Home,
        config: Config,
        address: Option<&str>,
        connect: &ConnectOptions,
    ) -> Result<Option<Self>> {
        let mut store = Self::open_engine(home, config, connect, false)?;
        let Some(format) = store.unlock_and_read_format(connect)? else { return Ok(None) };
        store.config.set_format(format);
        let site = connect.site(Some(home), &store.config);
        let address = address.filter(|address| *address != CONTENTS_IN_ENGINE);
        let packs = address.map(|address| PackStore::claim(address, site)).transpose()?;
        let is_usable = store.read()?.state()?.last_commit.seq == crate::Seq::ORIGIN
            && packs.as_ref().map(|packs| &packs.place) == store.recorded_place()?.as_ref();
        is_usable.then(|| store.with_packs(packs.map(Arc::new))).transpose()
    }

    /// See [`Home::own_identities`].
    pub(crate) fn own_identities(&self) -> Vec<(u64, u64)> {
        self.home.iter().flat_map(|home| home.own_identities(&self.config)).collect()
    }

    /// Checks that the packs that were at `known` are at `address`.
    fn packs_at(
        &self,
        known: Option<Place>,
        address: Option<&str>,
        connect: &ConnectOptions,
    ) -> Result<Option<PackStore>> {
        let site = connect.site(self.home.as_ref(), &self.config);
        match (known, address.filter(|address| *address != CONTENTS_IN_ENGINE)) {
            (None, None) => Ok(None),
            (Some(Place { id, .. }), Some(address)) => {
                let packs = PackStore::new(Place { address: site.stored_form(address)?, id }, site);
                packs.require_present().map(|()| Some(packs))
            }
            (known, _) => {
                let now = known.map_or("its engine".into(), |it| site.full_form(&it.address));
                let problem = "and only a migration can move them";
                Err(Error::InvalidInput(format!("the vault's contents are in {now}, {problem}")))
            }
        }
    }
}

impl Home {
    /// The vault's directory, and that of its packs. Nothing imports those or writes into them.
    pub(crate) fn own_directories(&self, config: &Config) -> Vec<PathBuf> {
        let packs = config.contents().map(|place| PathBuf::from(place.address));
        [self.dir.clone()].into_iter().chain(packs.filter(|dir| dir.is_absolute())).collect()
    }

    /// The device and inode of each of [those](Self::own_directories).
    pub(crate) fn own_identities(&self, config: &Config) -> Vec<(u64, u64)> {
        let found = self.own_directories(config).into_iter().filter_map(|dir| dir.metadata().ok());
        found.map(|found| Stamp::of(&found).identity()).collect()
    }
}

impl Connection {
    /// Tells the marker that the vault is complete. If this fails, the first upload or `gc` does it.
    /// Until then, a new vault at the same path could take the place.
    pub(crate) fn confirm_contents(&self) -> Result<()> {
        let confirmed = self.store()?.require_owner();
        confirmed.map_err(|error| Error::OutcomeUnknown(Box::new(error)))
    }

    /// Empties the places that stopped migrations were uploading to, as far as they can be reached.
    pub(crate) fn empty_unfinished_places(&self) -> Result<()> {
        let site = |store: &Store| self.connect.site(store.home.as_ref(), &store.config);
        if site(&*self.store()?).has_unfinished_places() {
            let (store, _lock) = self.write()?;
            store.keep_lock()?;
            site(&store).empty_unfinished_places(store.packs().map(|packs| &packs.place));
        }
        Ok(())
    }

    /// Changes where this machine looks for the packs, and takes them over.
    pub(crate) fn find_contents_at(&self, address: Option<&str>) -> Result<()> {
        let (store, _lock) = self.write()?;
        store.home("keep settings")?;
        let packs = store.packs_at(store.config.contents(), address, &self.connect)?;
        packs
            .iter()
            .try_for_each(|packs| store.require_latest(packs).and_then(|()| packs.take_over()))?;
        let mut config = store.config.clone();
        config.set_contents(packs.map(|packs| packs.place));
        store.replace_config(&config)
    }
}
