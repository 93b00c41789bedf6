//! The commits of a branch.

use std::collections::{BTreeMap, BTreeSet};

use crate::Result;
use crate::base::model::{ActorId, GlobalId, Seq, Time, ToVaultPath, VaultPath};
use crate::read::view::{PathCache, View};
use crate::storage::rows::Session;
use crate::storage::rows::schema::{BRANCHES, COMMITS};
use crate::storage::timeline::Lineage;

/// One change to a vault.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Commit {
    /// Its sequence number among all the vault's commits.
    pub seq: Seq,
    /// Its global id, which is the same in every vault that syncs it.
    pub id: GlobalId,
    /// The branch that it was made on.
    pub branch: String,
    /// The commit that it follows, and for a merge the one that it brought in.
    pub parents: Vec<Seq>,
    /// When it was first made, in this vault or another.
    pub time: Time,
    /// The vault's `actor` setting at the time.
    pub actor: Option<String>,
    /// For a commit that was pulled, who signed the push that brought it.
    pub signer: Option<ActorId>,
    /// The message that its author gave.
    pub message: Option<String>,
    /// What it did, such as `write /notes.md`.
    pub summary: String,
    /// The keys and values that [`Vault::with_commit_meta`](crate::Vault::with_commit_meta) gave it.
    pub meta: BTreeMap<String, String>,
}

impl Commit {
    pub(super) fn read(session: &Session, seq: Seq) -> Result<Self> {
        let record = session.require(&COMMITS, &seq)?;
        Ok(Self {
            seq,
            id: record.global_id,
            branch: session.require(&BRANCHES, &record.branch)?.name.into(),
            parents: record.parents.iter().filter(|it| !it.is_absent()).map(|it| it.seq).collect(),
            time: record.pulled.map_or(record.time, |pulled| pulled.time),
            signer: record.pulled.map(|pulled| pulled.signer),
            actor: record.actor,
            message: record.message,
            summary: record.summary,
            meta: session.commit_meta(seq)?.into_iter().collect(),
        })
    }
}

impl View {
    /// The view of this view's parent commit. For a merge, that is the side that was merged into.
    /// An empty vault is its own parent. Like [`at`](Self::at), it refuses a dropped state.
    pub fn parent(&self) -> Result<Self> {
        self.parent_even_if_dropped()?.unless_dropped()
    }

    pub(crate) fn parent_even_if_dropped(&self) -> Result<Self> {
        let last = self.log().next().transpose()?;
        match last.and_then(|commit| commit.parents.first().copied()) {
            Some(seq) => self.at_commit(seq),
            None => Ok(self.clone()),
        }
    }

    /// The commits of this branch, and of those it forked from, newest first. A merge is one commit.
    pub fn log(&self) -> impl Iterator<Item = Result<Commit>> + Send + use<> {
        let session = self.session().clone();
        let seqs = self.point.lineage.commits(&session);
        let by_users = seqs.filter(|seq| !matches!(seq, Ok(Seq::ORIGIN)));
        by_users.map(move |seq| Commit::read(&session, seq?))
    }

    /// The commits of [`log`](Self::log) that changed something at or under `path`.
    pub fn log_under<P: ToVaultPath>(
        &self,
        path: P,
    ) -> Result<impl Iterator<Item = Result<Commit>> + Send + use<P>> {
        let (view, path) = (self.clone(), path.to_vault_path()?);
        let keep = move |commit: Commit| Ok(view.touches(&commit, &path)?.then_some(commit));
        Ok(self.log().filter_map(move |commit| commit.and_then(&keep).transpose()))
    }

    pub(super) fn touches(&self, commit: &Commit, path: &VaultPath) -> Result<bool> {
        let after = self.at_commit(commit.seq)?;
        let before = after.as_of(commit.seq.previous())?;
        let mut ids = BTreeSet::new();
        Lineage::ids_of_commit(self.session(), (after.branch, commit.seq), &mut ids)?;
        for side in [&after, &before] {
            let Some(dir) = side.point.find(path)? else { continue };
            let mut paths = PathCache::new(&side.point);
            for &id in &ids {
                if paths.node(id)?.is_some_and(|node| node.path.is_within(&dir.path)) {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}
