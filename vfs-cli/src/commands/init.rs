//! `vfs init`

use std::path::PathBuf;

use vfs_core::{Codec, Location, VaultOptions};

use crate::context::Context;
use crate::failure::Result;
use crate::output::style;

/// Create a vault
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs init
  vfs init ~/photos.vfs --backend lmdb --index none")]
pub struct Args {
    /// A directory that is missing or empty [default: --vault, else VFS_VAULT, else .vfs]
    dir: Option<PathBuf>,
    /// The storage engine: sqlite, sled, lmdb or rocksdb [default: sqlite]
    #[arg(long)]
    backend: Option<String>,
    /// How records are encoded: bincode, msgpack or cbor [default: bincode]
    #[arg(long)]
    codec: Option<Codec>,
    /// The search index: fts5, tantivy or none [default: fts5 with sqlite, else tantivy]
    #[arg(long)]
    index: Option<String>,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    cx.refuse_at()?;
    let dir = Location::for_new_vault(args.dir.as_deref().or(cx.globals.vault.as_deref()));
    let mut options = VaultOptions::new().codec(args.codec.unwrap_or_default());
    if let Some(backend) = args.backend {
        options = options.backend(backend);
    }
    if let Some(index) = args.index {
        options = options.index(index);
    }
    let (dir, stats) = {
        let vault = options.create(&dir)?;
        (vault.dir().unwrap_or(dir), vault.view()?.stats()?)
    };
    cx.out.item(
        |json| {
            json.host_path("vault", &dir)
                .field("backend", &*stats.backend)
                .field("codec", stats.codec.name())
                .field("index", &*stats.index)
        },
        |line| {
            line.plain("Created a vault in ")
                .name(style::STRONG, dir.as_os_str().as_encoded_bytes())
                .plain(format_args!(" ({}, {}, {})", stats.backend, stats.codec, stats.index))
        },
    )
}
