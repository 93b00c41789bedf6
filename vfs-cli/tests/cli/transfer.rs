//! `import` and `export`.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use serde_json::json;

use crate::sandbox::{Sandbox, on_every_engine};
#[cfg(target_os = "linux")]
use crate::terminal::answering;

#[test]
fn a_tree_comes_back_as_it_went_in() {
    on_every_engine(|vfs| {
        vfs.host_file("src/bin/run", "#!/bin/sh\n");
        fs::set_permissions(vfs.path("src/bin/run"), fs::Permissions::from_mode(0o750)).unwrap();
        fs::create_dir(vfs.path("src/empty")).unwrap();
        symlink("bin/run", vfs.path("src/link")).unwrap();
        vfs.run("import src").prints(
            "Imported /src: 2 added, 0 modified, 0 removed, 0 unchanged; read 17 bytes (commit 1)\n",
        );
        vfs.run("import src --json").has(json!({"seq": null, "unchanged": 2, "path": "/src"}));
        vfs.run("ls -l src/link").prints("lrwxrwxrwx           7  TIME  /src/link -> bin/run\n");
        vfs.run("stat src/link --json").has(json!({"kind": "symlink", "target": "bin/run"}));
        vfs.run("cat src/link").fails("is a symlink");

        vfs.run("export src out --sync").prints("Exported 2 files, 17 bytes, to out\n");
        let describe = |path: &str| {
            let found = fs::metadata(vfs.path(path)).unwrap();
            (fs::read(vfs.path(path)).unwrap(), found.permissions(), found.modified().unwrap())
        };
        assert_eq!(describe("out/link"), describe("src/bin/run"));
        assert!(vfs.path("out/empty").is_dir() && vfs.path("out/link").is_symlink());

        vfs.host_file("out/bin/run", "mine");
        vfs.run("export src out").fails("--overwrite");
        assert_eq!(describe("out/link").0, b"mine");
        vfs.run("export src out --overwrite --json").has(json!({"files": 2, "skipped": 0}));
        assert_eq!(describe("out/link"), describe("src/bin/run"));
    });
}

#[test]
fn the_flags_choose_what_goes_in_and_what_goes() {
    on_every_engine(|vfs| {
        for name in ["keep.txt", "old.txt", "a.log", "b.tmp", "built"] {
            vfs.host_file(format!("src/{name}"), "words");
        }
        vfs.host_file("src/.gitignore", "built\n");
        let import =
            "import src /p --gitignore --exclude *.log --exclude *.tmp --tag in --no-index";
        vfs.run(import).succeeds();
        vfs.run("find tag:in words").prints("/p/keep.txt\n/p/old.txt\n");

        fs::remove_file(vfs.path("src/old.txt")).unwrap();
        let plan = vfs.run(&format!("{import} --delete --dry-run"));
        assert!(
            plan.text().starts_with("D\t/p/old.txt\nWould import /p: 0 added, 0 modified, 1 r")
        );
        vfs.run("ls p").prints(".gitignore\nkeep.txt\nold.txt\n");
        vfs.run(&format!("{import} --delete --json")).has(json!({"removed": 1, "seq": 2}));
        vfs.run("ls p").prints(".gitignore\nkeep.txt\n");
        vfs.run("import src '' --delete").fails("the path is empty");
        vfs.run("import absent").fails("absent");
    });
}

#[test]
fn what_cannot_be_imported_is_named_and_the_rest_goes_in() {
    on_every_engine(|vfs| {
        vfs.host_file("src/a", "a");
        vfs.shell("cd src; for _ in $(seq 70); do n=$(printf %0250d 0); mkdir $n; cd -P $n; done")
            .succeeds();
        vfs.run("import src").exits(3).says("skipped: ").says("longer than the limit");
        vfs.run("find type:file").prints("/src/a\n");
    });
}

#[test]
fn an_exclude_may_be_the_path_that_the_shell_completed() {
    let vfs = Sandbox::with_vault();
    for name in ["home/keep", "home/sub/private/a", "home/sub/private/b.log", "home/sub/x [1]/c"] {
        vfs.host_file(name, name);
    }
    symlink("home", vfs.path("alias")).unwrap();
    let cases = [
        ("home --exclude $PWD/home/sub/private", "keep c"),
        ("$PWD/home --exclude home/sub/private/", "keep c"),
        ("home/ --exclude ./home/sub/private", "keep c"),
        ("home --exclude ../work/home/sub/private", "keep c"),
        ("home --exclude=~/work/home/sub/private", "keep c"),
        ("alias --exclude alias/sub/private", "keep c"),
        ("home --exclude 'home/sub/x [1]/'", "keep a b.log"),
        ("home --exclude 'home/*/private/*.log'", "keep a c"),
        ("home --exclude 'home/sub/private/*' --exclude '!home/sub/private/a'", "keep a c"),
        ("home --exclude sub/private --exclude private --exclude /keep", "c"),
    ];
    for (number, (arguments, names)) in cases.iter().enumerate() {
        let (source, flags) = arguments.split_once(' ').unwrap();
        let script = format!(
            "vfs import {source} /{number} {flags} >/dev/null
             echo $(vfs find type:file | grep ^/{number}/ | sed 's,.*/,,')"
        );
        vfs.shell(&script).prints(&format!("{names}\n"));
    }
    vfs.shell("cd home/sub; vfs import .. /in --exclude ./private >/dev/null; vfs ls /in/sub")
        .prints("x [1]\n");

    let run = vfs.run("import home --exclude *.log --exclude privat --exclude /elsewhere/private");
    run.succeeds().says("`privat` matched nothing").says("`/elsewhere/private` matched nothing");
    assert!(!run.stderr.contains("*.log"));

    // This pattern matches both relative to the source's top and as a host path. The
    // first meaning wins.
    vfs.host_file("home/home/keep", "inner");
    vfs.run("import home /both --exclude home/keep").succeeds().says("from the top of the source");
    vfs.run("ls /both/home").prints("");
    vfs.run("cat /both/keep").prints("home/keep");
}

#[cfg(target_os = "linux")]
#[test]
fn a_source_that_is_suddenly_empty_is_asked_about() {
    let vfs = Sandbox::with_vault();
    let fill = "mkdir -p disk/sub disk/old disk/inbox; touch disk/a disk/sub/b disk/sub/c disk/old/d \
                disk/old/e disk/inbox/f; vfs import disk >/dev/null";
    vfs.shell(&format!("{fill}; rm -r disk/a disk/old disk/inbox/f")).prints("");
    assert_eq!(vfs.run("import disk --delete").succeeds().stderr, "");

    vfs.shell(&format!("{fill}; rm disk/sub/*")).prints("");
    vfs.run("import disk --delete --dry-run").succeeds().says("disk/sub is empty now");
    let shown = answering(&vfs, "import disk --delete", "n");
    assert!(shown.contains("2 files go") && shown.ends_with("status 2\n"), "{shown}");
    vfs.run("ls /disk/sub").prints("b\nc\n");
    assert!(answering(&vfs, "import disk --delete", "y").ends_with("status 0\n"));
    vfs.run("ls /disk/sub").prints("");

    vfs.shell("rm -r disk; mkdir -p disk/lost+found").prints("");
    assert!(!answering(&vfs, "import disk --delete --yes", "n").contains("Go ahead"));
    vfs.run("find type:file").shows("");
    vfs.shell(&format!("{fill}; rm -r disk/*; vfs import disk --delete"))
        .succeeds()
        .says("6 files go");
}

#[cfg(all(target_os = "linux", feature = "workspaces"))]
#[test]
fn a_workspace_that_is_suddenly_empty_is_asked_about() {
    let vfs = Sandbox::with_vault();
    vfs.shell("mkdir one two; touch one/a one/b c; vfs workspace init .").succeeds();
    vfs.shell("mv one/* two; vfs workspace commit >/dev/null; rm two/*").prints("");
    let shown = answering(&vfs, "workspace commit", "n");
    assert!(shown.contains("two is empty now") && shown.ends_with("status 2\n"), "{shown}");
    vfs.run("ls /two").prints("a\nb\n");
    vfs.shell("rm -r *; vfs workspace commit")
        .succeeds()
        .says("work is empty now")
        .says("3 files go");
    vfs.run("ls").prints("");
}

#[cfg(target_os = "linux")]
#[test]
fn a_destination_that_is_a_host_folder_too_is_asked_about() {
    let vfs = Sandbox::with_vault();
    vfs.host_file("photos/cat", "");
    vfs.host_file("docs/letter", "");
    let shown = answering(&vfs, "import photos docs", "n");
    assert!(
        shown.contains("docs is on this machine too") && shown.ends_with("status 2\n"),
        "{shown}"
    );
    vfs.run("ls").prints("");
    vfs.run("import photos docs/").succeeds().says("goes to /docs in the vault");
    for line in ["photos /docs", "photos photos", "photos .", "photos /", "photos pictures"] {
        let stderr = vfs.run(&format!("import {line}")).succeeds().stderr.clone();
        assert!(!stderr.contains("goes to") && !stderr.contains("warning"), "{line}: {stderr}");
    }
}

#[test]
fn an_export_takes_a_query_a_version_or_only_what_is_missing() {
    let vfs = Sandbox::with_vault();
    for (path, text) in [("d/tax", "old"), ("d/tax", "new"), ("d/box/other", "other")] {
        vfs.write(path, text);
    }
    vfs.shell("vfs tag add d/tax tax; vfs tag add d/box box").succeeds();
    let planned = vfs.run("export / out --where tag:tax --dry-run --json").each("path");
    assert_eq!(planned, json!(["/", "/d", "/d/tax", "/"]));
    vfs.run("export / out --where tag:none").exits(1).says("nothing in / matches");
    assert!(!vfs.path("out").exists());
    vfs.run("export / out --where tag:box").exits(0).says("the copy of /d/box is empty");
    vfs.run("export d/tax out/d --version 1").succeeds();
    vfs.run("export / out").fails("--skip-existing");
    vfs.run("export / out --skip-existing --json").has(json!({"files": 1, "existing": 1}));
    vfs.shell("cat out/d/tax out/d/box/other").prints("oldother");
    vfs.run("export / hinted --where 'tag:box OR path:/d/box/**' --json").has(json!({"files": 1}));
}
