//! `vfs key`

use std::path::PathBuf;

use vfs_core::{KeyId, Keys, Secret};

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::output::style;
use crate::secrets::new_secret;

/// Manage the passphrases of an encrypted vault or remote
///
/// Each key has its own passphrase, and any one of them opens it.
#[derive(clap::Subcommand)]
#[command(after_help = "Examples:
  vfs key passwd
  vfs key add --remote usb --new-key-file spare.key")]
pub enum Args {
    /// List the keys, and mark the one in use
    #[command(after_help = "Example:\n  vfs key ls")]
    Ls(Target),
    /// Add a key, and print its id
    #[command(after_help = "Example:\n  vfs key add --new-key-file spare.key")]
    Add(NewKey),
    /// Replace the key in use with one that has a new passphrase
    #[command(after_help = "Example:\n  vfs key passwd")]
    Passwd(NewKey),
    /// Remove a key other than the one in use
    #[command(after_help = "Example:\n  vfs key rm 5f0c2a9e41d7b386")]
    Rm {
        /// Its id, from `vfs key ls`
        id: KeyId,
        #[command(flatten)]
        target: Target,
    },
}

#[derive(clap::Args)]
pub struct Target {
    /// The keys of this remote, by name or address, and not the vault's
    #[cfg(feature = "sync")]
    #[arg(long)]
    remote: Option<String>,
}

#[derive(clap::Args)]
pub struct NewKey {
    #[command(flatten)]
    target: Target,
    /// A file with the new passphrase [default: VFS_NEW_PASSWORD, else a prompt]
    #[arg(long, value_name = "FILE")]
    new_key_file: Option<PathBuf>,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let id = match &args {
        Args::Ls(target) => return list(&target.open(cx)?.keys, cx),
        Args::Rm { id, target } => {
            let Opened { keys, after_leak, .. } = target.open(cx)?;
            keys.remove(*id)?;
            note_same_master(after_leak, cx);
            return cx.out.only_json(|json| json.field("id", id.to_string()));
        }
        Args::Add(new) => {
            let opened = new.target.open(cx)?;
            let id = opened.keys.add(&new.secret(&opened)?)?;
            opened.note_remotes("add", cx);
            id
        }
        Args::Passwd(new) => {
            let opened = new.target.open(cx)?;
            let id = opened.keys.replace(&new.secret(&opened)?)?;
            note_same_master(opened.after_leak, cx);
            opened.note_remotes("passwd", cx);
            id
        }
    };
    cx.out.item(|json| json.field("id", id.to_string()), |line| line.plain(id))
}

struct Opened {
    keys: Keys,
    place: String,
    after_leak: &'static str,
    /// The addresses of the vault's encrypted remotes, whose keys are their own.
    remotes: Vec<String>,
}

impl Opened {
    fn note_remotes(&self, command: &str, cx: &mut Context) {
        for address in &self.remotes {
            cx.out.needed_note(format!(
                "a remote has keys of its own: do the same with `vfs key {command} --remote '{address}'`, \
                 and the passphrase that opens it now"
            ));
        }
    }
}

impl Target {
    fn open(&self, cx: &mut Context) -> Result<Opened> {
        #[cfg(feature = "sync")]
        if let Some(remote) = &self.remote {
            let (keys, after_leak) =
                (cx.vault_if_any(remote)?.remote_keys(remote), "push to a new remote");
            return Ok(Opened { keys, place: remote.clone(), after_leak, remotes: Vec::new() });
        }
        let after_leak = "move to a copy from `vfs migrate --encrypt --into DIR`";
        let vault = cx.vault()?;
        #[cfg(feature = "sync")]
        let remotes =
            vault.remotes()?.into_iter().filter(|it| it.is_encrypted).map(|it| it.address);
        #[cfg(not(feature = "sync"))]
        let remotes = [];
        Ok(Opened {
            remotes: Vec::from_iter(remotes),
            keys: vault.keys(),
            place: cx.vault_dir()?.display().to_string(),
            after_leak,
        })
    }
}

fn note_same_master(after_leak: &str, cx: &mut Context) {
    cx.out.note(format!(
        "the old passphrase still opens old copies of the keys, and so all of it: after a leak, {after_leak}"
    ));
}

impl NewKey {
    fn secret(&self, opened: &Opened) -> Result<Secret> {
        // Ask for the present passphrase first.
        opened.keys.list()?;
        let advice = "give the new passphrase with --new-key-file or VFS_NEW_PASSWORD";
        let secret = new_secret(self.new_key_file.as_deref(), &opened.place)?;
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
