//! Promoting from a work tree that lacks files, symlinks or execute bits.

use super::{MAIN, as_workspace, assert_as_git_adds, assert_changes, git, promote_after};

#[test]
fn execute_bits_that_git_does_not_trust_are_no_change() {
    let setup = "echo a >a; echo b >b; echo run >run; chmod +x run";
    as_workspace(
        setup,
        "git config core.fileMode false; chmod +x a b notes; chmod -x run",
        |vfs| {
            promote_after(vfs, "echo two >>notes; mv b moved; echo new >new; chmod +x new")
                .succeeds();
            assert_changes(vfs, "R100 b moved;A new;M notes;");
            promote_after(vfs, "echo more >>run").succeeds();
            assert_as_git_adds(vfs);

            let script = "cd $(vfs workspace create child); chmod -x a; vfs workspace commit
            chmod +x a; echo x >script; chmod +x script; vfs workspace commit; vfs git promote ../../../repo";
            git(vfs, script).succeeds();
            git(vfs, "git ls-tree refs/vfs/heads/child a script | cut -c-6")
                .prints("100644\n100755\n");
        },
    );
}

#[test]
fn a_symlink_that_is_checked_out_as_a_file_stays_a_symlink() {
    let setup = "ln -s notes a; ln -s b-target b; ln -s c-target c";
    as_workspace(setup, "git config core.symlinks false; rm a b c; git checkout -q .", |vfs| {
        promote_after(vfs, "test ! -L a; mv b moved; printf elsewhere >c").succeeds();
        promote_after(vfs, "echo two >>notes").succeeds();
        assert_changes(vfs, "M c;R100 b moved;M notes;");
        git(vfs, &format!("git ls-tree {MAIN} | grep -c ^120000")).prints("3\n");
    });
}

#[test]
fn what_is_outside_a_sparse_checkout_stays() {
    let setup =
        "mkdir -p in out/deep; for path in in/a in/b out/deep/c; do echo $path >$path; done";
    for how in ["in", "--sparse-index in", "--no-cone /notes /in/"] {
        as_workspace(setup, &format!("git sparse-checkout set {how}; test ! -e out"), |vfs| {
            promote_after(vfs, "rm in/a").succeeds();
            promote_after(vfs, "echo two >>notes").succeeds();
            assert_changes(vfs, "D in/a;M notes;");
        });
    }
}

#[test]
fn narrowing_a_sparse_checkout_removes_nothing() {
    as_workspace("mkdir in out; echo a >in/a; echo b >out/b", "", |vfs| {
        promote_after(vfs, "git sparse-checkout set in").exits(3).says("/out/b: it stays in git");
        assert_changes(vfs, "");
        promote_after(vfs, "git sparse-checkout disable; rm -r out").succeeds();
        assert_changes(vfs, "D out/b;");
    });
}
