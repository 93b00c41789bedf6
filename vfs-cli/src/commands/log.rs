//! `vfs log`

use vfs_core::{Commit, Error, FileVersion, VaultPath};

use crate::arguments;
use crate::context::Context;
use crate::failure::Result;
use crate::output::{Line, Output, style};

/// List commits, or one file's versions, newest first
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs log -n 10
  vfs log /notes/plan.md")]
pub struct Args {
    /// A file, even a removed one, for its versions; a directory for the commits that changed it
    #[arg(value_parser = arguments::path())]
    path: Option<VaultPath>,
    /// The most to print; 0 for all
    #[arg(short = 'n', long, value_name = "N", default_value_t = 0)]
    limit: usize,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let view = cx.view()?;
    let limit = if args.limit == 0 { usize::MAX } else { args.limit };
    let Some(path) = args.path.filter(|path| !path.is_root()) else {
        return view.log().take(limit).try_for_each(|commit| print_commit(&mut cx.out, &commit?));
    };
    match view.versions(&path) {
        Err(Error::IsADirectory(_)) => {
            let mut commits = view.log_under(&path)?.take(limit);
            commits.try_for_each(|commit| print_commit(&mut cx.out, &commit?))
        }
        versions => {
            versions?.take(limit).try_for_each(|version| match cx.out.readable(version)? {
                Some(version) => print_version(&mut cx.out, &path, &version),
                None => Ok(()),
            })
        }
    }
}

fn print_commit(out: &mut Output, commit: &Commit) -> Result {
    out.item(
        |json| json.commit(commit),
        |line| {
            let line = line.styled(style::SEQ, format_args!("{:<5} ", commit.seq.get()));
            authorship(
                line.time(commit.time).plain("  ").name(style::PLAIN, &commit.summary),
                commit,
            )
        },
    )
}

fn print_version(out: &mut Output, path: &VaultPath, version: &FileVersion) -> Result {
    let commit = &version.commit;
    out.item(
        |json| json.path(path).version(version),
        |line| {
            let line = line
                .styled(style::STRONG, format_args!("v{:<4} ", version.version.get()))
                .styled(style::SEQ, format_args!("seq {:<5} ", commit.seq.get()))
                .time(commit.time)
                .plain("  ")
                .plain(version.action.name())
                .maybe(version.size, |line, size| line.plain(", ").size(size))
                .maybe(version.patch.as_ref(), |line, patch| {
                    line.plain("  ").name(style::HUNK, patch)
                });
            authorship(line, commit)
        },
    )
}

fn authorship(line: Line, commit: &Commit) -> Line {
    let line = line
        .maybe(commit.actor.as_ref(), |line, actor| {
            line.plain("  <").name(style::PLAIN, actor).plain('>')
        })
        .maybe(commit.message.as_ref(), |line, message| {
            line.plain("  ").name(style::STRONG, message)
        });
    commit.meta.iter().fold(line, |line, (key, value)| {
        line.plain("  [").name(style::FAINT, key).plain('=').name(style::FAINT, value).plain(']')
    })
}
