//! Steps that sync the vault with a clone, through a remote in a directory.

use vfs_core::*;

use super::edits::Edit;
use super::{Run, knowing_the_secret};
use crate::fixture::*;

fn actor() -> Result<Actor> {
    Actor::from_secret("model", &[7; 32])
}

/// The model's names for branches come and go, so only `main` is synced.
fn only_main() -> SyncOptions {
    SyncOptions::new().branch("main")
}

impl Run {
    /// The clone gets the vault's tree and edits it, and the vault gets that edit.
    pub(super) fn sync(&mut self) -> Result<()> {
        if self.scratch.remotes()?.is_empty() {
            let options = RemoteOptions::new().encrypt(self.format()? > 1 && self.rng.bool());
            self.scratch.add_remote(
                "origin",
                self.scratch.host("remote").to_str().unwrap(),
                &options,
            )?;
        }
        self.scratch.push("origin", &actor()?, &only_main())?;
        let peer = self.peer.take().map_or_else(|| self.new_clone(), Ok)?;
        peer.pull("origin", &only_main())?;
        let mut expected = self.history.tree_of("main").clone();
        assert_eq!(tree(&peer.view()?)?, expected);

        let edit = Edit::random(&mut self.rng, &expected);
        let is_valid = edit.apply_to_model(&mut expected);
        assert_eq!(peer.transaction(|tx| edit.apply(tx)).is_ok(), is_valid, "{edit:?}");
        peer.push("origin", &actor()?, &only_main())?;
        self.scratch.pull("origin", &only_main())?;
        self.adopt_new_commits()?;
        assert_eq!(self.history.tree_of("main"), &expected, "{edit:?}");
        assert_sound(&peer);
        self.peer = Some(peer);
        Ok(())
    }

    fn new_clone(&mut self) -> Result<Vault> {
        let dir = tempfile::tempdir_in(self.scratch.host(""))?.keep();
        let remote = self.scratch.host("remote");
        let options = CloneOptions::new().shallow(self.rng.bool());
        let storage = knowing_the_secret(VaultOptions::new())?;
        Ok(storage.clone_remote(remote.to_str().unwrap(), dir, &options)?.0)
    }

    /// After a purge the clone still has what was erased, so the next sync makes a new one.
    pub(super) fn forget_on_the_remote(&mut self) -> Result<()> {
        self.peer = None;
        if !self.scratch.remotes()?.is_empty() {
            self.scratch.push("origin", &actor()?, &only_main())?;
            match self.scratch.prune_remote("origin", &actor()?, &RemotePruneOptions::new()) {
                Err(Error::Unsupported(reason)) if reason.contains("has format 1") => {
                    self.scratch.remove_remote("origin")?;
                    std::fs::remove_dir_all(self.scratch.host("remote"))?;
                }
                pruned => _ = pruned?,
            }
        }
        self.adopt_new_commits()
    }
}
