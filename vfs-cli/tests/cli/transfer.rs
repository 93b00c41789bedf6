//! `import` and `export`.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use serde_json::json;

use crate::sandbox::on_every_engine;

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
        vfs.shell("mkfifo src/pipe").prints("");
        vfs.run("import src").exits(3).says("skipped: ").says("src/pipe");
        vfs.run("ls src").prints("a\n");
    });
}
