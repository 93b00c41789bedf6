//! `vfs trash`

use vfs_core::VaultPath;

use super::restore::restoring;
use crate::context::Context;
use crate::failure::Result;
use crate::output::{counted, style};
use crate::{arguments, host_paths};

/// List and bring back what was removed, until it is pruned
#[derive(clap::Subcommand)]
#[command(after_help = "Examples:
  vfs trash ls
  vfs trash restore /notes/old.md")]
pub enum Args {
    /// List what was removed, latest first, with the commit that removed it
    #[command(after_help = "Example:\n  vfs trash ls")]
    Ls,
    /// Bring back the entry last removed from a path, with its versions, tags and metadata
    #[command(after_help = "Example:\n  vfs trash restore /notes/old.md")]
    Restore {
        /// Where it was
        #[arg(value_parser = arguments::path())]
        path: VaultPath,
    },
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    match args {
        Args::Ls => cx.view()?.trash()?.iter().try_for_each(|entry| {
            cx.out.item(
                |json| json.trashed(entry),
                |line| {
                    line.styled(style::SEQ, format_args!("{:<5} ", entry.seq.get()))
                        .time(entry.removed)
                        .plain(' ')
                        .size_column(entry.size)
                        .plain("  ")
                        .name(style::of_kind(entry.kind), entry.path.as_bytes())
                },
            )
        }),
        Args::Restore { path } => {
            let vault = cx.vault()?;
            let receipt = restoring(&vault, &mut cx.out, |tx| tx.restore_from_trash(&path))?;
            host_paths::note_if_in_source(&path, &vault, cx);
            // A program that removes a large tree through a mount does so in several commits.
            let trash = vault.view().and_then(|view| view.trash()).unwrap_or_default();
            let left = trash
                .iter()
                .filter(|it| it.path.strip_prefix(&path).is_some_and(|rest| !rest.is_empty()))
                .count();
            if left > 0 {
                cx.out.note(format!(
                    "the trash still has {} from under {path}: run this again for those removed before",
                    counted(left as u64, "entry")
                ));
            }
            cx.out.summary(
                receipt,
                |json| json.path(&path),
                |line| line.plain("Restored ").path(&path),
            )
        }
    }
}
