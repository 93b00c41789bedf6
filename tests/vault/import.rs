//! Importing from the host into the vault.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::Write;
use std::ops::ControlFlow;
use std::os::unix::fs::symlink;

use vfs_core::*;

use crate::assert_fails;
use crate::fixture::*;

#[test]
fn a_second_import_reads_no_file_and_makes_no_commit() {
    on_every_engine(|vault| {
        let (source, options) = (vault.host("src"), ImportOptions::new());
        put(&source.join("a"), "one");
        put(&source.join("d/b"), noise(1, 600_000));
        symlink("a", source.join("link"))?;
        let first = vault.import(&source, &options)?;
        assert_eq!((first.added, first.files_read, first.index.texts), (3, 3, 1));
        let second = vault.import(&source, &options)?;
        assert_eq!((second.unchanged, second.files_read, second.receipt.seq), (3, 0, None));

        // The stat cache applies only while the vault's file still has the imported content.
        vault.write("src/a", "edited in the vault")?;
        assert_eq!(vault.import(&source, &options)?.files_read, 1);
        assert_eq!(vault.read("src/a")?, b"one");
        Ok(())
    });
}

/// Both the listing and the commit work through 4,096 entries at a time.
#[test]
fn a_directory_of_several_thousand_files_is_imported_and_followed() -> Result<()> {
    let vault = Scratch::new(&VaultOptions::new());
    let (source, options) = (vault.host("src"), ImportOptions::new().index(false).delete(true));
    let file = |number: u64| source.join(format!("{number:04}"));
    let import = || {
        let report = vault.import(&source, &options)?;
        let on_host = fs::read_dir(&source)?.map(|entry| {
            let entry = entry.unwrap();
            let text = fs::read_to_string(entry.path()).unwrap();
            format!("/src/{}={text}", entry.file_name().display())
        });
        assert!(texts(&vault).into_iter().eq(BTreeSet::from_iter(on_host)));
        assert_sound(&vault);
        Ok::<_, Error>([report.added, report.modified, report.renamed, report.removed])
    };
    // Contents repeat, so that one object gets references from more than one step.
    (0..4500).for_each(|number| put(&file(number), format!("text {}", number % 7)));
    assert_eq!(import()?, [4500, 0, 0, 0]);

    // The files that stay unchanged are taken out of the listing's first page.
    (100..4400).for_each(|number| put(&file(number), format!("edit {number}")));
    fs::remove_file(file(4450))?;
    fs::rename(file(4499), file(9999))?;
    let moved = vault.stat("src/4499")?.id;
    assert_eq!(import()?, [0, 4300, 1, 1]);
    assert_eq!(vault.stat("src/9999")?.id, moved);
    assert_eq!(vault.import(&source, &options)?.files_read, 0);

    // The trash needs the path of a directory that an earlier step has deleted.
    vault.remove_all("src")?;
    let trash = BTreeSet::from_iter(vault.view()?.trash()?.iter().map(|it| it.path.to_string()));
    assert!(trash.contains("/src/9999") && trash.len() == 4501, "{}", trash.len());
    assert_sound(&vault);
    Ok(())
}

#[test]
fn an_edit_that_keeps_size_and_mtime_is_seen() {
    let vault = Scratch::new(&VaultOptions::new());
    let file = vault.host("src/a");
    for text in ["one", "two", "six"] {
        put(&file, text);
        File::open(&file).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
        vault.import(vault.host("src"), &ImportOptions::new()).unwrap();
        assert_eq!(vault.read_to_string("src/a").unwrap(), text);
    }
}

#[test]
fn an_entry_that_changed_its_kind_is_replaced() {
    on_every_engine(|vault| {
        let source = vault.host("src");
        put(&source.join("was-dir/inner"), "1");
        put(&source.join("was-file"), "2");
        put(&source.join("now-link"), "3");
        vault.import(&source, &ImportOptions::new())?;
        fs::remove_dir_all(&source)?;
        put(&source.join("was-dir"), "4");
        put(&source.join("was-file/inner"), "5");
        symlink("3", source.join("now-link"))?;
        vault.import(&source, &ImportOptions::new())?;
        assert_eq!(texts(vault), ["/src/was-dir=4", "/src/was-file/inner=5"]);
        assert_eq!(vault.view()?.read_link("src/now-link")?, b"3");
        let onto_a_tree = ImportOptions::new().to(VaultPath::new("src")?);
        assert_fails!(vault.import(source.join("was-dir"), &onto_a_tree), Error::IsADirectory(_));
        Ok(())
    });
}

#[test]
fn delete_removes_what_the_source_lacks_and_keeps_what_was_left_out() {
    on_every_engine(|vault| {
        let source = vault.host("src");
        for name in ["stays", "goes", "pipe", "old/x.log", "old/y", "z.log"] {
            put(&source.join(name), name);
        }
        vault.import(&source, &ImportOptions::new())?;
        fs::remove_dir_all(&source)?;
        put(&source.join("stays"), "stays");
        rustix::fs::mknodat(
            rustix::fs::CWD,
            source.join("pipe"),
            rustix::fs::FileType::Fifo,
            0o600.into(),
            0,
        )
        .unwrap();

        let options = ImportOptions::new().delete(true).exclude("*.log");
        let planned = vault.import(&source, &options.clone().dry_run(true))?.planned;
        assert_eq!(
            planned.iter().map(|change| change.path.to_string()).collect::<Vec<_>>(),
            ["/src/goes", "/src/old/y", "/src/pipe"]
        );
        assert!(vault.exists("src/goes")?);

        let report = vault.import(&source, &options)?;
        assert_eq!(paths(vault.find("type:file")), ["/src/old/x.log", "/src/stays", "/src/z.log"]);
        assert_eq!((report.removed, report.skipped.len()), (2, 0));
        assert_eq!(vault.stat("src/pipe")?.kind, Kind::Fifo);
        Ok(())
    });
}

#[test]
fn only_the_vault_is_left_out_unless_asked() {
    let dir = tempfile::tempdir().unwrap();
    let vault = Vault::open_or_create(dir.path().join("p/.vfs")).unwrap();
    for (name, text) in [
        (".git/HEAD", ""),
        (".gitignore", "\u{feff}*.o\r\n/build/\r\n"),
        ("build/out", ""),
        ("lib/.gitignore", "!keep.o"),
        ("lib/build/in", ""),
        ("lib/drop.o", ""),
        ("lib/keep.o", ""),
    ] {
        put(&dir.path().join("p").join(name), text);
    }
    let import = |source: &str, to: &str, options: ImportOptions| {
        vault
            .import(dir.path().join(source), &options.to(VaultPath::new(to).unwrap()).tag(to))
            .unwrap();
        paths(vault.find(&format!("tag:{to}")))
    };
    assert_eq!(import("p", "all", ImportOptions::new()).len(), 7);
    let tracked = import("p", "git", ImportOptions::new().gitignore(true));
    assert_eq!(
        tracked,
        ["/git/.gitignore", "/git/lib/.gitignore", "/git/lib/build/in", "/git/lib/keep.o"]
    );
    assert_eq!(
        import("p/lib", "sub", ImportOptions::new().gitignore(true)),
        ["/sub/.gitignore", "/sub/build/in", "/sub/keep.o"]
    );
    assert_fails!(
        vault.import(dir.path().join("p/.vfs"), &ImportOptions::new()),
        Error::InvalidInput(_)
    );
}

#[test]
fn a_file_that_keeps_growing_or_vanishes_is_skipped_by_name() {
    let vault = Scratch::new(&VaultOptions::new());
    let (growing, vanishing) = (vault.host("src/growing"), vault.host("src/vanishing"));
    put(&growing, vec![7; 100 << 20]);
    put(&vanishing, "here for now");
    put(&vault.host("src/steady"), "fine");
    // The progress queue holds less than this file, so the callback runs during every read of it.
    let meddle = move |progress: &Progress| {
        match progress.phase {
            Phase::Scanning => drop(fs::remove_file(&vanishing)),
            _ => File::options().append(true).open(&growing).unwrap().write_all(b"more").unwrap(),
        }
        ControlFlow::Continue(())
    };
    let report =
        vault.with_progress(meddle).import(vault.host("src"), &ImportOptions::new()).unwrap();
    let skipped: Vec<_> = report.skipped.iter().map(|skipped| skipped.path.to_string()).collect();
    assert_eq!(skipped, ["/src/growing", "/src/vanishing"]);
    assert_eq!(texts(&vault), ["/src/steady=fine"]);
    assert_sound(&vault);
}

#[test]
fn a_commit_made_during_an_import_is_built_upon() {
    on_every_engine(|vault| {
        put(&vault.host("src/a"), "host a");
        vault.import(vault.host("src"), &ImportOptions::new())?;
        put(&vault.host("src/d/b"), "host b");
        let other = vault.vault.clone();
        let meddle = move |progress: &Progress| {
            if progress.phase == Phase::Storing && !other.exists("src/d").unwrap() {
                other.write("src/d/c", "vault c").unwrap();
                other.write("src/a", "vault a").unwrap();
                other.prune(&PruneOptions::new().keep(1)).unwrap();
                other.gc(&GcOptions::new()).unwrap();
            }
            ControlFlow::Continue(())
        };
        vault.with_progress(meddle).import(vault.host("src"), &ImportOptions::new())?;
        assert_eq!(texts(vault), ["/src/a=host a", "/src/d/b=host b", "/src/d/c=vault c"]);
        Ok(())
    });
}

#[test]
fn the_files_of_any_vault_that_this_process_has_open_are_left_alone() {
    let vault = Scratch::new(&VaultOptions::new());
    let other = Vault::open_or_create(vault.host("src/other")).unwrap();
    other.write("note", "kestrel").unwrap();
    let report = vault.import(vault.host("src"), &ImportOptions::new()).unwrap();
    assert!(report.skipped.iter().any(|it| it.path == "/src/other/store-1/data.sqlite"));

    // The search creates the index's files, which did not exist when the first import listed the
    // vault's own files.
    assert_eq!(other.search("kestrel").unwrap().count(), 1);
    let report = vault.import(vault.host("src"), &ImportOptions::new()).unwrap();
    assert!(report.skipped.iter().any(|it| it.path.to_string().starts_with("/src/other/index/")));
    assert!(!paths(vault.find("type:file")).iter().any(|path| path.contains("sqlite")));

    drop(other);
    assert_eq!(vault.import(vault.host("src"), &ImportOptions::new()).unwrap().skipped, []);
}

#[test]
fn only_a_cautious_import_stops_at_an_empty_source() {
    on_every_engine(|vault| {
        let (source, options) = (vault.host("src"), ImportOptions::new().delete(true));
        put(&source.join("d/a"), "a");
        put(&source.join("kept.log"), "excluded");
        vault.import(&source, &options.clone().cautious(true))?;
        fs::remove_dir_all(&source)?;
        fs::create_dir(&source)?;

        let options = options.exclude("*.log").exclude("*.tmp");
        let Err(Error::Doubtful(doubts)) = vault.import(&source, &options.clone().cautious(true))
        else {
            panic!("it went ahead");
        };
        assert!(matches!(doubts[..], [Doubt::Emptied { files: 1, .. }]), "{doubts:?}");
        assert!(vault.exists("src/d/a")?);
        let report = vault.import(&source, &options)?;
        assert_eq!((report.removed, report.unmatched_excludes), (1, vec!["*.tmp".to_owned()]));
        Ok(())
    });
}
