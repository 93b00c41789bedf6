//! Importing a git commit into a branch.

use serde_json::json;

use super::{REPOSITORY, assert_same, assert_sound, git, with_repository};
use crate::sandbox::{Sandbox, on_every_engine};

#[test]
fn a_packed_bare_repository_comes_back_with_the_same_tree() {
    on_every_engine(|vfs| {
        vfs.shell(&format!(
            "{REPOSITORY}; cd ..; mv repo tree; git clone -q --bare --no-local tree repo"
        ))
        .succeeds();
        vfs.run("git import repo --json").has(json!({"added": 10, "files_read": 10, "seq": 1}));
        vfs.shell(
            "vfs export / copy; diff -r --no-dereference -x .git tree copy; test -x copy/run",
        )
        .succeeds();
        vfs.run("git import repo --json").has(json!({"files_read": 0, "seq": null}));

        // An empty repository gets every blob from the vault. It tracks nothing yet, so ignored
        // files stay out.
        vfs.shell("git init -q new; vfs git promote new; git -C new fsck --strict").succeeds();
        let listing = git(vfs, "git ls-tree HEAD | grep -v forced.o");
        vfs.shell("git -C new ls-tree refs/vfs/heads/main").prints(listing.text());
        vfs.run("git promote new --json").has(json!({"new": false}));
        let tree = git(vfs, "git rev-parse HEAD^{tree}").text().trim().to_owned();
        vfs.run("git promote repo --json").has(json!({"tree": tree, "new": true}));
        assert_same(vfs, "refs/vfs/heads/main^", "HEAD");
        vfs.run("check --data").succeeds();
    });
}

#[test]
fn so_does_one_that_uses_sha256() {
    let vfs = Sandbox::with_vault();
    vfs.shell(&format!("FORMAT=--object-format=sha256; {REPOSITORY}")).succeeds();
    vfs.shell("vfs git import repo; seq 300000 | vfs write large; vfs git promote repo").succeeds();
    git(&vfs, "git diff --name-only HEAD refs/vfs/heads/main").prints("large\n");
    assert_sound(&vfs);
}

#[test]
fn a_later_import_reads_what_changed_and_follows_renames() {
    let vfs = with_repository();
    vfs.run("git import repo").succeeds();
    let tags = "for p in large src/numbers src/deep src/deep/file; do vfs tag add $p was:$p; done";
    vfs.shell(tags).succeeds();
    let changes =
        "git mv large huge; git mv src/deep lower; git mv src/numbers counted; echo 101 >>counted
        git rm -q empty; chmod -x run; git commit -qam Second
        rm .git/objects/$(git rev-parse HEAD:src-dash | sed 's|..|&/|')";
    git(&vfs, changes).succeeds();
    let counts = json!({"added": 0, "modified": 1, "renamed": 3, "removed": 1, "files_read": 1});
    vfs.run("git import repo --json").has(counts);
    vfs.shell("for p in huge counted lower lower/file; do vfs tag ls $p; done")
        .prints("was:large\nwas:src/numbers\nwas:src/deep\nwas:src/deep/file\n");
    vfs.run("stat counted --json").has(json!({"version": 2}));
    vfs.run("stat src").fails("no such file");
}

#[test]
fn what_git_has_is_put_back_and_what_it_never_had_stays() {
    let vfs = with_repository();
    git(&vfs, "git tag -am One v1; echo later >later; git add later; git commit -qm Second")
        .succeeds();
    vfs.shell(
        "vfs git import repo; vfs rm -r src; echo x | vfs write run; echo x | vfs write mine",
    )
    .succeeds();
    vfs.run("git import repo v1 --json").has(json!({"added": 2, "modified": 1, "removed": 1}));
    vfs.run("cat run mine").prints("exit 0\nx\n");
    vfs.run("git import repo HEAD~1 --delete --json").has(json!({"removed": 1, "files_read": 0}));
}

#[test]
fn names_that_could_do_harm_are_skipped() {
    let vfs = with_repository();
    let forge = r#"blob=$(echo x | git hash-object -w --stdin); none=$(git hash-object -w --stdin </dev/null)
        tree=$(printf "100644 blob $blob\tx\n" | git mktree)
        top=$( (for name in .. .git .GIT git~1 twice; do printf "040000 tree $tree\t$name\n"; done
            for name in .vfs-workspace fine twice; do printf "100644 blob $blob\t$name\n"; done
            printf "120000 blob $none\tnowhere\n") | git mktree)
        git update-ref refs/heads/forged $(git commit-tree -m Forged $top)"#;
    git(&vfs, forge).succeeds();
    let import = vfs.run("git import repo forged");
    assert_eq!(import.exits(3).stderr.matches("skipped: ").count(), 7, "{}", import.stderr);
    vfs.run("find").prints("/fine\n/twice\n");
    vfs.run("git promote repo").exits(3).says("its entry `git~1` is left out");
    git(&vfs, "git ls-tree --name-only refs/vfs/heads/main")
        .prints(".vfs-workspace\nfine\nnowhere\ntwice\n");
}

#[test]
fn what_is_no_repository_or_no_commit_is_refused() {
    let vfs = with_repository();
    vfs.run("git import absent").fails("absent: No such file");
    vfs.run("git import repo/src").fails("cannot be opened as a git repository");
    vfs.run("git promote repo/src").fails("cannot be opened as a git repository");
    vfs.run("git import repo v9").fails("`v9` names no commit");
    vfs.run("git import repo HEAD:src").fails("names no commit");
    vfs.shell("git init -q new; vfs git import new").fails("`HEAD` names no commit");
    git(&vfs, "rm .git/objects/$(git rev-parse HEAD:run | sed 's|..|&/|'); vfs git import .")
        .fails("object");
    vfs.run("ls").prints("");
}
