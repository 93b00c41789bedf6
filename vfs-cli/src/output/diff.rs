//! Changes as text: a line for each, a table of line counts, or a patch.

use vfs_core::{Change, ChangeKind, Diff, DiffOptions, LineCounts, PatchLine, PatchLineKind};

use super::{Line, Object, Output, counted, style};
use crate::failure::Result;

/// The most characters in a bar of `--stat`.
const LONGEST_BAR: u64 = 40;

/// The flags that say how to show changes.
#[derive(clap::Args)]
pub struct Format {
    /// Print only A, D, M or R, and the paths
    #[arg(long)]
    name_status: bool,
    /// Print how many lines changed in each file
    #[arg(long, conflicts_with = "name_status")]
    stat: bool,
    /// The lines of context around each change
    #[arg(short = 'U', long, value_name = "N", default_value_t = 3)]
    unified: usize,
    /// Compare documents by their text, as `vfs cat --text` prints it
    #[arg(long, conflicts_with = "name_status")]
    text: bool,
}

impl Format {
    pub const PATCH: Self = Self { name_status: false, stat: false, unified: 3, text: false };
    pub const NAMES: Self = Self { name_status: true, ..Self::PATCH };
}

impl Output {
    pub fn diff(&mut self, diff: &Diff, format: &Format) -> Result {
        let options = DiffOptions::new().context(format.unified).text(format.text);
        let mut changes = diff.changes().iter();
        if format.name_status {
            changes.try_for_each(|it| self.item(|json| json.change(it), |line| status(line, it)))
        } else if format.stat {
            self.line_counts(diff, &options)
        } else if self.is_json() {
            changes.try_for_each(|change| {
                let text = self.readable(diff.text(change, &options))?;
                self.object(Object::new().change(change).text_diff(text.as_ref()))
            })
        } else {
            diff.patch(&options)?.try_for_each(|found| match self.readable(found)? {
                Some(found) => self.line(|line| patch_line(line, &found)),
                None => Ok(()),
            })
        }
    }

    fn line_counts(&mut self, diff: &Diff, options: &DiffOptions) -> Result {
        let mut rows = Vec::new();
        for change in diff.changes() {
            // A directory that comes or goes shows in its files.
            let is_dir = change.before.iter().chain(&change.after).any(|entry| entry.is_dir());
            if !(is_dir && matches!(change.kind, ChangeKind::Added | ChangeKind::Removed)) {
                rows.extend(
                    self.readable(diff.count_lines(change, options))?.map(|it| (change, it)),
                );
            }
        }
        let counts = || rows.iter().filter_map(|(_, counts)| *counts);
        let most = counts().map(|it| it.added + it.removed).max().unwrap_or(0);
        let width = rows.iter().map(|(change, _)| name_width(change)).max().unwrap_or(0).min(60);
        for &(change, counts) in &rows {
            self.item(
                |json| json.change(change).line_counts(counts),
                |line| {
                    let old = change.before.as_ref().filter(|old| old.path != change.path);
                    let padding = width.saturating_sub(name_width(change));
                    let line = line.maybe(old, |line, old| line.path(&old.path).plain(" => "));
                    bar(
                        line.path(&change.path).plain(format_args!("{:padding$} | ", "")),
                        counts,
                        most,
                    )
                },
            )?;
        }
        if rows.is_empty() || self.is_json() {
            return Ok(());
        }
        let (added, removed) =
            (counts().map(|it| it.added).sum(), counts().map(|it| it.removed).sum::<u64>());
        let (files, added) = (counted(rows.len() as u64, "file"), counted(added, "line"));
        self.line(|line| {
            line.plain(format_args!("{files} changed, {added} added, {removed} removed"))
        })
    }
}

fn name_width(change: &Change) -> usize {
    let old = change.before.as_ref().filter(|old| old.path != change.path);
    let old = old.map_or(0, |old| old.path.to_string().chars().count() + " => ".len());
    old + change.path.to_string().chars().count()
}

/// The number of changed lines, and a bar of that length. `most` is the largest such number.
fn bar(line: Line, counts: Option<LineCounts>, most: u64) -> Line {
    let Some(LineCounts { added, removed, .. }) = counts else { return line.plain("binary") };
    let scaled = |count: u64| (count * LONGEST_BAR).div_ceil(most.max(LONGEST_BAR)) as usize;
    let digits = most.to_string().len();
    line.plain(format_args!(
        "{:digits$}{}",
        added + removed,
        if added + removed > 0 { " " } else { "" }
    ))
    .styled(style::ADDED, "+".repeat(scaled(added)))
    .styled(style::REMOVED, "-".repeat(scaled(removed)))
}

/// `A`, `D`, `M` or `R`, and the paths.
pub fn status(line: Line, change: &Change) -> Line {
    match (change.kind, &change.before) {
        (ChangeKind::Added, _) => line.column(style::ADDED, "A"),
        (ChangeKind::Removed, _) => line.column(style::REMOVED, "D"),
        (ChangeKind::Renamed, Some(old)) => {
            line.column(style::HUNK, "R").column(style::PLAIN, old.path.as_bytes())
        }
        _ => line.column(style::SEQ, "M"),
    }
    .path(&change.path)
}

fn patch_line(line: Line, PatchLine { kind, text, .. }: &PatchLine) -> Line {
    let style = match kind {
        PatchLineKind::Header => style::STRONG,
        PatchLineKind::Hunk => style::HUNK,
        PatchLineKind::Added => style::ADDED,
        PatchLineKind::Removed => style::REMOVED,
        _ => style::PLAIN,
    };
    line.content(style, text)
}
