//! Leaving build output behind.

use super::*;

/// Runs `test` once the branch has built, and its edit has been merged without the build output.
fn built(test: impl Fn(&Vault, &Vault) -> Result<()>) {
    on_every_engine(|main| {
        main.write(".gitignore", "target/\n*.log\n")?;
        main.write("kept.log", "tracked")?;
        main.create_branch("side")?;
        let side = main.on_branch("side")?;
        side.transaction(|tx| {
            ["target/deep/bin", "target/lib", "run.log", "kept.log", "src"]
                .iter()
                .try_for_each(|path| tx.write(path, "1"))
        })?;
        let options = CompareOptions::new().merge_base(true).skip_ignored(true);
        let diff = main.view()?.compare(&side.view()?, "/", &options)?;
        assert_eq!((diff.changes().len(), diff.ignored_count()), (2, 5));
        assert_eq!(skipping(main)?.ignored, ["/run.log", "/target"]);
        assert_eq!(texts(main)[1..], ["/kept.log=1", "/src=1"]);
        test(main, &side)
    });
}

fn skipping(main: &Vault) -> Result<MergeReport> {
    main.merge("side", &MergeOptions::new().skip_ignored(true))
}

#[test]
fn the_next_build_does_not_conflict_and_a_plain_merge_brings_all_of_it() {
    built(|main, side| {
        for round in ["2", "3"] {
            side.transaction(|tx| {
                ["target/lib", "src"].iter().try_for_each(|it| tx.write(it, round))
            })?;
            skipping(main)?;
            assert_eq!(texts(main)[1..], ["/kept.log=1".to_owned(), format!("/src={round}")]);
        }
        let diff =
            main.view()?.compare(&side.view()?, "/", &CompareOptions::new().merge_base(true))?;
        assert_eq!(diff.changes().len(), 5);
        merge(main, side)?;
        assert_eq!(texts(main), texts(side));
        Ok(())
    });
}

#[test]
fn merging_back_leaves_the_branch_its_build() {
    built(|main, side| {
        side.write("target/lib", "rebuilt")?;
        main.write("src", "main")?;
        merge(side, main)?;
        let expected = ["/run.log=1", "/src=main", "/target/deep/bin=1", "/target/lib=rebuilt"];
        assert_eq!(texts(side)[2..], expected);
        assert_eq!(skipping(main)?.receipt.seq, None);
        Ok(())
    });
}

#[test]
fn what_is_no_longer_ignored_arrives() {
    built(|main, side| {
        side.write(".gitignore", "target/\n")?;
        skipping(main)?;
        // Our own rules applied until that merge.
        skipping(main)?;
        assert_eq!(texts(main)[1..], ["/kept.log=1", "/run.log=1", "/src=1"]);
        Ok(())
    });
}

#[test]
fn an_ignored_file_that_was_really_removed_stays_removed() {
    built(|main, side| {
        merge(main, side)?;
        main.remove("run.log")?;
        merge(side, main)?;
        assert!(!side.exists("run.log")?);
        Ok(())
    });
}

#[test]
fn an_ordinary_file_may_move_into_an_ignored_directory() {
    built(|main, side| {
        side.rename("src", "target/deep/src")?;
        skipping(main)?;
        assert_eq!(texts(main)[1..], ["/kept.log=1", "/target/deep/src=1"]);
        Ok(())
    });
}

#[test]
fn a_copy_that_a_build_made_is_not_where_a_removed_source_went() {
    built(|main, side| {
        side.transaction(|tx| tx.write("target/src", "1").and_then(|()| tx.remove("src")))?;
        main.write("src", "edited")?;
        let Err(Error::Conflicts(found)) = skipping(main) else { panic!() };
        assert_eq!(named(&found), [("/src", "removed-by-them")]);
        Ok(())
    });
}

#[test]
fn a_new_directory_of_nothing_but_output_waits_for_a_real_file() {
    built(|main, side| {
        side.transaction(|tx| tx.write("a/b/c.log", "").and_then(|()| tx.write("src", "2")))?;
        let options = CompareOptions::new().merge_base(true).skip_ignored(true);
        assert_eq!(main.view()?.compare(&side.view()?, "/", &options)?.changes().len(), 1);
        assert_eq!(skipping(main)?.ignored, ["/a", "/run.log", "/target"]);
        side.write("a/real", "")?;
        skipping(main)?;
        assert_eq!(paths(main.find("path:a/**")), ["/a/real"]);
        Ok(())
    });
}

#[test]
fn our_output_keeps_a_directory_that_they_removed() {
    built(|main, side| {
        main.write("a/b/source", "")?;
        merge(side, main)?;
        side.write("a/b/c.log", "")?;
        main.remove_all("a")?;
        side.merge("main", &MergeOptions::new().skip_ignored(true))?;
        assert_eq!(paths(side.find("type:file path:a/**")), ["/a/b/c.log"]);
        Ok(())
    });
}

#[test]
fn a_backup_that_was_left_behind_is_not_taken_for_its_file() {
    built(|main, side| {
        main.write(".gitignore", "target/\n*.log\n*.bak\n")?;
        side.rename("src", "src.bak")?;
        side.write("src", "saved")?;
        skipping(main)?;
        main.write("src", "quite another text")?;
        side.create_branch("later")?;
        let later = main.on_branch("later")?;
        merge(&later, main)?;
        assert_eq!(texts(&later)[3..5], ["/src=quite another text", "/src.bak=1"]);
        side.remove("src.bak")?;
        skipping(main)?;
        assert_eq!(main.read_to_string("src")?, "quite another text");
        Ok(())
    });
}
