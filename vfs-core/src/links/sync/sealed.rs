//! The files of an encrypted remote: each is sealed to its path, and a blob's path is concealed.

use std::sync::Arc;

use super::transport::{Importer, ParcelId, Purpose, Reader, Role};
use super::wire::{bad, pack_path};
use crate::Result;
use crate::base::crypto::MasterKey;
use crate::base::model::GlobalId;

pub(super) struct SealedReader {
    pub inner: Box<dyn Reader>,
    pub master: Arc<MasterKey>,
}

pub(super) struct SealedImporter {
    pub inner: Box<dyn Importer>,
    pub master: Arc<MasterKey>,
}

impl Reader for SealedReader {
    fn read(&self, parcel: &ParcelId, path: &str) -> Result<Vec<u8>> {
        let stored = stored_path(&self.master, path);
        let opened = self.master.open(path.as_bytes(), self.inner.read(parcel, &stored)?);
        opened.ok_or_else(|| bad(format!("`{stored}` is not as it was sealed")))
    }

    fn has(&self, parcel: &ParcelId, path: &str) -> Result<bool> {
        self.inner.has(parcel, &stored_path(&self.master, path))
    }

    fn container(&self, parcel: &ParcelId, path: &str) -> Result<Option<GlobalId>> {
        self.inner.container(parcel, &stored_path(&self.master, path))
    }

    fn describe(&self, parcel: &ParcelId) -> String {
        self.inner.describe(parcel)
    }
}

impl Importer for SealedImporter {
    fn add(&mut self, path: &str, bytes: &[u8], role: Role) -> Result<()> {
        let sealed = self.master.seal(path.as_bytes(), bytes)?;
        self.inner.add(&stored_path(&self.master, path), &sealed, role)
    }

    fn share(&mut self, parcel: &ParcelId, path: &str) -> Result<()> {
        self.inner.share(parcel, &stored_path(&self.master, path))
    }

    fn commit(self: Box<Self>, purpose: Purpose, parent: Option<&ParcelId>) -> Result<ParcelId> {
        self.inner.commit(purpose, parent)
    }
}

fn stored_path(master: &MasterKey, path: &str) -> String {
    let hash = path.replace('/', "").parse().ok();
    hash.map_or(path.into(), |hash| pack_path(&master.conceal(&hash)))
}
