//! `vfs log`

use std::time::{Duration, Instant};

use vfs_core::{Commit, Error, FileVersion, LogOptions, Seq, VaultPath};

use crate::arguments;
use crate::context::Context;
use crate::failure::Result;
use crate::output::{Line, Output, style};

/// How often `--follow` looks whether its output is still being read.
const READER_CHECK: Duration = Duration::from_millis(200);

/// List commits, or one file's versions, newest first
///
/// With --meta KEY=VALUE it lists only the commits that have that metadata, and with --meta KEY those
/// that have the key.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs log -n 10
  vfs log /notes/plan.md
  vfs log --all --meta task=42
  vfs log --follow -n 1 --timeout 30s")]
pub struct Args {
    /// A file, even a removed one, for its versions; a directory for the commits that changed it
    #[arg(value_parser = arguments::path())]
    path: Option<VaultPath>,
    /// The most to print; 0 for all
    #[arg(short = 'n', long, value_name = "N", default_value_t = 0)]
    limit: usize,
    /// Only commits before this one, such as the last of the previous page
    #[arg(long, value_name = "SEQ", conflicts_with = "follow")]
    before: Option<u64>,
    /// Only commits after this one
    #[arg(long, value_name = "SEQ")]
    after: Option<u64>,
    /// The commits of every branch; for a file too, commits and not versions
    #[arg(long)]
    all: bool,
    /// Wait, and print commits as they come, oldest first: from now on, or from --after
    #[arg(short, long)]
    follow: bool,
    /// Stop following after this long without a commit; exit with 1 if there was none at all
    #[arg(long, value_name = "AGE", requires = "follow", value_parser = vfs_core::parse_duration)]
    timeout: Option<Duration>,
}

impl Args {
    fn options(&self, meta: &[String]) -> LogOptions {
        let mut options = LogOptions::new().all_branches(self.all);
        options = self.path.iter().cloned().fold(options, LogOptions::under);
        options = self.before.map(Seq::new).into_iter().fold(options, LogOptions::before);
        options = self.after.map(Seq::new).into_iter().fold(options, LogOptions::after);
        meta.iter().fold(options, |options, text| match text.split_once('=') {
            Some((key, value)) => options.meta(key, value),
            None => options.meta_key(text),
        })
    }

    fn limit(&self) -> usize {
        if self.limit == 0 { usize::MAX } else { self.limit }
    }
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let options = args.options(&std::mem::take(&mut cx.globals.meta));
    if args.follow {
        return follow(&args, &options, cx);
    }
    let view = cx.view()?;
    let commits = view.log_with(&options)?;
    let path = args.path.as_ref().filter(|path| !path.is_root() && !args.all);
    match path.map(|path| (path, view.versions(path))) {
        None | Some((_, Err(Error::IsADirectory(_)))) => commits
            .take(args.limit())
            .try_for_each(|commit| print_commit(&mut cx.out, &commit?, args.all)),
        Some((path, versions)) => {
            let chosen = versions?
                .filter(|version| version.as_ref().map_or(true, |it| options.matches(&it.commit)));
            chosen.take(args.limit()).try_for_each(|version| match cx.out.readable(version)? {
                Some(version) => print_version(&mut cx.out, path, &version),
                None => Ok(()),
            })
        }
    }
}

fn follow(args: &Args, options: &LogOptions, cx: &mut Context) -> Result {
    // The handle is dropped here, so that other processes can open the vault on every engine.
    let mut follower = cx.vault()?.follow(options)?;
    let (timeout, mut idle_since) = (args.timeout.unwrap_or(Duration::MAX), Instant::now());
    let mut printed = 0;
    while printed < args.limit() && !cx.out.is_closed() {
        let left = timeout.saturating_sub(idle_since.elapsed());
        let commits = follower.wait(left.min(READER_CHECK))?;
        if commits.is_empty() && left <= READER_CHECK {
            if printed == 0 {
                cx.out.answer_no();
            }
            break;
        }
        for commit in commits.iter().take(args.limit() - printed) {
            print_commit(&mut cx.out, commit, args.all)?;
            cx.out.flush()?;
            (printed, idle_since) = (printed + 1, Instant::now());
        }
    }
    Ok(())
}

fn print_commit(out: &mut Output, commit: &Commit, with_branch: bool) -> Result {
    out.item(
        |json| json.commit(commit),
        |line| {
            let line = line
                .styled(style::SEQ, format_args!("{:<5} ", commit.seq.get()))
                .time(commit.time)
                .plain("  ")
                .maybe(with_branch.then_some(&commit.branch), |line, branch| {
                    line.name(style::PATH, branch).plain("  ")
                });
            authorship(line.name(style::PLAIN, &commit.summary), commit)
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
