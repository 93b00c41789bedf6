//! `remote prune` and `clone --salvage`.

use std::fs;

use serde_json::json;

use crate::sandbox::{Sandbox, noise};

#[test]
fn a_prune_says_what_would_go_and_needs_a_yes() {
    let vfs = Sandbox::with_vault();
    vfs.shell(
        "set -e; git init -q --bare r.git; echo old | vfs write a; echo new | vfs write a
         vfs push r.git; vfs prune --keep 1",
    )
    .succeeds();
    vfs.run("remote prune origin").fails("would forget 1 old version, for good: add --yes");
    vfs.run("remote prune origin --dry-run --json").has(json!({"versions": 1, "dry_run": true}));
    let pruned = vfs.run("remote prune origin --yes");
    let text = pruned.succeeds().says("git gc --prune=now").text();
    assert!(text.starts_with("origin has forgotten 1 old version: "), "{text}");
    vfs.run("remote prune origin").prints("origin has nothing to forget\n");
    vfs.run("remote check origin --data").succeeds();
    vfs.run("clone r.git b").succeeds();
    vfs.run("--vault b cat a").prints("new\n");
}

#[test]
fn a_salvage_restores_the_rest_and_names_what_is_lost() {
    let vfs = Sandbox::with_vault();
    vfs.write("film", noise(20_000));
    vfs.shell(
        "set -e; mkdir tree; ln -s film tree/link; vfs import tree; echo words | vfs write note.txt
         vfs remote add usb usb; vfs push usb",
    )
    .succeeds();
    let object = fs::read_dir(vfs.path("usb/data")).unwrap().next().unwrap().unwrap().path();
    let mut bytes = fs::read(&object).unwrap();
    bytes[10_000] ^= 1;
    fs::write(&object, bytes).unwrap();
    vfs.shell("set -e; echo kept | vfs write safe; vfs push usb").succeeds();

    vfs.run("clone usb b").fails("does not have its hash");
    let salvaged = vfs.run("clone usb b --salvage");
    salvaged.exits(3).says("/film").says("/link").says("/note.txt");
    assert!(!salvaged.stderr.contains("/safe"));
    vfs.run("--vault b cat safe").prints("kept\n");
    vfs.run("--vault b search -l kept").exits(3).shows("/safe\n");
    vfs.run("--vault b check").exits(1);
    vfs.run("--vault b cat film").exits(2).shows("");

    vfs.shell(
        "set -e; ls usb/data > before; echo | vfs write last; vfs push usb
         rm usb/data/$(ls usb/data | grep -vf before)",
    )
    .succeeds();
    vfs.run("clone usb c --salvage").exits(3).says("`main`, from the first commit");
    vfs.run("--vault c cat safe").prints("kept\n");
}
