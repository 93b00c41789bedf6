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
    /// The search index: fts5, tantivy or none [default: fts5 with sqlite, else tantivy]
    #[arg(long)]
    index: Option<String>,
    /// Where the contents go: a directory, s3://BUCKET/PREFIX or engine [default: engine]. S3 takes
    /// the AWS_* variables
    #[arg(long, value_name = "PLACE")]
    contents: Option<String>,
}

impl Storage {
    pub fn options(&self) -> VaultOptions {
        let options = VaultOptions::new().codec(self.codec.unwrap_or_default());
        let options = self.backend.iter().fold(options, VaultOptions::backend);
        let options = self.index.iter().fold(options, VaultOptions::index);
        let options = self.contents.iter().fold(options, VaultOptions::contents);
        self.url.iter().fold(options, VaultOptions::url)
    }

    pub fn note_unsaved_password(&self) {
        self.url.as_deref().inspect(|url| note_unsaved_password(url));
    }
}

pub fn new_vault_dir(given: Option<&Path>, cx: &Context) -> Result<PathBuf> {
    given.map(refuse_as_directory).transpose()?;
    Ok(Location::for_new_vault(given.or(cx.globals.vault.as_deref())))
}
