//! `doc`.

use serde_json::json;

use crate::sandbox::on_every_engine;

#[test]
fn a_document_is_set_read_and_patched() {
    on_every_engine(|vfs| {
        vfs.feed("doc set j", "\u{feff}{\r\n  \"z\": 1.50,\r\n  \"a\": [true]\r\n}\r\n").prints("");
        vfs.run("doc get j /z").prints("1.50\n");
        vfs.run("doc get j --json")
            .prints("{\"path\":\"/j\",\"pointer\":\"\",\"value\":{\"z\": 1.50,\"a\": [true]}}\n");
        vfs.run("doc get j /absent").exits(1).shows("").says("absent");

        let patch = json!([{"op": "replace", "path": "/a/0", "value": false}]);
        vfs.feed("doc patch j --json", patch.to_string()).has(json!({"version": 2, "seq": 2}));
        vfs.run("log j -n 1 --json").has(json!({"action": "patch", "patch": patch}));
        assert!(vfs.run("log j").text().contains(&patch.to_string()));

        let failing = r#"[{"op":"remove","path":"/a"}, {"op":"test","path":"/z","value":2}]"#;
        vfs.feed("doc patch j", failing).fails("/j: ");
        vfs.feed("doc patch absent", "[]").fails("no such file");
        vfs.feed("doc set j", "{").fails("not valid JSON");
        vfs.run("doc get j /a").prints("[false]\n");
    });
}
