//! `vfs dupes`

use vfs_core::Duplicates;

use crate::arguments::{self, Operand};
use crate::context::Context;
use crate::failure::Result;
use crate::output::{Object, counted, style};

/// List the groups of files that have the same content
///
/// The group whose extra copies are largest comes first. Empty files and symlinks are left out. The
/// vault stores each content once, so removing a copy frees space only on the disk it came from.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs dupes
  vfs dupes /photos --json")]
pub struct Args {
    /// Compare only the files under this directory
    #[arg(default_value = "/", value_parser = arguments::operand())]
    path: Operand,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let view = cx.view()?;
    let (groups, out) = (view.duplicates(args.path.checked(&view)?)?, &mut cx.out);
    if out.is_json() {
        return groups.iter().try_for_each(|group| out.object(Object::new().duplicates(group)));
    }
    for Duplicates { size, paths, .. } in &groups {
        out.line(|line| line.plain(format_args!("{} copies of ", paths.len())).size(*size))?;
        paths.iter().try_for_each(|path| out.line(|line| line.plain("  ").path(path)))?;
    }
    if !out.is_terminal() {
        return Ok(());
    }
    let extra = groups.iter().fold(0, |sum: u64, group| sum.saturating_add(group.extra_bytes()));
    out.line(|line| {
        line.styled(style::STRONG, counted(groups.len() as u64, "group"))
            .plain(", whose extra copies have ")
            .size(extra)
    })
}
