//! The ways in which a repository can keep its refs and objects.

use serde_json::json;
use vfs_backends::testing::skip;

use super::{
    MAIN, REPOSITORY, assert_changes, assert_same, assert_sound, git, with_commit_of,
    with_repository,
};
use crate::sandbox::Sandbox;

/// Imports `repo`, and promotes two edits to it.
fn assert_round_trip(vfs: &Sandbox) {
    vfs.run("git import repo --json").has(json!({"added": 10}));
    vfs.shell("vfs cat large | tail -1").prints("200000\n");
    vfs.shell("for n in 1 2; do echo $n | vfs write run; vfs git promote repo; done").succeeds();
    assert_same(vfs, &format!("{MAIN}~2"), "HEAD");
    assert_changes(vfs, "M run;");
    assert_sound(vfs);
}

#[test]
fn refs_may_be_in_a_reftable() {
    let vfs = Sandbox::with_vault();
    if vfs.shell("git init -q --ref-format=reftable new || :; ls").text().is_empty() {
        return skip("this git is older than 2.45, and has no reftable");
    }
    vfs.shell(&format!("FORMAT=--ref-format=reftable; {REPOSITORY}; git tag -am One v1"))
        .succeeds();
    assert_round_trip(&vfs);
    vfs.run("git promote repo --json").has(json!({"new": false}));
    vfs.run("git import repo v1 --json").has(json!({"modified": 1}));
    vfs.run("git import repo v9").fails("`v9` names no commit");
    vfs.run("git import repo HEAD:src").fails("names no commit");
    vfs.run("git import new").fails("`HEAD` names no commit");
    vfs.shell(&format!("vfs git promote new >said 2>&1; git -C new rev-list --count {MAIN}"))
        .prints("1\n");

    git(&vfs, "git worktree add -q ../linked; git -C ../linked commit -qm Later --allow-empty")
        .succeeds();
    let later = vfs.shell("git -C linked rev-parse HEAD").text().trim().to_owned();
    vfs.run("git import linked --json").has(json!({"commit": later}));
    git(&vfs, &format!("git symbolic-ref {MAIN} refs/heads/trunk; vfs git promote ."))
        .fails("is a symbolic ref");
    vfs.shell("PATH=${PATH%%:*}; vfs git import repo").fails("the `git` program cannot be run");
}

#[test]
fn a_partial_clone_fetches_what_it_lacks() {
    for filter in ["blob:none", "tree:0"] {
        let vfs = with_repository();
        let clone = format!(
            "mv repo origin; git -C origin config uploadpack.allowFilter true
            git clone -q --no-checkout --filter={filter} file://$PWD/origin repo; mv origin away"
        );
        vfs.shell(&clone).succeeds();
        vfs.run("git import repo").fails("it is a partial clone");
        vfs.shell("mv away origin").succeeds();
        assert_round_trip(&vfs);
    }
}

#[test]
fn so_may_a_linked_work_tree_a_shallow_clone_and_one_with_alternates_be_used() {
    for make in [
        "git -C origin worktree add -q ../repo",
        "git clone -q --depth 1 file://$PWD/origin repo",
        "git clone -q --shared origin repo",
    ] {
        let vfs = with_repository();
        vfs.shell(&format!("mv repo origin; {make}")).succeeds();
        assert_round_trip(&vfs);
    }
}

#[test]
fn a_large_blob_streams_from_a_loose_object_a_pack_and_a_chain_of_deltas() {
    let vfs = with_commit_of(
        "git config core.compression 1; seq -f %099g 44000 >big
        for n in 1 2; do git add big; git commit -qm Older; sed -i ${n}0000,${n}0900s/^0000/$n/ big; done",
    );
    let read_each = "for rev in HEAD HEAD~1 HEAD~2; do
            rm -rf ../fresh; vfs init ../fresh 2>&1; vfs --vault ../fresh git import ../borrower $rev
            git cat-file blob $rev:big >../expected; vfs --vault ../fresh cat big | cmp - ../expected
        done";
    git(&vfs, &format!("git clone -q --shared --bare . ../borrower; {read_each}")).succeeds();

    let damage = "id=$(git rev-parse HEAD:big | sed 's|..|&/|'); cp .git/objects/$id ../whole
        chmod u+w .git/objects/$id; truncate -s -999 .git/objects/$id; vfs git import . || status=$?
        cp ../whole .git/objects/$id; exit $status";
    git(&vfs, damage).fails("cannot be read");
    vfs.run("ls").prints("");

    for by_offset in [true, false] {
        let repack = format!(
            "git -c repack.useDeltaBaseOffset={by_offset} repack -adfq
            git verify-pack -s .git/objects/pack/*.idx | grep -q 'chain length = 2'; {read_each}"
        );
        git(&vfs, &repack).succeeds();
    }
}
