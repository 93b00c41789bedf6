//! Today's surface contains the first release's. Other tests hold today's lists to the code, and
//! `UPDATE_SNAPSHOTS` renews those. Nothing renews the copies in `first-release`.

use std::collections::BTreeSet;
use std::fs;

use vfs_core::ContentHash;

const LISTS: [&str; 4] = ["vfs-core.txt", "vfs-backends.txt", "vfs-search.txt", "json.txt"];

fn released(name: &str) -> String {
    fs::read_to_string(format!("promises/first-release/{name}")).unwrap()
}

#[test]
fn the_copies_are_as_they_were_released() {
    let all: String = LISTS.into_iter().chain(["help.md"]).map(released).collect();
    assert_eq!(
        ContentHash::of(all.as_bytes()).to_string(),
        "c8cb35f0a3ea4487579e6f776f90e56e5f5b2958d29f18140908be958c7e9444"
    );
}

#[test]
fn every_public_item_and_json_field_is_still_there() {
    for name in LISTS {
        let (then, now) = (released(name), fs::read_to_string(format!("promises/{name}")).unwrap());
        // The first release gave null too, when there was nothing to drop. Its list has no such case.
        let then = then.replace("prune .seq: number", "prune .seq: null number");
        let now = BTreeSet::from_iter(now.lines());
        let gone = Vec::from_iter(then.lines().filter(|line| !now.contains(line)));
        assert_eq!(gone, [""; 0], "gone from {name}");
    }
}

/// What a script can rely on in a reference of the commands: each usage, and each flag with its
/// short form and its value. The names of values, and all descriptions, are left out.
fn surface(reference: &str) -> BTreeSet<String> {
    let mut facts = BTreeSet::new();
    for page in reference.split("### ").skip(1) {
        let command = page.lines().next().unwrap();
        let help = page.split("\nExample").next().unwrap();
        for line in help.lines().skip_while(|line| !line.starts_with("Usage: ")) {
            let words = line.trim_start().trim_start_matches("Usage: ").split("  ").next().unwrap();
            let is_flag = words.starts_with('-') && line.len() - line.trim_start().len() <= 6;
            if is_flag || words.starts_with("vfs ") {
                let words = words.replace("[OPTIONS] ", "").replace(" [OPTIONS]", "");
                let words = words.replace(char::is_uppercase, "");
                // A command that needs one of some flags may come to accept more of them.
                let forms = match words.strip_suffix('>').and_then(|it| it.split_once(" <--")) {
                    Some((start, flags)) => {
                        flags.split("|--").map(|flag| format!("{start} --{flag}")).collect()
                    }
                    None => vec![words],
                };
                facts.extend(forms.iter().map(|form| format!("{command}: {form}")));
            }
        }
    }
    facts
}

#[test]
fn every_command_and_flag_is_still_there() {
    let then = surface(&released("help.md"));
    let now = surface(&fs::read_to_string("../docs/cli.md").unwrap());
    for fact in ["vfs: -m, --message <>", "vfs cp: vfs cp <>... <>", "vfs import: --exclude <>"] {
        assert!(then.contains(fact), "no `{fact}` in {then:#?}");
    }
    assert_eq!(Vec::from_iter(then.difference(&now)), [""; 0]);
}
