//! The flags that say how a new vault is stored.

use std::path::{Path, PathBuf};

use vfs_core::{Codec, Location, VaultOptions};

use crate::context::Context;
use crate::failure::Result;
use crate::urls::{note_unsaved_password, refuse_as_directory};

#[derive(clap::Args)]
pub struct Storage {
    /// The storage engine: sqlite, sled, lmdb, rocksdb or postgres [default: sqlite]
    #[arg(long)]
    backend: Option<String>,
    /// For postgres: postgres://USER@HOST:PORT/DATABASE?schema=NAME. The password comes from
    /// PGPASSWORD or ~/.pgpass
    #[arg(long)]
    url: Option<String>,
    /// How records are encoded: bincode, msgpack or cbor [default: bincode]
    #[arg(long)]
    codec: Option<Codec>,
    /// The search index: fts5, tantivy or none [default: fts5 with sqlite unless encrypted, else tantivy]
    #[arg(long)]
    index: Option<String>,
    /// Where the contents go: a directory, s3://BUCKET/PREFIX or engine [default: engine]. S3 takes
    /// the AWS_* variables
    #[arg(long, value_name = "PLACE")]
    contents: Option<String>,
    /// Encrypt the vault. If its passphrase is lost, so is all that it holds
    #[cfg(feature = "encryption")]
    #[arg(long)]
    encrypt: bool,
}

impl Storage {
    pub fn options(&self, cx: &Context) -> VaultOptions {
        let options = cx.options().codec(self.codec.unwrap_or_default());
        #[cfg(feature = "encryption")]
        let options = options.encrypt(self.encrypt);
        let options = self.backend.iter().fold(options, VaultOptions::backend);
        let options = self.index.iter().fold(options, VaultOptions::index);
        let options = self.contents.iter().fold(options, VaultOptions::contents);
        self.url.iter().fold(options, VaultOptions::url)
    }

    /// Says what the vault does not keep for its user.
    #[cfg_attr(not(feature = "encryption"), allow(unused_variables))]
    pub fn note_what_to_keep(&self, cx: &mut Context) {
        #[cfg(feature = "encryption")]
        if self.encrypt {
            cx.warn_of_lost_keys("the vault");
        }
        self.url.as_deref().inspect(|url| note_unsaved_password(url));
    }
}

pub fn new_vault_dir(given: Option<&Path>, cx: &Context) -> Result<PathBuf> {
    given.map(refuse_as_directory).transpose()?;
    Ok(Location::for_new_vault(given.or(cx.globals.vault.as_deref())))
}
