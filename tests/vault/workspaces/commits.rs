//! Committing a workspace's changes to its branch.

use std::fs::{self, File};
use std::os::unix::fs::symlink;

use vfs_core::workspace::{CommitOptions, CreateOptions, Method};
use vfs_core::*;

use super::{commit, mv, on_branch, on_disk, on_one_engine, root, status, text};
use crate::assert_fails;
use crate::fixture::{noise, on_every_engine, paths, put, put_source_tree, texts};

#[test]
fn a_clone_has_the_uncommitted_edits_and_commits_them_to_its_own_branch() {
    on_every_engine(|scratch| {
        let root = root(scratch, &["kept", "edited", "gone", "dir/moved"]);
        root.vault().tag("/dir/moved", "mine")?;
        put(&root.dir().join("edited"), "anew");
        put(&root.dir().join("large"), noise(1, 700_000));
        fs::remove_file(root.dir().join("gone"))?;
        mv(&root, "dir/moved", "here");
        put(&root.dir().join("here"), "moved and edited");
        symlink("kept", root.dir().join("link"))?;
        let dirty = [
            "Modified /edited",
            "Removed /gone",
            "Renamed /dir/moved /here",
            "Added /large",
            "Added /link",
        ];
        let child = root.fork(&CreateOptions::new().name("child"))?.workspace;
        assert_eq!(on_disk(child.dir()), on_disk(root.dir()));
        assert_eq!(status(&child), dirty);

        let report = commit(&child);
        assert_eq!((report.added, report.modified, report.renamed, report.removed), (2, 1, 1, 1));
        assert_eq!(on_branch(child.vault()), on_disk(child.dir()));
        assert_eq!(child.vault().view()?.tags("/here")?, ["mine"]);
        assert_eq!((status(&child).len(), commit(&child).receipt.seq), (0, None));
        assert_eq!(status(&root), dirty);

        let filled = child.vault().create_workspace(&CreateOptions::new())?;
        assert_eq!((filled.method, filled.files), (Method::Branch, 5));
        assert_eq!(on_disk(filled.workspace.dir()), on_disk(child.dir()));
        assert_eq!(status(&filled.workspace), [""; 0]);
        Ok(())
    });
}

#[test]
fn history_follows_a_move_however_it_was_made() {
    on_one_engine(|scratch| {
        let files = ["copied", "dir/a", "dir/b", "log", "log.1", "reused", "saved", "tree/x/y"];
        let root = root(scratch, &files);
        let id = |path: &str| scratch.stat(path).unwrap().id;
        let moves = [
            ("copied", "copy"),
            ("dir", "renamed"),
            ("dir/a", "renamed/a"),
            ("dir/b", "renamed/b"),
            ("log", "log.1"),
            ("log.1", "log.2"),
            ("saved", "saved"),
            ("tree", "other"),
            ("tree/x/y", "other/x/y"),
        ];
        let (before, reused) = (moves.map(|(from, _)| id(from)), id("reused"));
        let at = |path| root.dir().join(path);
        // The new file is likely to get the old one's inode.
        fs::remove_file(at("reused"))?;
        put(&at("unrelated"), "unrelated");
        fs::copy(at("copied"), at("copy"))?;
        put(&at("other/x/y"), "tree/x/y");
        put(&at("dir/b.tmp"), "replaced");
        for (from, to) in [("dir/b.tmp", "dir/b"), ("dir", "renamed"), ("log.1", "log.2")] {
            mv(&root, from, to);
        }
        mv(&root, "log", "log.1");
        mv(&root, "saved", "saved~");
        put(&at("saved"), "by an editor");
        fs::remove_file(at("copied"))?;
        fs::remove_dir_all(at("tree"))?;
        let expected = [
            "Renamed /copied /copy",
            "Renamed /log /log.1",
            "Renamed /log.1 /log.2",
            "Renamed /tree /other",
            "Renamed /dir /renamed",
            "Modified /renamed/b",
            "Removed /reused",
            "Modified /saved",
            "Added /saved~",
            "Added /unrelated",
        ];
        assert_eq!(status(&root), expected);
        commit(&root);
        assert_eq!(moves.map(|(_, to)| id(to)), before);
        assert_ne!(id("unrelated"), reused);
        assert_eq!(on_branch(scratch), on_disk(root.dir()));
        Ok(())
    });
}

#[test]
fn what_is_ignored_stays_out_unless_the_branch_has_it() {
    on_one_engine(|scratch| {
        scratch.write("/build/kept.o", "old")?;
        let dir = scratch.host("project");
        put(&dir.join(".gitignore"), "*.o\n/build/\n");
        put(&dir.join("lib/.gitignore"), "!wanted.o");
        for path in [
            "a.o",
            "lib/wanted.o",
            "cache/b.o",
            "build/kept.o",
            "build/new",
            ".git/HEAD",
            "lib/.git",
        ] {
            put(&dir.join(path), "x");
        }
        fs::create_dir(dir.join("empty"))?;
        let root = scratch.init_workspace(&dir, &workspace::InitOptions::new())?.0;
        let all = "/.gitignore /build /build/kept.o /empty /lib /lib/.gitignore /lib/wanted.o";
        assert_eq!(paths(scratch.find("")).join(" "), all);
        put(&dir.join("build/kept.o"), "edited");
        assert_eq!(status(&root), ["Modified /build/kept.o"]);

        let lean = root.fork(&CreateOptions::new())?.workspace;
        assert_eq!(Vec::from_iter(on_disk(lean.dir()).into_keys()).join(" "), all);
        let full = root.fork(&CreateOptions::new().copy_all(true))?.workspace;
        assert_eq!(on_disk(full.dir()), on_disk(&dir));
        assert_eq!(status(&full), ["Modified /build/kept.o"]);
        Ok(())
    });
}

#[test]
fn an_edit_shows_though_it_keeps_the_size_and_the_mtime() {
    on_one_engine(|scratch| {
        let root = root(scratch, &["file"]);
        let child = root.fork(&CreateOptions::new())?.workspace;
        for round in 0..20 {
            let (workspace, bytes) = ([&root, &child][round % 2], format!("{round:04}"));
            let path = workspace.dir().join("file");
            let modified = path.metadata()?.modified()?;
            put(&path, &bytes);
            File::open(&path)?.set_modified(modified)?;
            assert_eq!(commit(workspace).modified, 1);
            assert_eq!(workspace.vault().read_to_string("/file")?, bytes);
        }
        Ok(())
    });
}

#[test]
fn a_file_is_read_once_after_it_is_touched_and_then_no_more() {
    on_one_engine(|scratch| {
        let dir = scratch.host("project");
        put_source_tree(&dir);
        let root = scratch.init_workspace(&dir, &workspace::InitOptions::new())?.0;
        let read = std::sync::Arc::new(std::sync::atomic::AtomicU64::new(0));
        let counter = read.clone();
        let watched = scratch.with_progress(move |progress| {
            counter.fetch_max(progress.bytes, std::sync::atomic::Ordering::Relaxed);
            std::ops::ControlFlow::Continue(())
        });
        let bytes_read = |dir: &std::path::Path| {
            assert_eq!(status(&watched.workspace_at(dir).unwrap().unwrap()), [""; 0]);
            read.swap(0, std::sync::atomic::Ordering::Relaxed)
        };
        assert_eq!(bytes_read(&dir), 0);
        assert_eq!(bytes_read(root.fork(&CreateOptions::new())?.workspace.dir()), 0);
        assert_eq!(bytes_read(scratch.create_workspace(&CreateOptions::new())?.workspace.dir()), 0);
        let same = text(&root, "1/1.c");
        put(&dir.join("1/1.c"), &same);
        assert_eq!([bytes_read(&dir), bytes_read(&dir)], [same.len() as u64, 0]);
        Ok(())
    });
}

#[test]
fn a_commit_keeps_what_the_branch_gained_and_refuses_to_bury_it() {
    on_every_engine(|scratch| {
        let root = root(scratch, &["both", "dir/old", "ours", "theirs"]);
        scratch.write("/theirs", "branch")?;
        scratch.write("/dir/new", "branch")?;
        put(&root.dir().join("ours"), "disk");
        fs::remove_dir_all(root.dir().join("dir"))?;
        assert_eq!(commit(&root).behind, 3);
        assert_eq!(
            texts(scratch),
            ["/both=both", "/dir/new=branch", "/ours=disk", "/theirs=branch"]
        );

        scratch.write("/both", "branch")?;
        put(&root.dir().join("both"), "disk");
        assert_eq!(status(&root), ["Modified /both both-edited"]);
        assert_fails!(root.commit(&CommitOptions::new()), Error::Conflicts(_));
        assert_eq!(scratch.read_to_string("/both")?, "branch");
        root.commit(&CommitOptions::new().force(true))?;
        root.update()?;
        assert_eq!((text(&root, "both"), on_disk(root.dir())), ("disk".into(), on_branch(scratch)));
        Ok(())
    });
}

#[test]
fn a_lost_or_damaged_manifest_changes_no_answer() {
    on_one_engine(|scratch| {
        let root = root(scratch, &["a", "b", "c"]);
        put(&root.dir().join("a"), "committed");
        commit(&root);
        put(&root.dir().join("b"), "edited");
        scratch.write("/c", "newer")?;
        let manifest = scratch.host("vault").join(format!("workspaces/{}.manifest", root.id()));
        let mut bytes = fs::read(&manifest)?;
        bytes[60] ^= 1;
        // No commit, and one path whose length is the largest number, under a correct checksum.
        let body = [&[0, 1, 253][..], &[255; 8]].concat();
        let huge = [&bytes[..15], &body, &crc32fast::hash(&body).to_be_bytes()].concat();
        for damaged in [Some(&bytes[..]), Some(&bytes[..9]), Some(&huge), None] {
            damaged.map_or_else(|| fs::remove_file(&manifest), |it| fs::write(&manifest, it))?;
            assert_eq!((status(&root), root.status()?.behind), (vec!["Modified /b".into()], 1));
        }
        Ok(())
    });
}

#[test]
fn workspaces_outlive_a_prune_and_a_migration_and_are_not_copied_by_one() {
    on_one_engine(|scratch| {
        let root = root(scratch, &["a"]);
        scratch.write("/a", "newer")?;
        scratch.prune(&PruneOptions::new().keep(1))?;
        scratch.gc(&GcOptions::new())?;
        scratch.migrate(&MigrateOptions::new().backend("lmdb"))?;
        assert_eq!((root.update()?.written, text(&root, "a")), (1, "newer".into()));

        scratch.migrate(&MigrateOptions::new().into_dir(scratch.host("copy")))?;
        let copy = Vault::open(scratch.host("copy"))?;
        assert_eq!(copy.workspaces()?, []);
        assert!(copy.workspace_at(root.dir())?.is_none());
        assert_fails!(
            Vault::in_memory()?.init_workspace(root.dir(), &workspace::InitOptions::new()),
            Error::Unsupported(_)
        );
        Ok(())
    });
}

#[test]
fn a_moved_directory_does_not_bury_what_the_branch_added_to_it() {
    on_one_engine(|scratch| {
        let root = root(scratch, &["d/x"]);
        scratch.write("/d/new", "theirs")?;
        mv(&root, "d", "e");
        put(&root.dir().join("e/new"), "mine");
        assert_eq!(status(&root), ["Renamed /d /e", "Added /e/new same-path"]);
        assert_fails!(root.commit(&CommitOptions::new()), Error::Conflicts(_));
        mv(&root, "e/new", "e/mine");
        commit(&root);
        assert_eq!(texts(scratch), ["/e/mine=mine", "/e/new=theirs", "/e/x=d/x"]);
        Ok(())
    });
}

#[test]
fn a_root_counts_what_it_replaces_on_the_branch() {
    on_one_engine(|scratch| {
        for path in ["/docs/a", "/docs/b", "/readme", "/src", "/stays"] {
            scratch.write(path, "branch")?;
        }
        let dir = scratch.host("project");
        ["docs", "readme", "src/main"].iter().for_each(|path| put(&dir.join(path), "disk"));
        let report = scratch.init_workspace(dir, &workspace::InitOptions::new())?.1.unwrap();
        assert_eq!((report.added, report.modified, report.removed), (2, 1, 3));
        Ok(())
    });
}

#[test]
fn a_new_branch_under_the_old_name_takes_no_file_away() {
    on_one_engine(|scratch| {
        let child = root(scratch, &["a"]).fork(&CreateOptions::new().name("child"))?.workspace;
        put(&child.dir().join("work"), "only copy");
        commit(&child);
        scratch.remove_branch("child")?;
        scratch.prune(&PruneOptions::new().keep(1))?;
        scratch.create_branch("child")?;
        assert!(matches!(child.update(), Err(Error::BranchReplaced { .. })));
        let child = scratch.workspace_at(child.dir())?.unwrap();
        assert_eq!(child.update()?.removed, 0);
        assert_eq!(status(&child), ["Added /work"]);
        Ok(())
    });
}

#[test]
fn a_repeated_commit_gives_the_first_receipt_and_leaves_later_edits() {
    on_one_engine(|scratch| {
        let root = root(scratch, &["a"]);
        let asking = scratch.with_request(Request::new("agent", 1)?);
        let asking = asking.workspace_at(root.dir())?.unwrap();
        put(&root.dir().join("a"), "first");
        let first = commit(&asking).receipt;
        for later in ["first", "later"] {
            put(&root.dir().join("a"), later);
            let again = commit(&asking).receipt;
            assert_eq!((again.seq, again.repeated), (first.seq, true));
        }
        root.update()?;
        assert_eq!((status(&root), text(&root, "a")), (vec!["Modified /a".into()], "later".into()));
        Ok(())
    });
}
