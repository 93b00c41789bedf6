//! Promoting a branch to a git commit.

use serde_json::json;

use super::{MAIN, assert_same, assert_sound, git, with_repository};

#[test]
fn git_sees_a_workspaces_edit_alone_and_nothing_else_of_its_own_changes() {
    let vfs = with_repository();
    let state = "cd repo; git for-each-ref refs/heads refs/tags
        find . -type f ! -path './.git/objects/*' ! -path './.git/refs/vfs/*' | sort | xargs -d '\n' cksum 2>&1 || :";
    vfs.shell(
        "vfs git import repo; cd repo; echo later >later; git add later; git commit -qm Later",
    )
    .succeeds();
    let before = vfs.shell(state);
    let edit = "cd $(vfs workspace create fix); echo 101 >>src/numbers; mkdir out hollow; touch new.o out/x
        vfs workspace commit; vfs git promote ../repo -m 'Count on'";
    vfs.shell(edit).succeeds().says("empty directories: /hollow\n");
    git(&vfs, "git diff --numstat HEAD~1 refs/vfs/heads/fix").prints("1\t0\tsrc/numbers\n");
    git(&vfs, "git log -1 --format='%an <%ae> %s' refs/vfs/heads/fix")
        .prints("Ann <ann@example.com> Count on\n");
    assert_same(&vfs, "refs/vfs/heads/fix^", "HEAD~1");
    assert_sound(&vfs);
    assert_eq!(vfs.shell(state).text(), before.text());
}

#[test]
fn each_promotion_follows_the_last_through_a_prune_and_a_migration() {
    let vfs = with_repository();
    let script = "vfs git import repo; git -C repo commit -q --allow-empty -m Later
        echo 1 | vfs write run; vfs prune --keep 1; vfs gc; vfs migrate --to sqlite --codec cbor
        vfs git promote repo; echo 2 | vfs write run; vfs git promote repo";
    vfs.shell(script).succeeds();
    assert_same(&vfs, &format!("{MAIN}~2"), "HEAD~1");
    git(&vfs, &format!("git show {MAIN}~1:run {MAIN}:run")).prints("1\n2\n");
    vfs.run("git promote repo --json").has(json!({"new": false, "ref": MAIN}));
}

#[test]
fn a_later_import_becomes_the_second_parent() {
    let vfs = with_repository();
    vfs.shell("vfs git import repo; echo x | vfs write mine; vfs git promote repo").succeeds();
    git(
        &vfs,
        &format!("git tag first {MAIN}; echo y >theirs; git add theirs; git commit -qm Later"),
    )
    .succeeds();
    vfs.shell("vfs git import repo; vfs git promote repo").succeeds();
    assert_same(&vfs, &format!("{MAIN}^1"), "first");
    assert_same(&vfs, &format!("{MAIN}^2"), "HEAD");
    git(&vfs, &format!("git diff --name-status HEAD {MAIN}")).prints("A\tmine\n");

    // Git takes the branch's file, and then removes it.
    git(&vfs, &format!("git merge -q {MAIN}; git rm -q mine; git commit -qm Gone")).succeeds();
    vfs.run("git import repo --json").has(json!({"removed": 1}));
}

#[test]
fn without_an_import_the_parent_is_head_and_its_ignored_files_stay() {
    let vfs = with_repository();
    let rules = "mkdir -p logs/old; echo '*' >logs/.gitignore; echo x >logs/old/kept
        git add -f logs; git commit -qm Logs";
    git(&vfs, rules).succeeds();
    vfs.shell("touch repo/new.o; vfs workspace init repo; vfs git promote repo")
        .succeeds()
        .says("its parent is HEAD");
    assert_same(&vfs, &format!("{MAIN}^"), "HEAD");
    assert_same(&vfs, &format!("{MAIN}^{{tree}}"), "HEAD^{tree}");
}

#[test]
fn what_is_ignored_stays_out_unless_git_tracks_it() {
    let vfs = with_repository();
    let script = "vfs git import repo
        for p in forced.o new.o out/x src/out/x lib/wanted.o .git/config src/.vfs-workspace; do
            echo x | vfs write $p
        done
        echo '!wanted.o' | vfs write lib/.gitignore; vfs git promote repo";
    vfs.shell(script).succeeds().says("a .gitignore keeps out: /new.o, /out\n");
    git(&vfs, &format!("git diff --name-status HEAD {MAIN}"))
        .prints("M\tforced.o\nA\tlib/.gitignore\nA\tlib/wanted.o\nA\tsrc/out/x\n");
    vfs.shell("vfs rm forced.o; vfs prune --keep 1; vfs git promote repo").succeeds();
    git(&vfs, &format!("git diff --name-status {MAIN}^ {MAIN}")).prints("D\tforced.o\n");
}

#[test]
fn submodules_are_skipped_and_survive() {
    let vfs = with_repository();
    let add = "for p in vendor/lib top; do git update-index --add --cacheinfo 160000,$(git rev-parse HEAD),$p; done
        git commit -qm Submodules";
    git(&vfs, add).succeeds();
    vfs.run("git import repo").exits(3).says("skipped: /vendor/lib: it is a submodule");
    vfs.run("git promote repo").succeeds();
    assert_same(&vfs, &format!("{MAIN}^{{tree}}"), "HEAD^{tree}");
    let script = "vfs branch create fork; vfs --branch fork rm -r vendor
        for p in run top/checked-out; do echo x | vfs --branch fork write $p; done
        vfs --branch fork git promote repo";
    vfs.shell(script).exits(3).says("skipped: /top/checked-out: it is in the submodule /top");
    git(&vfs, "git diff --name-only HEAD refs/vfs/heads/fork").prints("run\n");
}

#[test]
fn trees_that_git_no_longer_writes_keep_their_ids() {
    let vfs = with_repository();
    let forge = r#"blob=$(git rev-parse HEAD:run); none=$(git mktree </dev/null)
        top=$(printf "100664 blob $blob\told\n040000 tree $none\tnothing\n" | git mktree)
        git update-ref HEAD $(git commit-tree -m Old $top)"#;
    git(&vfs, forge).succeeds();
    vfs.shell("vfs git import repo; vfs git promote repo").succeeds();
    assert_same(&vfs, &format!("{MAIN}^{{tree}}"), "HEAD^{tree}");
}

#[test]
fn names_that_git_refuses_stay_out_and_it_needs_no_identity() {
    let vfs = with_repository();
    let script = r"rm ~/.gitconfig; mkdir odd; ln -s x odd/.gitmodules; touch odd/git~1 'odd/a\.git' 'odd/a\b'
        vfs git import repo; vfs import odd";
    vfs.shell(script).succeeds();
    assert_eq!(vfs.run("git promote repo").exits(3).stderr.matches("skipped: ").count(), 3);
    git(&vfs, &format!("git log -1 --format=%ae --name-only {MAIN}"))
        .prints("vfs@localhost\n\n\"odd/a\\\\b\"\n");
    assert_sound(&vfs);
    vfs.shell("vfs branch create 'a b'; vfs --branch 'a b' git promote repo")
        .fails("cannot name a git reference");
}

#[test]
fn two_workspaces_of_an_imported_root_both_reach_git() {
    let vfs = with_repository();
    let script = "vfs git import .; vfs workspace init .
        one=$(vfs workspace create one); two=$(vfs workspace create two)
        (cd $one; echo 1 >one; vfs workspace commit; vfs git promote ../../../repo)
        git merge -q refs/vfs/heads/one
        (cd $two; echo 2 >two; vfs workspace commit; vfs git promote ../../../repo)
        git merge -q --no-edit refs/vfs/heads/two; git tag start $(git rev-list --max-parents=0 HEAD)";
    assert!(!git(&vfs, script).succeeds().stderr.contains("HEAD"));
    git(&vfs, "git diff --name-status start HEAD").prints("A\tone\nA\ttwo\n");
}

#[test]
fn a_parent_that_may_not_be_the_one_meant_is_pointed_out() {
    let vfs = super::with_commit_of(":");
    let promote = "vfs branch create job; echo $$ | vfs --branch job write new; vfs --branch job git promote repo";
    vfs.shell(
        "vfs git import repo; cd repo; echo bad >>notes; git commit -qam Bad
        vfs write notes <notes; git revert --no-edit HEAD",
    )
    .succeeds();
    vfs.shell(promote).succeeds().says("a merge may undo: /notes\n");
    assert_eq!(
        vfs.shell("vfs --branch job rm new; vfs --branch job git promote repo").succeeds().stderr,
        ""
    );
    vfs.shell(&format!("vfs branch rm job; {promote}")).succeeds().says("may be another branch's");
}
