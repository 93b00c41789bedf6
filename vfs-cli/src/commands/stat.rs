//! `vfs stat`

use vfs_core::{Entry, View};

use super::ls::{link_target, permissions};
use crate::arguments::{self, Operand};
use crate::context::Context;
use crate::failure::Result;
use crate::output::{Object, Output, style};

/// Show all that is known about an entry
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs stat /notes/plan.md
  vfs find -0 tag:draft | xargs -0 vfs stat --json")]
pub struct Args {
    /// The entries
    #[arg(required = true, value_name = "PATH", value_parser = arguments::operand())]
    paths: Vec<Operand>,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let view = cx.view()?;
    let entries = args.paths.iter().map(|operand| view.stat(operand.checked(&view)?));
    for (index, entry) in entries.collect::<vfs_core::Result<Vec<_>>>()?.iter().enumerate() {
        if index > 0 && !cx.out.is_json() {
            cx.out.line(|empty| empty)?;
        }
        print(&mut cx.out, &view, entry)?;
    }
    Ok(())
}

fn print(out: &mut Output, view: &View, entry: &Entry) -> Result {
    let (tags, meta) = (view.tags(&entry.path)?, view.all_meta(&entry.path)?);
    let target = link_target(out, view, entry)?;
    let content_type = match view.content_type(&entry.path) {
        Err(vfs_core::Error::Pruned { .. }) => None,
        found => out.readable(found)?,
    };
    if out.is_json() {
        let mut json = Object::default().entry(entry).time("created", entry.created);
        if let Some(target) = &target {
            json = json.bytes("target", target);
        }
        let json = json.field("content_type", content_type).field("tags", tags);
        return out.object(json.field("meta", meta).attributes(&entry.attributes));
    }
    out.line(|line| line.label("path").name(style::STRONG, entry.path.as_bytes()))?;
    out.line(|line| line.label("kind").plain(entry.kind))?;
    if let Some(target) = target {
        out.line(|line| line.label("target").name(style::PLAIN, target))?;
    }
    if let Some(content_type) = content_type {
        out.line(|line| line.label("type").plain(content_type))?;
    }
    if let Some(hash) = entry.hash.filter(|_| !entry.kind.is_special()) {
        out.line(|line| line.label("size").size(entry.size))?;
        out.line(|line| line.label("hash").plain(hash))?;
        out.line(|line| line.label("version").plain(entry.version))?;
    }
    out.line(|line| {
        line.label("mode").plain(format!("{:04o} {}", entry.mode, permissions(entry)))
    })?;
    for (name, value) in entry.attributes.described() {
        out.line(|line| match (name.split_once('.'), name.as_str()) {
            (Some((label, name)), _) => {
                line.label(label).name(style::PLAIN, name).plain('=').name(style::PLAIN, value)
            }
            (_, "original_mode") => line.label("host mode").plain(value),
            (_, "hard_link") => line.label("hard link").plain(value),
            (_, "default_acl") => line.label("default acl").plain(value),
            (_, label) => line.label(label).plain(value),
        })?;
    }
    out.line(|line| line.label("modified").time(entry.modified))?;
    out.line(|line| line.label("created").time(entry.created))?;
    for tag in tags {
        out.line(|line| line.label("tag").name(style::PLAIN, tag))?;
    }
    meta.iter().try_for_each(|(key, value)| {
        out.line(|line| {
            line.label("meta").name(style::PLAIN, key).plain('=').name(style::PLAIN, value)
        })
    })
}
