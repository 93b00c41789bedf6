//! A file is the same file however a tool saved it.

use super::*;

/// Runs `save` on either side, with the other side editing `/d/f` twice, and merges after each edit.
/// `save` gives `/d/f` the text that it is passed.
fn saved_by(save: fn(&Vault, &str) -> Result<()>, others: &[&str]) {
    on_every_engine(|main| {
        main.write("d/f", lines(&[]))?;
        main.tag("d/f", "kept")?;
        for (name, saver_is_target) in [("pulled", false), ("pushed", true)] {
            let [target, source] = ["target", "source"].map(|role| {
                main.create_branch(&format!("{name}-{role}")).unwrap();
                main.on_branch(&format!("{name}-{role}")).unwrap()
            });
            let (saver, editor) =
                if saver_is_target { (&target, &source) } else { (&source, &target) };
            let mut all = Vec::new();
            for round in 0..3 {
                let edit = |vault: &Vault, line: usize| -> Result<String> {
                    Ok(vault.read_to_string("d/f")?.replace(&format!("line {line}\n"), "edit\n"))
                };
                save(saver, &edit(saver, 2 + 3 * round)?)?;
                editor.write("d/f", edit(editor, 20 + 3 * round)?)?;
                all.extend([(2 + 3 * round, "edit"), (20 + 3 * round, "edit")]);
                merge(&target, &source)?;
                assert_eq!(target.read_to_string("d/f")?, lines(&all), "{name}, round {round}");
            }
            assert_eq!(paths(target.find("type:file NOT path:d/f")), others);
            for other in others {
                assert_eq!(target.read(other)?, saver.read(other)?, "{other}");
            }
            if !saver_is_target {
                assert_eq!(paths(target.find("tag:kept")), ["/d/f"]);
                assert_eq!(target.stat("d/f")?.id, main.stat("d/f")?.id);
            }
            merge(&source, &target)?;
            assert_eq!(texts(&source), texts(&target));
        }
        Ok(())
    });
}

#[test]
fn removed_and_made_again() {
    saved_by(
        |vault, text| vault.remove("d/f").and_then(|_| vault.write("d/f", text)).map(drop),
        &[],
    );
}

#[test]
fn with_its_directory_removed_and_made_again() {
    saved_by(
        |vault, text| vault.remove_all("d").and_then(|_| vault.write("d/f", text)).map(drop),
        &[],
    );
}

#[test]
fn with_a_backup_kept() {
    saved_by(
        |vault, text| {
            vault.rename("d/f", "d/f.bak").and_then(|_| vault.write("d/f", text)).map(drop)
        },
        &["/d/f.bak"],
    );
}

#[test]
fn with_a_backup_under_any_name() {
    saved_by(
        |vault, text| {
            vault.rename("d/f", "before").and_then(|_| vault.write("d/f", text)).map(drop)
        },
        &["/before"],
    );
}

#[test]
fn with_its_directory_kept_as_a_backup() {
    saved_by(
        |vault, text| {
            if vault.exists("d.old")? {
                vault.remove_all("d.old")?;
            }
            vault.rename("d", "d.old").and_then(|_| vault.write("d/f", text)).map(drop)
        },
        &["/d.old/f"],
    );
}

#[test]
fn renamed_over() {
    saved_by(
        |vault, text| vault.write("d/t", text).and_then(|_| vault.rename("d/t", "d/f")).map(drop),
        &[],
    );
}

#[test]
fn a_rewrite_that_keeps_a_backup_conflicts_and_does_not_merge_into_the_backup() {
    forked(|main, side| {
        side.rename("a/f", "a/f~")?;
        side.write("a/f", "all new\n")?;
        main.write("a/f", LINES.replace('5', "five"))?;
        let plan = main.plan_merge("side", &MergeOptions::new())?;
        assert_eq!(named(plan.conflicts()), [("/a/f", "both-edited")]);
        Ok(())
    });
}

#[test]
fn content_that_plainly_moved_takes_the_edit_along() {
    forked(|main, side| {
        side.rename("a/f", "a/core")?;
        side.write("a/f", "mod core;\n")?;
        main.write("a/f", LINES.replace('5', "five"))?;
        merge(main, side)?;
        assert_eq!(texts(main), ["/a/core=1\n2\n3\n4\nfive\n", "/a/f=mod core;\n", "/b/g=g"]);
        Ok(())
    });
}

#[test]
fn files_that_swap_names_keep_their_edits_even_if_they_are_alike() {
    on_every_engine(|main| {
        main.write("x", lines(&[(1, "x")]))?;
        main.write("y", lines(&[(1, "y")]))?;
        main.create_branch("side")?;
        main.on_branch("side")?.transaction(|tx| {
            [("x", "t"), ("y", "x"), ("t", "y")]
                .iter()
                .try_for_each(|(from, to)| tx.rename(from, to))
        })?;
        main.write("x", lines(&[(1, "x"), (20, "edit")]))?;
        main.merge("side", &MergeOptions::new())?;
        assert_eq!(main.read_to_string("y")?, lines(&[(1, "x"), (20, "edit")]));
        Ok(())
    });
}

#[test]
fn a_move_by_copy_and_removal_is_followed_even_with_an_edit() {
    on_every_engine(|main| {
        main.write("old", lines(&[]))?;
        main.create_branch("side")?;
        let side = main.on_branch("side")?;
        side.write("dir/new", lines(&[(2, "side")]))?;
        side.remove("old")?;
        main.write("old", lines(&[(20, "main")]))?;
        merge(main, &side)?;
        assert_eq!(texts(main), [format!("/dir/new={}", lines(&[(2, "side"), (20, "main")]))]);
        Ok(())
    });
}

#[test]
fn a_new_directory_joins_one_that_was_moved_to_its_path() {
    forked(|main, side| {
        main.rename("b", "c")?;
        side.write("c/d/new", "1")?;
        merge(main, side)?;
        side.write("c/d/later", "2")?;
        side.write("c/last", "3")?;
        merge(main, side)?;
        assert_eq!(texts(main)[1..], ["/c/d/later=2", "/c/d/new=1", "/c/g=g", "/c/last=3"]);
        Ok(())
    });
}

#[test]
fn directories_at_one_path_conflict_if_they_hold_different_files_of_one_name() {
    for (winner, expected) in [(Side::Ours, "/new/g=ours"), (Side::Theirs, "/new/g=g")] {
        forked(|main, side| {
            main.write("new/g", "ours")?;
            side.rename("b", "new")?;
            let Err(Error::Conflicts(found)) = merge(main, side) else { panic!() };
            assert_eq!(named(&found), [("/new", "same-path")]);
            main.merge(
                "side",
                &MergeOptions::new().resolve(path("new"), Resolution::Take(winner)),
            )?;
            assert_eq!(texts(main).last().unwrap(), expected);
            Ok(())
        });
    }
}
