//! `vfs meta`

use vfs_core::VaultPath;

use crate::context::Context;
use crate::failure::Result;
use crate::output::{Object, style};
use crate::{arguments, host_paths};

/// Set and read an entry's metadata: text under keys of your choice
#[derive(clap::Subcommand)]
#[command(after_help = "Examples:
  vfs meta set /report.pdf year 2026
  vfs find 'meta.year>=2020'")]
pub enum Args {
    /// Set a key
    #[command(after_help = "Example:\n  vfs meta set /probe.csv celsius -40")]
    Set {
        #[command(flatten)]
        slot: Slot,
        /// Any text
        #[arg(allow_hyphen_values = true)]
        value: String,
    },
    /// Print a key's value; the status is 1 if it has none
    #[command(after_help = "Example:\n  vfs meta get /report.pdf year")]
    Get(Slot),
    /// Remove a key
    #[command(after_help = "Example:\n  vfs meta rm /report.pdf year")]
    Rm(Slot),
    /// List the keys and their values
    #[command(after_help = "Example:\n  vfs meta ls /report.pdf")]
    Ls {
        /// The entry
        #[arg(value_parser = arguments::path())]
        path: VaultPath,
    },
}

#[derive(clap::Args)]
pub struct Slot {
    /// The entry
    #[arg(value_parser = arguments::path())]
    path: VaultPath,
    /// The key
    key: String,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    match args {
        Args::Set { slot: Slot { path, key }, value } => {
            let vault = cx.vault()?;
            host_paths::require_backed_up(&path, &vault, cx)?;
            let receipt = vault.set_meta(&path, &key, &value)?;
            cx.out.receipt(receipt, |json| json.path(&path).field("key", key))
        }
        Args::Rm(Slot { path, key }) => {
            let vault = cx.vault()?;
            host_paths::require_backed_up(&path, &vault, cx)?;
            let receipt = vault.transaction(|tx| tx.remove_meta(&path, &key).map(drop))?;
            cx.out.receipt(receipt, |json| json.path(&path).field("key", key))
        }
        Args::Get(Slot { path, key }) => {
            let Some(value) = cx.view()?.meta(&path, &key)? else {
                cx.out.answer_no();
                cx.out.note(format!("{path}: there is no key `{key}`"));
                return Ok(());
            };
            cx.out.item(
                |json| pair(json, &path, &key, &value),
                |line| line.content(style::PLAIN, &value),
            )
        }
        Args::Ls { path } => cx.view()?.all_meta(&path)?.iter().try_for_each(|(key, value)| {
            cx.out.item(
                |json| pair(json, &path, key, value),
                |line| line.column(style::STRONG, key).name(style::PLAIN, value),
            )
        }),
    }
}

fn pair(json: Object, path: &VaultPath, key: &str, value: &str) -> Object {
    json.path(path).field("key", key).field("value", value)
}
