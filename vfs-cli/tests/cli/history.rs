//! `log`, `--at`, `restore`, `trash` and `snapshot`.

use serde_json::json;

use crate::sandbox::on_every_engine;

#[test]
fn log_lists_commits_or_versions() {
    on_every_engine(|vfs| {
        vfs.feed("-m First write d/a", "one").prints("");
        vfs.write("other", "");
        vfs.run("config set actor ann").prints("");
        vfs.write("d/a", "three");
        vfs.run("rm d/a -m Gone").prints("");
        vfs.run("log").prints(
            "4     TIME  remove /d/a  <ann>  Gone\n3     TIME  write /d/a  <ann>\n\
             2     TIME  write /other\n1     TIME  write /d/a  First\n",
        );
        vfs.run("log d/a").prints(
            "v3    seq 4     TIME  delete  <ann>  Gone\n\
             v2    seq 3     TIME  write, 5 bytes  <ann>\n\
             v1    seq 1     TIME  write, 3 bytes  First\n",
        );
        assert_eq!(vfs.run("log d --json").each("seq"), json!([4, 3, 1]));
        assert_eq!(vfs.run("log d/a -n 2 --json").each("version"), json!([3, 2]));
        vfs.run("log --at 2 -n 1 --json").has(json!({"seq": 2, "parents": [1], "branch": "main"}));
        vfs.run("log absent").fails("no such file");
    });
}

#[test]
fn the_past_is_read_and_restored() {
    on_every_engine(|vfs| {
        vfs.write("d/a", "one");
        vfs.write("d/a", "two");
        vfs.write("d/b", "later");
        vfs.run("snapshot create first --at 1").prints("");
        vfs.run("snapshot ls").prints("first\tseq 1\tmain\tTIME\n");
        for past in ["--at 1", "--at first", "--version 1"] {
            vfs.run(&format!("cat d/a {past}")).prints("one");
        }
        vfs.run("cat d/a --at now").prints("two");
        vfs.run("ls --at '2 hours ago'").fails("did not exist");
        vfs.run("ls --at 99").fails("no commit `99`");
        vfs.run("ls --at whenever").fails("whenever");

        vfs.run("restore d --at first").prints("Restored /d (commit 5)\n");
        vfs.shell("vfs ls d; vfs cat d/a").prints("a\none");
        vfs.run("restore d/a --version 2 --json").has(json!({"seq": 6}));
        vfs.run("cat d/a").prints("two");
        vfs.run("restore d/a").fails("either --version");
        vfs.run("restore d/a --version 1 --at 1").fails("either --version");

        vfs.run("snapshot create first").fails("already a snapshot");
        vfs.run("snapshot rm first").prints("");
        vfs.run("snapshot ls").prints("");
    });
}

#[test]
fn the_trash_gives_back_what_was_removed() {
    on_every_engine(|vfs| {
        vfs.write("a", "kept");
        vfs.run("rm a").prints("");
        vfs.run("trash ls").prints("2     TIME           4  /a\n");
        vfs.run("trash ls --json").has(json!({"path": "/a", "kind": "file", "seq": 2}));
        vfs.run("trash restore b").fails("vfs trash ls");
        vfs.run("trash restore a").prints("Restored /a (commit 3)\n");
        vfs.shell("vfs trash ls; vfs cat a").prints("kept");
    });
}
