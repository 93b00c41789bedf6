//! `vfs diff`

use vfs_core::{Change, Error, TextDiff, VaultPath, View, When};

use crate::arguments;
use crate::context::Context;
use crate::failure::Result;
use crate::output::patch::{self, Patch};
use crate::output::{Object, Output};

/// Show what changed between two points; by default, in the last commit
///
/// The text is a patch that `git apply` and `patch -p1` read. Directories, tags and metadata are in
/// lines that start with #.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs diff
  vfs diff /notes --from yesterday
  vfs diff --from main --to agent --name-status")]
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
    /// Print only A, D, M or R, and the paths
    #[arg(long)]
    name_status: bool,
    /// The lines of context around each change
    #[arg(short = 'U', long, value_name = "N", default_value_t = 3)]
    unified: usize,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let view = cx.view()?;
    let point = |text: &str| -> Result<View> { Ok(view.at(cx.when(&view, text)?)?) };
    let new = args.to.as_deref().map_or_else(|| Ok(view.clone()), point)?;
    let old = args.from.as_deref().map_or_else(|| parent(&new), point)?;
    let changes = old.diff(&new, &args.path)?;
    if changes.is_empty() && !(old.exists(&args.path)? || new.exists(&args.path)?) {
        return Err(Error::NotFound(args.path).into());
    }
    if changes.is_empty() && args.from.is_none() && cx.out.is_terminal() {
        cx.out
            .hint("the last commit changed nothing there: --from takes a seq from `vfs log PATH`");
    }
    let (out, patch) = (&mut cx.out, Patch { old: &old, new: &new, context: args.unified });
    if args.name_status {
        return changes.iter().try_for_each(|change| {
            out.item(|json| patch::json(json, change), |line| patch::status(line, change))
        });
    } else if out.is_json() {
        return changes.iter().try_for_each(|change| print_json(out, &patch, change));
    }
    // A patch cannot move a directory, so it moves each file that went along.
    let carried = old.diff_carried(&new, &changes, &args.path)?;
    changes.iter().chain(&carried).try_for_each(|change| patch.print(out, change))
}

fn parent(view: &View) -> Result<View> {
    let last = view.log().next().transpose()?;
    Ok(match last.and_then(|commit| commit.parents.first().copied()) {
        Some(seq) => view.at(When::Commit(seq))?,
        None => view.clone(),
    })
}

fn print_json(out: &mut Output, patch: &Patch, change: &Change) -> Result {
    let text = out.readable(patch.old.diff_text(patch.new, change, patch.context))?;
    let json =
        patch::json(Object::default(), change).field("binary", text == Some(TextDiff::Binary));
    out.object(match text {
        Some(TextDiff::Hunks(hunks)) => json.bytes("diff", &hunks),
        _ => json.field("diff", ()),
    })
}
