//! `vfs lock`

use vfs_core::{Error, Lease, LeaseOptions, VaultPath};

use crate::arguments;
use crate::context::Context;
use crate::failure::Result;
use crate::output::{Output, style};

/// Take, give up and list leases on paths
///
/// A lease tells other actors to leave a file or folder alone for a while. With the setting
/// lock.policy, their changes there bring a warning (warn, the default), are refused (require), or
/// pass (off).
#[derive(clap::Subcommand)]
#[command(after_help = "Examples:
  vfs lock acquire /designs --remote origin --for 2h
  vfs lock release /designs --remote origin")]
pub enum Args {
    /// Take a lease; exits with 1 if one is in force on the path, above it or below it
    #[command(after_help = "Example:\n  vfs lock acquire /designs/logo.psd --for 30min")]
    Acquire {
        /// A file or folder, which need not exist
        #[arg(value_parser = arguments::target_path())]
        path: VaultPath,
        /// Keep it on this remote, where every clone sees it
        #[arg(long)]
        remote: Option<String>,
        /// How long it lasts
        #[arg(long = "for", visible_alias = "ttl", value_name = "TIME", default_value = "1h")]
        duration: String,
        /// Succeed even if you hold it already, and start its time again
        #[arg(long)]
        renew: bool,
    },
    /// Give up a lease
    #[command(after_help = "Example:\n  vfs lock release /designs/logo.psd")]
    Release {
        /// The path that it is on
        #[arg(value_parser = arguments::target_path())]
        path: VaultPath,
        /// The remote that keeps it
        #[arg(long)]
        remote: Option<String>,
        /// Break it even if it is another actor's
        #[arg(long)]
        force: bool,
    },
    /// List the leases in force: the vault's own, and those last seen on its remotes
    #[command(after_help = "Example:\n  vfs lock ls --remote origin")]
    Ls {
        /// Ask this remote for its leases, and list only those
        #[arg(long)]
        remote: Option<String>,
    },
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let vault = cx.vault()?;
    let on =
        |remote: &Option<String>| remote.iter().fold(LeaseOptions::new(), LeaseOptions::remote);
    match args {
        Args::Acquire { path, remote, duration, renew } => {
            let options = on(&remote).duration(vfs_core::parse_duration(&duration)?).renew(renew);
            let actor = cx.actor(Some(&vault))?;
            let lease = match vault.acquire_lease(&path, &actor, &options) {
                Err(ref error @ Error::Leased(ref held)) => {
                    cx.out.refused(error, held.to_string());
                    if held.owner == actor.id() {
                        cx.out.hint("that lease is your own: --renew extends it");
                    }
                    return Ok(());
                }
                lease => lease?,
            };
            if let (None, Some(known)) = (remote, vault.remotes()?.first()) {
                cx.out.note(format!(
                    "other clones see only a lease taken with --remote {}",
                    known.name
                ));
            }
            print(&mut cx.out, &lease)
        }
        Args::Release { path, remote, force } => {
            vault.release_lease(&path, &cx.actor(Some(&vault))?, &on(&remote).force(force))?;
            cx.out.only_json(|json| json.path(&path))
        }
        Args::Ls { remote } => {
            let leases =
                remote.map_or_else(|| vault.leases(), |remote| vault.fetch_leases(&remote))?;
            leases.iter().try_for_each(|lease| print(&mut cx.out, lease))
        }
    }
}

fn print(out: &mut Output, lease: &Lease) -> Result {
    out.item(
        |json| {
            json.path(&lease.path)
                .field("owner", lease.owner.to_string())
                .field("label", &*lease.label)
                .time("acquired", lease.acquired)
                .time("expires", lease.expires)
                .field("remote", lease.remote.as_deref())
        },
        |line| {
            line.column(style::STRONG, lease.path.as_bytes())
                .column(style::PLAIN, &lease.label)
                .plain("until ")
                .time(lease.expires)
                .maybe(lease.remote.as_ref(), |line, remote| {
                    line.plain("\ton ").name(style::PLAIN, remote)
                })
        },
    )
}
