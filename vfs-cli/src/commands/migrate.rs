//! `vfs migrate`

use std::path::PathBuf;

use vfs_core::{Codec, MigrateOptions};

use crate::context::Context;
use crate::failure::Result;
use crate::output::{counted, messages};
use crate::urls::{note_unsaved_password, refuse_as_directory};

/// Move the vault to other storage, encrypt it, or copy it
///
/// It can change the engine, the codec, the index and the place of the contents. It copies all the history, verifies the copy, and only then switches to it. Stopped at any
/// moment, it leaves the vault whole. Whatever is not given stays as it is.
///
/// From a shared vault it takes a copy and detaches this directory. Other machines go on with the
/// shared one, which is never changed or removed.
#[derive(clap::Args)]
#[group(required = true, multiple = true)]
#[command(override_usage = "vfs migrate [OPTIONS] --to <BACKEND>
       vfs migrate [OPTIONS] --url <URL>
       vfs migrate [OPTIONS] --codec <CODEC>
       vfs migrate [OPTIONS] --index <INDEX>
       vfs migrate [OPTIONS] --contents <PLACE>
       vfs migrate [OPTIONS] <--encrypt|--decrypt>
       vfs migrate [OPTIONS] --into <DIR>")]
#[command(after_help = "Examples:
  vfs migrate --to lmdb --index tantivy
  vfs migrate --to sqlite --into /mnt/backup/notes.vfs
  vfs migrate --encrypt
  vfs migrate --contents s3://my-bucket/vault
  vfs migrate --to postgres --url postgres://ann@db.example.org/files")]
pub struct Args {
    /// The storage engine: sqlite, sled, lmdb, rocksdb or postgres
    #[arg(long, value_name = "BACKEND")]
    to: Option<String>,
    /// For postgres: a place that holds no vault yet, written as for `vfs init`
    #[arg(long)]
    url: Option<String>,
    /// How records are encoded: bincode, msgpack or cbor
    #[arg(long)]
    codec: Option<Codec>,
    /// The search index: fts5, tantivy or none
    #[arg(long)]
    index: Option<String>,
    /// Where the contents go: a directory, s3://BUCKET/PREFIX or engine
    #[arg(long, value_name = "PLACE")]
    contents: Option<String>,
    /// Encrypt it, and say what stays in the clear. With --into, the copy gets a master key of its own, and VFS_NEW_PASSWORD if that is set
    #[cfg(feature = "encryption")]
    #[arg(long)]
    encrypt: bool,
    /// Store it in the clear
    #[cfg(feature = "encryption")]
    #[arg(long, conflicts_with = "encrypt")]
    decrypt: bool,
    /// Make a new vault here, and leave this one as it is
    #[arg(long, value_name = "DIR")]
    into: Option<PathBuf>,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    args.into.as_deref().map(refuse_as_directory).transpose()?;
    let mut options = MigrateOptions::new();
    options = args.url.iter().fold(options, MigrateOptions::url);
    options = args.to.into_iter().fold(options, MigrateOptions::backend);
    options = args.codec.into_iter().fold(options, MigrateOptions::codec);
    options = args.index.into_iter().fold(options, MigrateOptions::index);
    options = args.contents.into_iter().fold(options, MigrateOptions::contents);
    options = args.into.into_iter().fold(options, MigrateOptions::into_dir);
    #[cfg(feature = "encryption")]
    if args.encrypt || args.decrypt {
        options = options.encrypt(args.encrypt);
        cx.changes_secret = vfs_core::VaultOptions::is_encrypted(cx.vault_dir()?)?;
    }
    let report = cx.vault()?.migrate(&options)?;
    #[cfg(feature = "encryption")]
    if args.encrypt {
        cx.warn_of_lost_keys("the vault");
    }
    for what in &report.left_in_the_clear {
        cx.out.needed_note(format!("still in the clear: {what}"));
    }
    cx.out.index_report(&report.index);
    args.url.as_deref().inspect(|url| note_unsaved_password(url));
    if let Some(url) = &report.left {
        messages::note(&format!("detached from {url}, which stays there for other machines"));
    }
    for place in &report.former_contents {
        cx.out.note(format!("{place} still has the old packs: the next `vfs gc` deletes them"));
    }
    cx.out.item(
        |json| {
            json.field("rows", report.rows)
                .field("disk_bytes", report.disk_bytes)
                .field("contents", &*report.contents)
                .field("left_in_the_clear", &report.left_in_the_clear)
        },
        |line| {
            if report.rows == 0 {
                return line.plain("The shared store stays where it is, so nothing was copied");
            }
            let rows = counted(report.rows, "row");
            line.plain(format_args!("Copied and verified {rows}; the new store takes "))
                .size(report.disk_bytes)
                .maybe(Some(&report.contents).filter(|it| *it != "engine"), |line, place| {
                    line.plain(format_args!(", besides the contents in {place}"))
                })
        },
    )
}
