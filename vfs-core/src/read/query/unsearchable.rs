//! Counting the files that a search by word cannot see into.

use std::collections::{BTreeMap, HashMap};
use std::fmt;

use vfs_search::{Gap, Reason};

use super::catch_up::{Coverage, Failure, distinct};
use super::checkpoint::Checkpoint;
use super::documents::{Document, Scope};
use crate::Result;
use crate::base::model::{ContentHash, VaultPath};
use crate::read::view::{PathCache, View};
use crate::storage::rows::schema::COMMITS;

/// The most that counting reads by itself. More is left to a search, which shows its progress.
const MAX_BACKLOG_FILES: usize = 2000;
const MAX_BACKLOG_BYTES: u64 = 32 << 20;
/// Up to this many contents are looked up one by one. More are found by listing every file.
const FEW: usize = 200;

/// A file that cannot be searched, or not in full. It is stored like any other.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unsearchable {
    /// The file.
    pub path: VaultPath,
    /// Why.
    pub gap: Gap,
    /// Whether some of its text is searched.
    pub is_partial: bool,
}

/// How many files cannot be searched, or not in full. The query `unsearchable:any` lists them.
///
/// It displays as `2 scans, 1 locked`.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct UnsearchableCounts {
    /// The number for each reason that has any.
    pub by_reason: BTreeMap<Reason, u64>,
    /// Whether there may be more, which were not counted.
    pub is_partial: bool,
}

impl UnsearchableCounts {
    /// Counts `files`.
    pub fn of(files: &[Unsearchable]) -> Self {
        let mut counts = Self::default();
        files.iter().for_each(|file| counts.add(file.gap.reason, 1));
        counts
    }

    /// The number for all reasons together.
    pub fn total(&self) -> u64 {
        self.by_reason.values().sum()
    }

    fn add(&mut self, reason: Reason, files: usize) {
        if files > 0 {
            *self.by_reason.entry(reason).or_default() += files as u64;
        }
    }
}

impl fmt::Display for UnsearchableCounts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let part = |(reason, &count): (&Reason, &u64)| {
            let plural = if count == 1 { "" } else { "s" };
            match reason {
                Reason::Scan | Reason::Picture => format!("{count} {}{plural}", reason.name()),
                Reason::Limit => format!("{count} past a limit"),
                Reason::Program => format!("{count} whose program failed"),
                _ => format!("{count} {}", reason.name()),
            }
        };
        f.write_str(&Vec::from_iter(self.by_reason.iter().map(part)).join(", "))
    }
}

impl View {
    /// Counts the files that cannot be searched. It reads the files that the index lacks, if they are
    /// few, and otherwise the count is [partial](UnsearchableCounts::is_partial). It changes no index.
    pub fn count_unsearchable(&self) -> Result<UnsearchableCounts> {
        self.count_gaps(usize::MAX)
    }

    /// Like [`count_unsearchable`](Self::count_unsearchable), but it stops early if there are
    /// hundreds, and so takes about as long as a search. The more serious reasons are counted first.
    pub fn sample_unsearchable(&self) -> Result<UnsearchableCounts> {
        self.count_gaps(FEW)
    }

    fn count_gaps(&self, most: usize) -> Result<UnsearchableCounts> {
        match self.try_count_gaps(most) {
            Ok(counts) => Ok(counts),
            Err(Failure::Vault(error)) if !error.is_damage() => Err(error),
            Err(_) => Ok(UnsearchableCounts { is_partial: true, ..UnsearchableCounts::default() }),
        }
    }

    fn try_count_gaps(&self, most: usize) -> Result<UnsearchableCounts, Failure> {
        let (mut counts, mut gaps) = (UnsearchableCounts::default(), Vec::new());
        let Coverage { texts, unindexed, .. } = self.quick_coverage(&mut counts.is_partial)?;
        let read = |document: &Document, (): &mut ()| {
            Ok(texts.of(document.content)?.gap().map(|it| it.reason))
        };
        if !unindexed.is_empty() {
            texts.for_each(&self.observer, &distinct(&unindexed), read, |document, reason| {
                gaps.extend(reason.ok().flatten().map(|reason| (document.content.hash, reason)));
                Ok(())
            })?;
        }
        if let Some(snapshot) = &texts.snapshot {
            let mut indexed = snapshot.gaps()?;
            indexed.sort_by_key(|(_, reason)| *reason);
            counts.is_partial |= indexed.len() > most;
            for (doc, reason) in indexed.into_iter().take(most) {
                gaps.push((ContentHash(snapshot.key(doc)?.0), reason));
            }
        }
        let gaps: HashMap<_, _> = gaps.into_iter().collect();
        if gaps.len() <= FEW {
            let mut paths = PathCache::new(&self.point);
            for (hash, reason) in gaps {
                counts.add(reason, self.files_with(&hash, &mut paths)?.len());
            }
        } else {
            let documents = self.documents(Scope::Current, None)?;
            let reasons = documents.iter().filter_map(|document| gaps.get(&document.content.hash));
            reasons.for_each(|reason| counts.add(*reason, 1));
        }
        Ok(counts)
    }

    /// Coverage by the index as it is. If what that lacks is too much to read now, it is left out and
    /// `is_partial` is set.
    fn quick_coverage(&self, is_partial: &mut bool) -> Result<Coverage, Failure> {
        let is_much = |files: usize, bytes| files > MAX_BACKLOG_FILES || bytes > MAX_BACKLOG_BYTES;
        let Some(snapshot) = self.store.index_as_it_is() else {
            let totals = self.session().require(&COMMITS, &self.seq()?)?.totals;
            *is_partial = is_much(totals.files as usize, totals.bytes);
            let unindexed =
                if *is_partial { Vec::new() } else { self.documents(Scope::Current, None)? };
            return Ok(Coverage {
                texts: self.texts_in(None),
                unindexed,
                report: Default::default(),
            });
        };
        let (backlog, mut unindexed, mut bytes) =
            (self.backlog(&snapshot, Scope::Current)?, Vec::new(), 0);
        for document in self.missing(&snapshot, &backlog, Scope::Current) {
            let document = document?;
            bytes = document.content.size.saturating_add(bytes);
            unindexed.push(document);
            if is_much(unindexed.len(), bytes) {
                (*is_partial, unindexed) = (true, Vec::new());
                break;
            }
        }
        let texts = self.texts_in(Some(snapshot.clone()));
        *is_partial |= !Checkpoint::has_met_all(&snapshot, &texts.extractor.ids());
        Ok(Coverage { texts, unindexed, report: Default::default() })
    }
}
