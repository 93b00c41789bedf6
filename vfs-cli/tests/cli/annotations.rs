//! `tag` and `meta`.

use serde_json::json;

use crate::sandbox::on_every_engine;

#[test]
fn tags_are_added_listed_renamed_and_removed() {
    on_every_engine(|vfs| {
        vfs.write("a.md", "");
        vfs.write("b.md", "");
        vfs.run("tag add a.md draft 'q3 report'").prints("");
        vfs.run("tag add a.md draft --json").has(json!({"seq": null, "path": "/a.md"}));
        vfs.run("tag add --where name:*.md draft").prints("Tagged 1 entry (commit 4)\n");
        vfs.run("tag ls a.md").prints("draft\nq3 report\n");
        vfs.run("tag rename draft final").prints("");
        vfs.run("tag color final #ff8800").prints("");
        vfs.run("tag ls").prints("final\t2\t#ff8800\nq3 report\t1\n");
        vfs.run("tag color final none").prints("");
        vfs.run("tag delete 'q3 report'").prints("");
        vfs.run("tag rm a.md final").prints("");
        vfs.run("tag ls --json").has(json!({"tag": "final", "entries": 1, "color": null}));
        vfs.run("tag rm --where tag:final final --json").has(json!({"changed": 1}));
        vfs.run("find tag:final").exits(1);

        vfs.run("tag add a.md").fails("at least one tag");
        vfs.run("tag add absent x").fails("no such file");
        vfs.run("tag add a.md good ''").fails("cannot name a tag");
        vfs.run("tag color final red-ish").fails("red-ish");
        vfs.run("tag delete absent").fails("vfs tag ls");
        vfs.run("tag ls a.md").prints("");
    });
}

#[test]
fn metadata_is_any_text() {
    on_every_engine(|vfs| {
        vfs.write("a", "");
        vfs.run("meta set a celsius -40").prints("");
        vfs.run("meta set a flag --force -m -why").prints("");
        vfs.run("meta set a poem 'one\ntwo'").prints("");
        vfs.run("meta get a poem").prints("one\ntwo\n");
        vfs.run("meta ls a").prints("celsius\t-40\nflag\t--force\npoem\t\"one\\ntwo\"\n");
        vfs.run("meta get a flag --json")
            .prints("{\"path\":\"/a\",\"key\":\"flag\",\"value\":\"--force\"}\n");
        vfs.run("find meta.celsius<-5").prints("/a\n");
        vfs.run("meta rm a flag").prints("");
        vfs.run("meta get a flag").exits(1).shows("").says("no key `flag`");
        vfs.run("meta get absent flag").fails("no such file");
    });
}
