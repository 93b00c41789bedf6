//! Creating a vault that has its files from the start, as a clone does.

use std::io::{Read, Write};
use std::path::Path;

use super::{Vault, VaultOptions};
use crate::base::model::Hasher;
use crate::open::{Config, Connection, Draft, Home, Store};
use crate::{CheckOptions, Error, GcOptions, Result};

impl VaultOptions {
    /// Like [`create`](Self::create), but the directory becomes a vault only if `fill` succeeds.
    ///
    /// `source` describes what `fill` will do. After a kill, a call with the same source and options
    /// goes on in the same store, and `fill` finds the contents that it had staged.
    pub(crate) fn create_filled<T>(
        &self,
        dir: &Path,
        source: &str,
        configure: impl FnOnce(&mut Config) -> Result<()>,
        fill: impl FnOnce(&Vault) -> Result<T>,
    ) -> Result<(Vault, T)> {
        let (mut config, home) = (self.config()?, Home::new(dir)?);
        configure(&mut config)?;
        let (address, mut digest) = (self.contents.as_deref(), Hasher::default());
        [source, &config.to_text()?, address.unwrap_or_default()]
            .iter()
            .for_each(|it| digest.field(it));
        let (existed, lock, note) = (home.dir.exists(), home.claim_as_it_is()?, digest.finish().0);
        let (mut connect, mut packs, mut found) = (self.connect(), None, [0; 32]);
        connect.is_cloning = true;
        let build = || {
            let draft = Store::draft(&config, &connect)?;
            let is_same =
                draft.is_none() && (&lock).read_exact(&mut found).is_ok() && found == note;
            // If the store cannot be used, starting over either mends that or gives the cause.
            let resume = || Store::resume(&home, config.clone(), address, &connect).ok().flatten();
            let resumed = is_same.then(resume).flatten();
            let is_resumed = resumed.is_some();
            let store = resumed.map(Ok).unwrap_or_else(|| {
                home.start_over(&lock)?;
                let store = Store::open_new(draft.as_ref(), &home, config.clone(), &connect)?;
                // Without the note, the next attempt only starts over.
                store.set_up(address, &connect).inspect(|_| drop((&lock).write_all(&note)))
            })?;
            packs = store.packs().cloned();
            let vault = Vault::new(Connection::to(store, connect.clone()));
            let filled = (fill(&vault)?, vault.connection.read()?.1.format()?);
            if is_resumed {
                vault.verify_and_tidy()?;
            }
            drop(vault);
            draft.map(Draft::publish).transpose()?;
            Ok::<_, Error>(filled)
        };
        // Report the first error, not a failure to clean up. A rerun removes what is left.
        let (filled, format) = build().inspect_err(|error| {
            // If a server may have published the vault, its packs must stay.
            let unused = packs.iter().filter(|_| !matches!(error, Error::OutcomeUnknown(_)));
            unused.for_each(|packs| drop(packs.empty()));
            drop(home.abandon(existed));
        })?;
        config.set_format(format);
        config.set_contents(packs.map(|packs| packs.place.clone()));
        home.write_config(&config)?;
        home.finish_creation();
        let vault = self.open(&home.dir)?;
        vault.connection.confirm_contents()?;
        Ok((vault, filled))
    }
}

impl Vault {
    /// Makes sure that what a killed attempt had stored is still there, and frees the rest of it.
    fn verify_and_tidy(&self) -> Result<()> {
        if !self.check(&CheckOptions::new())?.problems.is_empty() {
            return Err(Error::StagedLost("a part of the earlier attempt is gone: run it again"));
        }
        self.gc(&GcOptions::new()).map(drop)
    }
}
