//! `vfs diff`

use vfs_core::{DiffOptions, Error, VaultPath, View};

use crate::arguments;
use crate::context::Context;
use crate::failure::Result;
use crate::output::Object;
use crate::output::patch;

/// Show what changed between two points; by default, in the last commit
///
/// The text is a patch that `git apply` and `patch -p1` read. Directories, tags and metadata are in
/// lines that start with #.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs diff
  vfs diff /notes --from yesterday
  vfs diff /papers/lease.docx --text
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
    /// Compare documents by their text, as `vfs cat --text` prints it
    #[arg(long, conflicts_with = "name_status")]
    text: bool,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let view = cx.view()?;
    let point = |text: &str| -> Result<View> { Ok(view.at(cx.when(&view, text)?)?) };
    let new = args.to.as_deref().map_or_else(|| Ok(view.clone()), point)?;
    let old = args.from.as_deref().map_or_else(|| Ok(new.parent()?), point)?;
    let options = DiffOptions::new().context(args.unified).text(args.text);
    let (out, mut is_empty) = (&mut cx.out, true);
    if args.name_status || out.is_json() {
        for change in &old.diff(&new, &args.path)? {
            is_empty = false;
            if args.name_status {
                out.item(|json| json.change(change), |line| patch::status(line, change))?;
            } else {
                let text = out.readable(old.diff_text_with(&new, change, &options))?;
                out.object(Object::new().change(change).text_diff(text.as_ref()))?;
            }
        }
    } else {
        for found in old.patch_with(&new, &args.path, &options)? {
            is_empty = false;
            let Some(found) = out.readable(found)? else { continue };
            out.line(|line| patch::line(line, &found))?;
        }
    }
    if is_empty && !(old.exists(&args.path)? || new.exists(&args.path)?) {
        return Err(Error::NotFound(args.path).into());
    }
    if is_empty && args.from.is_none() && out.is_terminal() {
        out.hint("the last commit changed nothing there: --from takes a seq from `vfs log PATH`");
    }
    Ok(())
}
