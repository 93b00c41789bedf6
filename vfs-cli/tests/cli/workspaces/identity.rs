//! Workspaces that are moved, copied or tampered with by hand.

use serde_json::json;

use super::{inside, with_family};

const ONE: &str = ".workspaces/project/one";

#[test]
fn a_moved_workspace_is_recognised() {
    let vfs = with_family();
    inside(&vfs, ".", &format!("mkdir far; mv {ONE} far/away; cd far/away; echo b >b")).succeeds();
    let states = || vfs.shell("cd project; vfs workspace ls --json").each("state");
    assert_eq!(states(), json!(["present", "missing", "present", "present"]));
    inside(&vfs, "far/away", "vfs workspace commit --json")
        .has(json!({"branch": "one", "added": 1}));
    assert_eq!(states(), json!(["present", "present", "present", "present"]));

    // A workspace that is renamed within its directory is found without running a command in it.
    inside(&vfs, "project", "mv ../far/away ../far/off; vfs workspace gc; vfs workspace rm one")
        .succeeds()
        .shows(
            "Moved the workspace one to ~/far/.trash/ID-one\n\
                Moved the workspace two to ~/.workspaces/project/.trash/ID-two\n",
        );
}

#[test]
fn markers_follow_a_vault_that_moves_with_its_root() {
    let vfs = with_family();
    inside(&vfs, ".", "mv project renamed").succeeds();
    inside(&vfs, ONE, "vfs ls").fails("this workspace's vault is no longer at");
    inside(&vfs, "renamed", "vfs workspace status").prints("");
    inside(&vfs, ONE, "vfs ls").prints("a\n");

    inside(&vfs, ".", "mkdir all; mv renamed .workspaces all").succeeds();
    inside(&vfs, &format!("all/{ONE}"), "vfs workspace status").prints("");
}

#[test]
fn a_copy_is_not_taken_for_the_workspace() {
    let vfs = with_family();
    inside(&vfs, ".", &format!("cp -a {ONE} copy; echo b >copy/b")).succeeds();
    for command in ["workspace commit", "workspace update", "workspace create x", "rm a"] {
        inside(&vfs, "copy", &format!("vfs {command}")).fails("and this is a copy");
    }
    inside(&vfs, ".", &format!("mkdir far; mv {ONE} far")).succeeds();
    inside(&vfs, "copy", "vfs workspace commit").fails("only a copy of the marker");
    inside(&vfs, ".", &format!("cp -a copy {ONE}; cd project; vfs workspace rm one"))
        .fails("only a copy of the marker");
    inside(&vfs, "far/one", "vfs workspace status; vfs ls").prints("a\n");

    inside(&vfs, "copy", "vfs branch create own --branch main; vfs workspace init . --branch own")
        .succeeds();
    inside(&vfs, "copy", "vfs ls").prints("a\nb\n");
}

#[test]
fn a_copy_of_the_vault_cannot_touch_the_workspaces_of_the_original() {
    let vfs = with_family();
    inside(&vfs, "project", "vfs workspace rm other; cp -a . ../backup").succeeds();
    inside(&vfs, "backup", "vfs workspace rm one").fails("its marker is another vault's");
    inside(&vfs, "backup", "vfs workspace gc").exits(3);
    inside(&vfs, "backup", "vfs workspace init .; vfs workspace status").succeeds();
    inside(&vfs, "project", "vfs workspace restore other; vfs workspace rm one").succeeds();
}

#[test]
fn a_mismatch_stops_a_removal_until_init_mends_it() {
    let vfs = with_family();
    let marker = ".workspaces/project/two/.vfs-workspace";
    for (damage, problem) in [
        (format!("cp .workspaces/project/other/.vfs-workspace {marker}"), "its marker has the id"),
        (format!("echo '{{' >{marker}"), "cannot be read"),
        (format!("rm {marker}"), "is missing"),
    ] {
        inside(&vfs, ".", &format!("{damage}; cd project; vfs workspace rm one --force"))
            .fails(problem);
        inside(&vfs, "project", "vfs gc >/dev/null; ls -A ../.workspaces/project")
            .prints("one\nother\ntwo\n");
    }
    inside(&vfs, "project", "vfs workspace init ../.workspaces/project/two --branch new")
        .fails("registered as the workspace of `two`");
    inside(&vfs, "project", "vfs workspace init ../.workspaces/project/two")
        .prints("~/.workspaces/project/two is again the workspace of two\n");
    inside(&vfs, "project", "vfs workspace rm one").succeeds();
}
