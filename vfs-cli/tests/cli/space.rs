//! `du` and `dupes`.

use serde_json::json;

use crate::sandbox::Sandbox;

#[test]
fn du_shows_each_child_and_then_the_whole() {
    let vfs = Sandbox::with_vault();
    vfs.write("docs/a", "first");
    vfs.write("docs/a", "the second");
    vfs.write("gone", "bye");
    vfs.run("rm gone").succeeds();
    vfs.run("du").prints(concat!(
        "       SIZE      STORED     HISTORY       TRASH  PATH\n",
        "         10          11           6           0  /docs\n",
        "          0           0           0           4  /gone (removed)\n",
        "         10          11           6           4  /\n",
    ));
    vfs.run("du -s docs --at 1 --json").has(json!({"size": 5, "history_bytes": 0}));
    vfs.run("du missing").fails("no such file");
}

#[test]
fn dupes_prints_a_group_for_each_content() {
    let vfs = Sandbox::with_vault();
    vfs.write("a", "same");
    vfs.run("dupes").prints("");
    vfs.write("d/b", "same");
    vfs.run("dupes").prints("2 copies of 4 bytes\n  /a\n  /d/b\n");
    let hash = &vfs.run("stat a --json").objects()[0]["hash"];
    vfs.run("dupes --json").has(json!({"hash": hash, "size": 4, "paths": ["/a", "/d/b"]}));
    vfs.shell(r#"vfs cp a "$(printf 'd/\377')"; vfs dupes d --json"#)
        .has(json!({"paths": ["/d/b", "/d/\u{fffd}"], "paths_base64": ["L2QvYg==", "L2Qv/w=="]}));
}
