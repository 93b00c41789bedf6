//! `write`, `cat`, `ls`, `tree`, `stat`, `mkdir`, `cp`, `mv` and `rm`.

use serde_json::json;

use crate::sandbox::on_every_engine;

#[test]
fn what_is_written_is_listed_and_read_back() {
    on_every_engine(|vfs| {
        vfs.write("docs/a.md", "one\n");
        vfs.feed("write /docs/a.md --append", "two").prints("");
        vfs.write("docs/sub/b", "");
        vfs.run("mkdir -p docs.old/x top").prints("");
        vfs.run("cat docs/a.md docs/sub/b /docs/a.md").prints("one\ntwoone\ntwo");
        vfs.run("ls").prints("docs\ndocs.old\ntop\n");
        vfs.run("ls docs/a.md").prints("/docs/a.md\n");
        vfs.run("ls -l docs")
            .prints("-rw-r--r--           7  TIME  a.md\ndrwxr-xr-x           0  TIME  sub\n");
        assert_eq!(vfs.run("ls docs --json").each("path"), json!(["/docs/a.md", "/docs/sub"]));
        vfs.run("tree").prints(
            "/\n├── docs\n│   ├── a.md\n│   └── sub\n│       └── b\n├── docs.old\n│   └── x\n\
             └── top\n\n5 directories, 2 files\n",
        );
        assert_eq!(vfs.run("tree docs -L 1 --json").each("depth"), json!([0, 1, 1]));
    });
}

#[test]
fn stat_gives_everything_about_an_entry() {
    on_every_engine(|vfs| {
        let hash = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
        vfs.write("a.md", "abc");
        vfs.shell("vfs tag add a.md draft; vfs meta set a.md year 2026").prints("");
        vfs.run("stat a.md --json").prints(&format!(
            "{{\"path\":\"/a.md\",\"kind\":\"file\",\"size\":3,\"hash\":\"{hash}\",\"version\":1,\
             \"mode\":420,\"modified\":\"TIME\",\"created\":\"TIME\",\
             \"content_type\":\"text/markdown\",\"tags\":[\"draft\"],\"meta\":{{\"year\":\"2026\"}}}}\n"
        ));
        vfs.run("stat a.md").prints(&format!(
            "path:        /a.md\nkind:        file\ntype:        text/markdown\n\
             size:        3 bytes\nhash:        {hash}\nversion:     1\n\
             mode:        0644 -rw-r--r--\nmodified:    TIME\ncreated:     TIME\n\
             tag:         draft\nmeta:        year=2026\n"
        ));
    });
}

#[test]
fn cp_mv_and_rm_take_several_paths_in_one_commit() {
    on_every_engine(|vfs| {
        vfs.write("a", "A");
        vfs.write("d/b", "B");
        vfs.run("--json mkdir copies moved").has(json!({"seq": 3, "repeated": false}));
        vfs.run("--json cp -r a d copies/").has(json!({"seq": 4}));
        vfs.run("--json mv a d moved").has(json!({"seq": 5}));
        vfs.run("mv moved/a renamed").prints("");
        vfs.run("find type:file").prints("/copies/a\n/copies/d/b\n/moved/d/b\n/renamed\n");
        vfs.run("--json rm -r copies copies/a renamed").has(json!({"seq": 7}));
        vfs.run("--json rm -f absent").has(json!({"seq": null}));
        vfs.run("rm -d moved/d/b moved/d").prints("");
        vfs.run("find").prints("/moved\n");
    });
}

#[test]
fn bad_input_is_explained_and_changes_nothing() {
    on_every_engine(|vfs| {
        vfs.write("a", "A");
        vfs.write("d/a", "B");
        vfs.run("mkdir e").prints("");
        for (line, message) in [
            ("cat a absent", "/absent: no such file"),
            ("cat d", "/d: is a directory"),
            ("cat a/", "/a: not a directory"),
            ("cat a --version 9", "no version 9"),
            ("ls absent", "no such file"),
            ("tree absent", "no such file"),
            ("stat a absent", "no such file"),
            ("stat ../a", "not a valid path"),
            ("write d", "is a directory"),
            ("write a/b", "/a: not a directory"),
            ("write new/", "cannot end with a slash"),
            ("mkdir new d", "already exists"),
            ("mkdir x/y", "add -p"),
            ("cp d new", "add -r"),
            ("cp a d/a a", "/a: not a directory"),
            ("cp a new/", "/new: no such file"),
            ("cp d/a a/", "/a: not a directory"),
            ("mv d d/inside", "inside itself"),
            ("mv a absent e", "/absent: no such file"),
            ("mv a d/a e", "two of the sources"),
            ("mv a ''", "the path is empty"),
            ("rm a d", "add -r"),
            ("rm -d d", "not empty"),
            ("rm -r /", "root directory"),
            ("rm a --at 1", "--at reads the past"),
            ("write a --at 1", "--at reads the past"),
            ("rm a --branch absent", "no branch `absent`"),
            ("rm a --client me", "go together"),
            ("rm", "required"),
            ("frobnicate", "frobnicate"),
        ] {
            println!("vfs {line}");
            vfs.run(line).fails(message);
        }
        vfs.shell("vfs write new < .").fails("cannot read standard input");
        assert_eq!(vfs.run("log --json").each("seq"), json!([3, 2, 1]));
    });
}

#[test]
fn a_compare_and_swap_that_loses_is_an_error() {
    on_every_engine(|vfs| {
        vfs.feed("write a --if-version 1", "0").fails("--if-version 0 creates it");
        vfs.feed("write a --if-version 0 --json", "1").has(json!({"version": 1, "seq": 1}));
        vfs.feed("write a --if-version 0", "2").fails("is at version 1");
        vfs.feed("write a --if-version 1 --json", "3").has(json!({"version": 2, "path": "/a"}));
        vfs.feed("write a --json", "3").has(json!({"version": 2, "seq": null}));
        vfs.run("cat a").prints("3");
    });
}

#[test]
fn a_request_sent_twice_is_applied_once() {
    on_every_engine(|vfs| {
        let append = "--client cron write log --append --request 7 --json";
        vfs.feed(append, "x").has(json!({"seq": 1, "repeated": false}));
        vfs.feed(append, "x").has(json!({"seq": 1, "repeated": true})).says("a repeat");
        vfs.feed(append, "y").fails("already used for different changes");
        for repeated in [false, true] {
            let rename = vfs.run("mv log old --client cron --request 8 --json");
            rename.has(json!({"seq": 2, "repeated": repeated}));
        }
        vfs.run("cat old").prints("x");
    });
}
