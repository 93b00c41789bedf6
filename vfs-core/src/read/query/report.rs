//! What reading documents for a search or an index came to.

use std::collections::HashMap;

use vfs_search::{Gap, Reason, Text};

use super::Unsearchable;
use super::documents::Document;
use crate::base::model::{ContentHash, VaultPath};
use crate::read::view::{PathCache, View};
use crate::{Result, Skipped};

/// What bringing the index up to date did.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct IndexReport {
    /// The distinct texts that were added.
    pub texts: u64,
    /// The added text files that are too long, and are searched only in their first 32 MiB.
    pub cut: Vec<VaultPath>,
    /// Files that cannot be searched, because their content is damaged.
    pub skipped: Vec<Skipped>,
    /// The added files that cannot be searched, or not in full. They include those in `cut`.
    pub unsearchable: Vec<Unsearchable>,
    /// Why the index could not be brought up to date, if so. A search then scans the files that the
    /// index lacks.
    pub failure: Option<String>,
}

/// What a report needs to know of a text.
pub(super) struct Summary {
    gap: Option<Gap>,
    is_blank: bool,
    is_extracted: bool,
}

impl Summary {
    pub(super) fn of(text: &Text) -> Self {
        Self {
            gap: text.gap().cloned(),
            is_blank: text.is_blank(),
            is_extracted: text.is_extracted(),
        }
    }
}

/// Adds to an [`IndexReport`] as documents are read.
pub(super) struct Reporter {
    report: IndexReport,
    paths: PathCache,
    with_gaps: HashMap<ContentHash, Summary>,
}

impl Reporter {
    pub(super) fn new(view: &View, report: IndexReport) -> Self {
        Self { report, paths: PathCache::new(&view.point), with_gaps: HashMap::new() }
    }

    /// Notes how reading a document went. Returns what was made of it, or `None` if it is damaged.
    pub(super) fn note<T>(
        &mut self,
        document: &Document,
        read: Result<(Summary, T)>,
    ) -> Result<Option<T>> {
        match read {
            Ok((summary, made)) => {
                self.report.texts += u64::from(summary.gap.is_none() || !summary.is_blank);
                if summary.gap.is_some() {
                    self.with_gaps.insert(document.content.hash, summary);
                }
                Ok(Some(made))
            }
            Err(error) => {
                let lost = self.path_of(document).map(|path| Skipped::for_loss(error, &path));
                self.report.skipped.extend(lost.transpose()?);
                Ok(None)
            }
        }
    }

    /// `documents` has each file of the contents that were read, though each content was read once.
    pub(super) fn finish(mut self, documents: &[Document]) -> IndexReport {
        let with_gaps = std::mem::take(&mut self.with_gaps);
        for document in documents {
            let Some(Summary { gap: Some(gap), is_blank, is_extracted }) =
                with_gaps.get(&document.content.hash)
            else {
                continue;
            };
            let Some(path) = self.path_of(document) else { continue };
            if gap.reason == Reason::Limit && !is_extracted {
                self.report.cut.push(path.clone());
            }
            self.report.unsearchable.push(Unsearchable {
                path,
                gap: gap.clone(),
                is_partial: !is_blank,
            });
        }
        self.report.unsearchable.sort_by(|a, b| a.path.cmp(&b.path));
        self.report.unsearchable.dedup_by(|a, b| a.path == b.path);
        self.report
    }

    fn path_of(&mut self, document: &Document) -> Option<VaultPath> {
        self.paths.node(document.id).ok().flatten().map(|node| node.path)
    }
}
