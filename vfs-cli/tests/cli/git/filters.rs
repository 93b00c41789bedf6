//! Promoting under clean and smudge filters: git-crypt, Git LFS and a user's own.

use vfs_backends::testing::skip;

use super::{
    MAIN, as_workspace, assert_as_git_adds, assert_changes, assert_same, git, promote_after,
    with_commit_of,
};
use crate::sandbox::Sandbox;

const CRYPT: &str =
    "git crypt init; mkdir secret; echo 'secret/** filter=git-crypt' >.gitattributes
    for name in a b c; do echo plaintext $name >secret/$name; done";
const LFS: &str = "git lfs install --local; git lfs track '*.dat'
    seq 90000 >a.dat; seq 2 90000 >b.dat; seq 3 90000 >c.dat";

fn is_installed(program: &str) -> bool {
    let is_installed = std::process::Command::new(program).arg("version").output().is_ok();
    if !is_installed {
        skip(&format!("{program} is not installed"));
    }
    is_installed
}

/// Asserts that no git object holds the plaintext, not even an unreachable object.
#[track_caller]
fn assert_no_plaintext(vfs: &Sandbox) {
    git(
        vfs,
        "git cat-file --batch-all-objects --batch >../objects; grep -ac plaintext ../objects || :",
    )
    .prints("0\n");
}

#[test]
fn git_crypt_files_stay_encrypted() {
    if !is_installed("git-crypt") {
        return;
    }
    as_workspace(CRYPT, "", |vfs| {
        promote_after(vfs, "echo two >>notes").succeeds();
        assert_changes(vfs, "M notes;");
        let edit = "echo more >>secret/a; mv secret/b secret/moved; echo plaintext >secret/new";
        promote_after(vfs, edit).succeeds();
        assert_no_plaintext(vfs);
        assert_as_git_adds(vfs);
        vfs.shell("ls .vfs | grep -c promote || :").prints("0\n");
        if cfg!(feature = "sync") {
            vfs.shell("git init -q --bare far; vfs push ./far").succeeds().says("in the clear");
        }
    });
}

#[test]
fn a_locked_repository_keeps_its_ciphertext_and_takes_the_other_files() {
    if !is_installed("git-crypt") {
        return;
    }
    as_workspace(CRYPT, "", |vfs| {
        let script = "git crypt export-key ../key; git crypt lock; cd ..
            echo two | vfs write notes; echo plaintext | vfs write secret/a";
        git(vfs, script).succeeds();
        vfs.run("git promote repo").exits(3).says("/secret/a: git's version stays").says("locked");
        assert_changes(vfs, "M notes;");
        git(vfs, "git crypt unlock ../key; vfs git promote .").succeeds();
        assert_changes(vfs, "M notes;M secret/a;");
        assert_no_plaintext(vfs);
    });
}

#[test]
fn a_secret_does_not_escape_its_filter_unless_the_attributes_say_so() {
    if !is_installed("git-crypt") {
        return;
    }
    for (edit, named) in [
        ("mv secret open", "/open/a comes from /secret/a"),
        ("cp secret/a open", "/open comes from /secret/a"),
        ("rm .gitattributes; echo more >>secret/a", "/secret/a has the filter `git-crypt` in git"),
    ] {
        as_workspace(CRYPT, "", |vfs| {
            promote_after(vfs, edit).fails(named);
            vfs.run("git promote repo").fails("nothing was promoted");
            assert_no_plaintext(vfs);
            promote_after(vfs, "echo '* -filter' >.gitattributes").succeeds();
            git(vfs, &format!("git grep -q plaintext {MAIN}")).succeeds();
        });
    }
}

#[test]
fn nor_does_one_that_is_moved_and_edited_or_whose_rule_the_branch_lacks() {
    if !is_installed("git-crypt") {
        return;
    }
    as_workspace(CRYPT, "", |vfs| {
        promote_after(vfs, "mv secret/a open; echo more >>open")
            .fails("/open comes from /secret/a");
        assert_no_plaintext(vfs);
    });
    as_workspace(CRYPT, "", |vfs| {
        let edit = "echo plaintext >secret/new; vfs workspace commit; mv secret/new open";
        promote_after(vfs, edit).fails("/open comes from /secret/new");
    });
    let vfs = with_commit_of(":");
    let later = format!("vfs git import .; {CRYPT}; git add .; git commit -qm Secrets");
    git(&vfs, &format!("{later}; echo plaintext | vfs write secret/new")).succeeds();
    vfs.run("git promote repo").fails("/secret/new has the filter `git-crypt` in git");
    assert_no_plaintext(&vfs);
}

#[test]
fn an_ignored_gitattributes_counts_as_it_does_to_git() {
    if !is_installed("git-crypt") {
        return;
    }
    as_workspace(&format!("{CRYPT}; echo .gitattributes >.gitignore"), "", |vfs| {
        promote_after(vfs, "echo plaintext >secret/new").succeeds();
        assert_changes(vfs, "A secret/new;");
        assert_no_plaintext(vfs);
    });
}

#[test]
fn imported_ciphertext_is_not_encrypted_a_second_time() {
    if !is_installed("git-crypt") {
        return;
    }
    let vfs = with_commit_of(CRYPT);
    vfs.shell("vfs git import repo; git init -q new; vfs git promote new").succeeds();
    let listing = git(&vfs, "git ls-tree -r HEAD");
    vfs.shell(&format!("git -C new ls-tree -r {MAIN}")).prints(listing.text());
    let script = "vfs mv secret/a secret/moved; vfs cp secret/b secret/copy
        (vfs cat secret/c; echo plaintext) >edited; vfs write secret/c <edited; vfs git promote repo";
    vfs.shell(script).exits(3).says("/secret/c: git's version stays: it is git-crypt's ciphertext");
    assert_changes(&vfs, "A secret/copy;R100 secret/a secret/moved;");
    assert_same(&vfs, &format!("{MAIN}:secret/copy"), "HEAD:secret/b");
    assert_no_plaintext(&vfs);
}

#[test]
fn nor_does_it_go_to_a_path_where_its_next_version_would_be_in_the_clear() {
    if !is_installed("git-crypt") {
        return;
    }
    for edit in ["vfs mv secret/a open", "vfs cp secret/a open"] {
        let vfs = with_commit_of(CRYPT);
        vfs.shell(&format!("vfs git import repo; {edit}")).succeeds();
        vfs.run("git promote repo").fails("/open comes from /secret/a");
    }
}

#[test]
fn plaintext_that_an_earlier_promotion_stored_is_named_and_not_kept() {
    if !is_installed("git-crypt") {
        return;
    }
    as_workspace(CRYPT, "", |vfs| {
        // With the filter off, this promotion stores plaintext, as the first release did.
        let edit =
            "echo '* -filter' >.git/info/attributes; echo plaintext | tee secret/a >secret/new";
        promote_after(vfs, edit).succeeds();
        let edit = "rm .git/info/attributes";
        promote_after(vfs, edit)
            .succeeds()
            .says("filter: /secret/a, /secret/b, /secret/c, /secret/new.");
        assert_as_git_adds(vfs);
        vfs.shell("vfs git promote repo >said").prints("");
    });
}

#[test]
fn lfs_files_stay_pointers() {
    if !is_installed("git-lfs") {
        return;
    }
    as_workspace(LFS, "", |vfs| {
        vfs.shell(&format!(
            "git clone -q --bare repo bare; vfs git promote bare; git -C bare diff HEAD {MAIN}"
        ))
        .succeeds();
        promote_after(vfs, "echo more >>a.dat; mv b.dat moved.dat; seq 500 >new.dat").succeeds();
        assert_changes(vfs, "M a.dat;R100 b.dat moved.dat;A new.dat;");
        git(vfs, &format!("git cat-file --filters {MAIN}:a.dat | cmp - a.dat")).succeeds();
        assert_as_git_adds(vfs);
    });
}

#[test]
fn an_lfs_file_is_stored_whole_whatever_the_work_tree_has_at_its_path() {
    if !is_installed("git-lfs") {
        return;
    }
    let vfs = with_commit_of(LFS);
    let script = "vfs git import .; echo short >a.dat; seq 7 99999 | tee ../new | vfs write a.dat
        vfs mv b.dat moved.dat; vfs git promote .";
    git(&vfs, script).succeeds();
    assert_changes(&vfs, "M a.dat;R100 b.dat moved.dat;");
    git(&vfs, &format!("git cat-file --filters {MAIN}:a.dat | cmp - ../new; cat a.dat"))
        .prints("short\n");
    git(&vfs, "(vfs cat c.dat; echo more) >../new; vfs write c.dat <../new; vfs git promote .")
        .exits(3)
        .says("/c.dat: git's version stays: it is a Git LFS pointer, and has been edited");
}

#[test]
fn a_filter_that_never_gives_the_same_bytes_twice_leaves_untouched_files_alone() {
    let setup = "mkdir tools; echo 'echo $$; base64' >tools/clean; echo '*.s filter=salt' >.gitattributes
        git config filter.salt.clean 'sh tools/clean'; git config filter.salt.smudge 'sed 1d | base64 -d'
        for name in a b c; do echo plaintext $name >$name.s; done";
    as_workspace(setup, "", |vfs| {
        promote_after(vfs, "mv b.s moved.s; echo more >>c.s").succeeds();
        assert_changes(vfs, "M c.s;R100 b.s moved.s;");
        git(vfs, &format!("git cat-file --filters {MAIN}:c.s")).prints("plaintext c\nmore\n");
        vfs.run("git promote repo --json").has(serde_json::json!({"new": false}));
        assert_no_plaintext(vfs);
    });
}

#[test]
fn a_filter_that_fails_costs_only_its_own_file() {
    let setup = "echo '*.s filter=picky' >.gitattributes
        git config filter.picky.clean 'test %f != bad.s && base64'";
    as_workspace(setup, "", |vfs| {
        promote_after(vfs, "echo plaintext | tee bad.s >good.s")
            .exits(3)
            .says("/bad.s: it stays out");
        assert_changes(vfs, "A good.s;");
        assert_no_plaintext(vfs);
    });
}

#[test]
fn a_later_import_puts_no_pointer_over_a_checked_out_file() {
    if !is_installed("git-lfs") {
        return;
    }
    as_workspace(LFS, "", |vfs| {
        let script = "echo two >>notes; echo two >>c.dat; git commit -qam Second; vfs git import .; vfs workspace update";
        git(vfs, script).succeeds();
        git(vfs, "seq 90000 | cmp - a.dat; vfs cat c.dat | cmp - c.dat; git status --short; vfs workspace status").prints("");
        promote_after(vfs, "echo more >>b.dat").succeeds();
        assert_changes(vfs, "M b.dat;");
        assert_as_git_adds(vfs);
    });
}

#[test]
fn a_secret_that_is_moved_and_then_saved_anew_is_still_known() {
    if !is_installed("git-crypt") {
        return;
    }
    as_workspace(
        &format!("{CRYPT}; seq -f 'plaintext %g' 20 >secret/long; echo {{}} >secret/empty"),
        "",
        |vfs| {
            promote_after(vfs, "echo {} >package.json").succeeds();
            promote_after(vfs, "mv secret/long open; sed -i s/20/21/ open")
                .fails("/open comes from /secret/long");
            assert_no_plaintext(vfs);
        },
    );
}
