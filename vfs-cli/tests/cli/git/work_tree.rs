//! A vault, and a workspace's marker, inside a git work tree.

use super::{git, with_commit_of};
use crate::sandbox::Sandbox;

const SWEEP: &str = "git add -An; git stash -qu; git clean -fd";

#[test]
fn git_leaves_a_vault_alone_however_it_was_made() {
    let vfs = with_commit_of(":");
    let script = "echo kept | vfs write f; git init -q --bare remote; vfs push remote
        vfs init repo/new; echo kept | vfs --vault repo/new write f; vfs clone remote repo/cloned
        vfs migrate --to sqlite --into repo/migrated
        cp -a .vfs repo/older; rm repo/older/.gitignore; vfs --vault repo/older ls";
    vfs.shell(script).succeeds();
    git(&vfs, SWEEP).prints("");
    git(&vfs, "for vault in new cloned migrated older; do vfs --vault $vault cat f; done")
        .prints(&"kept\n".repeat(4));
}

#[test]
fn a_users_own_rules_stay_and_ours_alone_leave_a_directory_empty() {
    let vfs = Sandbox::with_vault();
    vfs.shell("rm -r .vfs/*; vfs init").succeeds();
    vfs.shell("echo /cache >.vfs/.gitignore; vfs ls; cat .vfs/.gitignore").prints("/cache\n");
    vfs.shell("rm -r .vfs/*; vfs init").fails("missing or empty");
}

#[test]
fn git_leaves_a_workspaces_marker_alone() {
    let vfs = with_commit_of("printf mine >.git/info/exclude");
    git(&vfs, "vfs workspace init .").succeeds();
    git(&vfs, &format!("{SWEEP}; vfs ls; cat .git/info/exclude"))
        .prints("notes\nmine\n.vfs-workspace\n");
    git(&vfs, "rm -r .git/info; vfs workspace status").succeeds();
    git(&vfs, &format!("{SWEEP}; test -f .vfs-workspace")).prints("");
}

#[test]
fn git_leaves_the_workspaces_of_a_root_inside_its_work_tree_alone() {
    let vfs = with_commit_of("mkdir part; echo one >part/file");
    git(&vfs, "cd part; vfs workspace init .; cd $(vfs workspace create job); echo two >new")
        .succeeds();
    git(&vfs, &format!("{SWEEP}; cat .workspaces/part/job/new")).prints("two\n");
}
