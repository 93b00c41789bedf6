//! `vfs git`, checked against git itself.

mod checkouts;
mod conversions;
mod filters;
mod import;
mod nested;
mod promote;
mod storage;
mod work_tree;

use crate::sandbox::{Run, Sandbox};

const MAIN: &str = "refs/vfs/heads/main";

/// A script that creates the repository `repo`, with one commit.
const REPOSITORY: &str = "git config --global user.name Ann; git config --global user.email ann@example.com
    git init -q -b trunk $FORMAT repo; cd repo; mkdir -p src/deep
    seq 100 >src/numbers; seq 200000 >large; echo deep >src/deep/file; echo dash >src-dash; : >empty
    echo 'exit 0' >run; chmod +x run; ln -s src/numbers link; echo odd >\"$(printf 'caf\\351\\n.txt')\"
    printf '*.o\\n/out/\\n' >.gitignore; echo forced >forced.o
    git add -Af; git commit -qm First";

fn with_repository() -> Sandbox {
    let vfs = Sandbox::with_vault();
    vfs.shell(REPOSITORY).succeeds();
    vfs
}

/// Returns a sandbox with a vault and the repository `repo`. Its one commit holds `notes`, and
/// whatever the script `setup` creates.
fn with_commit_of(setup: &str) -> Sandbox {
    let vfs = Sandbox::with_vault();
    let script = format!(
        "git config --global user.name Ann; git config --global user.email ann@example.com
        git init -q -b trunk repo; cd repo; echo one >notes; {setup}
        git add -A; git commit -qm First"
    );
    vfs.shell(&script).succeeds();
    vfs
}

/// Runs `test` with `repo` as the workspace of `main`, once after a `git import` and once without.
fn as_workspace(setup: &str, after_commit: &str, test: impl Fn(&Sandbox)) {
    for import in ["vfs git import .", ":"] {
        println!("after `{import}`");
        let vfs = with_commit_of(setup);
        git(&vfs, &format!("{after_commit}\n{import}; vfs workspace init .")).succeeds();
        test(&vfs);
    }
}

/// Commits what `edit` does in the workspace `repo`, and promotes it.
fn promote_after(vfs: &Sandbox, edit: &str) -> Run {
    git(vfs, &format!("{edit}\nvfs workspace commit")).succeeds();
    vfs.run("git promote repo")
}

/// Asserts how the promotion differs from `HEAD`. A move that keeps its blob shows as `R100`.
#[track_caller]
fn assert_changes(vfs: &Sandbox, expected: &str) {
    git(vfs, &format!("git diff-tree -r -M100% --name-status HEAD {MAIN} | tr '\\t\\n' ' ;'"))
        .prints(expected);
}

/// Asserts that the promotion has the same tree that `git add` makes from the work tree.
#[track_caller]
fn assert_as_git_adds(vfs: &Sandbox) {
    let script = format!("git add -A 2>/dev/null; git diff-index --cached {MAIN}");
    git(vfs, &script).prints("");
}

fn git(vfs: &Sandbox, script: &str) -> Run {
    vfs.shell(&format!("cd repo; {script}"))
}

#[track_caller]
fn assert_same(vfs: &Sandbox, one: &str, other: &str) {
    let id = |name| git(vfs, &format!("git rev-parse {name}")).succeeds().text().to_owned();
    assert_eq!(id(one), id(other), "{one} and {other}");
}

#[track_caller]
fn assert_sound(vfs: &Sandbox) {
    git(vfs, "git fsck --strict --no-dangling --no-progress").prints("");
}
