//! `vfs merge`

use vfs_core::{Error, MergeOptions, Side};

use crate::context::Context;
use crate::failure::Result;
use crate::output::{counted, style};

/// Bring what is new on a branch into the current one
///
/// Files are followed through moves, text merges by line, and tags and metadata by key. Conflicts
/// are listed and nothing changes, unless --ours or --theirs settles them.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs merge agent
  vfs --branch agent merge main --theirs")]
pub struct Args {
    /// The branch to bring in
    #[arg(value_name = "BRANCH")]
    source: String,
    /// Settle conflicts for the branch that is merged into
    #[arg(long, conflicts_with = "theirs")]
    ours: bool,
    /// Settle conflicts for BRANCH
    #[arg(long)]
    theirs: bool,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let side = args.ours.then_some(Side::Ours).or(args.theirs.then_some(Side::Theirs));
    let options = side.into_iter().fold(MergeOptions::new(), MergeOptions::favour);
    let report = match cx.vault()?.merge(&args.source, &options) {
        Err(ref error @ Error::Conflicts(ref conflicts)) => {
            let count = counted(conflicts.len() as u64, "conflict");
            cx.out.refused(error, format!("{count}, so nothing was changed"));
            cx.out.hint("add --ours or --theirs, or write the combined file and merge with --ours");
            return cx.out.conflicts(conflicts, false, None);
        }
        report => report?,
    };
    cx.out.conflicts(&report.settled, true, None)?;
    cx.out.summary(
        report.receipt,
        |json| json.field("changed", report.changed).field("settled", report.settled.len()),
        |line| match report.receipt.seq {
            Some(_) => line
                .plain("Merged ")
                .name(style::PLAIN, &args.source)
                .plain(format_args!(": {} changed", counted(report.changed, "entry"))),
            None => line.plain("Nothing is new on ").name(style::PLAIN, &args.source),
        },
    )
}
