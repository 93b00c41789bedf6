//! `vfs mount`

use std::path::PathBuf;

use vfs_core::MountOptions;

use super::daemon::{ensure_running, mount_fields, mount_line};
use crate::context::Context;
use crate::failure::{Failure, Result};

const FORMAT_1: &str = "this vault has format 1, so the mount refuses hard links, special files, other \
    owners, ACLs and binary attributes: run `vfs upgrade` to have them";

/// Serve a branch as a directory that any program can use
///
/// Each file that a program changes and closes gets a new version. Where a .gitignore matches, only
/// the newest is kept, and a removal skips the trash. With --at it shows that point,
/// read-only. It starts the daemon if there is none, and returns once the directory is ready.
/// DIR/.vfs-browse, which is not listed, shows files by tag, by query and by time.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs mount ~/vault
  vfs --branch draft mount ~/draft
  vfs mount /tmp/then --at yesterday")]
pub struct Args {
    /// An empty directory, or one to create
    dir: PathBuf,
    /// Refuse writes, and still follow the branch
    #[arg(long)]
    read_only: bool,
    /// Let other users in, as each entry's owner, mode and ACL allow
    #[arg(long)]
    allow_other: bool,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    // The daemon would refuse too, but would then be left running.
    if cfg!(not(target_os = "linux")) {
        let reason = "only Linux can mount a branch: `vfs workspace create` gives it a directory";
        return Err(vfs_core::Error::Unsupported(reason.into()).into());
    }
    if cx.globals.client.is_some() || cx.globals.request.is_some() {
        return Err(Failure::Usage("a mount makes many commits, so it takes no --request".into()));
    }
    // The handle ends here, since on sled or RocksDB the daemon would wait for it.
    let (branch, at) = match cx.globals.at {
        Some(_) => (None, Some(cx.view()?.seq()?)),
        None => {
            let vault = cx.vault_or_default()?;
            if !args.read_only && !args.allow_other && vault.view()?.stats()?.format == 1 {
                cx.out.note(FORMAT_1);
            }
            (Some(vault.branch().to_owned()), None)
        }
    };
    let mut options = MountOptions::new().read_only(args.read_only).allow_other(args.allow_other);
    options = branch.into_iter().fold(options, MountOptions::branch);
    options = at.into_iter().fold(options, MountOptions::at);
    options = cx.globals.message.iter().fold(options, MountOptions::message);
    #[cfg(feature = "sync")]
    if let Some(actor) = cx.named_actor()? {
        options = options.actor(&actor);
    }
    let mount = ensure_running(&cx.vault_dir()?, cx)?.mount(&args.dir, &options)?;
    cx.out
        .item(|json| mount_fields(json, &mount), |line| mount_line(line.plain("Mounted "), &mount))
}
