//! An engine as an encrypted vault sees it: every value is sealed, and so is each part of a key that
//! holds a name or a hash. Nothing above it knows, with two exceptions.
//!
//! - A value that does not open is read as an empty one, which fails its checksum.
//! - The [scattered](super::TableId::is_scattered) collections are scanned in the order of their
//!   stored keys, since sorting one would take reading all of it.

mod commit;
mod plan;
mod row_cipher;
mod sorted;
#[cfg(test)]
mod tests;
mod transaction;

use std::fmt;
use std::sync::Arc;

use transaction::Sealed;
use vfs_backends::{
    Compaction, Pin, PinId, ReadTransaction, Result, StorageBackend, WriteTransaction,
};

use crate::base::crypto::Cipher;

pub(crate) struct SealedBackend {
    pub engine: Arc<dyn StorageBackend>,
    pub cipher: Arc<Cipher>,
}

impl StorageBackend for SealedBackend {
    fn name(&self) -> &str {
        self.engine.name()
    }

    fn read(&self) -> Result<Box<dyn ReadTransaction>> {
        Ok(Box::new(Sealed::new(self.engine.read()?, &self.cipher)))
    }

    fn write(&self) -> Result<Box<dyn WriteTransaction>> {
        Ok(Box::new(Sealed::new(self.engine.write()?, &self.cipher)))
    }

    fn write_grouped(&self) -> Result<Box<dyn WriteTransaction>> {
        Ok(Box::new(Sealed::new(self.engine.write_grouped()?, &self.cipher)))
    }

    fn pin(&self) -> Result<Box<dyn Pin>> {
        self.engine.pin()
    }

    fn live_pins(&self) -> Result<Vec<PinId>> {
        self.engine.live_pins()
    }

    fn compact(&self) -> Result<Compaction> {
        self.engine.compact()
    }

    fn size_on_disk(&self) -> Result<u64> {
        self.engine.size_on_disk()
    }
}

impl fmt::Debug for SealedBackend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SealedBackend").field(&self.engine).finish()
    }
}
