//! `branch`, `--branch` and `merge`.

use serde_json::json;

use crate::sandbox::on_every_engine;

#[test]
fn a_branch_is_worked_on_and_merged() {
    on_every_engine(|vfs| {
        vfs.write("a", "one\n");
        vfs.run("branch create agent").prints("");
        vfs.feed("write a --branch agent", "one\ntwo\n").prints("");
        vfs.run("cat a --at 3").prints("one\ntwo\n");
        vfs.run("cat a --at 3 --branch main").prints("one\n");
        vfs.run("mv a b").prints("");
        vfs.run("branch ls").prints("agent\tseq 3\tfrom main at seq 1\nmain\tseq 4\n");
        vfs.run("merge agent").prints("Merged agent: 1 entry changed (commit 5)\n");
        vfs.run("merge agent --json").has(json!({"seq": null, "changed": 0}));
        vfs.run("cat b").prints("one\ntwo\n");

        vfs.run("branch create from --from agent").prints("");
        vfs.run("branch create at --at 1").prints("");
        vfs.shell("vfs --branch from cat a; vfs --branch at cat a").prints("one\ntwo\none\n");
        vfs.run("branch create both --from 1 --at 1").fails("not both");
        vfs.run("branch create at").fails("already a branch");
        vfs.run("branch rm agent").prints("");
        vfs.run("merge agent").fails("vfs branch ls");
        assert_eq!(vfs.run("branch ls --json").each("name"), json!(["at", "from", "main"]));
    });
}

#[test]
fn conflicts_are_listed_until_a_side_is_chosen() {
    on_every_engine(|vfs| {
        vfs.shell(
            "echo base | vfs write a; echo base | vfs write b; vfs branch create other
             echo theirs | vfs --branch other write a; vfs --branch other rm b
             echo ours | vfs write a; echo ours | vfs write b; vfs branch create twin",
        )
        .prints("");
        let refused = vfs.run("merge other --json");
        assert_eq!(refused.exits(1).each("conflict"), json!(["both-edited", "removed-by-them"]));
        let refused = vfs.run("merge other");
        assert!(refused.exits(1).says("2 conflicts").text().starts_with("conflict: /a: "));
        vfs.run("merge other --ours --theirs").fails("cannot be used with");

        assert!(vfs.run("merge other --ours").succeeds().text().starts_with("settled: /a: "));
        vfs.run("cat a b").prints("ours\nours\n");
        vfs.run("merge other --theirs --branch twin").succeeds();
        vfs.shell("vfs ls --branch twin; vfs cat a --branch twin").prints("a\ntheirs\n");
    });
}
