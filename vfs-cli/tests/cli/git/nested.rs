//! Promoting a branch that has other repositories in it.

use super::{assert_changes, git, promote_after, with_commit_of};

const SUBMODULE: &str =
    "git init -q ../lib; (cd ../lib; echo text | tee a b >c; echo 'c eol=crlf' >.gitattributes
    git add .; git commit -qm Lib)
    git -c protocol.file.allow=always submodule add -q ../lib vendor/lib";

#[test]
fn each_change_inside_a_submodule_is_named() {
    let vfs = with_commit_of(SUBMODULE);
    git(&vfs, "vfs git import . || :; vfs workspace init .").succeeds();
    promote_after(&vfs, "echo two >>notes").succeeds();
    let promotion = promote_after(&vfs, "cd vendor/lib; echo edit >a; rm b; touch new");
    let skipped = promotion.exits(3).stderr.lines().filter_map(|it| it.strip_prefix("skipped: "));
    let paths: Vec<_> = skipped.filter_map(|line| line.split(':').next()).collect();
    assert_eq!(paths, ["/vendor/lib/a", "/vendor/lib/b", "/vendor/lib/new"]);
    assert_changes(&vfs, "M notes;");
    promote_after(&vfs, "rm -r vendor")
        .exits(3)
        .says("/vendor/lib: it is a submodule, which stays");
}

#[test]
fn a_nested_repositorys_files_are_carried_and_its_history_is_named() {
    let vfs = with_commit_of(":");
    vfs.shell(
        "git init -q repo/inner; echo a >repo/inner/a; vfs import repo /; vfs git promote repo",
    )
    .exits(3)
    .says("skipped: /inner/.git: it belongs to a nested repository");
    assert_changes(&vfs, "A inner/a;");
}
