//! Undoing one commit.

use super::*;

fn revert(vault: &Vault, receipt: Receipt) -> Result<MergeReport> {
    vault.revert(receipt.seq.unwrap(), &MergeOptions::new())
}

#[test]
fn a_merge_is_undone_and_later_edits_stay() {
    forked(|main, side| {
        main.tag("b/g", "kept")?;
        let (before, id) = (tree(&main.view()?)?, main.stat("b/g")?.id);
        side.write("a/f", LINES.replace('1', "one"))?;
        side.write("c/new", "new")?;
        side.tag("a/f", "theirs")?;
        merge(side, main)?;
        side.remove_all("b")?;
        let merged = merge(main, side)?.receipt;
        let later = main.transaction(|tx| {
            tx.write("a/f", "one\n2\n3\n4\nfive\n").and_then(|()| tx.rename("a/f", "a/moved"))
        })?;

        let undone = revert(main, merged)?.receipt;
        assert_eq!(texts(main), ["/a/moved=1\n2\n3\n4\nfive\n", "/b/g=g"]);
        assert_eq!(main.stat("b/g")?.id, id);
        assert_eq!(revert(main, merged)?.receipt.seq, None);
        revert(main, later)?;
        assert_eq!(tree(&main.view()?)?, before);

        assert_eq!(merge(main, side)?.receipt.seq, None);
        revert(main, undone)?;
        assert_eq!(tree(&main.view()?)?, tree(&side.view()?)?);
        Ok(())
    });
}

#[test]
fn a_later_edit_to_the_same_lines_is_a_conflict() {
    forked(|main, _| {
        let first = main.write("a/f", "first\n")?.seq.unwrap();
        main.write("a/f", "second\n")?;
        let mut plan = main.plan_revert(first, &MergeOptions::new())?;
        assert_eq!(named(plan.conflicts()), [("/a/f", "both-edited")]);
        plan.resolve("a/f", Resolution::Take(Side::Theirs))?;
        plan.commit()?;
        assert_eq!(main.read_to_string("a/f")?, LINES);
        Ok(())
    });
}

#[test]
fn only_a_commit_of_this_history_with_its_content_can_be_undone() {
    forked(|main, side| {
        let elsewhere = side.write("b/g", "side")?;
        assert_fails!(revert(main, elsewhere), Error::InvalidInput(_));
        merge(main, side)?;
        revert(main, elsewhere)?;
        assert_eq!(main.read_to_string("b/g")?, "g");

        main.write("x", "1")?;
        let second = main.write("x", "2")?;
        main.prune(&PruneOptions::new().keep(1))?;
        assert_fails!(revert(main, second), Error::Pruned { .. });
        Ok(())
    });
}

#[test]
fn undoing_the_replacement_of_a_file_gives_it_exactly_its_old_annotations() {
    forked(|main, _| {
        main.tag("a/f", "old")?;
        let before = tree(&main.view()?)?;
        for backup in [None, Some("a/f~")] {
            let replaced = main.transaction(|tx| {
                match backup {
                    Some(backup) => tx.rename("a/f", backup)?,
                    None => tx.remove("a/f")?,
                }
                tx.write("a/f", LINES.replace('1', "one"))?;
                tx.set_meta("a/f", "state", "new")?;
                tx.tag("a/f", "new").map(drop)
            })?;
            revert(main, replaced)?;
            assert_eq!(tree(&main.view()?)?, before, "{backup:?}");
        }
        Ok(())
    });
}
