//! What commits say about the erased entries: their totals, summaries and messages.

use std::collections::{BTreeMap, BTreeSet};

use aho_corasick::AhoCorasick;
use foldhash::HashMap;

use super::records::Moment;
use super::rows::Eraser;
use super::selection::composed;
use crate::base::model::{FileId, Seq};
use crate::storage::rows::schema::{BRANCHES, COMMIT_META, COMMITS, PURGED};
use crate::storage::rows::{CommitRecord, Totals};
use crate::write::transaction::MAX_SUMMARY_CHARS;
use crate::{Error, Result};

/// What replaces a summary that told of an erased entry.
pub(crate) const PURGED_SUMMARY: &str = "(purged)";

/// Finds any of a list of texts, where it is not part of a longer word.
struct Phrases(AhoCorasick);

impl Phrases {
    fn new(phrases: impl Iterator<Item = String>) -> Result<Self> {
        let phrases = phrases.map(|phrase| composed(phrase.as_bytes()).into_owned());
        let built = AhoCorasick::builder().ascii_case_insensitive(true).build(phrases);
        built.map(Self).map_err(|error| Error::Engine(error.to_string().into()))
    }

    /// The position in the list of each one that is in `text`, between bytes that pass `is_edge`.
    fn find(&self, text: &str, is_edge: impl Fn(Option<&u8>, Option<&u8>) -> bool) -> Vec<usize> {
        let text = composed(text.as_bytes());
        let found = self.0.find_overlapping_iter(&text);
        let whole = found.filter(|it| is_edge(text[..it.start()].last(), text.get(it.end())));
        whole.map(|found| found.pattern().as_usize()).collect()
    }

    fn is_in(&self, text: &str) -> bool {
        let is_break = |byte: Option<&u8>| byte.is_none_or(|byte| !byte.is_ascii_alphanumeric());
        !self.find(text, |before, after| is_break(before) && is_break(after)).is_empty()
    }
}

impl Eraser<'_> {
    pub(super) fn commits(&mut self) -> Result<()> {
        let paths: Vec<_> = self.selection.paths.iter().collect();
        let names = paths.iter().map(|path| path.to_string());
        let names = names.filter_map(|path| Some(path.rsplit_once('/')?.1.to_owned()));
        let words = Phrases::new(names.chain(self.own_tags.iter().map(ToString::to_string)))?;
        let spelled = Phrases::new(paths.iter().map(|path| path.to_string()))?;
        let (changed, mut erased_totals) = (self.changed_ids(), HashMap::<Seq, Totals>::default());
        let has_meta = self.writer.state.rows_in(COMMIT_META.id) > 0;

        for row in self.session.rows(&COMMITS, &()) {
            let (seq, old) = row?;
            let (moment, mut new) = (Moment { branch: old.branch, seq }, old.clone());
            let inherited = old.parents.first().and_then(|parent| erased_totals.get(&parent.seq));
            let mut erased = inherited.copied().unwrap_or_default();
            for &id in changed.get(&seq).into_iter().flatten() {
                self.records.at(id, moment).inspect(|record| erased.count(record, 1));
                self.records.at(id, moment.before()).inspect(|record| erased.count(record, -1));
            }
            erased_totals.insert(seq, erased);
            new.totals = minus(old.totals, erased);

            let is_namesakes = |position: &usize| {
                let moments = [moment, moment.before()];
                self.selection.namesakes.iter().any(|id| {
                    let mut own = moments.iter().filter_map(|at| self.records.path_at(*id, *at));
                    own.any(|own| own == *paths[*position])
                })
            };
            let is_path = |before: Option<&u8>, after: Option<&u8>| {
                before.is_none_or(|it| *it == b' ') && after.is_none_or(|it| b" ,/".contains(it))
            };
            let is_touched = self.touched.contains(&seq);
            if !spelled.find(&old.summary, is_path).iter().all(is_namesakes)
                || (is_touched && (words.is_in(&old.summary) || may_hide_words(&old)))
            {
                new.summary = PURGED_SUMMARY.into();
                self.touched.insert(seq);
            }
            self.left.was_imported |= is_touched && is_import(&old);

            let meta = if has_meta { self.session.get(&COMMIT_META, &seq)? } else { None };
            let pairs = meta.iter().flatten().flat_map(|(key, value)| [key, value]);
            if self.messages.contains(&seq) {
                new.message = None;
                self.writer.delete(&COMMIT_META, &seq)?;
                self.writer.put(&PURGED, &old.global_id, &())?;
                self.left.messages.remove(&seq);
            } else if old.message.iter().chain(pairs).any(|text| is_touched || words.is_in(text)) {
                self.left.messages.insert(seq);
            }
            if new != old {
                self.writer.put(&COMMITS, &seq, &new)?;
            }
        }
        for (id, old) in &self.records.branches {
            let mut new = old.clone();
            new.totals =
                minus(old.totals, erased_totals.get(&old.head.seq).copied().unwrap_or_default());
            if new != *old {
                self.writer.put(&BRANCHES, id, &new)?;
            }
        }
        Ok(())
    }

    /// The erased entries whose record each commit changed.
    fn changed_ids(&self) -> BTreeMap<Seq, BTreeSet<FileId>> {
        let mut changed = BTreeMap::<Seq, BTreeSet<FileId>>::new();
        for &id in &self.selection.ids {
            let spans = self.records.spans(id).iter();
            for seq in spans.flat_map(|span| [span.start.seq].into_iter().chain(span.until)) {
                changed.entry(seq).or_default().insert(id);
            }
        }
        changed
    }
}

/// Whether a summary may tell of an entry without its whole name: it was cut short, or it quotes a
/// query, which can hold words of the content or the metadata.
fn may_hide_words(commit: &CommitRecord) -> bool {
    commit.summary.contains(" where ") || commit.summary.chars().count() >= MAX_SUMMARY_CHARS
}

/// Whether this vault read the commit's files from a directory on the host.
fn is_import(commit: &CommitRecord) -> bool {
    commit.pulled.is_none() && commit.summary.starts_with("import /")
}

fn minus(all: Totals, part: Totals) -> Totals {
    Totals {
        files: all.files.saturating_sub(part.files),
        directories: all.directories.saturating_sub(part.directories),
        symlinks: all.symlinks.saturating_sub(part.symlinks),
        bytes: all.bytes.saturating_sub(part.bytes),
    }
}
