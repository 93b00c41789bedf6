//! A remote as the rest of sync sees it: one of either transport, sealed if it is encrypted.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use super::sealed::{SealedImporter, SealedReader};
use super::transport::{
    Address, Folder, Importer, ParcelId, Pushed, Reader, RefUpdate, Refs, Swap, Transport,
    remove_folder,
};
use super::wire::{OWN_REFS, SEALED_REFS};
use super::{git, store};
use crate::base::crypto::MasterKey;
use crate::base::model::{ContentHash, GlobalId};
use crate::open::Connection;
use crate::{Error, Result};

const ATTEMPTS: u32 = 24;

/// The methods that take or give a ref's name or a file do as [`Transport`]'s, in plain terms.
pub(super) struct Mirror {
    pub address: Address,
    pub transport: Box<dyn Transport>,
    /// Set once the remote is known to be encrypted.
    pub master: Option<Arc<MasterKey>>,
    /// This is last, so that its lock outlasts the transport.
    pub folder: Folder,
}

impl Mirror {
    /// One that `is_fresh` uses nothing that was fetched before, and keeps nothing.
    pub(super) fn open(connection: &Connection, address: Address, is_fresh: bool) -> Result<Self> {
        let mut folder = Folder::open(&*connection.store()?, &address)?;
        if is_fresh {
            folder.switch_to_throwaway()?;
        }
        let transport: Box<dyn Transport> = match address.is_object_store() {
            true => Box::new(store::StoreMirror::open(connection, &folder, &address)?),
            false => Box::new(git::GitMirror::open(&folder, address.clone())?),
        };
        Ok(Self { address, transport, master: None, folder })
    }

    /// What stands for `hash` in a ref's name.
    pub(super) fn conceal(&self, hash: ContentHash) -> ContentHash {
        self.master.as_ref().map_or(hash, |master| master.conceal(&hash))
    }

    pub(super) fn fetch(&self, prefixes: &[&str]) -> Result<()> {
        let _span = tracing::debug_span!(target: "vfs::sync", "fetch").entered();
        self.with_names(prefixes, |prefixes| self.transport.fetch(prefixes))
    }

    pub(super) fn refs(&self, name: &str) -> Result<Refs> {
        self.transport.refs(&self.stored_name(name)).map(|refs| self.plain_refs(refs))
    }

    pub(super) fn remote_refs(&self, patterns: &[&str]) -> Result<Refs> {
        let refs = self.with_names(patterns, |patterns| self.transport.remote_refs(patterns))?;
        Ok(self.plain_refs(refs))
    }

    /// Where one ref is on the remote.
    pub(super) fn remote_ref(&self, name: &str) -> Result<Option<ParcelId>> {
        let refs = self.remote_refs(&[name])?;
        Ok(refs.into_iter().find(|(found, _)| found == name).map(|(_, parcel)| parcel))
    }

    pub(super) fn reader(&self) -> Result<Box<dyn Reader>> {
        let inner = self.transport.reader()?;
        Ok(match self.master.clone() {
            Some(master) => Box::new(SealedReader { inner, master }),
            None => inner,
        })
    }

    pub(super) fn importer(&self) -> Result<Box<dyn Importer>> {
        let inner = self.transport.importer()?;
        Ok(match self.master.clone() {
            Some(master) => Box::new(SealedImporter { inner, master }),
            None => inner,
        })
    }

    pub(super) fn swap(&self, updates: &[RefUpdate]) -> Result<Swap<Pushed>> {
        self.transport.swap(&self.stored_updates(updates))
    }

    pub(super) fn swap_atomically(&self, updates: &[RefUpdate]) -> Result<Option<Swap<Pushed>>> {
        self.transport.swap_atomically(&self.stored_updates(updates))
    }

    pub(super) fn tidy(&self, prefixes: &[&str]) -> Result<()> {
        self.with_names(prefixes, |prefixes| self.transport.tidy(prefixes))
    }

    /// Runs `work`. If it fails and the mirror turns out to be damaged, empties the mirror and runs
    /// `work` again. An undamaged mirror is kept, so that being offline does not discard everything
    /// that was fetched.
    pub(super) fn repairing<T>(&self, mut work: impl FnMut() -> Result<T>) -> Result<T> {
        let result = match work() {
            Err(error) if self.transport.is_cause_of(&error) => {
                self.transport.reset().and_then(|()| work())
            }
            result => result,
        };
        // A mistyped address leaves nothing behind.
        if matches!(result, Err(Error::Transport { .. }))
            && self.transport.refs("refs/").is_ok_and(|refs| refs.is_empty())
        {
            remove_folder(&self.folder.dir)?;
        }
        result
    }

    /// Retries `attempt` with random backoff until its swap succeeds, up to [`ATTEMPTS`] times. Also
    /// rebuilds the mirror if damage to it causes a failure.
    pub(super) fn until_swapped<T>(
        &self,
        mut attempt: impl FnMut() -> Result<Swap<T>>,
    ) -> Result<T> {
        self.repairing(|| {
            let mut lost = 0;
            loop {
                match attempt()? {
                    Swap::Done(value) => return Ok(value),
                    Swap::Lost(error) if lost == ATTEMPTS => return Err(error),
                    Swap::Lost(_) => lost += 1,
                }
                // Add jitter, since racers that all waited equally long would collide again.
                thread::sleep(
                    Duration::from_micros(40) * lost * u32::from(GlobalId::random()?.0[0]),
                );
            }
        })
    }

    fn stored_name(&self, name: &str) -> String {
        if self.master.is_some() { name.replacen(OWN_REFS, SEALED_REFS, 1) } else { name.into() }
    }

    fn with_names<T>(&self, names: &[&str], work: impl FnOnce(&[&str]) -> T) -> T {
        let stored = Vec::from_iter(names.iter().map(|name| self.stored_name(name)));
        work(&Vec::from_iter(stored.iter().map(String::as_str)))
    }

    fn stored_updates(&self, updates: &[RefUpdate]) -> Vec<RefUpdate> {
        let stored = |it: &RefUpdate| RefUpdate { name: self.stored_name(&it.name), ..it.clone() };
        updates.iter().map(stored).collect()
    }

    fn plain_refs(&self, mut refs: Refs) -> Refs {
        for (name, _) in refs.iter_mut().filter(|_| self.master.is_some()) {
            *name = name.replacen(SEALED_REFS, OWN_REFS, 1);
        }
        refs
    }
}
