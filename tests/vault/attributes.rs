//! An entry's attributes follow it through everything that a vault does.

use std::fs;
use std::path::Path;

use rustix::fs::{CWD, FileType, XattrFlags, mknodat, setxattr};
use vfs_core::*;

use crate::assert_fails;
use crate::fixture::*;

fn note(path: &Path, name: &str, value: &str) {
    setxattr(path, format!("user.{name}"), value.as_bytes(), XattrFlags::empty()).unwrap();
}

/// Imports `/src`, with a file that has a note, two hard links and a FIFO.
fn import_sample(vault: &Scratch) -> Result<ImportReport> {
    let source = vault.host("src");
    put(&source.join("noted"), "one\ntwo\nthree\n");
    put(&source.join("link"), "linked");
    note(&source.join("noted"), "from", "web");
    fs::hard_link(source.join("link"), source.join("twin"))?;
    mknodat(CWD, source.join("pipe"), FileType::Fifo, 0o600.into(), 0).unwrap();
    vault.import(&source, &ImportOptions::new().index(false))
}

fn import_again(vault: &Vault, scratch: &Scratch) -> Result<ImportReport> {
    vault.import(scratch.host("src"), &ImportOptions::new().index(false).delete(true))
}

fn attributes(vault: &Vault, dir: &str) -> Vec<(Kind, Attributes)> {
    let entries = vault.view().unwrap().walk(dir).unwrap().map(Result::unwrap);
    entries.map(|entry| (entry.kind, entry.attributes)).collect()
}

fn notes(vault: &Vault, path: &str) -> Vec<String> {
    let entry = vault.stat(path).unwrap();
    let notes = entry.attributes.described().filter(|(name, _)| name.starts_with("xattr.user."));
    notes.map(|(name, value)| format!("{}={value}", &name["xattr.user.".len()..])).collect()
}

fn link(vault: &Vault, path: &str) -> Option<GlobalId> {
    vault.stat(path).unwrap().attributes.hard_link()
}

#[test]
fn they_follow_an_entry_through_moves_the_trash_the_past_and_a_migration() {
    on_every_engine(|vault| {
        let report = import_sample(vault)?;
        let (sample, stats) = (attributes(vault, "src"), vault.view()?.stats()?);
        assert_eq!((report.added, report.skipped.len(), stats.files, stats.symlinks), (3, 0, 3, 0));
        assert_eq!(notes(vault, "src/noted"), ["from=web"]);
        assert!(
            link(vault, "src/link").is_some() && link(vault, "src/link") == link(vault, "src/twin")
        );
        assert_fails!(vault.read("src/pipe"), Error::IsSpecial { kind: Kind::Fifo, .. });
        assert_fails!(vault.write("src/pipe", "x"), Error::IsSpecial { .. });
        let again = import_again(vault, vault)?;
        assert_eq!((again.receipt.seq, again.files_read), (None, 0));

        vault.transaction(|tx| tx.rename("src", "moved"))?;
        vault.transaction(|tx| tx.remove_all("moved"))?;
        vault.transaction(|tx| tx.restore_from_trash("moved"))?;
        assert_eq!(attributes(vault, "moved"), sample);

        vault.transaction(|tx| tx.copy_all("moved", "copy"))?;
        assert_eq!(
            (notes(vault, "copy/noted").len(), vault.stat("copy/pipe")?.kind),
            (1, Kind::Fifo)
        );
        assert!(
            link(vault, "copy/link").is_some()
                && link(vault, "copy/link") == link(vault, "copy/twin")
        );
        assert_ne!(link(vault, "copy/link"), link(vault, "moved/link"));

        let before = vault.view()?.seq()?;
        vault.write("moved/twin", "parted")?;
        vault.transaction(|tx| tx.copy("moved/noted", "moved/pipe"))?;
        assert_eq!((link(vault, "moved/twin"), vault.stat("moved/pipe")?.kind), (None, Kind::File));
        vault.transaction(|tx| tx.restore_version("moved/pipe", Version::new(3)))?;
        assert_eq!(vault.stat("moved/pipe")?.kind, Kind::Fifo);
        vault.transaction(|tx| tx.restore("moved", before))?;
        assert_eq!(attributes(vault, "moved"), sample);
        Ok(())
    });

    let vault = Scratch::on("sqlite");
    import_sample(&vault).unwrap();
    let sample = attributes(&vault, "src");
    for codec in [Codec::MessagePack, Codec::Cbor, Codec::Bincode] {
        vault.migrate(&migration_of(&vault).codec(codec)).unwrap();
        assert_eq!(attributes(&vault, "src"), sample);
        assert_sound(&vault);
    }
}

#[test]
fn each_is_merged_and_reverted_on_its_own() -> Result<()> {
    let vault = Scratch::on("sqlite");
    import_sample(&vault)?;
    let noted = vault.host("src/noted");
    vault.create_branch("side")?;
    vault.create_branch("rival")?;
    let (side, rival) = (vault.on_branch("side")?, vault.on_branch("rival")?);
    note(&noted, "from", "mail");
    let change = import_again(&side, &vault)?;
    assert_eq!((change.modified, side.stat("src/noted")?.version), (1, Version::new(1)));
    let diff = vault.view()?.diff(&side.view()?, "/")?;
    let [MetaChange { key, before, after, .. }] = &diff[0].attributes[..] else {
        panic!("{diff:?}")
    };
    assert_eq!(
        (&**key, before.as_deref(), after.as_deref()),
        ("xattr.user.from", Some("web"), Some("mail"))
    );

    note(&noted, "from", "post");
    import_again(&rival, &vault)?;
    note(&noted, "from", "web");
    note(&noted, "seen", "yes");
    put(&noted, "one\ntwo\nthree\nfour\n");
    import_again(&vault, &vault)?;
    let merged = vault.merge("side", &MergeOptions::new())?;
    assert_eq!(notes(&vault, "src/noted"), ["from=mail", "seen=yes"]);
    assert!(vault.read_to_string("src/noted")?.ends_with("four\n"));

    let Err(Error::Conflicts(conflicts)) = vault.merge("rival", &MergeOptions::new()) else {
        panic!()
    };
    assert_eq!(conflicts[0].kind, ConflictKind::Attribute("xattr.user.from".into()));
    vault.revert(merged.receipt.seq.unwrap(), &MergeOptions::new())?;
    assert_eq!(notes(&vault, "src/noted"), ["from=web", "seen=yes"]);
    Ok(())
}

#[test]
fn hard_links_change_only_when_the_sources_own_names_do() -> Result<()> {
    let vault = Scratch::on("sqlite");
    import_sample(&vault)?;
    let (source, id) = (vault.host("src"), link(&vault, "src/link"));
    fs::hard_link(source.join("noted"), vault.host("outside"))?;
    assert_eq!(import_again(&vault, &vault)?.receipt.seq, None);

    fs::hard_link(source.join("link"), source.join("another"))?;
    put(&source.join("link"), "edited");
    import_again(&vault, &vault)?;
    assert_eq!(["src/another", "src/link", "src/twin"].map(|path| link(&vault, path)), [id; 3]);

    fs::remove_file(source.join("another"))?;
    put(&source.join("another"), "edited");
    fs::hard_link(source.join("another"), vault.host("outside too"))?;
    import_again(&vault, &vault)?;
    assert_eq!(
        ["src/another", "src/link", "src/twin"].map(|path| link(&vault, path)),
        [None, id, id]
    );
    Ok(())
}

#[test]
fn a_new_mode_replaces_the_original_one_and_parts_a_hard_link() -> Result<()> {
    use std::os::unix::fs::{MetadataExt, PermissionsExt};
    let vault = Scratch::on("sqlite");
    import_sample(&vault)?;
    fs::set_permissions(vault.host("src/noted"), PermissionsExt::from_mode(0o4755))?;
    import_again(&vault, &vault)?;
    assert_eq!(vault.stat("src/noted")?.attributes.original_mode(), Some(0o4755));
    vault.transaction(|tx| tx.set_mode("src/noted", 0o600).and(tx.set_mode("src/twin", 0o400)))?;
    let report = vault.export("src", vault.host("out"), &ExportOptions::new().preserve(true))?;
    assert_eq!((report.files, report.special_files, report.unpreserved), (3, 1, vec![]));
    let found =
        |name| vault.host("out").join(name).metadata().map(|it| (it.mode() & 0o7777, it.nlink()));
    assert_eq!((found("noted")?, found("twin")?), ((0o600, 1), (0o400, 1)));
    Ok(())
}
