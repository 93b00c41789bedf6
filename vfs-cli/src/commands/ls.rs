//! `vfs ls`

use std::ffi::OsString;

use vfs_core::{Entry, Kind, View};

use crate::arguments::{self, Operand};
use crate::context::Context;
use crate::failure::Result;
use crate::output::{Line, Output, style};

/// List a directory
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs ls
  vfs ls -l /notes --at yesterday
  vfs ls /photos --limit 100 --after IMG_0100.jpg")]
pub struct Args {
    /// A directory, or a single entry
    #[arg(default_value = "/", value_parser = arguments::operand())]
    path: Operand,
    /// Also show the mode, size and mtime, and a symlink's target
    #[arg(short, long)]
    long: bool,
    /// Only the names that sort after this one, such as the last of the previous page
    #[arg(long, value_name = "NAME", allow_hyphen_values = true)]
    after: Option<OsString>,
    /// The most to print; 0 for all
    #[arg(short = 'n', long, value_name = "N", default_value_t = 0)]
    limit: usize,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let view = cx.view()?;
    let top = view.stat(args.path.checked(&view)?)?;
    if !top.is_dir() && args.after.is_none() {
        return print(&mut cx.out, &view, &top, top.path.as_bytes(), args.long);
    }
    let after = args.after.unwrap_or_default();
    let limit = if args.limit == 0 { usize::MAX } else { args.limit };
    for entry in view.list_after(&top.path, after.as_encoded_bytes())?.take(limit) {
        let Some(entry) = cx.out.readable(entry)? else { continue };
        print(&mut cx.out, &view, &entry, entry.path.name().unwrap_or_default(), args.long)?;
    }
    Ok(())
}

fn print(out: &mut Output, view: &View, entry: &Entry, name: &[u8], long: bool) -> Result {
    let target = if long { link_target(out, view, entry)? } else { None };
    let slash = (entry.is_dir() && out.is_terminal()).then_some('/');
    out.item(
        |json| json.entry(entry),
        |line| {
            line.maybe(long.then_some(entry), details)
                .name(style::of_kind(entry.kind), name)
                .maybe(slash, Line::plain)
                .maybe(target, |line, target| line.plain(" -> ").name(style::PLAIN, target))
        },
    )
}

pub fn link_target(out: &mut Output, view: &View, entry: &Entry) -> Result<Option<Vec<u8>>> {
    if entry.kind == Kind::Symlink { out.readable(view.read_link(&entry.path)) } else { Ok(None) }
}

fn details(line: Line, entry: &Entry) -> Line {
    line.plain(permissions(entry))
        .plain(' ')
        .size_column(entry.size)
        .plain("  ")
        .time(entry.modified)
        .plain("  ")
}

/// As `ls -l` spells them.
pub fn permissions(entry: &Entry) -> String {
    let mut text = String::from(match entry.kind {
        Kind::Directory => 'd',
        Kind::Symlink => 'l',
        Kind::Fifo => 'p',
        Kind::Socket => 's',
        Kind::CharDevice => 'c',
        Kind::BlockDevice => 'b',
        _ => '-',
    });
    for (shift, special_bit, special) in [(6, 0o4000, 's'), (3, 0o2000, 's'), (0, 0o1000, 't')] {
        let bits = entry.mode >> shift;
        text.push(if bits & 4 == 0 { '-' } else { 'r' });
        text.push(if bits & 2 == 0 { '-' } else { 'w' });
        text.push(match (bits & 1 != 0, entry.mode & special_bit != 0) {
            (true, true) => special,
            (false, true) => special.to_ascii_uppercase(),
            (true, false) => 'x',
            (false, false) => '-',
        });
    }
    text
}
