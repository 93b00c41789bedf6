//! `rm`, `restore` and `gc`.

use serde_json::json;

use super::{inside, with_family};

const ALL: &str = ".workspaces/project";

#[test]
fn a_family_goes_to_the_trash_and_comes_back_as_it_was() {
    let vfs = with_family();
    inside(&vfs, ALL, "cd one; echo edit >a; vfs workspace create early --into ../../../x")
        .succeeds();
    inside(&vfs, "project", "vfs workspace rm early; vfs workspace rm one")
        .succeeds()
        .says("one has uncommitted files: /a.")
        .shows(
            "Moved the workspace early to ~/x/.trash/ID-early\n\
         Moved the workspace one to ~/.workspaces/project/.trash/ID-one\n\
         Moved the workspace two to ~/.workspaces/project/.trash/ID-two\n",
        );
    let names =
        |flags| vfs.shell(&format!("cd project; vfs workspace ls --json {flags}")).each("name");
    assert_eq!(names(""), json!(["project", "other"]));
    assert_eq!(names("--all"), json!(["project", "one", "two", "early", "other"]));
    inside(&vfs, ALL, "cd .trash/*-one; vfs workspace commit").fails("is in the trash");

    inside(&vfs, ALL, "mkdir two; cd other; vfs workspace restore one")
        .fails("two: already exists");
    inside(&vfs, ALL, "rmdir two; ls . .trash").prints(".:\nother\n\n.trash:\nID-one\nID-two\n");
    inside(&vfs, ALL, "cd .trash/*-one; vfs workspace restore one").succeeds();
    assert_eq!(names(""), json!(["project", "one", "two", "other"]));
    inside(&vfs, ALL, "ls -A; cd one; vfs workspace status").prints("one\nother\ntwo\nM\t/a\n");
}

#[test]
fn if_one_move_fails_the_others_are_undone() {
    let vfs = with_family();
    let script = "vfs workspace create far --into ../../../x; mkdir ../../../elsewhere
        ln -s ../../elsewhere ../.trash";
    inside(&vfs, &format!("{ALL}/two"), script).succeeds();
    inside(&vfs, "project", "vfs workspace rm one").fails(".trash");
    inside(&vfs, ".", "ls -A elsewhere x").prints("elsewhere:\n\nx:\nfar\n");
    inside(&vfs, "x/far", "vfs workspace gc; vfs workspace status").prints("");
}

#[test]
fn a_root_is_only_unregistered() {
    let vfs = with_family();
    inside(&vfs, "project", "vfs workspace rm project").fails("is a root").says("--force");
    inside(&vfs, "project", "vfs workspace rm project --force; vfs workspace gc; ls -A; vfs ls")
        .prints("Unregistered the workspace project in ~/project\n.vfs\na\na\n");
    assert_eq!(vfs.shell("cd project; vfs workspace ls --json").each("depth"), json!([0, 1, 0]));
}

#[test]
fn what_was_moved_into_a_workspace_does_not_go_with_it() {
    let vfs = with_family();
    inside(&vfs, ALL, "mv other two; cd two/other; vfs workspace status").prints("");
    inside(&vfs, "project", "vfs workspace rm one").fails("it holds the workspace `other`");
}

#[test]
fn nor_does_gc_delete_one_that_was_not_used_since() {
    let vfs = with_family();
    inside(&vfs, ALL, "echo precious >other/new; mv other two").succeeds();
    inside(&vfs, "project", "vfs workspace rm two >/dev/null; vfs gc")
        .exits(3)
        .says("it holds another workspace");
    inside(&vfs, ALL, "cat .trash/*/other/new").prints("precious\n");
}

#[test]
fn one_is_not_restored_to_a_branch_that_has_another() {
    let vfs = with_family();
    let script =
        "vfs workspace rm other; vfs branch rm other; vfs workspace create other --into ..";
    inside(&vfs, "project", script).succeeds();
    inside(&vfs, "project", "vfs workspace restore other").fails("on the branch `other`");
}

#[test]
fn gc_deletes_only_what_the_registry_names() {
    let vfs = with_family();
    vfs.host_file("precious/file", "kept");
    let script = "mkdir -p other/shut/in; ln -s ../../../precious other/link
        (cd other; printf 'shut\\nlink\\n' >.gitignore; vfs workspace commit); chmod 0 other/shut
        cd one; vfs workspace rm other; vfs workspace rm two; cd ../.trash
        mkdir 01ARZ3NDEKTSV4RRFFQ69G5FAV-theirs; rm *-two/.vfs-workspace";
    inside(&vfs, ALL, script).succeeds();
    inside(
        &vfs,
        "project",
        "vfs gc --dry-run --json || ls ../.workspaces/project/.trash | wc -l >&2",
    )
    .has(json!({"workspaces_deleted": 1, "workspaces_forgotten": 0}))
    .says("\n3\n");
    inside(&vfs, "project", "vfs gc").exits(3).says("-two: it is not the workspace `two`").shows(
        "Deleted the workspace other from ~/.workspaces/project/.trash/ID-other\n\
         Freed 0 bytes in 0 objects\n",
    );
    inside(&vfs, ".", &format!("ls {ALL}/.trash; cat precious/file"))
        .prints("ID-theirs\nID-two\nkept");
    inside(&vfs, "project", "vfs workspace restore other").fails("no workspace `other`");
    inside(&vfs, "project", "vfs ls --branch other").prints(".gitignore\na\n");
}

#[test]
fn gc_forgets_a_vanished_workspace_once_it_has_no_living_descendant() {
    let vfs = with_family();
    inside(&vfs, "project", "rm -r ../.workspaces/project/o*; vfs workspace gc")
        .prints("Forgot the workspace other that vanished from ~/.workspaces/project/other\n");
    inside(&vfs, "project", "vfs branch rm one; vfs workspace create one").succeeds();
    inside(&vfs, "project", "vfs workspace rm two >/dev/null; vfs workspace gc --json")
        .has(json!({"workspaces_deleted": 1, "workspaces_forgotten": 1}));
    inside(&vfs, "project", "ls .vfs/workspaces/*.manifest | wc -l; ls -A ../.workspaces/project")
        .prints("2\none\n");
}

#[test]
fn uncommitted_files_are_named_and_outlive_a_routine_gc() {
    let vfs = with_family();
    inside(&vfs, ALL, "mkdir other/new; echo precious >other/new/plan; rm two/a").succeeds();
    let script = "vfs workspace rm other; vfs workspace rm one; vfs branch rm other";
    inside(&vfs, "project", script).succeeds().says("other has uncommitted files: /new/plan.");
    for gc in ["gc --dry-run", "gc", "workspace gc"] {
        let run = inside(&vfs, "project", &format!("vfs {gc} --json"));
        run.has(json!({"workspaces_kept": 1})).says("is kept until 2").says("/new/plan");
    }
    inside(&vfs, ALL, "cat .trash/*/new/plan; ls .trash").prints("precious\nID-other\n");
    inside(&vfs, "project", "vfs workspace gc --discard-uncommitted --json")
        .has(json!({"workspaces_deleted": 1, "workspaces_kept": 0}))
        .says("was deleted with its uncommitted files: /new/plan");
}

#[test]
fn they_are_kept_for_thirty_days_from_the_first_gc_that_names_them() {
    if !crate::sandbox::can_fake_time() {
        return;
    }
    let vfs = with_family();
    inside(&vfs, ALL, "echo edit >other/a; cd one; vfs workspace rm other").succeeds();
    let gc = |offset| vfs.shell_at(offset, "cd project; vfs gc --json");
    gc("+100d").has(json!({"workspaces_kept": 1}));
    inside(&vfs, "project", "vfs workspace restore other; vfs workspace rm other").succeeds();
    gc("+200d").has(json!({"workspaces_kept": 1}));
    gc("+229d").has(json!({"workspaces_kept": 1}));
    gc("+231d").has(json!({"workspaces_deleted": 1})).says("its uncommitted files: /a");
}

#[test]
fn ignored_files_are_named_and_a_repository_inside_counts_as_uncommitted() {
    let vfs = with_family();
    let script =
        "echo .env >.gitignore; vfs workspace commit; echo secret >.env; mkdir -p ../two/x/.git";
    inside(&vfs, &format!("{ALL}/other"), script).succeeds();
    inside(&vfs, "project", "vfs workspace rm other").succeeds().says("goes too: /.env\n");
    inside(&vfs, "project", "vfs workspace rm two").succeeds().says("uncommitted files: /x/.git.");
    inside(&vfs, "project", "vfs gc --json")
        .has(json!({"workspaces_deleted": 1, "workspaces_kept": 1}));
}
