//! Remarks about what a search could not see, and about its query.

use vfs_core::text::Reason;
use vfs_core::{IndexReport, SearchOptions, UnsearchableCounts, View};

use super::{Line, Output, counted, style};

/// How many files that their readers failed on are named.
const NAMED: usize = 20;

impl Output {
    /// Says what indexing has just left out.
    pub fn index_report(&mut self, report: &IndexReport) {
        let failed = report.unsearchable.iter().filter(|file| file.gap.reason <= Reason::Locked);
        for file in failed.take(NAMED) {
            let extent =
                if file.is_partial { "is searchable only in part" } else { "is not searchable" };
            let other_way =
                if report.cut.contains(&file.path) { "; `vfs grep` reads all" } else { "" };
            self.warning(format!("{} {extent}: {}{other_way}", file.path, file.gap));
        }
        report.skipped.iter().for_each(|skipped| self.skipped(skipped));
        if let Some(failure) = &report.failure {
            self.warning(format!("the index is not up to date, so searches are slower: {failure}"));
        }
    }

    /// Says how many files a search by word cannot see into, if any.
    pub fn unsearchable(&mut self, counts: &UnsearchableCounts) {
        if counts.total() > 0 {
            let at_least = if counts.is_partial { "at least " } else { "" };
            self.note(format!(
                "{at_least}{} not searchable, or only in part ({counts}); `vfs search unsearchable:any` says why",
                counted(counts.total(), "file") + if counts.total() == 1 { " is" } else { " are" },
            ));
        }
    }

    pub fn query_warnings(&mut self, query: &str) {
        if let Some(glob) = query.split_whitespace().find(|term| term.starts_with("*.")) {
            self.note(format!("`{glob}` is looked for in contents; `name:{glob}` matches names"));
        }
        vfs_core::query_warnings(query).into_iter().for_each(|warning| self.warning(warning));
    }

    /// Says what may be why `query` found nothing, and returns the counts that it mentioned. The
    /// query has its answer already, so a failure here is not one of the command.
    pub fn explain_no_match(
        &mut self,
        view: &View,
        query: &str,
        options: &SearchOptions,
    ) -> UnsearchableCounts {
        if self.is_quiet() || query.trim().is_empty() {
            return UnsearchableCounts::default();
        }
        if let Ok(Some(meant)) = view.suggest(query, options) {
            let quoted = meant.query.replace('\'', r"'\''");
            self.hint(format!("did you mean '{quoted}'? {}", meant.reason));
        }
        let counts = vfs_core::has_words(query).then(|| view.sample_unsearchable());
        let counts = counts.and_then(Result::ok).unwrap_or_default();
        self.unsearchable(&counts);
        counts
    }
}

impl Line {
    /// Adds ` (scans/a.pdf, page 2)`, or as much of it as there is.
    pub fn place(self, page: Option<u32>, part: Option<&str>) -> Self {
        let names =
            part.map(str::to_owned).into_iter().chain(page.map(|page| format!("page {page}")));
        let place = Some(Vec::from_iter(names).join(", ")).filter(|place| !place.is_empty());
        self.maybe(place, |line, place| {
            line.plain(' ').name(style::SEQ, format!("({place})").as_bytes())
        })
    }
}
