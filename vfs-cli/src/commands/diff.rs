//! `vfs diff`

use vfs_core::{CompareOptions, Error, VaultPath, View};

use crate::arguments;
use crate::context::Context;
use crate::failure::Result;
use crate::output::diff::Format;
use crate::output::{counted, some_of};

/// Show what changed between two points, or in the last commit
///
/// The text is a patch that `git apply` and `patch -p1` read. Directories, tags and metadata are in
/// lines that start with #.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs diff
  vfs diff /notes --from yesterday
  vfs diff /papers/lease.docx --text
  vfs diff --merge-base --from main --to agent --stat --skip-ignored")]
pub struct Args {
    /// Only what is at or under this path
    #[arg(default_value = "/", value_parser = arguments::path())]
    path: VaultPath,
    /// The older point: a branch or a WHEN [default: the commit before the newer]
    #[arg(long, value_name = "REF")]
    from: Option<String>,
    /// The newer point [default: the branch's head, or --at]
    #[arg(long, value_name = "REF")]
    to: Option<String>,
    /// Show only what --to has changed since it last met --from, which then defaults to main
    #[arg(long)]
    merge_base: bool,
    /// Leave out build output: new files that a .gitignore matches
    #[arg(long)]
    skip_ignored: bool,
    #[command(flatten)]
    format: Format,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let view = cx.view()?;
    let point = |text: &str| -> Result<View> { Ok(view.at(cx.when(&view, text)?)?) };
    let new = args.to.as_deref().map_or_else(|| Ok(view.clone()), point)?;
    let from = args.from.as_deref().or(args.merge_base.then_some("main"));
    let old = from.map_or_else(|| Ok(new.parent()?), point)?;
    let options = CompareOptions::new().merge_base(args.merge_base).skip_ignored(args.skip_ignored);
    let (diff, out) = (old.compare(&new, &args.path, &options)?, &mut cx.out);
    out.diff(&diff, &args.format)?;
    if diff.ignored_count() > 0 {
        let (count, paths) = (counted(diff.ignored_count(), "entry"), some_of(&diff.ignored()));
        out.note(format!("left out as ignored: {count} ({paths})"));
    }
    let is_empty = diff.changes().is_empty();
    if is_empty && !(old.exists(&args.path)? || new.exists(&args.path)?) {
        return Err(Error::NotFound(args.path).into());
    }
    if is_empty && from.is_none() && out.is_terminal() {
        out.hint("the last commit changed nothing there: --from takes a seq from `vfs log PATH`");
    }
    Ok(())
}
