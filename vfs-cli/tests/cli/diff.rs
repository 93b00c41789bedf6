//! `diff`.

use serde_json::json;

use crate::sandbox::{Sandbox, on_every_engine};

#[test]
fn git_refuses_a_patch_for_a_binary_file_by_its_name() {
    let vfs = Sandbox::new();
    let script = r"vfs init -q; save() { printf '\0\1\2\377\0\0%s' $1 | vfs write a.bin; echo $1 | vfs write z; }
        save 1; vfs export / out -q; save 2; vfs diff --from 2 >patch; cd out
        git apply ../patch 2>&1 | grep -c 'cannot apply binary patch to .a.bin'
        git apply --exclude=a.bin ../patch; cat z";
    vfs.shell(script).prints("1\n2\n");
}

#[test]
fn diff_shows_the_last_commit_or_a_range() {
    on_every_engine(|vfs| {
        vfs.run("diff").prints("");
        vfs.write("a", "one\ntwo\n");
        vfs.write("a", "one\n2\n");
        vfs.run("diff")
            .prints("diff --git a/a b/a\n--- a/a\n+++ b/a\n@@ -1,2 +1,2 @@\n one\n-two\n+2\n");
        vfs.run("diff -U 0 --json")
            .has(json!({"change": "modified", "diff": "@@ -2 +2 @@\n-two\n+2\n"}));
        vfs.shell("vfs mv a b; vfs tag add b draft; vfs meta set b year 2026").prints("");
        vfs.run("diff --from 2").prints(
            "# /b: tag added: draft\n# /b: meta added: year=2026\n\
             diff --git a/a b/b\nrename from a\nrename to b\n",
        );
        vfs.write("bin", b"\0\x01\x02\0\0\0\xff");
        vfs.run("diff").prints(
            "diff --git a/bin b/bin\nnew file mode 100644\nBinary files /dev/null and b/bin differ\n",
        );
        vfs.run("diff --from 1 --name-status").prints("R\t/a\t/b\nA\t/bin\n");
        vfs.run("diff bin --from 1 --name-status").prints("A\t/bin\n");
        vfs.run("diff --to 2 --name-status").prints("M\t/a\n");
        vfs.run("diff --from main --to 5 --name-status").prints("D\t/bin\n");
        vfs.run("diff --at 3 --json").has(json!({"old_path": "/a", "path": "/b", "diff": null}));
        vfs.run("diff absent").fails("no such file");
        vfs.run("diff --from nowhere").fails("nowhere");
    });
}

#[test]
fn git_applies_the_patch() {
    let vfs = Sandbox::with_vault();
    let script = r#"
        mkdir -p 'src/old dir/deep'; cd src
        for name in edited removed 'say "hi"' turns-link script 'old dir/deep/same' 'old dir/edited'
        do printf '%s\nend' "$name" > "$name"; done
        : > was-empty; ln -s edited link
        vfs import . /; vfs export / ../patched; vfs mv 'old dir' 'new dir'; mv 'old dir' 'new dir'
        for name in edited 'say "hi"' 'new dir/edited' added; do echo more >> "$name"; done
        rm removed was-empty link turns-link; : > empty; chmod +x script
        ln -s added link; ln -s added turns-link
        vfs import . / --delete; vfs tag add edited draft
        cd ../patched; vfs diff --from 1 | GIT_CEILING_DIRECTORIES="$HOME" git apply
        test -x script; test -L turns-link; diff -r . ../src
    "#;
    vfs.shell(script).succeeds();
}
