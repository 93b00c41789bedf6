//! Reviewing a branch, planning its merge, and settling conflicts one by one.

use super::*;

fn reviewed(main: &Vault, side: &Vault) -> Result<Vec<String>> {
    let options = CompareOptions::new().merge_base(true);
    let diff = main.view()?.compare(&side.view()?, "/", &options)?;
    Ok(diff.changes().iter().map(|it| format!("{} {}", it.kind.name(), it.path)).collect())
}

fn content(text: &str) -> Resolution {
    Resolution::Content(text.into())
}

#[test]
fn a_review_shows_only_what_the_branch_has_done_since_they_last_met() {
    forked(|main, side| {
        let fork = main.view()?.seq()?;
        let first = side.write("a/f", "side")?.seq.unwrap();
        main.write("b/g", "main")?;
        assert_eq!(main.view()?.merge_base(&side.view()?)?, fork);
        assert_eq!(reviewed(main, side)?, ["modified /a/f"]);

        // Each side merges an earlier state of the other, which leaves two merge bases.
        merge(side, main)?;
        side.write("new", "")?;
        main.merge_commit(first, &MergeOptions::new())?;
        assert!(!main.exists("new")?);
        assert_eq!(reviewed(main, side)?, ["added /new"]);
        Ok(())
    });
}

#[test]
fn two_merge_bases_that_edited_one_file_are_merged_by_line() {
    forked(|main, side| {
        let first = side.write("a/f", "side\n2\n3\n4\n5\n")?.seq.unwrap();
        main.write("a/f", "1\n2\n3\n4\nmain\n")?;
        merge(side, main)?;
        main.merge_commit(first, &MergeOptions::new())?;
        side.write("a/f", "later\n2\n3\n4\nmain\n")?;
        merge(main, side)?;
        assert_eq!(main.read_to_string("a/f")?, "later\n2\n3\n4\nmain\n");
        Ok(())
    });
}

#[test]
fn a_plan_changes_nothing_and_commits_what_it_showed() {
    forked(|main, side| {
        main.write("a/f", "ours\n2\n3\n4\n5\n")?;
        main.write("b/g", "ours")?;
        side.write("a/f", "theirs\n2\n3\n4\nfive\n")?;
        side.remove("b/g")?;
        side.write("new", "new")?;
        let (before, stored) = (main.view()?.seq()?, main.view()?.stats()?.stored_bytes);
        let mut plan = main.plan_merge("side", &MergeOptions::new())?;
        assert_eq!(named(plan.conflicts()), [("/a/f", "both-edited"), ("/b/g", "removed-by-them")]);
        assert_eq!(Vec::from_iter(plan.changes().iter().map(|it| it.path.to_string())), ["/new"]);
        let [edited, removed] = plan.conflicts() else { unreachable!() };
        let marked = "<<<<<<< ours\nours\n=======\ntheirs\n>>>>>>> theirs\n2\n3\n4\nfive\n";
        assert_eq!(edited.marked.as_deref(), Some(marked.as_bytes()));
        assert_eq!(edited.base.as_ref().unwrap().hash, Some(ContentHash::of(LINES.as_bytes())));
        assert_eq!(
            (&edited.ours, &edited.theirs),
            (&Some(main.stat("a/f")?), &Some(side.stat("a/f")?))
        );
        assert_eq!((&removed.theirs, &removed.marked), (&None, &None));

        assert_fails!(plan.commit(), Error::Conflicts(_));
        assert_fails!(plan.resolve("new", content("x")), Error::InvalidInput(_));
        plan.resolve("a/f", content("\0chosen"))?;
        plan.resolve("b/g", Resolution::Take(Side::Theirs))?;
        assert_eq!(plan.diff().newer().read("a/f")?, b"\0chosen");
        assert_eq!((main.view()?.seq()?, main.view()?.stats()?.stored_bytes), (before, stored));

        side.write("unreviewed", "")?;
        let report = plan.commit()?;
        assert_eq!(texts(main), ["/a/f=\0chosen", "/new=new"]);
        let choices = Vec::from_iter(report.settlements.iter().map(|it| it.choice));
        assert_eq!(choices, [Choice::Content, Choice::Took(Side::Theirs)]);
        assert_eq!(merge(main, side)?.changed, 1);
        Ok(())
    });
}

#[test]
fn a_plan_is_refused_once_the_target_has_moved() {
    forked(|main, side| {
        side.write("a/f", "side")?;
        let plan = main.plan_merge("side", &MergeOptions::new())?;
        let head = main.write("b/g", "later")?.seq.unwrap();
        assert_fails!(plan.commit(), Error::HeadMoved { .. });
        assert_eq!(main.read_to_string("a/f")?, LINES);
        main.merge("side", &MergeOptions::new().if_head(head))?;
        assert_eq!(main.read_to_string("a/f")?, "side");
        Ok(())
    });
}

#[test]
fn taking_a_side_takes_its_whole_file_and_favouring_it_says_that_it_does_not() {
    forked(|main, side| {
        main.write("a/f", "ours\n2\n3\n4\n5\n")?;
        side.write("a/f", "theirs\n2\n3\n4\nfive\n")?;
        side.rename("a/f", "a/moved")?;
        let outcome = |options: MergeOptions| -> Result<_> {
            let plan = main.plan_merge("side", &options)?;
            Ok((plan.diff().newer().read_to_string("a/moved")?, plan.settlements()[0].is_mixed))
        };
        let take = |at, side| MergeOptions::new().resolve(path(at), Resolution::Take(side));
        assert_eq!(
            outcome(MergeOptions::new().favour(Side::Ours))?,
            ("ours\n2\n3\n4\nfive\n".into(), true)
        );
        for at in ["a/f", "a/moved", "a", "/"] {
            assert_eq!(
                outcome(take(at, Side::Ours).favour(Side::Theirs))?,
                ("ours\n2\n3\n4\n5\n".into(), false)
            );
        }
        assert_eq!(outcome(take("a/f", Side::Theirs))?, ("theirs\n2\n3\n4\nfive\n".into(), false));
        Ok(())
    });
}

#[test]
fn bytes_settle_every_kind_of_conflict_over_a_file() {
    let cases: [(Edit, Edit, &str, &[&str]); 9] = [
        (|tx| tx.remove_all("b"), |tx| tx.write("b/g", "edit"), "b/g", &["/b/g=given"]),
        (|tx| tx.write("b/g", "edit"), |tx| tx.remove_all("b"), "b/g", &["/b/g=given"]),
        (|tx| tx.remove_all("b"), |tx| tx.write("b/n", "new"), "b/n", &["/b/n=given"]),
        (|tx| tx.write("x", "1"), |tx| tx.write("x", "2"), "x", &["/b/g=g", "/x=given"]),
        (|tx| tx.write("x/in", "1"), |tx| tx.write("x", "2"), "x", &["/b/g=g", "/x=given"]),
        (|tx| tx.symlink("x", "1"), |tx| tx.write("x/in", "2"), "x", &["/b/g=g", "/x=given"]),
        (|tx| tx.rename("b/g", "x"), |tx| tx.rename("b/g", "y"), "x", &["/x=given"]),
        (|tx| tx.rename("b/g", "x"), |tx| tx.rename("b/g", "y"), "y", &["/y=given"]),
        (
            |tx| tx.set_meta("b/g", "k", "1"),
            |tx| tx.set_meta("b/g", "k", "2"),
            "b/g",
            &["/b/g=given"],
        ),
    ];
    for (ours, theirs, at, expected) in cases {
        let main = Vault::in_memory().unwrap();
        main.write("b/g", "g").and_then(|_| main.create_branch("side")).unwrap();
        main.transaction(ours).and_then(|_| main.on_branch("side")?.transaction(theirs)).unwrap();
        main.merge("side", &MergeOptions::new().resolve(path(at), content("given"))).unwrap();
        assert_eq!(texts(&main), expected);
        assert_sound(&main);
    }
}

#[test]
fn conflicts_in_one_removed_directory_go_different_ways() {
    forked(|main, side| {
        main.remove_all("b")?;
        side.transaction(|tx| {
            ["b/g", "b/kept", "b/lost"].iter().try_for_each(|at| tx.write(at, "edit"))
        })?;
        let options = MergeOptions::new().resolve(path("b"), Resolution::Take(Side::Ours));
        main.merge("side", &options.resolve(path("b/kept"), Resolution::Take(Side::Theirs)))?;
        assert_eq!(texts(main)[1..], ["/b/kept=edit"]);
        Ok(())
    });
}

#[test]
fn a_resolution_never_removes_another_file_in_silence() {
    forked(|main, side| {
        main.remove_all("b")?;
        main.write("b", "now a file")?;
        side.write("b/g", "edit")?;
        let mut plan = main.plan_merge("side", &MergeOptions::new())?;
        plan.resolve("b/g", Resolution::Take(Side::Theirs))?;
        assert_eq!(named(plan.conflicts()), [("/b", "same-path")]);
        plan.resolve("b", Resolution::Take(Side::Theirs))?;
        plan.commit()?;
        assert_eq!(texts(main)[1..], ["/b/g=edit"]);
        Ok(())
    });
}

#[test]
fn a_tag_colour_is_settled_at_the_root() {
    forked(|main, side| {
        for (branch, color) in [(main, "#111"), (side, "#222")] {
            branch.tag("a/f", "t")?;
            branch.transaction(|tx| tx.set_tag_color("t", Some(color.parse()?)))?;
        }
        main.merge(
            "side",
            &MergeOptions::new().resolve(path("/"), Resolution::Take(Side::Theirs)),
        )?;
        assert_eq!(main.view()?.all_tags()?[0].color, Some("#222".parse()?));
        Ok(())
    });
}

#[test]
fn a_snapshot_merges_and_a_commit_whose_content_was_pruned_does_not() {
    forked(|main, side| {
        let pruned = side.write("a/f", "first")?.seq.unwrap();
        side.write("a/f", "second")?;
        side.create_snapshot("reviewed")?;
        side.write("a/f", "third")?;
        main.prune(&PruneOptions::new().keep(1))?;
        assert_fails!(main.merge_commit(pruned, &MergeOptions::new()), Error::Pruned { .. });
        assert_fails!(main.merge("999", &MergeOptions::new()), Error::Unknown { .. });
        main.merge("reviewed", &MergeOptions::new())?;
        assert_eq!(main.read_to_string("a/f")?, "second");
        Ok(())
    });
}

#[test]
fn a_favour_never_discards_the_bytes_of_a_resolution() {
    forked(|main, side| {
        main.transaction(|tx| tx.remove_all("a").and_then(|()| tx.write("a", "a file")))?;
        side.write("a/f", "edited")?;
        let options = MergeOptions::new().resolve(path("a/f"), content("given"));
        assert_fails!(main.merge("side", &options.favour(Side::Ours)), Error::InvalidInput(_));
        Ok(())
    });
}
