//! `vfs stats`

use crate::context::Context;
use crate::failure::Result;
use crate::output::{Object, style};

/// Show what the vault holds, and the space that it takes
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vfs stats --json")]
pub struct Args;

pub fn run(_: Args, cx: &mut Context) -> Result {
    let view = cx.view()?;
    let (stats, unsearchable) = (view.stats()?, view.count_unsearchable()?);
    let dir = cx.vault_dir()?;
    let out = &mut cx.out;
    if out.is_json() {
        return out.object(Object::new().host_path("vault", &dir).stats(&stats, &unsearchable));
    }
    let parts = [
        ("backend", &*stats.backend),
        ("codec", stats.codec.name()),
        ("index", &stats.index),
        ("contents", &stats.contents),
    ];
    let counts = [
        ("format", stats.format.into()),
        ("files", stats.files),
        ("directories", stats.directories),
        ("symlinks", stats.symlinks),
        ("commits", stats.commits),
        ("branches", stats.branches),
        ("snapshots", stats.snapshots),
        ("versions", stats.versions),
        ("objects", stats.objects),
    ];
    let sizes = [
        ("file sizes", stats.logical_bytes),
        ("stored as", stats.stored_bytes),
        ("on disk", stats.disk_bytes),
        ("index size", stats.index_bytes),
        ("mirrors", stats.mirror_bytes),
    ];
    let dir = dir.as_os_str().as_encoded_bytes();
    out.line(|line| line.label("vault").name(style::STRONG, dir))?;
    parts.iter().try_for_each(|(label, name)| out.line(|line| line.label(label).plain(name)))?;
    if stats.is_encrypted {
        out.line(|line| line.label("encrypted").plain("yes"))?;
    }
    counts.iter().try_for_each(|(label, count)| out.line(|line| line.label(label).plain(count)))?;
    sizes.iter().try_for_each(|(label, size)| out.line(|line| line.label(label).size(*size)))?;
    out.line(|line| {
        line.label("unsearchable")
            .plain(' ')
            .plain(unsearchable.total())
            .maybe((unsearchable.total() > 0).then_some(&unsearchable), |line, counts| {
                line.plain(format_args!(" ({counts})"))
            })
            .plain(if unsearchable.is_partial {
                ", among the files that are indexed so far"
            } else {
                ""
            })
    })
}
