//! `vfs init`

use std::path::PathBuf;

use vfs_core::{Codec, Location, VaultOptions};

use crate::context::Context;
use crate::failure::Result;
use crate::output::{counted, style};
use crate::urls::{note_unsaved_password, refuse_as_directory};

/// Create a vault, or attach a directory to a shared one
///
/// With --url the vault is kept in PostgreSQL, and the directory holds only this machine's settings
/// and search index. If there is a vault at that URL already, it is used as it is.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs init
  vfs init ~/photos.vfs --backend lmdb --index none
  vfs init --url 'postgres://ann@db.example.org/files?sslmode=verify-full'")]
pub struct Args {
    /// A directory that is missing or empty [default: --vault, else VFS_VAULT, else .vfs]
    dir: Option<PathBuf>,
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
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    cx.refuse_at()?;
    args.dir.as_deref().map(refuse_as_directory).transpose()?;
    let dir = Location::for_new_vault(args.dir.as_deref().or(cx.globals.vault.as_deref()));
    let mut options = VaultOptions::new().codec(args.codec.unwrap_or_default());
    if let Some(backend) = args.backend {
        options = options.backend(backend);
    }
    if let Some(index) = args.index {
        options = options.index(index);
    }
    options = args.url.iter().fold(options, VaultOptions::url);
    let (dir, stats, url) = {
        let vault = options.create(&dir)?;
        (vault.dir().unwrap_or(dir), vault.view()?.stats()?, vault.setting("url")?)
    };
    args.url.as_deref().inspect(|url| note_unsaved_password(url));
    cx.out.item(
        |json| {
            json.host_path("vault", &dir)
                .field("backend", &*stats.backend)
                .field("codec", stats.codec.name())
                .field("index", &*stats.index)
                .field("url", url.as_deref())
        },
        |line| {
            let line = line
                .plain(if url.is_some() { "Attached " } else { "Created a vault in " })
                .name(style::STRONG, dir.as_os_str().as_encoded_bytes());
            let line = match &url {
                Some(url) if stats.commits == 0 => {
                    line.plain(format!(" to an empty vault at {url}"))
                }
                Some(url) => line
                    .plain(format!(" to the vault of {} at {url}", counted(stats.files, "file"))),
                None => line,
            };
            line.plain(format_args!(" ({}, {}, {})", stats.backend, stats.codec, stats.index))
        },
    )
}
