//! The tree, tags and metadata, and transactions over them.

use vfs_core::*;

use crate::assert_fails;
use crate::fixture::*;

#[test]
fn a_vault_can_be_shared_between_threads() {
    fn shareable<T: Clone + Send + Sync>(value: T) -> T {
        value
    }
    let vault = shareable(Vault::in_memory().unwrap());
    let view = shareable(vault.view().unwrap());
    std::thread::spawn(move || vault.write("a", "1").unwrap()).join().unwrap();
    assert!(!view.exists("a").unwrap());
}

#[test]
fn each_change_of_content_is_a_version_and_no_change_is_no_commit() {
    on_every_engine(|vault| {
        assert_eq!(vault.write("d/a", "one")?.seq, Some(Seq::new(1)));
        assert_eq!(vault.write("/d/a", "one")?.seq, None);
        vault.write("d/a", "two")?;
        vault.transaction(|tx| tx.set_mode("d/a", 0o600))?;
        let entry = vault.stat("d/a")?;
        assert_eq!((entry.version.get(), entry.size, entry.mode), (2, 3, 0o600));
        let sha256sum = "3fc4ccfe745870e2c0d99f71f30ff0656c8dedd41cc1d7d3d376b0dbe685e2f3";
        assert_eq!(entry.hash.unwrap().to_string(), sha256sum);
        assert_eq!(
            vault.transaction(|tx| tx.write("x", "1").and_then(|()| tx.remove("x")))?.seq,
            None
        );
        Ok(())
    });
}

#[test]
fn a_transaction_sees_its_own_changes_and_commits_whole_or_not_at_all() {
    on_every_engine(|vault| {
        let changes = |tx: &mut Transaction| {
            tx.write("in/a", "alpha")?;
            tx.tag("in/a", "new")?;
            tx.rename("in", "out")?;
            assert_eq!(tx.read("out/a")?, b"alpha");
            assert_eq!(paths(tx.find("alpha tag:new")), ["/out/a"]);
            Ok(())
        };
        assert_fails!(
            vault.transaction(|tx| changes(tx).and_then(|()| tx.remove("gone"))),
            Error::NotFound(_)
        );
        assert_eq!(paths(vault.find("")), [""; 0]);
        vault.transaction(changes)?;
        assert_eq!(paths(vault.find("")), ["/out", "/out/a"]);
        assert_eq!(vault.view()?.log().count(), 1);
        Ok(())
    });
}

#[test]
fn writing_inside_a_loop_over_a_listing_works() {
    on_every_engine(|vault| {
        vault.transaction(|tx| (0..100).try_for_each(|n| tx.write(format!("d/{n}"), "x")))?;
        for entry in vault.list("d")? {
            vault.write(format!("{}.copy", entry?.path), "y")?;
        }
        vault.transaction(|tx| {
            tx.list("d")?.try_for_each(|entry| tx.tag(entry?.path, "seen").map(drop))
        })?;
        assert_eq!(vault.find("tag:seen")?.count(), 200);
        Ok(())
    });
}

#[test]
fn misuse_of_a_transaction_is_an_error_and_not_a_hang() {
    let vault = Vault::in_memory().unwrap();
    assert_fails!(vault.transaction(|_| vault.write("a", "1").map(drop)), Error::Nested);
    let tx = vault.begin().unwrap();
    let mut listing = tx.list("/").unwrap();
    drop(tx);
    assert_fails!(listing.next().unwrap(), Error::TransactionEnded);
    vault.write("a", "1").unwrap();
}

#[test]
fn bad_input_names_its_cause_and_changes_nothing() {
    on_every_engine(|vault| {
        vault.write("d/e/f", "1")?;
        vault.transaction(|tx| tx.symlink("link", "d"))?;
        let before = tree(&vault.view()?)?;
        let mut tx = vault.begin()?;
        assert_fails!(tx.read("nope"), Error::NotFound(_));
        assert_fails!(tx.read("d"), Error::IsADirectory(_));
        assert_fails!(tx.read("link"), Error::IsASymlink(_));
        assert_fails!(tx.list("d/e/f"), Error::NotADirectory(_));
        assert_fails!(tx.write("d/e/f/g/h", "1"), Error::NotADirectory(_));
        assert_fails!(tx.write("link/x", "1"), Error::NotADirectory(_));
        assert_fails!(tx.write("/", "1"), Error::IsADirectory(_));
        assert_fails!(tx.write("d/../x", "1"), Error::InvalidPath { .. });
        assert_fails!(tx.create_dir("d"), Error::AlreadyExists(_));
        assert_fails!(tx.create_dir("p/q"), Error::NotFound(_));
        assert_fails!(tx.rename("d", "d/e/d"), Error::IntoItself { .. });
        assert_fails!(tx.rename("d/e", "d"), Error::NotEmpty(_));
        assert_fails!(tx.rename("d/e/f", "d"), Error::IsADirectory(_));
        assert_fails!(tx.copy_all("d", "d/e/d"), Error::IntoItself { .. });
        assert_fails!(tx.copy("d", "c"), Error::IsADirectory(_));
        assert_fails!(tx.remove("d"), Error::NotEmpty(_));
        assert_fails!(tx.remove_all("/"), Error::IsRoot);
        assert_fails!(tx.tag("d", ""), Error::InvalidName { .. });
        assert_fails!(tx.set_meta("d", "k", &"v".repeat((1 << 20) + 1)), Error::InvalidInput(_));
        assert_fails!(tx.find("\"open"), Error::InvalidInput(_));
        assert_eq!(tx.commit()?.seq, None);
        assert_eq!(tree(&vault.view()?)?, before);
        Ok(())
    });
}

#[test]
fn tags_metadata_and_versions_follow_a_move_of_the_folder_above() {
    on_every_engine(|vault| {
        vault.write("a/b/f", "1")?;
        vault.write("a/b/f", "2")?;
        vault.tag("a/b/f", "q3 \"report\", \\x")?;
        vault.set_meta("a/b/f", "year", "2026")?;
        vault.rename("a", "z")?;
        assert_eq!(paths(vault.find(r#"tag:"q3 \"report\", \\x" meta.year>=2020"#)), ["/z/b/f"]);
        assert_eq!(vault.view()?.versions("z/b/f")?.count(), 2);

        vault.transaction(|tx| {
            tx.rename_tag("q3 \"report\", \\x", "final")?;
            tx.set_tag_color("final", Some("#f80".parse()?))
        })?;
        let [tag] = &vault.view()?.all_tags()?[..] else { panic!("one tag") };
        assert_eq!(
            (&*tag.name, tag.entries, tag.color.unwrap().rgb()),
            ("final", 1, [255, 136, 0])
        );
        vault.transaction(|tx| tx.delete_tag("final").map(drop))?;
        assert_eq!(vault.view()?.tags("z/b/f")?, [""; 0]);
        Ok(())
    });
}

#[test]
fn a_walk_is_in_the_order_of_the_paths_bytes() {
    on_every_engine(|vault| {
        vault.transaction(|tx| {
            ["a/b", "a.d/c", "a-", "a.txt", "a0", "a/a/a"].iter().try_for_each(|p| tx.write(p, ""))
        })?;
        let walked = paths(vault.view()?.walk("/"));
        assert!(walked.is_sorted() && walked.len() == 10, "{walked:?}");
        Ok(())
    });
}

#[test]
fn a_name_in_another_normal_form_finds_the_stored_one() {
    let vault = Vault::in_memory().unwrap();
    vault.write("cafe\u{301}/menu", "1").unwrap();
    vault.write("caf\u{e9}/menu", "2").unwrap();
    assert_eq!(texts(&vault), ["/cafe\u{301}/menu=2"]);
}

#[test]
fn a_copy_shares_content_and_keeps_what_its_destination_had() {
    on_every_engine(|vault| {
        vault.write("a/x", noise(1, 50_000))?;
        vault.write("b/y", "kept")?;
        let stored = vault.view()?.stats()?.stored_bytes;
        vault.transaction(|tx| tx.copy_all("a", "b").and_then(|()| tx.copy_all("b", "c")))?;
        assert_eq!(paths(vault.find("type:file")), ["/a/x", "/b/x", "/b/y", "/c/x", "/c/y"]);
        let stats = vault.view()?.stats()?;
        assert_eq!((stats.stored_bytes, stats.files, stats.logical_bytes), (stored, 5, 150_008));
        Ok(())
    });
}

#[test]
fn only_a_vault_of_a_known_format_opens() {
    let scratch = Scratch::new(&VaultOptions::new());
    put(&scratch.host("other/config.toml"), "title = 'a blog'");
    assert_fails!(Vault::open(scratch.host("other")), Error::NotAVault(_));
    assert_fails!(Vault::open_or_create(scratch.host("other")), Error::NotAVault(_));
    assert_fails!(VaultOptions::new().create(scratch.host("vault")), Error::Occupied(_));
    assert_fails!(
        VaultOptions::new().backend("paper").create(scratch.host("new")),
        Error::InvalidInput(_)
    );
    assert!(!scratch.host("new").exists());

    let config = scratch.host("vault/config.toml");
    let text = std::fs::read_to_string(&config).unwrap();
    let as_notepad_saves_it = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    put(&config, as_notepad_saves_it.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    scratch.write("a", "1").unwrap();
    put(&config, text.replace("format = 2", "format = 3"));
    assert_fails!(scratch.read("a"), Error::NewerFormat { found: 3, .. });

    // A vault that has lost its config still holds its files, so no new vault may replace it.
    std::fs::remove_file(&config).unwrap();
    assert_fails!(Vault::open_or_create(scratch.host("vault")), Error::NotAVault(_));
    assert!(scratch.host("vault/store-1").exists());
}

#[test]
fn settings_are_checked_and_reach_every_handle() {
    on_every_engine(|vault| {
        let other = Vault::open(vault.host("vault"))?;
        vault.configure("actor", Some("backup job"))?;
        other.write("a", "1")?;
        assert_eq!(vault.view()?.log().next().unwrap()?.actor.as_deref(), Some("backup job"));
        assert_fails!(vault.configure("durability", Some("some")), Error::InvalidInput(_));
        assert_fails!(vault.configure("backend", Some("sled")), Error::InvalidInput(_));
        assert_fails!(vault.setting("colour"), Error::Unknown { .. });
        assert_eq!(other.setting("durability")?.as_deref(), Some("full"));
        Ok(())
    });
}

#[test]
fn a_copy_over_a_file_keeps_that_files_mode() -> Result<()> {
    let vault = Vault::in_memory()?;
    vault.write("public", "new")?;
    vault.write_with("private", "old", &WriteOptions::new().mode(0o600))?;
    vault.copy("public", "private")?;
    assert_eq!((vault.stat("private")?.mode, vault.read("private")?), (0o600, b"new".into()));
    Ok(())
}

#[test]
fn a_setting_of_a_later_release_outlasts_a_change() -> Result<()> {
    let vault = Scratch::on("sqlite");
    let file = vault.host("vault/config.toml");
    let later = "later = 1\n[retention]\nlater = 2\n[lock]\nlater = 3\n[sync]\nlater = 4\n";
    put(&file, std::fs::read_to_string(&file).unwrap() + later);
    vault.configure("retention.keep", Some("3"))?;
    assert_eq!(std::fs::read_to_string(&file).unwrap().matches("later").count(), 4);
    Ok(())
}

#[test]
fn the_root_is_not_counted_when_it_changes() -> Result<()> {
    let vault = Vault::in_memory()?;
    vault.transaction(|tx| tx.set_mode("/", 0o700))?;
    assert_eq!(vault.view()?.stats()?.directories, 0);
    Ok(())
}
