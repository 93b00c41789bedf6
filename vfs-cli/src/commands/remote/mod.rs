//! `vfs remote`

mod prune;

use std::io;

use vfs_core::escape::visible;
use vfs_core::{
    CheckOptions, Error, ErrorCode, Kind, Remote, RemoteCheckReport, RemoteEntry, RemoteOptions,
    TransportFailure, VaultPath,
};

use super::check::print_problem;
use super::status::{Holding, remotes_of};
use crate::arguments;
use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::guard::Guard;
use crate::output::{Object, Output, counted, style};

/// Set up, list, verify, read, prune and forget remotes
#[derive(clap::Subcommand)]
#[command(after_help = "Examples:
  vfs remote add usb /mnt/usb/vault --encrypt
  vfs remote check usb --data")]
pub enum Args {
    /// Give a remote a name, and make it if it is a new directory or S3 prefix
    #[command(after_help = "Examples:
  vfs remote add usb /mnt/usb/vault --encrypt
  vfs remote add cloud s3://my-bucket/vault --encrypt --key-file cloud.key")]
    Add {
        /// What to call it
        name: String,
        /// A directory, s3://BUCKET/PREFIX, or the URL or path of a git repository
        address: String,
        /// Encrypt all that is pushed to it. It must be new or empty
        #[arg(long)]
        encrypt: bool,
        /// Fail if no remote is there yet, as when its disk is unplugged
        #[arg(long)]
        existing: bool,
        #[command(flatten)]
        guard: Guard,
    },
    /// List them, each with its address
    #[command(after_help = "Example:\n  vfs remote ls")]
    Ls,
    /// Look for damage in one, without cloning it; the status is 1 if there is any
    #[command(after_help = "Example:\n  vfs remote check usb --data")]
    Check {
        /// The remote's name or address
        name: String,
        /// Also read all the content, and check every hash
        #[arg(long)]
        data: bool,
    },
    /// List a directory on one, without cloning it
    #[command(after_help = "Example:\n  vfs remote files /mnt/usb/vault /Documents")]
    Files {
        /// The remote's name or address
        name: String,
        /// The directory, on main or --branch
        #[arg(default_value = "/", value_parser = arguments::target_path())]
        path: VaultPath,
    },
    /// Print one file from one, without cloning it
    #[command(
        after_help = "Example:\n  vfs remote cat /mnt/usb/vault /Documents/lease.pdf > lease.pdf"
    )]
    Cat {
        /// The remote's name or address
        name: String,
        /// The file, on main or --branch
        #[arg(value_parser = arguments::target_path())]
        path: VaultPath,
    },
    /// Make one forget the versions that this vault has pruned, and what it has purged
    ///
    /// What other machines have pushed stays, and they can push meanwhile. It cannot be undone.
    #[command(
        after_help = "Examples:\n  vfs remote prune usb --dry-run\n  vfs remote prune usb --yes"
    )]
    Prune {
        /// The remote's name or address
        name: String,
        /// Only say what it would forget
        #[arg(long)]
        dry_run: bool,
        /// Go ahead without asking
        #[arg(short, long)]
        yes: bool,
    },
    /// Forget one, with its tracking branches and its mirror; the remote itself is not touched
    #[command(after_help = "Example:\n  vfs remote rm backup")]
    Rm {
        /// The remote's name
        name: String,
    },
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let vault = match &args {
        Args::Files { name, .. } | Args::Cat { name, .. } | Args::Check { name, .. } => {
            cx.vault_if_any(name)?
        }
        _ => cx.vault()?,
    };
    let branch = cx.globals.branch.clone().unwrap_or("main".into());
    match args {
        Args::Files { name, path } => {
            let entries = vault.remote_tree(&name, &branch)?.list(path)?;
            entries.iter().try_for_each(|entry| print_entry(entry, cx))
        }
        Args::Cat { name, path } => {
            let mut printer = Printer { out: &mut cx.out, failure: None };
            let read = vault.remote_tree(&name, &branch)?.read(path, &mut printer);
            printer.failure.map_or_else(|| Ok(read?), Err)
        }
        Args::Add { name, address, encrypt, existing, guard } => {
            let add = |existing| {
                vault.add_remote(
                    &name,
                    &address,
                    &RemoteOptions::new().encrypt(encrypt).existing(existing),
                )
            };
            let remote = match add(true) {
                Err(Error::Transport { kind: TransportFailure::Absent, .. }) if !existing => {
                    if !encrypt
                        && vault.dir().map_or(Ok(false), vfs_core::VaultOptions::is_encrypted)?
                    {
                        guard.confirm("no remote is there, and a new one without --encrypt would hold this encrypted vault's \
                             files in the clear")?;
                    }
                    add(false).inspect(|it| {
                        cx.out.note(format!("created a new, empty remote at {}", it.address))
                    })?
                }
                found => found?,
            };
            if encrypt {
                cx.warn_of_lost_keys(&name);
            } else if !remote.is_encrypted {
                cx.out.note(format!(
                    "{name} is not encrypted: whoever can read it can read every file"
                ));
            }
            print(&remote, cx)
        }
        Args::Ls => vault.remotes()?.iter().try_for_each(|remote| print(remote, cx)),
        Args::Check { name, data } => {
            let report = vault.check_remote(&name, &CheckOptions::new().data(data))?;
            if remotes_of(&vault)?.contains(&(name.clone(), Holding::EarlierCommits)) {
                cx.out.note(format!(
                    "`{}` has commits that were not pushed to {name}",
                    vault.branch()
                ));
            }
            print_check(&report, data, cx)
        }
        Args::Prune { name, dry_run, yes } => prune::run(&vault, &name, (dry_run, yes), cx),
        Args::Rm { name } => {
            vault.remove_remote(&name)?;
            cx.out.only_json(|json| json.field("name", name))
        }
    }
}

fn print(Remote { name, address, is_encrypted, .. }: &Remote, cx: &mut Context) -> Result {
    cx.out.item(
        |json| {
            json.field("name", &**name)
                .field("address", &**address)
                .field("encrypted", *is_encrypted)
        },
        |line| {
            let line = line.column(style::STRONG, name).name(style::PLAIN, address);
            if *is_encrypted { line.plain("\tencrypted") } else { line }
        },
    )
}

fn print_entry(entry: &RemoteEntry, cx: &mut Context) -> Result {
    cx.out.item(
        |json| {
            json.path(&entry.path)
                .field("kind", entry.kind.name())
                .field("size", entry.size)
                .time("modified", entry.modified)
        },
        |line| {
            let line = line
                .size_column(entry.size)
                .plain("\t")
                .time(entry.modified)
                .plain("\t")
                .path(&entry.path);
            if entry.kind == Kind::Directory { line.plain("/") } else { line }
        },
    )
}

/// Passes a file's bytes to the output, as `cat` does.
struct Printer<'a> {
    out: &'a mut Output,
    failure: Option<Failure>,
}

impl io::Write for Printer<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let printed = match self.out.is_terminal() {
            true => self.out.bytes(visible(bytes, &['\n', '\t']).as_bytes()),
            false => self.out.bytes(bytes),
        };
        self.failure = printed.err();
        self.failure.is_none().then_some(bytes.len()).ok_or(io::ErrorKind::Other.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn print_check(report: &RemoteCheckReport, data: bool, cx: &mut Context) -> Result {
    let problems = report.problems.len() as u64;
    let found = if problems == 0 { "no problems".into() } else { counted(problems, "problem") };
    if problems > 0 {
        cx.out.answer_no_as(
            Object::new().failure(ErrorCode::BadRemote, &format!("the check found {found}")),
        );
        cx.out.hint(
            "a push does not mend a remote: restore its files from a copy, or push to a new one",
        );
    }
    if problems == 0 && !data {
        cx.out.note("the contents are there, but only --data reads them");
    }
    report.problems.iter().try_for_each(|problem| print_problem(&mut cx.out, problem, false))?;
    cx.out.item(
        |json| {
            json.field("ok", problems == 0)
                .field("problems", problems)
                .field("pushes", report.pushes)
                .field("commits", report.commits)
                .field("contents", report.contents)
        },
        |line| {
            let (commits, contents) =
                (counted(report.commits, "commit"), counted(report.contents, "content"));
            line.plain(format_args!("Checked {commits} and {contents}: {found}"))
        },
    )
}
