//! What an import or a backup did with one tree.

use vfs_core::{ImportReport, IndexReport, MoveGuess, UnclearMove, UnsearchableCounts};

use super::{Line, Output, counted};

/// How many unclear moves are named. `--json` has them all.
const MOST_UNCLEAR: usize = 20;

impl Output {
    /// What was skipped, and what became of tags.
    pub fn import_remarks(&mut self, report: &ImportReport, dry_run: bool) {
        report.skipped.iter().for_each(|skipped| self.skipped(skipped));
        self.imported_access(report);
        report.unclear.iter().take(MOST_UNCLEAR).for_each(|found| self.warning(found.to_string()));
        let is_unrelated = |it: &&UnclearMove| it.guess == MoveGuess::Unrelated && it.from != it.to;
        if let Some(UnclearMove { from, to, .. }) = report.unclear.iter().find(is_unrelated)
            && !dry_run
            && report.removed_tagged > 0
        {
            self.hint(format!(
                "to send tags and history after their file: `vfs trash restore '{from}' && vfs mv \
                 '{from}' '{to}'`"
            ));
        }
        if let Some(more @ 1..) = report.unclear.len().checked_sub(MOST_UNCLEAR) {
            self.warning(format!("{more} more moves are unclear: --json lists them"));
        }
        if report.removed_tagged > 0 {
            let (entries, path) = (counted(report.removed_tagged, "entry"), &report.path);
            let verb = if dry_run { "would go" } else { "went" };
            self.warning(format!(
                "{entries} with tags or metadata {verb} from {path} to the trash: see `vfs trash ls`"
            ));
        }
        if report.left_at_old_path > 0 {
            self.note(format!(
                "the vault had {} under paths that the source lacks, and keeps those too, with \
                 their tags: if they have moved, an import with --delete completes the moves",
                counted(report.left_at_old_path, "file")
            ));
        }
    }

    /// Says what could not be indexed, and returns the counts.
    pub fn indexed(&mut self, index: &IndexReport) -> UnsearchableCounts {
        self.index_report(index);
        let unsearchable = UnsearchableCounts::of(&index.unsearchable);
        self.unsearchable(&unsearchable);
        unsearchable
    }
}

impl Line {
    /// The path, and how many files were added, modified and so on.
    pub fn import_counts(self, report: &ImportReport) -> Self {
        let ImportReport { added, modified, renamed, removed, unchanged, returned, .. } = *report;
        let (some, skipped) =
            (|count: u64| (count > 0).then_some(count), report.skipped.len() as u64);
        self.path(&report.path)
            .plain(format_args!(": {added} added"))
            .maybe(some(returned), |line, count| {
                line.plain(format_args!(" ({count} from the trash)"))
            })
            .plain(format_args!(", {modified} modified"))
            .maybe(some(renamed), |line, count| line.plain(format_args!(", {count} renamed")))
            .plain(format_args!(", {removed} removed, {unchanged} unchanged"))
            .maybe(some(skipped), |line, count| line.plain(format_args!(", {count} skipped")))
    }
}
