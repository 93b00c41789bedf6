//! Updating a workspace's directory from its branch.

use std::fs;
use std::ops::ControlFlow;
use std::os::unix::fs::symlink;

use vfs_core::workspace::CreateOptions;
use vfs_core::*;

use super::{on_branch, on_disk, on_one_engine, root, status, text};
use crate::assert_fails;
use crate::fixture::{noise, on_every_engine, put};

#[test]
fn every_kind_of_change_arrives() {
    on_every_engine(|scratch| {
        let root = root(scratch, &["edit", "gone/a", "move/b/c", "run", "to-dir", "to-file/d"]);
        scratch.transaction(|tx| {
            tx.write("/edit", noise(1, 600_000))?;
            tx.remove_all("/gone")?;
            tx.rename("/move", "/moved")?;
            tx.set_mode("/run", 0o755)?;
            tx.remove("/to-dir")?;
            tx.symlink("/to-dir/link", "../edit")?;
            tx.remove_all("/to-file")?;
            tx.write("/to-file", "a file")?;
            tx.create_dir_all("/empty/inside")?;
            tx.set_mode("/empty", 0o700)
        })?;
        assert_eq!(status(&root), [""; 0]);
        let report = root.update()?;
        assert_eq!((report.written, report.removed, report.skipped), (5, 4, vec![]));
        assert_eq!(on_disk(root.dir()), on_branch(scratch));
        assert_eq!(root.status()?, workspace::Status::default());
        Ok(())
    });
}

#[test]
fn no_uncommitted_edit_is_overwritten() {
    on_one_engine(|scratch| {
        let root = root(scratch, &["both", "dir/old", "edited", "free", "removed"]);
        let at = |path| root.dir().join(path);
        put(&at(".gitignore"), "*.o");
        for path in ["added", "both", "edited", "ignored.o", "dir/mine.o"] {
            put(&at(path), "mine");
        }
        fs::remove_file(at("removed"))?;
        scratch.transaction(|tx| {
            let paths = ["/added", "/both", "/free", "/ignored.o", "/removed"];
            paths.into_iter().try_for_each(|path| tx.write(path, "theirs"))?;
            tx.remove("/edited")?;
            tx.remove_all("/dir")
        })?;
        for written in [1, 0] {
            let report = root.update()?;
            let conflicts =
                report.conflicts.iter().map(|it| format!("{} {}", it.path, it.kind.name()));
            let expected = [
                "/added same-path",
                "/both both-edited",
                "/edited removed-by-them",
                "/ignored.o same-path",
                "/removed removed-by-us",
            ];
            assert_eq!(
                (conflicts.collect::<Vec<_>>(), report.written),
                (expected.map(String::from).into(), written)
            );
        }
        for path in ["added", "both", "edited", "ignored.o", "dir/mine.o"] {
            assert_eq!(text(&root, path), "mine");
        }
        assert_eq!(text(&root, "free"), "theirs");
        assert!(!at("removed").exists() && !at("dir/old").exists());
        Ok(())
    });
}

#[test]
fn nor_is_one_that_is_made_during_the_update() {
    on_one_engine(|scratch| {
        let dir = root(scratch, &["old"]).dir().to_owned();
        scratch.write("/old", "theirs")?;
        scratch.write("/new", "theirs")?;
        let inside = dir.clone();
        let watched = scratch.with_progress(move |progress| {
            if progress.phase == Phase::Exporting && !inside.join("new").exists() {
                ["old", "new"].iter().for_each(|name| put(&inside.join(name), "mine"));
            }
            ControlFlow::Continue(())
        });
        let root = watched.workspace_at(&dir)?.unwrap();
        assert_eq!(root.update()?.skipped.len(), 2);
        assert_eq!(status(&root), ["Added /new same-path", "Modified /old both-edited"]);
        assert_eq!(Vec::from_iter(on_disk(&dir).into_values().map(|it| it.2)), [b"mine"; 2]);
        Ok(())
    });
}

#[test]
fn nothing_is_written_through_a_symlink_or_under_a_reserved_name() {
    on_one_engine(|scratch| {
        let (root, outside) = (root(scratch, &["dir/a", "dir/b"]), scratch.host("outside"));
        fs::rename(root.dir().join("dir"), &outside)?;
        symlink(&outside, root.dir().join("dir"))?;
        symlink(&outside, root.dir().join("new"))?;
        let before = (on_disk(&outside), on_disk(root.dir()));
        scratch.transaction(|tx| {
            let reserved = [".git/hooks/x", ".GIT/config", ".vfs-workspace", ".vfs/config.toml"];
            let mut paths = ["dir/a", "dir/c", "new/d"].into_iter().chain(reserved);
            paths.try_for_each(|path| tx.write(path, "theirs"))?;
            tx.remove("/dir/b")
        })?;
        assert_eq!(root.update()?.written, 0);
        assert_eq!((on_disk(&outside), on_disk(root.dir())), before);

        let filled = scratch.create_workspace(&CreateOptions::new())?.workspace;
        let names = Vec::from_iter(on_disk(filled.dir()).into_keys());
        assert_eq!(names, ["/dir", "/dir/a", "/dir/c", "/new", "/new/d"]);
        assert_eq!(filled.status()?, workspace::Status::default());
        Ok(())
    });
}

#[test]
fn a_name_that_the_host_refuses_is_skipped_and_not_taken_for_removed() {
    on_one_engine(|scratch| {
        let long = "n".repeat(300);
        scratch.write(&long, "kept")?;
        let created =
            scratch.create_workspace(&CreateOptions::new().parent_dir(scratch.host("in")))?;
        assert_eq!(created.skipped[0].host_path, Some(created.workspace.dir().join(&long)));
        assert_eq!(super::commit(&created.workspace).behind, 1);
        assert_eq!(created.workspace.vault().read(&long)?, b"kept");
        Ok(())
    });
}

#[test]
fn a_cancelled_creation_leaves_nothing() {
    on_one_engine(|scratch| {
        let dir = root(scratch, &["a"]).dir().to_owned();
        let stopping = scratch.with_progress(|progress| match progress.phase {
            Phase::Scanning => ControlFlow::Continue(()),
            _ => ControlFlow::Break(()),
        });
        let options = CreateOptions::new().name("child");
        assert_fails!(stopping.workspace_at(&dir)?.unwrap().fork(&options), Error::Cancelled);
        assert_fails!(stopping.create_workspace(&options), Error::Cancelled);
        assert!(!scratch.host(".workspaces").exists());
        assert_eq!((scratch.workspaces()?.len(), scratch.view()?.branches()?.len()), (1, 1));
        Ok(())
    });
}
