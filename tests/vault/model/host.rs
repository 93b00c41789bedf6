//! Steps that edit real files: in a folder that is then imported, or in a mount.

use std::path::Path;
use std::process::Command;

use vfs_backends::testing::skip;
use vfs_core::*;

use super::Run;
use super::edits::{Edit, text};
use super::history::top;
use crate::fixture::{Tree, tree};

impl Run {
    /// An edit that a shell can make. Nothing is moved over another entry, which a mount and an import
    /// would take for a new version of that one.
    fn host_edit(&mut self, root: &Path, expected: &mut Tree) -> Edit {
        loop {
            let edit = Edit::random(&mut self.rng, expected);
            let script = match &edit {
                Edit::Write(path, first, last) => {
                    format!(
                        "mkdir -p $(dirname .{path}); printf %s '{}' >.{path}",
                        text(*first, *last)
                    )
                }
                Edit::MakeDirectory(path) => format!("mkdir -p .{path}"),
                Edit::Move(from, to) if !expected.contains_key(to) => format!("mv .{from} .{to}"),
                Edit::Remove(path) => format!("rm -r .{path}"),
                Edit::SetMode(path, mode) => format!("chmod {mode:o} .{path}"),
                _ => continue,
            };
            if edit.apply_to_model(expected) {
                let mut shell = Command::new("sh");
                shell.args(["-ec", &format!("umask 022; cd \"$0\"; {script}")]).arg(root);
                assert!(shell.status().unwrap().success(), "{edit:?}");
                return edit;
            }
        }
    }

    /// Exports the branch, edits the copy, and imports that. Tags must follow what was moved.
    pub(super) fn import(&mut self, vault: &Vault) -> Result<()> {
        let folder = tempfile::tempdir_in(self.scratch.host(""))?.keep().join("copy");
        let mut expected = self.history.tree_of(vault.branch()).clone();
        assert_eq!(vault.export("/", &folder, &ExportOptions::new().publish(true))?.skipped, []);
        let options = ImportOptions::new().to(VaultPath::root()).delete(true);
        self.history.advance(vault.import(&folder, &options)?.receipt, vault.branch(), None);

        let before = expected.clone();
        let edit = self.host_edit(&folder, &mut expected);
        let report = vault.import(&folder, &options)?;
        let found = tree(&vault.view()?)?;
        // A new entry may be one that has come back from the trash, with its tags.
        let is_new = |path: &String| !before.contains_key(path) && !matches!(edit, Edit::Move(..));
        for (path, shape) in expected.iter_mut().filter(|(path, _)| is_new(path)) {
            (shape.tags, shape.meta) = (found[path].tags.clone(), found[path].meta.clone());
        }
        assert_eq!(found, expected, "{edit:?}: {report:?}");
        self.adopt_new_commits()
    }

    pub(super) fn edit_in_a_mount(&mut self, vault: Vault) -> Result<()> {
        let probe = "test -r /dev/fuse -a -w /dev/fuse && fusermount3 -V";
        if !Command::new("sh").args(["-c", probe]).output()?.status.success() {
            skip("this machine lacks FUSE, so the model has no mounts");
            return Ok(());
        }
        let (branch, dir) = (vault.branch().to_owned(), self.scratch.host("vault"));
        let mut expected = self.history.tree_of(&branch).clone();
        let point = tempfile::tempdir_in(self.scratch.host(""))?;
        drop(vault);
        let daemon = self.while_closed(|run| Daemon::start_with(&dir, &run.options))?;
        let client = DaemonClient::connect(&dir)?.unwrap();
        client.mount(point.path(), &MountOptions::new().branch(&branch))?;
        let edits = Vec::from_iter((0..4).map(|_| self.host_edit(point.path(), &mut expected)));
        unmount(point.path())?;
        self.adopt_new_commits()?;
        daemon.stop()?;
        let found = self.history.tree_of(&branch);
        for (path, shape) in &mut expected {
            // Only what was written can have come back from the trash, with its tags.
            let is_edited = |edit: &Edit| edit.paths().iter().any(|it| top(it) == top(path));
            if shape.tags.is_empty() && shape.meta.is_empty() && edits.iter().any(is_edited) {
                (shape.tags, shape.meta) = (found[path].tags.clone(), found[path].meta.clone());
            }
        }
        assert_eq!(found, &expected, "{edits:?}");
        Ok(())
    }
}
