//! `vfs unmount`

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use crate::context::Context;
use crate::failure::Result;

/// Commit what a mount holds, and take it off its directory
///
/// It finds the vault from the mount. The daemon keeps running.
#[derive(clap::Args)]
#[command(alias = "umount", after_help = "Example:\n  vfs unmount ~/vault")]
pub struct Args {
    /// Where the vault is mounted
    dir: PathBuf,
    /// Unmount even if it is in use, or has changes that cannot be committed, which are then lost
    #[arg(long)]
    force: bool,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    cx.refuse_at()?;
    let device = || args.dir.metadata().ok().map(|found| found.dev());
    let before = device();
    match if args.force { vfs_core::force_unmount(&args.dir) } else { vfs_core::unmount(&args.dir) }
    {
        // The directory is unmounted, and the error names the changes that could not be committed.
        Err(vfs_core::Error::Daemon(lost)) if args.force && device() != before => {
            cx.out.skipped(lost)
        }
        unmounted => unmounted?,
    }
    cx.out.only_json(|json| json.host_path("dir", &args.dir))
}
