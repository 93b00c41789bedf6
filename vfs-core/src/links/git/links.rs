//! Git links: the rows that record which git commits a branch was imported from or promoted as.

use serde_bytes::ByteBuf;
use vfs_backends::Scan;

use super::repository::Repository;
use crate::Result;
use crate::base::model::Seq;
use crate::read::view::View;
use crate::storage::rows::schema::GIT_LINKS;
use crate::storage::rows::{GitLinkRecord, Key};
use crate::write::transaction::Transaction;

/// A git commit, and the vault's commit that it corresponds to.
#[derive(Debug, Clone, Copy)]
pub(super) struct GitLink {
    pub commit: gix::ObjectId,
    pub seq: Seq,
}

/// A view's latest import and promotion, among those whose commits are in one repository. A branch
/// inherits the links that its parent had at the fork.
#[derive(Debug, Default)]
pub(super) struct GitLinks {
    pub import: Option<GitLink>,
    /// The latest promotion, if it is not older than `import`.
    pub promotion: Option<GitLink>,
    /// Every import, from any repository, with the latest first.
    pub imports: Vec<GitLink>,
}

impl GitLinks {
    pub(super) fn of(view: &View, repository: &Repository) -> Result<Self> {
        let mut links = Self::default();
        for layer in view.point.lineage.layers() {
            let [start, end] =
                [Seq::ORIGIN, layer.seq.next()].map(|seq| (layer.branch, seq).to_bytes());
            for row in view.session().range(&GIT_LINKS, Scan::range(start, Some(end)).backward()) {
                let ((_, seq), record) = row?;
                let link = |bytes: Option<ByteBuf>| {
                    Some(GitLink { commit: gix::ObjectId::try_from(&bytes?[..]).ok()?, seq })
                };
                let is_present = |GitLink { commit, .. }: &GitLink| {
                    commit.kind() == repository.git.object_hash()
                        && repository.git.has_object(commit)
                };
                let (imported, promoted) = (link(record.imported), link(record.promoted));
                if links.import.is_none() {
                    links.promotion = links.promotion.or_else(|| promoted.filter(is_present));
                    links.import = imported.filter(is_present);
                }
                links.imports.extend(imported);
            }
        }
        Ok(links)
    }
}

/// Whether this branch, or one that it forked from, was promoted as `commit`.
pub(super) fn is_known_promotion(view: &View, commit: gix::ObjectId) -> Result<bool> {
    for layer in view.point.lineage.layers() {
        for row in view.session().rows(&GIT_LINKS, &layer.branch) {
            if row?.1.promoted.is_some_and(|id| id[..] == *commit.as_bytes()) {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

/// Records the transaction as the import of `commit`, and makes it commit even if no file changes.
pub(super) fn record_import(tx: &mut Transaction, commit: gix::ObjectId) -> Result<()> {
    let key = (tx.branch, tx.writer.state.last_commit.seq.next());
    tx.force();
    let imported = Some(commit.as_slice().to_vec().into());
    tx.writer.put(&GIT_LINKS, &key, &GitLinkRecord { imported, promoted: None })
}

/// Records that `view` was promoted as `commit`. This writes one row and makes no commit in the
/// vault, since the branch has not changed.
pub(super) fn record_promotion(view: &View, commit: gix::ObjectId) -> Result<()> {
    let key = (view.branch, view.seq()?);
    let (store, mut writer) = view.connection.write()?;
    let record = writer.session.get(&GIT_LINKS, &key)?.unwrap_or_default();
    let promoted = Some(commit.as_slice().to_vec().into());
    writer.put(&GIT_LINKS, &key, &GitLinkRecord { promoted, ..record })?;
    store.commit_growing(writer)
}
