//! Throwing a branch away, with all that belongs to it.

use std::path::PathBuf;

use crate::base::model::{BranchId, Namespace};
use crate::jobs::maintenance::{prune_removed_branch, versions_of_branch};
use crate::storage::rows::schema::{BRANCH_NAMES, BRANCHES, SNAPSHOTS};
use crate::storage::timeline::Lineage;
#[cfg(feature = "workspaces")]
use crate::workspace::{State, WorkspaceInfo};
use crate::write::transaction::Context;
use crate::{Error, Receipt, Result, Vault, View};

/// How to discard a branch.
#[derive(Debug, Default, Clone)]
pub struct DiscardOptions {
    dry_run: bool,
}

impl DiscardOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only checks that the branch can be discarded, and reports what belongs to it.
    #[must_use]
    pub fn dry_run(mut self, dry_run: bool) -> Self {
        self.dry_run = dry_run;
        self
    }
}

/// What went with a discarded branch.
#[derive(Debug, Default, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct DiscardReport {
    /// The commit that removed the branch.
    pub receipt: Receipt,
    /// The mounts that were unmounted.
    pub mounts: Vec<PathBuf>,
    /// The workspaces whose directories were deleted.
    pub workspaces: Vec<PathBuf>,
    /// The root workspaces, which were only unregistered.
    pub unregistered: Vec<PathBuf>,
    /// The snapshots of the branch. They stay, and so does all that they show.
    pub snapshots: Vec<String>,
    /// The number of versions that were dropped. A dry run also counts those that a snapshot or a merge would keep.
    pub versions: u64,
    /// Their total size, before deduplication and compression.
    pub bytes: u64,
}

impl Vault {
    /// Removes a branch for good. Its mounts are unmounted, in use or not, and its workspaces are deleted
    /// with all that is uncommitted in them. The versions that it wrote are dropped, so that the next
    /// [`gc`](Self::gc) frees their space. What was merged into another branch stays there.
    ///
    /// It fails, and changes nothing, if another branch started from this one.
    pub fn discard_branch(&self, name: &str, options: &DiscardOptions) -> Result<DiscardReport> {
        let vault = self.with(|it| {
            *it = Context { branch: BranchId::MAIN_NAME.into(), branch_id: None, ..it.clone() };
        });
        let view = vault.view()?;
        let (name, id) = view.named(&BRANCH_NAMES, Namespace::Branch, name)?;
        let name = name.as_str();
        check_discardable(&view, name, id)?;
        let mut report = DiscardReport::default();
        for row in view.session().rows(&SNAPSHOTS, &()) {
            let (snapshot, record) = row?;
            report.snapshots.extend((record.branch == id).then(|| snapshot.into()));
        }
        if options.dry_run {
            let all = versions_of_branch(&view, id)?;
            (report.versions, report.bytes) = (all.versions, all.bytes);
        }
        drop(view);

        #[cfg(feature = "workspaces")]
        let workspaces = vault.workspaces_to_discard(name)?;
        #[cfg(all(feature = "mount", target_os = "linux"))]
        if let Some(daemon) = vault.dir().map(crate::DaemonClient::connect).transpose()?.flatten() {
            for mount in daemon.status()?.mounts.into_iter().rev().filter(|it| it.branch == name) {
                if !options.dry_run {
                    // That a mount's last changes could not be committed does not matter.
                    let is_gone =
                        || Ok(daemon.status()?.mounts.iter().all(|it| it.dir != mount.dir));
                    crate::force_unmount(&mount.dir)
                        .or_else(|error| is_gone().and_then(|is| is.then_some(()).ok_or(error)))?;
                }
                report.mounts.push(mount.dir);
            }
        }
        #[cfg(feature = "workspaces")]
        for workspace in workspaces {
            match (options.dry_run, workspace.is_root) {
                (true, _) => {}
                (false, true) => drop(vault.unregister_workspace(&workspace.id.to_string())?),
                (false, false) => vault.delete_workspace(&workspace)?,
            }
            let list =
                if workspace.is_root { &mut report.unregistered } else { &mut report.workspaces };
            list.push(workspace.dir);
        }
        if options.dry_run {
            return Ok(report);
        }
        let receipt = vault.transaction(|tx| {
            if tx.named(&BRANCH_NAMES, Namespace::Branch, name)?.1 != id {
                return Err(Error::BranchReplaced { name: name.into() });
            }
            check_discardable(tx, name, id).and_then(|()| tx.remove_branch(name))
        })?;
        let pruned = prune_removed_branch(&vault.connection, &vault.context, id)?;
        Ok(DiscardReport { receipt, versions: pruned.versions, bytes: pruned.bytes, ..report })
    }

    /// The branch's workspaces. Fails if one cannot be deleted, or would take another branch's with it.
    #[cfg(feature = "workspaces")]
    fn workspaces_to_discard(&self, branch: &str) -> Result<Vec<WorkspaceInfo>> {
        let all = self.dir().map_or(Ok(Vec::new()), |_| self.workspaces())?;
        let mut found = Vec::new();
        for (index, workspace) in all.iter().enumerate().filter(|(_, it)| it.branch == branch) {
            if let State::Mismatch(reason) = &workspace.state {
                let (dir, reason) = (workspace.dir.clone(), reason.clone());
                return Err(Error::WorkspaceMismatch { dir, reason });
            }
            let mut descendants =
                all[index + 1..].iter().take_while(|it| it.depth > workspace.depth);
            let is_in_use =
                |it: &&WorkspaceInfo| !matches!(it.state, State::Trashed | State::Missing);
            if let Some(other) = descendants.find(is_in_use).filter(|_| !workspace.is_root) {
                return Err(Error::InvalidInput(format!(
                    "the workspace `{}` was made from that of `{branch}`: discard or remove it first",
                    other.name
                )));
            }
            found.push(workspace.clone());
        }
        Ok(found)
    }
}

fn check_discardable(view: &View, name: &str, id: BranchId) -> Result<()> {
    if id == BranchId::MAIN {
        return Err(Error::InvalidInput(format!("the branch `{name}` cannot be removed")));
    }
    let session = view.session();
    for row in session.rows(&BRANCH_NAMES, &()) {
        let (other, other_id) = row?;
        // A tracking branch only points at a commit, whose tree stays whole as a snapshot's does.
        if other_id != id
            && !session.require(&BRANCHES, &other_id)?.tracking
            && Lineage::head(session, other_id)?.layers().iter().any(|layer| layer.branch == id)
        {
            return Err(Error::InvalidInput(format!(
                "the branch `{other}` started from `{name}`, and shares its history: discard that first"
            )));
        }
    }
    Ok(())
}
