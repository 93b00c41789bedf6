//! `vfs init`

use std::path::PathBuf;

use crate::context::Context;
use crate::failure::Result;
use crate::output::{counted, style};
use crate::storage::{Storage, new_vault_dir};

/// Create a vault, or attach a directory to a shared one
///
/// With --url the vault is kept in PostgreSQL, and the directory holds only this machine's settings
/// and search index. If there is a vault at that URL already, it is used as it is.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs init
  vfs init ~/photos.vfs --backend lmdb --index none
  vfs init ~/taxes.vfs --encrypt
  vfs init --contents s3://my-bucket/vault
  vfs init --url 'postgres://ann@db.example.org/files?sslmode=verify-full'")]
pub struct Args {
    /// A directory that is missing or empty [default: --vault, else VFS_VAULT, else .vfs]
    dir: Option<PathBuf>,
    #[command(flatten)]
    storage: Storage,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    cx.refuse_at()?;
    let dir = new_vault_dir(args.dir.as_deref(), cx)?;
    let (dir, stats, url) = {
        let vault = args.storage.options(cx).create(&dir)?;
        (vault.dir().unwrap_or(dir), vault.view()?.stats()?, vault.setting("url")?)
    };
    args.storage.note_what_to_keep(cx);
    cx.out.item(
        |json| {
            json.host_path("vault", &dir)
                .field("backend", &*stats.backend)
                .field("codec", stats.codec.name())
                .field("index", &*stats.index)
                .field("contents", &*stats.contents)
                .field("encrypted", stats.is_encrypted)
                .field("url", url.as_deref())
        },
        |line| {
            let line = line
                .plain(if url.is_some() {
                    "Attached "
                } else {
                    if stats.is_encrypted {
                        "Created an encrypted vault in "
                    } else {
                        "Created a vault in "
                    }
                })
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
                .maybe(Some(&stats.contents).filter(|it| *it != "engine"), |line, place| {
                    line.plain(format_args!(", with its contents in {place}"))
                })
        },
    )
}
