//! `vfs du`

use vfs_core::{Kind, Usage};

use crate::arguments::{self, Operand};
use crate::context::Context;
use crate::failure::Result;
use crate::output::{Line, Output, style};

/// Show the space that each entry takes, and what its history adds
///
/// SIZE is the size of the files, and STORED is what they take after deduplication and compression.
/// HISTORY is what their old versions add, and TRASH is what removed files add. The largest entry
/// comes first, and the last line is PATH as a whole. Content that entries share counts in each.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs du
  vfs du /photos --at 2026-01-31")]
pub struct Args {
    /// A directory, or a single entry
    #[arg(default_value = "/", value_parser = arguments::operand())]
    path: Operand,
    /// Print only the line for PATH as a whole
    #[arg(short, long)]
    summarize: bool,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let view = cx.view()?;
    let (report, out) = (view.usage(args.path.checked(&view)?)?, &mut cx.out);
    if !out.is_json() {
        let titles = ["SIZE", "STORED", "HISTORY", "TRASH"].map(|title| format!("{title:>11} "));
        out.line(|line| line.styled(style::FAINT, titles.concat() + " PATH"))?;
    }
    let children = if args.summarize { &[][..] } else { &report.children };
    children.iter().chain([&report.total]).try_for_each(|usage| print(out, usage))?;
    // The dictionary alone can explain a small difference.
    let elsewhere = view.stats()?.stored_bytes.saturating_sub(report.total.total_bytes());
    if report.total.path.is_root() && cx.globals.at.is_none() && elsewhere > 1 << 20 {
        out.note(format!(
            "another {} belongs to other branches, or is waiting for `vfs gc`",
            indicatif::HumanBytes(elsewhere)
        ));
    }
    Ok(())
}

fn print(out: &mut Output, usage: &Usage) -> Result {
    let sizes = [usage.size, usage.stored_bytes, usage.history_bytes, usage.trash_bytes];
    out.item(
        |json| json.usage(usage),
        |line| {
            let line = sizes.into_iter().fold(line, |line, size| line.size_column(size).plain(' '));
            line.plain(' ')
                .name(style::of_kind(usage.kind.unwrap_or(Kind::File)), usage.path.as_bytes())
                .maybe(usage.kind.is_none().then_some(" (removed)"), Line::plain)
        },
    )
}
