//! One tree's way through an import, from its scan to what is noted after the commit.

use std::collections::HashSet;

use super::excludes::Patterns;
use super::inodes::{Inodes, Seen};
use super::listing::Listing;
use super::losses::{self, MountPoints};
use super::scan::{self, Extent};
use super::stat_cache::{Fingerprint, StatCache};
use super::{ImportReport, Tree, attributes};
use crate::base::model::{FileId, Label};
use crate::read::view::View;
use crate::write::access::{Access, OriginNote};
use crate::write::transaction::{Receipt, Transaction};
use crate::{Change, Doubt, Error, Result, Skipped};

pub(super) struct Part<'a> {
    pub tree: &'a Tree<'a>,
    pub listing: Listing,
    pub cache: StatCache,
    pub inodes: Inodes,
    pub report: ImportReport,
    /// The id of each entry that was written or found unchanged.
    pub ids: Vec<FileId>,
    /// Where on the host the entries are that may be new to `inodes`.
    pub seen: Seen,
    patterns: Patterns,
    mounts: MountPoints<'a>,
    doubts: Vec<Doubt>,
}

/// What a [`Part`] keeps of its listing, which is consumed as its entries are written.
pub(super) struct Findings {
    /// `None` if the stat cache has nothing to learn.
    fingerprints: Option<Vec<Fingerprint>>,
    /// Who owned each setuid or setgid file, and which files were privileged.
    origins: Vec<OriginNote>,
    files: u64,
}

impl<'a> Part<'a> {
    pub(super) fn scan(
        tree: &'a Tree<'a>,
        view: &View,
        open_view: &(dyn Fn() -> Result<View> + Sync),
        access: &'a Access,
        sets_aside: bool,
    ) -> Result<Self> {
        let (options, home, state) =
            (tree.options, view.store.home.as_ref(), view.session().state()?);
        options.tags.iter().try_for_each(|tag| Label::new("tag", tag).map(drop))?;
        let top = Listing::of_source(view, tree.source, options.destination.as_ref(), access)?;
        let host_path = &top.source.host_path;
        let patterns = Patterns::new(options, host_path, !tree.is_backup)?;
        let mounts = MountPoints::new(&access.origins, host_path);
        let cache = StatCache::new(home, host_path, &state, access).load();
        let inodes = Inodes::new(home, host_path, state.vault_id);
        let identifies_all = inodes.is_missing();
        let sets_aside = sets_aside && !identifies_all && options.tags.is_empty();
        let extent = Extent { tree, excludes: patterns.rules.clone(), identifies_all, sets_aside };
        let listing = scan::scan(view, open_view, top, &cache, access, &extent)?;
        let report = ImportReport { path: listing.source.path.clone(), ..ImportReport::default() };
        let (ids, seen, doubts) = Default::default();
        Ok(Self { tree, listing, cache, inodes, report, ids, seen, patterns, mounts, doubts })
    }

    /// Fails if the import is cautious and looks like a mistake.
    pub(super) fn heed_doubts(mut self, view: &View, moved: &HashSet<FileId>) -> Result<Self> {
        let Tree { options, is_backup, .. } = self.tree;
        if !is_backup {
            self.doubts.clone_from(&self.patterns.doubts);
        }
        if options.delete {
            self.doubts.extend(losses::doubts(&view.point, &self.listing, &self.mounts, moved)?);
        }
        if options.cautious && *is_backup {
            self.settle_doubts_inside();
        }
        if options.cautious && !self.doubts.is_empty() {
            return Err(Error::Doubtful(self.doubts));
        }
        Ok(self)
    }

    /// A directory inside the source does not stop a backup. If it was a mount point, the vault keeps
    /// its files. Otherwise somebody has emptied it.
    fn settle_doubts_inside(&mut self) {
        let (top, top_path) = (self.listing.source.host_path.clone(), &self.report.path);
        self.doubts.retain(|doubt| match doubt {
            Doubt::Emptied { dir, .. } => *dir == top,
            Doubt::NotMounted { dir, .. } if !top.starts_with(dir) => {
                losses::spare(&mut self.listing, dir);
                let inside = dir.strip_prefix(&top).unwrap_or(dir).as_os_str().as_encoded_bytes();
                self.report.skipped.push(Skipped {
                    path: top_path.join(inside).unwrap_or_else(|_| top_path.clone()),
                    host_path: Some(dir.clone()),
                    reason: "it is not mounted now, so the vault keeps what it had there".into(),
                });
                false
            }
            _ => true,
        });
    }

    /// The report of a dry run, with those of `changes` that concern this part.
    pub(super) fn into_plan(self, changes: &[Change], is_alone: bool) -> ImportReport {
        let own = changes.iter().filter(|it| is_alone || it.path.is_within(&self.report.path));
        ImportReport { planned: own.cloned().collect(), ..self.report }
    }

    /// Takes from the listing all that the report and the later steps need.
    pub(super) fn take_stock(&mut self, access: &Access, has_moves: bool) -> Findings {
        self.complete_report();
        let is_news = !self.tree.options.dry_run && (self.report.files_read > 0 || has_moves);
        let items = || self.listing.items();
        let set_id = items().filter_map(|it| access.set_id_origin(it.mode.mode, it.content()));
        Findings {
            fingerprints: is_news.then(|| self.listing.fingerprints()),
            origins: set_id.chain(attributes::privileges(items())).collect(),
            files: (self.listing.len() - items().filter(|item| item.is_dir()).count()) as u64,
        }
    }

    pub(super) fn before_commit(
        &self,
        findings: &Findings,
        tx: &Transaction,
        access: &Access,
    ) -> Result<()> {
        self.note_origins(findings, tx, access)?;
        self.mounts.note()
    }

    pub(super) fn after_commit(self, findings: Findings, receipt: Receipt) -> ImportReport {
        let Self { tree, cache, inodes, report, ids, seen, mounts, doubts, .. } = self;
        let is_whole = tree.focus.as_ref().is_none_or(|focus| focus.is_whole());
        mounts.forget(&doubts, findings.files);
        let fingerprints = findings.fingerprints.filter(|_| report.files_read + report.renamed > 0);
        fingerprints.inspect(|fingerprints| cache.save(fingerprints, !is_whole));
        // A repeated request has written nothing, so the ids that it gave to new entries mean nothing.
        let is_news = receipt.seq.is_some() || report.files_read > 0 || inodes.is_missing();
        if is_news && !receipt.repeated {
            inodes.save(seen, is_whole.then_some(&ids));
        }
        ImportReport { receipt, ..report }
    }

    fn complete_report(&mut self) {
        self.report.skipped.extend(self.listing.skipped());
        self.report.skipped.sort();
        if self.tree.is_backup {
            // A socket holds nothing, and must not make every night's backup a partial one.
            self.report.skipped.retain(|skipped| !skipped.reason.starts_with("it is a socket"));
        }
        self.report.access = self.listing.access_changes();
        self.report.unmatched_excludes = self.patterns.unmatched();
    }

    /// Records in `origins` what an export must know about the source and the vault's rows cannot hold:
    /// who owned each setuid or setgid file, and who could reach the source.
    fn note_origins(&self, findings: &Findings, tx: &Transaction, access: &Access) -> Result<()> {
        let Listing { source, .. } = &self.listing;
        access.origins.note(findings.origins.iter().cloned())?;
        let (Some(top), Some(above)) = (tx.point.find(&source.path)?, source.host_path.parent())
        else {
            return Ok(());
        };
        access.origins.note_audience(top.id, &source.host_path, access.audience_of_source(above))
    }
}
