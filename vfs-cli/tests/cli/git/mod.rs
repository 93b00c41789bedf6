//! `vfs git`, beside git itself.

mod import;
mod promote;

use crate::sandbox::{Run, Sandbox};

/// Leaves `repo` with one commit.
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
