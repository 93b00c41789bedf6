//! `vfs key`

use std::path::PathBuf;

use vfs_core::{KeyId, Keys, Secret};

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::output::style;
use crate::secrets::new_secret;

/// Manage the passphrases of an encrypted remote
///
/// Each key has its own passphrase, and any one of them opens the remote.
#[derive(clap::Subcommand)]
#[command(after_help = "Examples:
  vfs key ls --remote usb
  vfs key add --remote usb --new-key-file spare.key")]
pub enum Args {
    /// List the keys, and mark the one in use
    #[command(after_help = "Example:\n  vfs key ls --remote usb")]
    Ls(Target),
    /// Add a key, and print its id
    #[command(after_help = "Example:\n  vfs key add --remote usb --new-key-file spare.key")]
    Add(NewKey),
    /// Replace the key in use with one that has a new passphrase
    #[command(after_help = "Example:\n  vfs key passwd --remote usb")]
    Passwd(NewKey),
    /// Remove a key other than the one in use
    #[command(after_help = "Example:\n  vfs key rm --remote usb 5f0c2a9e41d7b386")]
    Rm {
        /// Its id, from `vfs key ls`
        id: KeyId,
        #[command(flatten)]
        target: Target,
    },
}

#[derive(clap::Args)]
pub struct Target {
    /// The remote's name or address
    #[arg(long)]
    remote: String,
}

#[derive(clap::Args)]
pub struct NewKey {
    #[command(flatten)]
    target: Target,
    /// A file with the new passphrase [default: VFS_NEW_PASSWORD, else a prompt]
    #[arg(long, value_name = "FILE")]
    new_key_file: Option<PathBuf>,
}

const SAME_MASTER: &str = "whoever has used the old passphrase can still read the remote: after a leak, push to a new one";

pub fn run(args: Args, cx: &mut Context) -> Result {
    let vault = cx.vault_if_any()?;
    let keys = |target: &Target| vault.remote_keys(&target.remote);
    let id = match &args {
        Args::Ls(target) => return list(&keys(target), cx),
        Args::Rm { id, target } => {
            keys(target).remove(*id)?;
            cx.out.note(SAME_MASTER);
            return cx.out.only_json(|json| json.field("id", id.to_string()));
        }
        Args::Add(new) => keys(&new.target).add(&new.secret(&keys(&new.target))?)?,
        Args::Passwd(new) => {
            let id = keys(&new.target).replace(&new.secret(&keys(&new.target))?)?;
            cx.out.note(SAME_MASTER);
            id
        }
    };
    cx.out.item(|json| json.field("id", id.to_string()), |line| line.plain(id))
}

impl NewKey {
    fn secret(&self, keys: &Keys) -> Result<Secret> {
        // Ask for the present passphrase first.
        keys.list()?;
        let advice = "give the new passphrase with --new-key-file or VFS_NEW_PASSWORD";
        let secret = new_secret(self.new_key_file.as_deref(), &self.target.remote)?;
        secret.ok_or_else(|| Failure::Usage(advice.into()))
    }
}

fn list(keys: &Keys, cx: &mut Context) -> Result {
    keys.list()?.iter().try_for_each(|key| {
        cx.out.item(
            |json| {
                json.field("id", key.id.to_string())
                    .time("created", key.created)
                    .field("in_use", key.is_in_use)
            },
            |line| {
                let line = line.column(style::STRONG, key.id.to_string()).time(key.created);
                if key.is_in_use { line.plain("\tin use") } else { line }
            },
        )
    })
}
