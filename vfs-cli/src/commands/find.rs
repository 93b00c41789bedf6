//! `vfs find`

use crate::context::Context;
use crate::failure::{Failure, Result};
use crate::output::style;

/// List every path that matches a query, in path order
#[derive(clap::Args)]
#[command(after_help = "`vfs search --help` describes queries.

Examples:
  vfs find 'name:*.rst size>100K'
  vfs find -0 tag:draft | xargs -0 vfs stat")]
pub struct Args {
    /// Several arguments are joined with spaces; with none, everything matches
    query: Vec<String>,
    /// End each path with a NUL and give its exact bytes, for `xargs -0`
    #[arg(short = '0', long)]
    null: bool,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    if args.null && cx.out.is_json() {
        return Err(Failure::Usage("-0 and --json are two forms of output: choose one".into()));
    }
    let (view, query, mut is_empty) = (cx.view()?, args.query.join(" "), true);
    cx.out.query_warnings(&query);
    for entry in view.find(&query)? {
        let Some(entry) = cx.out.readable(entry)? else { continue };
        let path = entry.path.as_bytes();
        is_empty = false;
        if args.null && !cx.out.is_terminal() && !cx.out.is_quiet() {
            cx.out.bytes(&[path, b"\0"].concat())?;
        } else {
            cx.out.item(
                |json| json.entry(&entry),
                |line| line.name(style::of_kind(entry.kind), path),
            )?;
        }
    }
    if is_empty {
        cx.out.answer_no();
        cx.out.explain_no_match(&view, &query, &vfs_core::SearchOptions::new());
    }
    Ok(())
}
