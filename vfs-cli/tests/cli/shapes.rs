//! The fields of every command's `--json` output. Scripts depend on them, so none may be removed.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;
use snapshot_testing::assert_eq_or_update;

use crate::reference::help_pages;
use crate::sandbox::Sandbox;

/// These commands print raw bytes or text for other programs, even with `--json`.
const WITHOUT_JSON: [&str; 5] = ["cat", "mcp", "remote cat", "completions", "man"];

/// For each field, the JSON types that its values have had.
type Fields = BTreeMap<String, BTreeSet<&'static str>>;

fn record(fields: &mut Fields, name: &str, value: &Value) {
    let kind = match value {
        Value::Null => "null",
        Value::Bool(_) => "bool",
        Value::Number(_) => "number",
        Value::String(_) => "string",
        Value::Array(items) => {
            items.iter().for_each(|item| record(fields, &format!("{name}[]"), item));
            "array"
        }
        Value::Object(members) => {
            members.iter().for_each(|(key, value)| record(fields, &format!("{name}.{key}"), value));
            "object"
        }
    };
    fields.entry(name.into()).or_default().insert(kind);
}

#[test]
fn every_command_keeps_its_json_fields() {
    let vfs = Sandbox::new();
    let probe = "test -r /dev/fuse -a -w /dev/fuse && fusermount3 -V";
    if !vfs.shell(probe).text().contains("version") {
        return vfs_backends::testing::skip("FUSE cannot be used on this machine");
    }
    let run = vfs.shell(include_str!("shapes.sh"));
    let (mut shapes, mut command) = (BTreeMap::<&str, Fields>::new(), "");
    for line in run.succeeds().text().lines() {
        match line.strip_prefix('@') {
            Some(name) => command = name,
            None => record(shapes.entry(command).or_default(), "", &line.parse().unwrap()),
        }
    }

    let pages = help_pages(&vfs, "");
    let leaves = pages.iter().filter(|(_, page)| !page.contains("<COMMAND>"));
    let silent = leaves.map(|(name, _)| name.trim()).filter(|name| !shapes.contains_key(name));
    assert_eq!(silent.collect::<Vec<_>>(), WITHOUT_JSON);

    let mut listing = String::new();
    for (command, fields) in &shapes {
        for (field, kinds) in fields.iter().filter(|(field, _)| !field.is_empty()) {
            listing += &format!("{command} {field}: {}\n", Vec::from_iter(kinds.clone()).join(" "));
        }
    }
    assert_eq_or_update(listing, "../tests/promises/json.txt");
}
