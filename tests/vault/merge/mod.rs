//! Three-way merges.

mod beside_git;
mod identity;
mod ignored;
mod plans;
mod revert;

use vfs_core::*;

use crate::assert_fails;
use crate::fixture::*;

const LINES: &str = "1\n2\n3\n4\n5\n";

/// Runs `test` on each engine, with `main` and a branch of it. Both hold `/a/f` and `/b/g`.
fn forked(test: impl Fn(&Vault, &Vault) -> Result<()>) {
    on_every_engine(|vault| {
        vault.transaction(|tx| tx.write("a/f", LINES).and_then(|()| tx.write("b/g", "g")))?;
        vault.create_branch("side")?;
        test(vault, &vault.on_branch("side")?)
    });
}

fn merge(into: &Vault, from: &Vault) -> Result<MergeReport> {
    into.merge(from.branch(), &MergeOptions::new())
}

/// Thirty numbered lines, with some replaced.
fn lines(edits: &[(usize, &str)]) -> String {
    let line = |n| edits.iter().find(|it| it.0 == n).map_or(format!("line {n}"), |it| it.1.into());
    (1..=30).map(|n| line(n) + "\n").collect()
}

fn path(text: &str) -> VaultPath {
    VaultPath::new(text).unwrap()
}

fn named(conflicts: &[Conflict]) -> Vec<(&str, &str)> {
    conflicts.iter().map(|found| (found.path.to_str().unwrap(), found.kind.name())).collect()
}

#[test]
fn edits_moves_tags_and_metadata_combine() {
    forked(|main, side| {
        main.rename("a", "b/moved")?;
        main.write("b/moved/f", LINES.replace('1', "one"))?;
        main.tag("b/moved/f", "ours")?;
        main.set_meta("b/g", "x", "1")?;
        side.write("a/f", LINES.replace('5', "five"))?;
        let their_version = side.write("a/f", LINES.replace('5', "FIVE"))?.seq.unwrap();
        side.tag("a/f", "theirs")?;
        side.write("a/new", "new")?;
        side.write("b/g", "theirs")?;
        side.transaction(|tx| {
            tx.set_meta("b/g", "y", "2")?;
            tx.set_mode("b/g", 0o755)?;
            tx.set_modified("b/g", Time::new(5, 0))
        })?;

        assert_eq!(merge(main, side)?.changed, 3);
        assert_eq!(
            texts(main),
            ["/b/g=theirs", "/b/moved/f=one\n2\n3\n4\nFIVE\n", "/b/moved/new=new"]
        );
        assert_eq!(paths(main.find("tag:ours tag:theirs")), ["/b/moved/f"]);
        assert_eq!(paths(main.find("meta.x=1 meta.y=2")), ["/b/g"]);
        assert_eq!((main.stat("b/g")?.modified, main.stat("b/g")?.mode), (Time::new(5, 0), 0o755));
        assert_eq!(main.stat("b/moved/f")?.version.get(), 3);
        assert_eq!(main.at(When::Commit(their_version))?.read("a/f")?, b"1\n2\n3\n4\nFIVE\n");
        Ok(())
    });
}

#[test]
fn a_second_merge_brings_only_what_is_new_in_either_direction() {
    forked(|main, side| {
        assert_eq!(merge(main, side)?.receipt.seq, None);
        side.write("a/f", "side")?;
        merge(main, side)?;
        main.write("a/f", "main, later")?;
        assert_eq!(merge(main, side)?.receipt.seq, None);
        side.write("b/g", "side again")?;
        assert_eq!(merge(main, side)?.changed, 1);
        assert_eq!(merge(side, main)?.changed, 1);
        assert_eq!(texts(side), ["/a/f=main, later", "/b/g=side again"]);
        assert_eq!((merge(main, side)?.receipt.seq, merge(side, main)?.receipt.seq), (None, None));
        Ok(())
    });
}

#[test]
fn twins_become_one_and_stay_one() {
    forked(|main, side| {
        for (branch, own) in [(main, "n/d/ours"), (side, "n/d/theirs")] {
            branch.write("n/d/same", LINES)?;
            branch.write(own, "own")?;
        }
        merge(main, side)?;
        main.rename("n/d", "renamed")?;
        main.write("renamed/same", LINES.replace('1', "one"))?;
        side.write("n/d/same", LINES.replace('5', "five"))?;
        side.write("n/d/later", "later")?;
        merge(main, side)?;
        merge(side, main)?;
        let expected = [
            "/renamed/later=later",
            "/renamed/ours=own",
            "/renamed/same=one\n2\n3\n4\nfive\n",
            "/renamed/theirs=own",
        ];
        assert_eq!(
            (&texts(main)[2..], &texts(side)[2..]),
            (&expected.map(String::from)[..], &expected.map(String::from)[..])
        );
        side.remove("renamed/same")?;
        merge(main, side)?;
        assert_eq!(tree(&main.view()?)?, tree(&side.view()?)?);
        Ok(())
    });
}

#[test]
fn branches_that_merged_each_other_crosswise_still_merge() {
    forked(|main, side| {
        main.write("a/f", "main")?;
        side.write("b/g", "side")?;
        main.create_branch("main-then")?;
        merge(main, side)?;
        merge(side, &main.on_branch("main-then")?)?;
        main.write("b/g", "main, later")?;
        side.write("a/f", "side, later")?;
        merge(main, side)?;
        assert_eq!(texts(main), ["/a/f=side, later", "/b/g=main, later"]);
        Ok(())
    });
}

type Edit = fn(&mut Transaction) -> Result<()>;

/// Asserts that two edits cause the `expected` conflicts. `settled` lists the files that result
/// from favouring our side, and then from favouring theirs.
fn conflict(ours: Edit, theirs: Edit, expected: &[(&str, &str)], settled: [&[&str]; 2]) {
    forked(|main, side| {
        main.transaction(ours)?;
        side.transaction(theirs)?;
        let head = main.view()?.seq()?;
        let Err(Error::Conflicts(found)) = merge(main, side) else { panic!("no conflict") };
        assert_eq!((&named(&found)[..], main.view()?.seq()?), (expected, head));
        for (favoured, files) in [Side::Ours, Side::Theirs].into_iter().zip(settled) {
            main.create_branch(&format!("{favoured:?}"))?;
            let trial = main.on_branch(&format!("{favoured:?}"))?;
            assert_eq!(trial.merge("side", &MergeOptions::new().favour(favoured))?.settled, found);
            let left: Vec<_> = texts(&trial).iter().map(|text| text.replace(LINES, "…")).collect();
            assert_eq!(left, files, "for {favoured:?}");
            assert_eq!(merge(&trial, side)?.receipt.seq, None);

            // Taking a side differs from favouring it only in a file's other lines.
            let mut plan = main.plan_merge("side", &MergeOptions::new())?;
            assert_eq!(plan.conflicts(), found);
            plan.resolve(&found[0].path, Resolution::Take(favoured))?;
            assert_eq!(plan.conflicts(), []);
            if found[0].kind != ConflictKind::BothEdited {
                assert_eq!(tree(plan.diff().newer())?, tree(&trial.view()?)?);
            }
        }
        Ok(())
    });
}

#[test]
fn both_edited() {
    conflict(
        |tx| tx.write("a/f", "a\n2\n3\n4\n5\n"),
        |tx| tx.write("a/f", "b\n2\n3\n4\nb\n"),
        &[("/a/f", "both-edited")],
        [&["/a/f=a\n2\n3\n4\nb\n", "/b/g=g"], &["/a/f=b\n2\n3\n4\nb\n", "/b/g=g"]],
    );
}

#[test]
fn an_edit_against_the_removal_of_its_folder() {
    conflict(
        |tx| tx.remove_all("b"),
        |tx| tx.write("b/g", "edit"),
        &[("/b/g", "removed-by-us")],
        [&["/a/f=…"], &["/a/f=…", "/b/g=edit"]],
    );
}

#[test]
fn a_new_file_in_a_removed_folder() {
    conflict(
        |tx| tx.write("b/new", "n"),
        |tx| tx.remove_all("b"),
        &[("/b/new", "removed-by-them")],
        [&["/a/f=…", "/b/new=n"], &["/a/f=…"]],
    );
}

#[test]
fn two_entries_at_one_path() {
    conflict(
        |tx| tx.rename("b/g", "x"),
        |tx| tx.write("x/inner", "n"),
        &[("/x", "same-path")],
        [&["/a/f=…", "/x=g"], &["/a/f=…", "/b/g=g", "/x/inner=n"]],
    );
}

#[test]
fn moves_to_two_places() {
    conflict(
        |tx| tx.rename("b/g", "x"),
        |tx| tx.rename("b/g", "y"),
        &[("/x", "both-moved")],
        [&["/a/f=…", "/x=g"], &["/a/f=…", "/y=g"]],
    );
}

#[test]
fn moves_that_would_form_a_cycle() {
    conflict(
        |tx| tx.rename("a", "b/a"),
        |tx| tx.rename("b", "a/b"),
        &[("/b", "cycle")],
        [&["/b/a/f=…", "/b/g=g"], &["/a/b/g=g", "/a/f=…"]],
    );
}

#[test]
fn one_key_of_metadata() {
    let files: &[&str] = &["/a/f=…", "/b/g=g"];
    conflict(
        |tx| tx.set_meta("a", "k", "1"),
        |tx| tx.set_meta("a", "k", "2"),
        &[("/a", "meta")],
        [files; 2],
    );
}

#[test]
fn times_never_conflict() {
    forked(|main, side| {
        main.transaction(|tx| {
            tx.set_modified("a/f", Time::new(1, 0)).and_then(|()| tx.remove("b/g"))
        })?;
        side.transaction(|tx| {
            ["a/f", "b/g"].iter().try_for_each(|path| tx.set_modified(path, Time::new(2, 0)))
        })?;
        merge(main, side)?;
        assert_eq!(paths(main.find("type:file")), ["/a/f"]);
        Ok(())
    });
}
