//! Two vaults never share a place by accident.

use std::process::Command;

use vfs_backends::testing::postgres::Server;

use super::*;

fn copy(from: &Path, to: &Path) {
    assert!(Command::new("cp").arg("-a").args([from, to]).status().unwrap().success());
}

#[test]
fn a_new_vault_refuses_a_place_that_is_in_use_and_leaves_nothing() {
    let packed = Packed::on("sqlite");
    let create = |place: &str| VaultOptions::new().contents(place).create(packed.path("second"));
    assert_fails!(
        create(&text(&packed.path("packs"))),
        Error::ForeignContents { is_copy: false, .. }
    );
    put(&packed.path("documents/letter"), "dear");
    for place in ["documents", "second/index", "packs/inner"] {
        assert_fails!(create(&text(&packed.path(place))), Error::InvalidInput(_));
    }
    assert_fails!(create("ftp://host/packs"), Error::InvalidInput(_));
    assert_fails!(create(&text(&packed.path("no/such/parent"))), Error::ObjectStore(_));
    assert!(!packed.path("second").exists());

    // Nor does it matter that it has the path which the first one had.
    std::fs::rename(packed.path("vault"), packed.path("renamed")).unwrap();
    let again =
        VaultOptions::new().contents(text(&packed.path("packs"))).create(packed.path("vault"));
    assert_fails!(again, Error::ForeignContents { .. });
}

#[test]
fn a_copy_of_the_directory_reads_the_packs_and_cannot_change_them() {
    let (files, mut fewer) = (sample(1), sample(1));
    let packed = Packed::holding("sqlite", &files);
    copy(&packed.path("vault"), &packed.path("copy"));
    let (second, packs) = (Vault::open(packed.path("copy")).unwrap(), packed.packs());
    assert_holds(&second, &files);
    erase(&second, &mut fewer, |path| path.starts_with("/photo"));
    assert_fails!(second.gc(&GcOptions::new()), Error::ForeignContents { is_copy: true, .. });
    assert_fails!(second.compact(), Error::ForeignContents { .. });
    assert_fails!(import(&second, &sample(2)), Error::ForeignContents { .. });

    second.migrate(&MigrateOptions::new().contents(text(&packed.path("its own")))).unwrap();
    second.gc(&GcOptions::new()).unwrap();
    assert_holds(&second, &fewer);
    assert_eq!(packed.packs(), packs);
    assert_holds(&packed.reopen(), &files);
}

#[test]
fn a_vault_that_has_moved_to_another_disk_takes_its_packs_over() {
    let packed = Packed::holding("sqlite", &sample(1));
    copy(&packed.path("vault"), &packed.path("moved"));
    let moved = Vault::open(packed.path("moved")).unwrap();
    moved.configure("contents", Some(&text(&packed.path("packs")))).unwrap();
    moved.gc(&GcOptions::new()).unwrap();
    assert_fails!(packed.vault.gc(&GcOptions::new()), Error::ForeignContents { .. });
}

#[test]
fn an_older_copy_at_the_same_path_leaves_the_later_packs_alone() {
    let (packed, mut files) = (Packed::holding("sqlite", &sample(1)), sample(1));
    copy(&packed.path("vault"), &packed.path("monday"));
    import(&packed.vault, &sample(2)).unwrap();
    let rename = |from, to| std::fs::rename(packed.path(from), packed.path(to)).unwrap();
    rename("vault", "tuesday");
    rename("monday", "vault");

    let (older, place) = (packed.reopen(), text(&packed.path("packs")));
    assert_fails!(older.gc(&GcOptions::new()), Error::ForeignContents { is_copy: true, .. });
    assert_fails!(import(&older, &sample(3)), Error::ForeignContents { .. });
    assert_fails!(older.configure("contents", Some(&place)), Error::ForeignContents { .. });
    older
        .migrate(&MigrateOptions::new())
        .and_then(|_| older.migrate(&MigrateOptions::new().contents("engine")))
        .unwrap();
    assert_holds(&older, &files);
    files.extend(sample(2));
    assert_holds(&Vault::open(packed.path("tuesday")).unwrap(), &files);
}

#[test]
fn a_second_machine_finds_the_contents_of_a_shared_vault() {
    let Some(server) = Server::shared() else { return };
    let (dir, mut files) = (tempfile::tempdir().unwrap(), sample(1));
    let (options, place) =
        (VaultOptions::new().index("none").url(server.new_url()), dir.path().join("packs"));
    let first = options.clone().contents(text(&place)).create(dir.path().join("first")).unwrap();
    import(&first, &files).unwrap();

    let wrong = options.clone().contents("engine").create(dir.path().join("second"));
    assert_fails!(wrong, Error::InvalidInput(_));
    let second = options.create(dir.path().join("second")).unwrap();
    import(&second, &sample(2)).unwrap();
    files.extend(sample(2));
    assert_eq!(packs_in(&place).len(), 2);
    assert_holds(&first, &files);
}

#[test]
fn a_shared_vault_is_known_under_any_url_and_a_dump_of_it_is_only_a_copy() {
    let Some(server) = Server::shared() else { return };
    let (packed, url) = (Packed::holding("sqlite", &sample(1)), server.new_url());
    let place = text(&packed.path("packs"));
    copy(&packed.path("vault"), &packed.path("backup"));
    packed.vault.migrate(&MigrateOptions::new().url(&url)).unwrap();
    let attach = |url: &str, name| {
        let options = VaultOptions::new().index("none").url(url).contents(&place);
        options.create(packed.path(name)).unwrap()
    };
    let respelt = url.replace("127.0.0.1", "localhost");
    assert_ne!(respelt, url);
    attach(&respelt, "second").gc(&GcOptions::new()).unwrap();

    let (schema, other) = (url.rsplit_once("schema=").unwrap().1, server.new_url());
    let copied = other.rsplit_once("schema=").unwrap().1;
    server.sql(&format!("CREATE SCHEMA {copied}"));
    for table in ["vfs_store", "vfs_commits", "vfs_rows", "vfs_blobs"] {
        server.sql(&format!(
            "CREATE TABLE {copied}.{table} (LIKE {schema}.{table} INCLUDING ALL);
             INSERT INTO {copied}.{table} SELECT * FROM {schema}.{table}"
        ));
    }
    let restored = attach(&other, "restored");
    assert_holds(&restored, &sample(1));
    assert_fails!(restored.gc(&GcOptions::new()), Error::ForeignContents { is_copy: true, .. });
    restored.configure("contents", Some(&place)).unwrap();
    assert_fails!(packed.vault.gc(&GcOptions::new()), Error::ForeignContents { .. });
    packed.vault.configure("contents", Some(&place)).unwrap();

    // Nor does the directory from before the migration own them, even at its old path.
    std::fs::rename(packed.path("vault"), packed.path("shared")).unwrap();
    std::fs::rename(packed.path("backup"), packed.path("vault")).unwrap();
    assert_fails!(packed.reopen().gc(&GcOptions::new()), Error::ForeignContents { .. });
}

#[test]
fn a_vault_neither_imports_its_own_packs_nor_exports_into_them() {
    let files = sample(1);
    let packed = Packed::holding("sqlite", &files);
    let (vault, options) = (&packed.vault, ImportOptions::new().index(false));
    vault.import(packed.dir.path(), &options).unwrap();
    assert_fails!(vault.import(packed.path("packs/packs"), &options), Error::InvalidInput(_));
    let exported =
        vault.view().unwrap().export("/", packed.path("packs/out"), &ExportOptions::new());
    assert_fails!(exported, Error::InvalidInput(_));
    assert_holds(vault, &files);
}
