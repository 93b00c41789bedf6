//! `vfs workspace`

mod identity;
mod removal;

use serde_json::json;

use crate::sandbox::{Run, Sandbox, on_every_engine};

/// Returns a sandbox with the root workspace `project`, which has its vault inside it.
fn with_root() -> Sandbox {
    let vfs = Sandbox::new();
    vfs.host_file("project/a", "a\n");
    vfs.shell("cd project; vfs init; vfs workspace init .").succeeds();
    vfs
}

/// Like [`with_root`], and adds the workspaces `one`, its child `two`, and `other`.
fn with_family() -> Sandbox {
    let vfs = with_root();
    let script = "cd project; vfs workspace create one; vfs workspace create other
        cd ../.workspaces/project/one; vfs workspace create two";
    vfs.shell(script).succeeds();
    vfs
}

/// Runs a script in a directory. In its output the working directory is `~`, and each id is `ID`.
fn inside(vfs: &Sandbox, dir: &str, script: &str) -> Run {
    let mut run = vfs.shell(&format!("cd {dir}; {script}"));
    let text = run.text().replace(vfs.home().join("work").to_str().unwrap(), "~");
    run.stdout =
        regex::Regex::new("[0-9A-Z]{26}").unwrap().replace_all(&text, "ID").as_bytes().into();
    run
}

#[test]
fn an_edit_goes_from_a_child_through_a_merge_to_the_root() {
    on_every_engine(|vfs| {
        vfs.host_file("project/a", "a\n");
        vfs.host_file("project/b", "b\n");
        inside(vfs, ".", "vfs workspace init project").prints(
            "~/project is now the root workspace of main: \
             2 added, 0 modified, 0 renamed, 0 removed (commit 1)\n",
        );
        inside(vfs, "project", "vfs workspace create fix")
            .succeeds()
            .shows("~/.workspaces/project/fix\n")
            .says("note: cloned 2 files by ");
        let fix = ".workspaces/project/fix";
        inside(vfs, fix, "echo more >>a; mkdir d; mv b d/c; cd d; vfs workspace status")
            .prints("M\t/a\nA\t/d\nR\t/b\t/d/c\n");
        inside(vfs, fix, "vfs workspace commit -m Fix; vfs workspace commit; vfs workspace status")
            .prints(
                "Committed to fix: 0 added, 1 modified, 1 renamed, 0 removed (commit 3)\n\
             Nothing to commit\n",
            );
        inside(vfs, fix, "vfs log -n 1 --json").has(json!({"branch": "fix", "message": "Fix"}));
        inside(vfs, "project", "vfs merge fix >/dev/null; vfs workspace status")
            .shows("")
            .says("the branch is ahead at 4 paths");
        inside(vfs, "project", "vfs workspace update; cat a d/c")
            .prints("Updated to commit 4: 2 written, 1 removed\na\nmore\nb\n");
    });
}

#[test]
fn inside_a_workspace_every_command_defaults_to_its_vault_and_branch() {
    let vfs = with_family();
    let one = ".workspaces/project/one";
    inside(&vfs, one, "mkdir sub; cd sub; echo x | vfs write x; vfs ls").prints("a\nx\n");
    inside(&vfs, one, "VFS_VAULT=../../../project/.vfs vfs ls").prints("a\nx\n");
    inside(&vfs, one, "vfs ls --branch main").prints("a\n");
    inside(&vfs, one, "vfs init ../../../v >/dev/null; vfs --vault ../../../v ls").prints("");
    inside(&vfs, one, "vfs workspace commit --branch main").fails("branch is `one`, not `main`");
    vfs.run("--vault project/.vfs workspace status").fails("not in a workspace");
}

#[test]
fn conflicts_are_named_and_either_side_can_be_taken() {
    let vfs = with_root();
    let script = "echo theirs | vfs write a; echo theirs | vfs write b; echo mine | tee a >b";
    inside(&vfs, "project", script).succeeds();
    inside(&vfs, "project", "vfs workspace update")
        .exits(3)
        .says("skipped: /a: its uncommitted edit");
    inside(&vfs, "project", "vfs export /b b --overwrite >/dev/null; vfs workspace status")
        .shows("M\t/a\tconflict: edited on both sides\n");
    inside(&vfs, "project", "vfs workspace commit")
        .exits(1)
        .shows("conflict: /a: edited on both sides\n")
        .says("--take-ours");
    inside(&vfs, "project", "vfs workspace commit --force --json").has(json!({"modified": 1}));
    inside(&vfs, "project", "vfs cat a b").prints("mine\ntheirs\n");
}

#[test]
fn ls_shows_the_family_tree() {
    let vfs = with_family();
    inside(&vfs, ".workspaces/project/two", "vfs workspace ls").prints(
        "project\tmain\t~/project\troot\n  \
         one\tone\t~/.workspaces/project/one\n    \
         two\ttwo\t~/.workspaces/project/two\tcurrent\n  \
         other\tother\t~/.workspaces/project/other\n",
    );
    let listed = vfs.shell("cd project; vfs workspace ls --json");
    let ids = listed.each("id");
    assert_eq!(listed.each("parent"), json!([null, ids[0], ids[1], ids[0]]));
}

#[test]
fn where_a_workspace_goes() {
    let vfs = Sandbox::with_vault();
    vfs.write("a", "first");
    vfs.write("a", "second");
    inside(&vfs, ".", "vfs workspace create loose").shows("~/loose\n").says("from the branch main");
    inside(&vfs, "loose", "vfs workspace create next").shows("~/next\n");
    inside(&vfs, "loose", "vfs workspace create old --at 1 --into ../x/y; cat ../x/y/old/a")
        .shows("~/x/y/old\nfirst");
    let picked = inside(&vfs, ".", "vfs workspace create");
    assert!(regex::Regex::new("^~/[a-z]+-[a-z]+\n$").unwrap().is_match(picked.text()));
    assert_eq!(vfs.run("workspace ls --json").each("root"), json!([false, false, false, false]));

    inside(&vfs, ".", "mkdir site; vfs workspace init site --branch web").succeeds();
    inside(&vfs, ".", "vfs workspace create w --branch web; ls .workspaces/site/w")
        .shows("~/.workspaces/site/w\n");
    inside(&vfs, "site", "vfs branch create bare >/dev/null; vfs workspace create b --branch bare")
        .shows("~/.workspaces/site/b\n");
}

#[test]
fn a_refusal_leaves_nothing_behind() {
    let vfs = with_root();
    inside(&vfs, ".", "mkdir -p taken/x second project/sub; ln -s project link; touch file")
        .succeeds();
    inside(&vfs, "project", "vfs branch create used").succeeds();
    let everything =
        "find . ! -path './project/.vfs/*' | sort; cd project; vfs workspace ls -a; vfs log";
    let before = vfs.shell(everything);
    for (arguments, problem) in [
        ("create x --into new/dir", "cannot go inside the workspace"),
        ("create x --into ../link/new", "cannot go inside the workspace"),
        ("create x --into ../missing/../project", "cannot go inside the workspace"),
        ("create x --into .vfs", "the vault's own directory"),
        ("create x --into ../file/dir", "Not a directory"),
        ("create x --into ../taken", "already exists"),
        ("create a/b", "one path segment"),
        ("create ..", "the name of a directory"),
        ("create ''", "the name of a directory"),
        ("create .trash", "kept for another use"),
        ("create used", "already a branch `used`"),
        ("create project", "already a workspace `project`"),
        ("create 12", "a number"),
        ("init .", "a workspace already"),
        ("init sub", "cannot go inside the workspace"),
        ("init ../second", "already a workspace on the branch `main`"),
        ("init ../file", "Not a directory"),
        ("rm absent", "no workspace `absent`"),
        ("restore project", "no workspace in the trash"),
    ] {
        inside(&vfs, "project", &format!("vfs workspace {arguments}")).fails(problem);
    }
    assert_eq!(vfs.shell(everything).text(), before.text());
}

#[test]
fn what_cannot_be_committed_is_named() {
    let vfs = with_family();
    let script =
        "mkfifo pipe; echo b >b; cp -r ../.workspaces/project/one nested; vfs workspace commit";
    inside(&vfs, "project", script)
        .exits(3)
        .says("pipe: it is a FIFO")
        .says("nested: it is another workspace");
    inside(&vfs, "project", "vfs ls").prints("a\nb\n");
}
