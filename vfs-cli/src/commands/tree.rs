//! `vfs tree`

use vfs_core::VaultPath;

use super::ls::link_target;
use crate::arguments;
use crate::context::Context;
use crate::failure::Result;
use crate::output::{counted, style};

/// Show a directory and everything under it
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs tree
  vfs tree /notes -L 2")]
pub struct Args {
    /// The top of the tree
    #[arg(default_value = "/", value_parser = arguments::path())]
    path: VaultPath,
    /// Go no more than N levels down
    #[arg(short = 'L', long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    depth: Option<u32>,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let view = cx.view()?;
    let top = view.stat(&args.path)?;
    cx.out.item(
        |json| json.entry(&top).field("depth", 0),
        |line| line.name(style::of_kind(top.kind), top.path.as_bytes()),
    )?;
    if !top.is_dir() {
        return Ok(());
    }
    let (mut directories, mut files) = (0, 0);
    let mut indent = Vec::new();
    let mut open = vec![view.list(&top.path)?.peekable()];
    while let Some(siblings) = open.last_mut() {
        let Some(entry) = siblings.next() else {
            open.pop();
            indent.pop();
            continue;
        };
        let Some(entry) = cx.out.readable(entry)? else { continue };
        let (twig, below) = if siblings.peek().is_some() {
            ("├── ", "│   ")
        } else {
            ("└── ", "    ")
        };
        let target = link_target(&mut cx.out, &view, &entry)?;
        cx.out.item(
            |json| json.entry(&entry).field("depth", open.len()),
            |line| {
                line.styled(style::FAINT, indent.concat() + twig)
                    .name(style::of_kind(entry.kind), entry.path.name().unwrap_or_default())
                    .maybe(target, |line, target| line.plain(" -> ").name(style::PLAIN, target))
            },
        )?;
        *(if entry.is_dir() { &mut directories } else { &mut files }) += 1;
        if entry.is_dir()
            && args.depth.is_none_or(|depth| open.len() < depth as usize)
            && let Some(children) = cx.out.readable(view.list(&entry.path))?
        {
            open.push(children.peekable());
            indent.push(below);
        }
    }
    if cx.out.is_json() {
        return Ok(());
    }
    let (directories, files) = (counted(directories, "directory"), counted(files, "file"));
    cx.out.line(|line| line.plain(format_args!("\n{directories}, {files}")))
}
