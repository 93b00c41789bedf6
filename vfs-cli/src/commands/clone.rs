//! `vfs clone`

use std::path::PathBuf;

use vfs_core::{ActorId, CheckOptions, CloneOptions, VaultOptions};

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::output::{counted, style};
use crate::storage::{Storage, new_vault_dir};

/// Create a vault from a remote
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs clone /mnt/shared/notes.git ~/notes.vfs
  vfs clone git@example.org:ann/notes.git --backend lmdb --shallow")]
pub struct Args {
    /// A directory, s3://BUCKET/PREFIX, or the URL or path of a git repository
    remote: String,
    /// A directory that is missing or empty [default: --vault, else VFS_VAULT, else .vfs]
    dir: Option<PathBuf>,
    /// Start from the remote's latest log snapshot, without the versions from before it
    #[arg(long)]
    shallow: bool,
    /// From a damaged remote, take all that can be read, and mark the rest as damaged
    #[arg(long)]
    salvage: bool,
    /// Accept only this actor's pushes, now and later; may be repeated
    #[arg(long, value_name = "ID")]
    trust: Vec<ActorId>,
    /// What to call the remote [default: origin]
    #[arg(long)]
    name: Option<String>,
    #[command(flatten)]
    storage: Storage,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    cx.refuse_at()?;
    if cx.globals.branch.is_some() {
        let advice = "a clone takes every branch: for one, run `vfs init` and `vfs pull --branch`";
        return Err(Failure::Usage(advice.into()));
    }
    let dir = new_vault_dir(args.dir.as_deref(), cx)?;
    let options =
        cx.out.watch_clone(CloneOptions::new().shallow(args.shallow).salvage(args.salvage));
    let options = args.trust.into_iter().fold(options, CloneOptions::trust);
    let options = args.name.iter().fold(options, CloneOptions::name);
    let options = cx.actor_if_any(None)?.iter().fold(options, CloneOptions::actor);
    let (dir, report, problems) = {
        let (vault, report) =
            args.storage.options(cx).clone_remote(&args.remote, &dir, &options)?;
        let problems = match report.lost {
            0 => Vec::new(),
            _ => vault.check(&CheckOptions::new()).map_or(Vec::new(), |check| check.problems),
        };
        (vault.dir().unwrap_or(dir), report, problems)
    };
    args.storage.note_what_to_keep(cx);
    if report.is_encrypted && !VaultOptions::is_encrypted(&dir)? {
        cx.out.note(
            "the remote is encrypted, and this vault is not: `vfs migrate --encrypt` changes that",
        );
    }
    problems.iter().filter(|it| it.path.is_some()).for_each(|problem| cx.out.skipped(problem));
    if report.lost > 0 {
        let lost = counted(report.lost, "content");
        cx.out.skipped(format_args!(
            "{lost} that the remote has lost: `vfs check` lists their files at any time"
        ));
    }
    for name in &report.cut_back {
        cx.out.skipped(format_args!("`{name}`, from the first commit that the remote has lost"));
    }
    if report.commits == 0 {
        cx.out.note("nothing has been pushed to that remote, so the vault is empty");
    } else if args.shallow && !report.log_snapshot {
        cx.out.note("the remote has no snapshot yet, so the clone has all its history");
    }
    cx.out.sync_report(
        &report,
        |json| {
            let json = json.host_path("vault", &dir).field("lost", report.lost);
            json.field("cut_back", &report.cut_back)
        },
        |line| {
            line.plain(format_args!("Cloned {} into ", counted(report.commits, "commit")))
                .name(style::STRONG, dir.as_os_str().as_encoded_bytes())
        },
    )
}
