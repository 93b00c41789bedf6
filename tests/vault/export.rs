//! Exporting from the vault to the host.

use std::ffi::OsStr;
use std::fs::{self, File, Permissions};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use vfs_core::*;

use crate::assert_fails;
use crate::fixture::*;

/// Each entry's path, mode, mtime and bytes.
fn describe(root: &Path) -> Vec<(PathBuf, u32, i64, i64, Vec<u8>)> {
    let (mut found, mut unvisited) = (Vec::new(), vec![root.to_owned()]);
    while let Some(path) = unvisited.pop() {
        let status = path.symlink_metadata().unwrap();
        let bytes = if status.is_dir() {
            unvisited.extend(fs::read_dir(&path).unwrap().map(|entry| entry.unwrap().path()));
            Vec::new()
        } else {
            let target = fs::read_link(&path).map(|target| target.as_os_str().as_bytes().to_vec());
            target.or_else(|_| fs::read(&path)).unwrap()
        };
        found.push((
            path.strip_prefix(root).unwrap().into(),
            status.mode(),
            status.mtime(),
            status.mtime_nsec(),
            bytes,
        ));
    }
    found.sort();
    found
}

fn put_odd_tree(root: &Path) {
    let names: [&[u8]; 7] = [b"\xff\xfe", b"a\nb", b"-n", b"c:\\d", b"Case", b"case", &[b'n'; 255]];
    names.iter().for_each(|name| put(&root.join(OsStr::from_bytes(name)), name));
    put(&root.join("e\u{301}"), "decomposed");
    put(&root.join("\u{e9}"), "composed");
    put(&root.join(format!("{}/", "long-name-".repeat(8)).repeat(25) + "end"), "deep");
    put(&root.join("empty"), "");
    put(&root.join("large"), noise(1, 700_000));
    put(&root.join("locked/inner"), "kept");
    fs::create_dir(root.join("hollow")).unwrap();
    for (link, target) in [("nowhere", "missing"), ("self", "self"), ("above", "..")] {
        symlink(target, root.join(link)).unwrap();
    }
    File::open(root.join("empty"))
        .unwrap()
        .set_modified(UNIX_EPOCH - Duration::new(86_400, 250))
        .unwrap();
    for (name, mode) in [("large", 0o4751), ("locked/inner", 0o400), ("locked", 0o500)] {
        fs::set_permissions(root.join(name), Permissions::from_mode(mode)).unwrap();
    }
}

#[test]
fn an_odd_tree_comes_back_exactly_and_again_over_itself() {
    on_every_engine(|vault| {
        let (source, copy) = (vault.host("src"), vault.host("made/on/the/way"));
        put_odd_tree(&source);
        assert_eq!(vault.import(&source, &ImportOptions::new())?.skipped, []);
        assert_eq!(vault.export("src", &copy, &ExportOptions::new().sync(true))?.skipped, []);
        assert!(describe(&copy) == describe(&source));

        put(&copy.join("case"), "mine");
        assert_fails!(vault.export("src", &copy, &ExportOptions::new()), Error::Occupied(_));
        assert_eq!(fs::read(copy.join("case"))?, b"mine");
        assert_eq!(vault.export("src", &copy, &ExportOptions::new().overwrite(true))?.skipped, []);
        assert!(describe(&copy) == describe(&source));
        Ok(())
    });
}

#[test]
fn a_symlink_in_the_way_leads_nowhere() {
    let vault = Scratch::new(&VaultOptions::new());
    vault.write("t/dir/f", "new").unwrap();
    vault.write("t/file", "new").unwrap();
    let (outside, out) = (vault.host("outside"), vault.host("out"));
    put(&outside.join("f"), "untouched");
    fs::create_dir(&out).unwrap();
    symlink(&outside, out.join("dir")).unwrap();
    symlink(outside.join("f"), out.join("file")).unwrap();
    symlink(&outside, vault.host("link")).unwrap();
    let before = describe(&outside);
    for destination in [out, vault.host("link")] {
        assert_fails!(vault.export("t", &destination, &ExportOptions::new()), Error::Occupied(_));
        vault.export("t", &destination, &ExportOptions::new().overwrite(true)).unwrap();
        assert_eq!(fs::read(destination.join("dir/f")).unwrap(), b"new");
        assert_eq!(describe(&outside), before);
    }
}

#[test]
fn a_directory_in_use_keeps_its_mode_and_its_files() {
    let vault = Scratch::new(&VaultOptions::new());
    vault.write("t/new", "1").unwrap();
    vault.write("t/full", "2").unwrap();
    let out = vault.host("out");
    put(&out.join("mine"), "3");
    fs::set_permissions(&out, Permissions::from_mode(0o700)).unwrap();
    vault.export("t/new", &out, &ExportOptions::new()).unwrap();
    fs::remove_file(out.join("new")).unwrap();
    vault.export("t", &out, &ExportOptions::new()).unwrap();
    assert_eq!(out.metadata().unwrap().mode() & 0o777, 0o700);

    fs::remove_file(out.join("full")).unwrap();
    put(&out.join("full/precious"), "4");
    let report = vault.export("t", &out, &ExportOptions::new().overwrite(true)).unwrap();
    assert_eq!((report.files, report.skipped[0].path.to_string()), (1, "/t/full".into()));
    assert_eq!(describe(&out).len(), 5);
    assert_fails!(
        vault.export("t", vault.host("vault/x"), &ExportOptions::new()),
        Error::InvalidInput(_)
    );
}

/// The paths under `dir`, each with its text.
fn listing(dir: &Path) -> Vec<String> {
    let text = |(path, .., bytes): (PathBuf, _, _, _, Vec<u8>)| {
        format!("{}={}", path.display(), String::from_utf8(bytes).unwrap())
    };
    describe(dir).into_iter().skip(1).map(text).collect()
}

#[test]
fn a_query_selects_entries_and_the_directories_that_lead_to_them() -> Result<()> {
    let vault = Scratch::new(&VaultOptions::new());
    for path in ["t/a/b/tax", "t/a/other", "t/a.txt", "t/box/inner", "elsewhere"] {
        vault.write(path, path)?;
    }
    vault.transaction(|tx| {
        ["t/a/b/tax", "t/a.txt", "t/box", "elsewhere"]
            .iter()
            .try_for_each(|it| tx.tag(*it, "tax").map(drop))
    })?;
    let export =
        |query, to| vault.export("t", vault.host(to), &ExportOptions::new().matching(query));
    let report = export("tag:tax", "out")?;
    assert_eq!(
        (report.matched, report.files, report.emptied),
        (Some(3), 2, vec![VaultPath::new("t/box")?])
    );
    assert_eq!(
        listing(&vault.host("out")),
        ["a=", "a/b=", "a/b/tax=t/a/b/tax", "a.txt=t/a.txt", "box="]
    );

    assert_eq!(export("name:elsewhere", "none")?.matched, Some(0));
    assert!(export("(", "none").is_err() && !vault.host("none").exists());
    Ok(())
}

#[test]
fn a_version_comes_back_with_its_own_mode_after_a_move_and_a_removal() -> Result<()> {
    let vault = Scratch::new(&VaultOptions::new());
    vault.transaction(|tx| tx.write_with("d/old", "first", &WriteOptions::new().mode(0o600)))?;
    vault.transaction(|tx| tx.write_with("d/old", "second", &WriteOptions::new().mode(0o644)))?;
    vault.transaction(|tx| tx.rename("d/old", "new"))?;
    vault.transaction(|tx| tx.remove("new"))?;
    let (out, version) =
        (vault.host("out/"), |number| ExportOptions::new().version(Version::new(number)));
    vault.export("new", &out, &version(1))?;
    assert_eq!(
        (listing(&out), out.join("new").metadata()?.mode() & 0o777),
        (vec!["new=first".into()], 0o600)
    );
    assert_fails!(vault.export("new", &out, &version(3)), Error::NoSuchVersion { .. });
    assert_fails!(vault.export("d", &out, &version(1)), Error::IsADirectory(_));
    assert_fails!(vault.export("new", &out, &version(1).matching("")), Error::InvalidInput(_));
    Ok(())
}

#[test]
fn a_dry_run_foretells_what_is_written_replaced_and_left() -> Result<()> {
    let vault = Scratch::new(&VaultOptions::new());
    for path in ["t/kept", "t/dir/new", "t/blocked/inner", "t/full"] {
        vault.write(path, "ours")?;
    }
    let out = vault.host("out");
    let fresh = vault.export("t", out.join("deep"), &ExportOptions::new().dry_run(true))?;
    assert_eq!((fresh.files, fresh.planned.len(), out.exists()), (4, 7, false));
    ["kept", "blocked", "full/precious"].iter().for_each(|name| put(&out.join(name), "theirs"));
    assert_fails!(vault.export("t", &out, &ExportOptions::new().dry_run(true)), Error::Occupied(_));

    let run = |options: ExportOptions| -> Result<(Vec<String>, u64)> {
        let before = describe(&out);
        let foretold = vault.export("t", &out, &options.clone().dry_run(true))?;
        assert_eq!(describe(&out), before);
        let done = vault.export("t", &out, &options)?;
        let counts = |it: &ExportReport| (it.files, it.bytes, it.existing, it.skipped.len());
        assert_eq!(counts(&foretold), counts(&done));
        let planned = foretold.planned.iter().map(|it| format!("{} {}", it.path, it.replaces));
        Ok((planned.collect(), done.existing))
    };
    let (planned, existing) = run(ExportOptions::new().skip_existing(true))?;
    assert_eq!((planned.join(", ").as_str(), existing), ("/t/dir false, /t/dir/new false", 2));
    assert_eq!(
        listing(&out),
        ["blocked=theirs", "dir=", "dir/new=ours", "full=", "full/precious=theirs", "kept=theirs"]
    );
    let (planned, _) = run(ExportOptions::new().overwrite(true))?;
    assert_eq!(
        planned,
        ["/t/blocked true", "/t/blocked/inner false", "/t/dir/new true", "/t/kept true"]
    );
    let both = ExportOptions::new().overwrite(true).skip_existing(true);
    assert_fails!(vault.export("t", &out, &both), Error::InvalidInput(_));
    Ok(())
}

#[test]
fn a_view_takes_a_progress_callback_of_its_own() -> Result<()> {
    let vault = Scratch::on("sqlite");
    vault.write("d/a", "1")?;
    let view = vault.view()?;
    let stopping = view.with_progress(|progress| match progress.phase.name() {
        "exporting" => std::ops::ControlFlow::Break(()),
        _ => std::ops::ControlFlow::Continue(()),
    });
    let stopped = stopping.export("d", vault.host("stopped"), &ExportOptions::new());
    assert!(matches!(stopped, Err(Error::Cancelled)));
    assert_eq!(view.export("d", vault.host("copy"), &ExportOptions::new())?.files, 1);
    Ok(())
}
