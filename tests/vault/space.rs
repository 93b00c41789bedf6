//! What takes a vault's space, and which files are copies.

use vfs_core::*;

use crate::assert_fails;
use crate::fixture::*;

const UNIT: usize = 10_000;

/// Each line's path, and its size, stored size, history and trash, in whole units.
fn lines(view: &View, path: &str) -> Result<Vec<(String, [u64; 4])>> {
    let UsageReport { children, total, .. } = view.usage(path)?;
    let line = |it: Usage| {
        let sizes = [it.size, it.stored_bytes, it.history_bytes, it.trash_bytes];
        (it.path.to_string(), sizes.map(|size| size / UNIT as u64))
    };
    Ok(children.into_iter().chain([total]).map(line).collect())
}

#[test]
fn usage_tells_files_old_versions_and_the_trash_apart() {
    on_every_engine(|vault| {
        let data = |seed, units| noise(seed, units * UNIT);
        vault.write("a/edited", data(1, 60))?;
        let first = vault.write("a/sub/gone", data(2, 4))?.seq.unwrap();
        vault.write("a/edited", data(3, 2))?;
        vault.write("a/twin", data(3, 2))?;
        vault.write("old/gone", data(4, 8))?;
        vault.write("old/copied", data(3, 2))?;
        vault.write("zeros", vec![0; 9 * UNIT])?;
        vault.remove_all("a/sub")?;
        vault.remove_all("old")?;
        vault.rename("a", "b")?;

        let view = vault.view()?;
        let expected = [
            ("/b".into(), [4, 2, 60, 4]),
            ("/old".into(), [0, 0, 0, 8]),
            ("/zeros".into(), [9, 0, 0, 0]),
            ("/".into(), [13, 2, 60, 12]),
        ];
        assert_eq!(lines(&view, "/")?, expected);
        assert_eq!(lines(&view, "b")?.last(), expected.first());
        assert_eq!(lines(&view, "b/edited")?, [("/b/edited".into(), [2, 2, 60, 0])]);
        assert_eq!(lines(&vault.at(first)?, "a")?[2], ("/a".into(), [64, 64, 0, 0]));
        let UsageReport { total, children, .. } = view.usage("/")?;
        assert_eq!((total.files, total.old_versions, children[1].kind), (3, 4, None));
        assert_eq!(total.total_bytes(), view.stats()?.stored_bytes);
        assert_fails!(view.usage("missing"), Error::NotFound(_));

        vault.create_branch("side")?;
        vault.on_branch("side")?.write("zeros", data(5, 3))?;
        assert_eq!(lines(&vault.on_branch("side")?.view()?, "/")?[3].1, [7, 5, 60, 12]);
        vault.prune(&PruneOptions::new().keep(1))?;
        assert_eq!(lines(&vault.view()?, "/")?[2], ("/".into(), [13, 2, 0, 0]));
        Ok(())
    });
}

#[test]
fn a_small_edit_adds_little_to_the_history() -> Result<()> {
    let (vault, mut bytes) = (Vault::in_memory()?, noise(1, 10 * UNIT));
    for edit in 0..3 {
        bytes[edit] ^= 1;
        vault.write("a", &bytes)?;
    }
    let usage = vault.view()?.usage("a")?.total;
    assert!(usage.stored_bytes > 10 * UNIT as u64 && (1..1000).contains(&usage.history_bytes));
    Ok(())
}

#[test]
fn duplicates_are_equal_regular_files_that_are_not_empty() {
    on_every_engine(|vault| {
        let before = vault.transaction(|tx| {
            ["a/1", "a/2", "b/3"].iter().try_for_each(|path| tx.write(*path, "same"))?;
            ["a/long", "b/long"].iter().try_for_each(|path| tx.write(*path, "much longer"))?;
            ["a/empty", "b/empty"].iter().try_for_each(|path| tx.write(*path, ""))?;
            tx.symlink("a/link", "same").and(tx.write("other", "sane"))
        })?;
        vault.write("b/long", "edited")?;
        let groups = |view: View, path| -> Result<Vec<String>> {
            let text =
                |it: Duplicates| Vec::from_iter(it.paths.iter().map(|it| it.to_string())).join(" ");
            Ok(view.duplicates(path)?.into_iter().map(text).collect())
        };
        assert_eq!(
            groups(vault.at(before.seq.unwrap())?, "/")?,
            ["/a/long /b/long", "/a/1 /a/2 /b/3"]
        );
        assert_eq!(groups(vault.view()?, "a")?, ["/a/1 /a/2"]);
        assert!(groups(vault.view()?, "b")?.is_empty());
        Ok(())
    });
}
