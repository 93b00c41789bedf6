//! The past, the trash, snapshots and branches.

use std::io::read_to_string;

use vfs_core::*;

use crate::assert_fails;
use crate::fixture::*;

fn summary(changes: Vec<Change>) -> Vec<String> {
    let line = |change: Change| {
        let from = change
            .before
            .filter(|_| change.kind == ChangeKind::Renamed)
            .map(|old| format!(" from {}", old.path));
        let tags = change.tags_added.iter().map(|tag| format!(" +{tag}"));
        let meta = change.meta.iter().map(|meta| format!(" {}", meta.key));
        format!(
            "{:?} {}{}",
            change.kind,
            change.path,
            from.into_iter().chain(tags).chain(meta).collect::<String>()
        )
    };
    changes.into_iter().map(line).collect()
}

#[test]
fn a_point_is_a_seq_a_time_a_snapshot_or_a_branch() {
    on_every_engine(|vault| {
        vault.write("a", "1")?;
        vault.create_snapshot("v1")?;
        vault.create_branch("side")?;
        vault.on_branch("side")?.write("a", "side")?;
        let time = vault.on_branch("side")?.view()?.log().next().unwrap()?.time;
        vault.write("a", "2")?;
        let view = vault.view()?;
        let read = |text: &str| view.at(view.parse_when(text)?)?.read_to_string("a");
        assert_eq!(
            [read("1")?, read("4")?, read("v1")?, read("side")?, read("now")?],
            ["1", "1", "1", "side", "2"]
        );
        assert_eq!(vault.at(When::Commit(Seq::new(4)))?.read("a")?, b"side");
        assert_eq!(vault.at(time)?.read("a")?, b"1");
        assert_fails!(read("6"), Error::Unknown { .. });
        assert_fails!(read("03/04/2026"), Error::InvalidInput(_));
        assert_fails!(read("2001-01-01"), Error::InvalidInput(_));
        assert_fails!(vault.create_snapshot("side"), Error::NameTaken { .. });
        assert_fails!(vault.create_branch("12"), Error::InvalidName { .. });
        Ok(())
    });
}

#[test]
fn a_diff_shows_renames_tags_and_metadata_as_such() {
    on_every_engine(|vault| {
        vault.transaction(|tx| {
            ["d/a", "d/b", "e", "f", "g"].iter().try_for_each(|path| tx.write(path, "one\ntwo\n"))
        })?;
        let old = vault.view()?;
        vault.rename("d", "moved")?;
        vault.write("moved/a", "one\n2\n")?;
        vault.tag("moved/b", "t")?;
        vault.set_meta("moved/b", "k", "v")?;
        vault.remove("e")?;
        vault.remove("f")?;
        vault.write("f", "one\ntwo\n")?;
        vault.write("h", "")?;
        let new = vault.view()?;
        let all = [
            "Removed /e",
            "Added /h",
            "Renamed /moved from /d",
            "Modified /moved/a",
            "Modified /moved/b +t k",
        ];
        assert_eq!(summary(old.diff(&new, "/")?), all);
        let changes = old.diff(&new, "moved/a")?;
        let hunks = b"@@ -1,2 +1,2 @@\n one\n-two\n+2\n".to_vec();
        assert_eq!(
            (changes.len(), old.diff_text(&new, &changes[1], 3)?),
            (2, TextDiff::Hunks(hunks))
        );
        assert_eq!(new.log_under("moved")?.count(), 4);
        Ok(())
    });
}

#[test]
fn a_restore_is_a_new_commit_that_touches_nothing_outside_its_path() {
    on_every_engine(|vault| {
        vault.transaction(|tx| {
            ["d/a", "d/b", "d/sub/c"].iter().try_for_each(|path| tx.write(path, "old"))?;
            tx.tag("d/sub/c", "t").map(drop)
        })?;
        let (then, before) = (vault.view()?.seq()?, tree(&vault.view()?)?);
        vault.write("d/a", "new")?;
        vault.rename("d/b", "elsewhere")?;
        vault.remove_all("d/sub")?;
        vault.write("d/added", "new")?;
        vault.transaction(|tx| tx.restore("d", then))?;
        let mut after = tree(&vault.view()?)?;
        assert!(after.remove("/elsewhere").is_some());
        assert_eq!((after, vault.stat("d/a")?.version.get()), (before, 3));

        vault.transaction(|tx| tx.restore_version("d/a", Version::new(2)))?;
        assert_eq!(vault.read("d/a")?, b"new");
        assert_fails!(
            vault.view()?.open_version("d/a", Version::new(9)),
            Error::NoSuchVersion { .. }
        );
        Ok(())
    });
}

#[test]
fn the_trash_gives_back_history_tags_and_the_folders_above() {
    on_every_engine(|vault| {
        vault.write("d/e/a", "1")?;
        vault.write("d/e/a", "2")?;
        vault.write("d/b", "3")?;
        vault.tag("d/e/a", "t")?;
        vault.remove_all("d")?;
        let trash = || -> Vec<_> {
            vault
                .view()
                .unwrap()
                .trash()
                .unwrap()
                .iter()
                .map(|gone| gone.path.to_string())
                .collect()
        };
        assert_eq!(trash(), ["/d", "/d/b", "/d/e", "/d/e/a"]);
        assert_eq!(read_to_string(vault.view()?.open_version("d/e/a", Version::new(1))?)?, "1");

        vault.transaction(|tx| tx.restore_from_trash("d/e/a"))?;
        assert_eq!(
            (paths(vault.find("tag:t")), trash()),
            (vec!["/d/e/a".into()], vec!["/d/b".into()])
        );
        let actions: Vec<_> =
            vault.view()?.versions("d/e/a")?.map(|version| version.unwrap().action).collect();
        assert_eq!(actions, [Action::Write, Action::Delete, Action::Write, Action::Write]);

        vault.write("d/b", "in the way")?;
        assert_fails!(
            vault.transaction(|tx| tx.restore_from_trash("d/b")),
            Error::AlreadyExists(_)
        );
        Ok(())
    });
}

#[test]
fn a_removed_branch_frees_its_name_and_its_children_keep_working() {
    on_every_engine(|vault| {
        vault.write("a", "main")?;
        vault.create_branch("parent")?;
        let parent = vault.on_branch("parent")?;
        let last = parent.write("b", "parent")?.seq.unwrap();
        parent.create_branch("child")?;
        parent.remove("a")?;
        vault.remove_branch("parent")?;
        assert_fails!(parent.write("c", ""), Error::Unknown { .. });
        assert_fails!(vault.remove_branch("main"), Error::InvalidInput(_));

        vault.create_branch("parent")?;
        assert_fails!(parent.view(), Error::BranchReplaced { .. });
        assert_eq!(texts(&vault.on_branch("parent")?), ["/a=main"]);
        assert_eq!(texts(&vault.on_branch("child")?), ["/a=main", "/b=parent"]);
        vault.create_branch_at("revived", When::Commit(last))?;
        assert_eq!(texts(&vault.on_branch("revived")?), ["/a=main", "/b=parent"]);
        assert_eq!(vault.view()?.branches()?.len(), 4);
        Ok(())
    });
}

#[test]
fn a_folder_comes_back_from_the_trash_after_one_of_its_files() {
    on_every_engine(|vault| {
        for path in ["d/a", "d/e/b", "d/e/c", "d/f/g", "d/earlier"] {
            vault.write(path, path)?;
        }
        vault.remove("d/earlier")?;
        let before = tree(&vault.view()?)?;
        vault.remove_all("d")?;
        vault.transaction(|tx| tx.restore_from_trash("d/e/b"))?;
        vault.transaction(|tx| tx.restore_from_trash("d"))?;
        assert_eq!(tree(&vault.view()?)?, before);
        Ok(())
    });
}
