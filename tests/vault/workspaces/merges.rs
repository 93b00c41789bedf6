//! Merging a workspace's uncommitted edits with its branch's.

use fastrand::Rng;
use vfs_core::workspace::UpdateOptions;

use super::*;
use crate::assert_fails;
use crate::fixture::on_every_engine;

/// Nine numbered lines, with some replaced.
fn lines(edits: &[(usize, &str)]) -> String {
    let line = |n| edits.iter().find(|it| it.0 == n).map_or(format!("line {n}"), |it| it.1.into());
    (1..=9).map(|n| line(n) + "\n").collect()
}

/// A workspace whose files, `f` and `g`, hold [`lines`].
fn with_texts(scratch: &Scratch) -> Workspace {
    let root = root(scratch, &[]);
    put(&root.dir().join("f"), lines(&[]));
    put(&root.dir().join("g"), lines(&[]).replace("line", "row"));
    commit(&root);
    root
}

fn path(text: &str) -> VaultPath {
    VaultPath::new(text).unwrap()
}

#[test]
fn an_update_merges_by_line_and_keeps_a_copy() {
    on_every_engine(|scratch| {
        let root = with_texts(scratch);
        put(&root.dir().join("f"), lines(&[(1, "mine")]));
        scratch.write_with("f", lines(&[(9, "theirs")]), &WriteOptions::new().mode(0o755))?;
        assert_eq!(status(&root), ["Modified /f"]);
        let report = root.update()?;
        assert_eq!((report.conflicts, report.combined.merged), (vec![], vec![path("f")]));
        let both = lines(&[(1, "mine"), (9, "theirs")]);
        assert_eq!(on_disk(root.dir())["/f"], (Kind::File, 0o755, both.clone().into()));
        assert_eq!(fs::read_to_string(&report.combined.copies[0].copy)?, lines(&[(1, "mine")]));
        assert_eq!((status(&root), root.status()?.behind), (vec!["Modified /f".into()], 0));
        commit(&root);
        assert_eq!((scratch.read_to_string("f")?, on_disk(root.dir())), (both, on_branch(scratch)));
        Ok(())
    });
}

#[test]
fn a_commit_merges_only_the_files_that_it_has_to_or_changes_nothing() {
    on_every_engine(|scratch| {
        let root = with_texts(scratch);
        put(&root.dir().join("f"), lines(&[(1, "mine")]));
        put(&root.dir().join("g"), "mine\n");
        scratch.write("f", lines(&[(9, "theirs")]))?;
        scratch.write("g", "theirs\n")?;
        scratch.write("other", "")?;
        let before = on_disk(root.dir());
        let Err(Error::Conflicts(found)) = root.commit(&CommitOptions::new()) else { panic!() };
        let marked = b"<<<<<<< ours\nmine\n=======\ntheirs\n>>>>>>> theirs\n";
        assert_eq!((found.len(), found[0].marked.as_deref()), (1, Some(&marked[..])));
        let resolving =
            |at| CommitOptions::new().resolve(path(at), Resolution::Content("both".into()));
        assert_fails!(root.commit(&resolving("f")), Error::InvalidInput(_));
        assert_eq!(on_disk(root.dir()), before);

        let report = root.commit(&resolving("g"))?;
        assert_eq!((report.modified, report.behind, report.combined.copies.len()), (2, 1, 2));
        assert_eq!(scratch.read_to_string("f")?, lines(&[(1, "mine"), (9, "theirs")]));
        assert_eq!(
            (scratch.read_to_string("g")?, text(&root, "g")),
            ("both".into(), "both".into())
        );
        assert_eq!(status(&root), [""; 0]);
        Ok(())
    });
}

#[test]
fn an_edit_follows_a_move_by_either_side() {
    on_one_engine(|scratch| {
        let root = with_texts(scratch);
        let (row, id) = (|edits| lines(edits).replace("line", "row"), scratch.stat("g")?.id);
        put(&root.dir().join("f"), lines(&[(1, "mine")]));
        mv(&root, "g", "mine");
        scratch.create_dir_all("new")?;
        scratch.rename("f", "new/theirs")?;
        scratch.write("g", row(&[(9, "theirs")]))?;
        commit(&root);
        let expected = [
            format!("/mine={}", row(&[(9, "theirs")])),
            format!("/new/theirs={}", lines(&[(1, "mine")])),
        ];
        assert_eq!(crate::fixture::texts(scratch), expected);
        assert_eq!((scratch.stat("mine")?.id, on_disk(root.dir())), (id, on_branch(scratch)));
        Ok(())
    });
}

#[test]
fn each_way_to_settle_means_what_it_does_in_a_merge() {
    let (mine, theirs) = (lines(&[(1, "mine"), (5, "too")]), lines(&[(1, "theirs"), (9, "also")]));
    let take = |side| UpdateOptions::new().resolve(path("f"), Resolution::Take(side));
    let cases = [
        (take(Side::Ours), mine.clone(), 0),
        (take(Side::Theirs), theirs.clone(), 1),
        (
            UpdateOptions::new().favour(Side::Ours),
            lines(&[(1, "mine"), (5, "too"), (9, "also")]),
            1,
        ),
    ];
    for (options, expected, copies) in cases {
        on_one_engine(|scratch| {
            let root = with_texts(scratch);
            put(&root.dir().join("f"), &mine);
            scratch.write("f", &theirs)?;
            assert_eq!((root.update()?.conflicts.len(), text(&root, "f")), (1, mine.clone()));
            assert_eq!(root.update_with(&options)?.combined.copies.len(), copies);
            commit(&root);
            assert_eq!(
                (text(&root, "f"), scratch.read_to_string("f")?),
                (expected.clone(), expected.clone())
            );
            Ok(())
        });
    }
}

#[test]
fn a_diff_shows_the_edits_and_not_what_the_branch_has_gained() {
    on_every_engine(|scratch| {
        let root = with_texts(scratch);
        put(&root.dir().join("f"), lines(&[(1, "mine")]));
        put(&root.dir().join("new"), "new\n");
        mv(&root, "g", "h");
        scratch.write("f", lines(&[(9, "theirs")]))?;
        scratch.write("other", "")?;
        let stored = scratch.view()?.stats()?.stored_bytes;
        let lines = root.diff("/")?.0.patch(&DiffOptions::new().context(0))?;
        let lines =
            Vec::from_iter(lines.map(|line| String::from_utf8(line.unwrap().text).unwrap()));
        let shown = lines
            .iter()
            .filter(|line| !["diff", "---", "+++", "@@"].iter().any(|it| line.starts_with(it)));
        let expected =
            ["-line 1", "+mine", "rename from g", "rename to h", "new file mode 100644", "+new"];
        assert_eq!(Vec::from_iter(shown), expected);
        assert_eq!(
            (root.diff("new")?.0.changes().len(), scratch.view()?.stats()?.stored_bytes),
            (1, stored)
        );
        Ok(())
    });
}

#[test]
fn identity_follows_content_and_what_comes_back() {
    on_one_engine(|scratch| {
        let root = with_texts(scratch);
        let ids = [scratch.stat("f")?.id, scratch.stat("g")?.id];
        scratch.tag("g", "kept")?;
        let rows = text(&root, "g");
        put(&root.dir().join("copied"), lines(&[(1, "edited")]));
        ["f", "g"].iter().try_for_each(|name| fs::remove_file(root.dir().join(name)))?;
        commit(&root);
        put(&root.dir().join("g"), &rows);
        commit(&root);
        assert_eq!([scratch.stat("copied")?.id, scratch.stat("g")?.id], ids);

        mv(&root, "g", "rotated");
        put(&root.dir().join("g"), "something else");
        assert_eq!(status(&root), ["Added /g", "Renamed /g /rotated"]);
        commit(&root);
        assert_eq!(crate::fixture::paths(scratch.find("tag:kept")), ["/rotated"]);
        Ok(())
    });
}

#[test]
fn a_merge_reaches_a_file_in_a_directory_that_is_not_committed() {
    on_one_engine(|scratch| {
        let root = with_texts(scratch);
        fs::create_dir_all(root.dir().join("new/deep"))?;
        mv(&root, "f", "new/deep/f");
        scratch.write("f", lines(&[(9, "theirs")]))?;
        assert_eq!(root.update()?.skipped, []);
        assert_eq!(text(&root, "new/deep/f"), lines(&[(9, "theirs")]));
        commit(&root);
        assert_eq!(on_disk(root.dir()), on_branch(scratch));
        Ok(())
    });
}

#[test]
fn a_move_conflicts_with_a_removal_or_another_move_unless_only_a_directory_moved() {
    // What the workspace and the branch each do to `p/a`, the conflict, and where the file ends up if
    // the workspace wins, and if the branch does.
    type Step = (&'static str, Option<&'static str>);
    let cases: [(Step, Step, &str, [&str; 2]); 6] = [
        (("p/a", Some("p/b")), ("p/a", Some("p/c")), "both-moved", ["/p/b", "/p/c"]),
        (("p/a", Some("p/b")), ("p/a", None), "removed-by-them", ["/p/b", ""]),
        (("p/a", None), ("p/a", Some("p/c")), "removed-by-us", ["", "/p/c"]),
        (("p", Some("q")), ("p", Some("r")), "both-moved", ["/q/a", "/r/a"]),
        (("p/a", None), ("p", Some("r")), "", ["", ""]),
        (("p", Some("q")), ("p/a", None), "", ["", ""]),
    ];
    for (ours, theirs, conflict, [if_ours, if_theirs]) in cases {
        let ways = [
            (CommitOptions::new().favour(Side::Ours), Some(if_ours)),
            (CommitOptions::new().favour(Side::Theirs), Some(if_theirs)),
            (CommitOptions::new().force(true), None),
        ];
        for (options, expected) in ways {
            on_one_engine(|scratch| {
                let root = root(scratch, &["p/a"]);
                match ours {
                    (from, Some(to)) => mv(&root, from, to),
                    (file, None) => fs::remove_file(root.dir().join(file))?,
                }
                theirs
                    .1
                    .map_or_else(|| scratch.remove(theirs.0), |to| scratch.rename(theirs.0, to))?;
                // The first look must not make the second one forget.
                root.status()?;
                let found =
                    String::from_iter(root.status()?.conflicts.iter().map(|it| it.kind.name()));
                assert_eq!(found, conflict, "{ours:?} {theirs:?}");
                root.commit(&options)?;
                let report = root.update()?;
                assert_eq!((report.conflicts, report.skipped), (vec![], vec![]));
                assert_eq!(
                    on_disk(root.dir()),
                    on_branch(scratch),
                    "{ours:?} {theirs:?} {options:?}"
                );
                let files = crate::fixture::paths(scratch.find("type:file")).concat();
                assert_eq!(files, expected.unwrap_or(&files), "{ours:?} {theirs:?} {options:?}");
                Ok(())
            });
        }
    }
}

#[test]
fn resolutions_are_refused_if_the_branch_has_moved_or_they_cannot_all_hold() {
    on_one_engine(|scratch| {
        let root = root(scratch, &["d/f"]);
        let seen = scratch.view()?.seq()?;
        fs::remove_dir_all(root.dir().join("d"))?;
        put(&root.dir().join("d"), "a file");
        scratch.write("d/f", "edited")?;
        scratch.write("d/g", "new")?;
        let commit = CommitOptions::new().favour(Side::Ours).if_head(seen);
        assert_fails!(root.commit(&commit), Error::HeadMoved { .. });
        assert_fails!(
            root.update_with(&UpdateOptions::new().if_head(seen)),
            Error::HeadMoved { .. }
        );
        let update = UpdateOptions::new().resolve(path("d/f"), Resolution::Take(Side::Theirs));
        assert_fails!(root.update_with(&update.favour(Side::Ours)), Error::InvalidInput(_));
        assert_eq!((text(&root, "d"), root.latest_copies()), ("a file".into(), None));
        Ok(())
    });
}

#[test]
fn a_directory_that_a_resolution_empties_raises_no_doubt() {
    on_one_engine(|scratch| {
        let root = root(scratch, &["d/f", "d/g", "other"]);
        fs::remove_file(root.dir().join("d/f"))?;
        put(&root.dir().join("d/g"), "mine");
        scratch.remove("d/g")?;
        let report = root.commit(&CommitOptions::new().cautious(true).favour(Side::Theirs))?;
        assert_eq!(report.combined.copies[0].copy, root.latest_copies().unwrap().join("d/g"));
        Ok(())
    });
}

/// Makes a random change to a directory: a write, a removal or a move, at any of a few paths.
fn change(dir: &Path, rng: &mut Rng) {
    let mut any = || dir.join(["a", "b", "a/x", "a/y", "b/x", "a/x/z", "c"][rng.usize(..7)]);
    let (at, to) = (any(), any());
    let clear = |path: &Path| drop(fs::remove_dir_all(path).or_else(|_| fs::remove_file(path)));
    let make_room = |path: &Path| {
        path.ancestors().skip(1).filter(|it| it.is_file()).for_each(clear);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
    };
    match (rng.u8(..6), fs::read_to_string(&at)) {
        (0, _) => clear(&at),
        (1, _) if at.exists() && !to.starts_with(&at) && !at.starts_with(&to) => {
            clear(&to);
            make_room(&to);
            fs::rename(at, to).unwrap();
        }
        (_, Ok(text)) => {
            let mut lines = Vec::from_iter(text.lines().map(|line| format!("{line}\n")));
            lines[rng.usize(..9)] = format!("edit {}\n", rng.u32(..));
            put(&at, lines.concat());
        }
        _ => {
            clear(&at);
            make_room(&at);
            put(&at, lines(&[]).replace("line", &rng.u32(..).to_string()));
        }
    }
}

#[test]
fn random_edits_on_both_sides_settle_and_no_local_text_is_lost() {
    for seed in 0..std::env::var("VFS_WORKSPACE_MERGES").map_or(12, |count| count.parse().unwrap())
    {
        on_one_engine(|scratch| {
            let (root, mut rng) = (root(scratch, &[]), Rng::with_seed(seed));
            for round in 0..8 {
                println!("seed {seed}, round {round}");
                let other = scratch.host(&format!("other-{round}"));
                scratch.export("/", &other, &ExportOptions::new())?;
                for dir in [root.dir(), &other] {
                    (0..3).for_each(|_| change(dir, &mut rng));
                }
                scratch.import(&other, &ImportOptions::new().to(path("/")).delete(true))?;
                let (before, base) = (on_disk(root.dir()), root.diff("/")?.0);
                let mut copies = Vec::new();
                if rng.bool() {
                    let report = root.update()?;
                    copies.extend(report.combined.copies);
                }
                let side = if rng.bool() { Side::Ours } else { Side::Theirs };
                if rng.bool() {
                    copies.extend(
                        root.update_with(&UpdateOptions::new().favour(side))?.combined.copies,
                    );
                    assert_eq!(root.status()?.conflicts, []);
                }
                copies.extend(root.commit(&CommitOptions::new().favour(side))?.combined.copies);
                let report = root.update()?;
                assert_eq!((report.conflicts, report.skipped), (vec![], vec![]));
                assert_eq!(on_disk(root.dir()), on_branch(scratch));

                let mut kept = Vec::from_iter(on_disk(root.dir()).into_values().map(|it| it.2));
                kept.extend(copies.iter().map(|it| fs::read(&it.copy).unwrap()));
                for edit in
                    base.changes().iter().filter(|it| it.after.as_ref().is_some_and(Entry::is_file))
                {
                    let is_new = edit.before.as_ref().map(|it| it.hash)
                        != edit.after.as_ref().map(|it| it.hash);
                    assert!(
                        !is_new || kept.contains(&before[&edit.path.to_string()].2),
                        "{}",
                        edit.path
                    );
                }
            }
            Ok(())
        });
    }
}
