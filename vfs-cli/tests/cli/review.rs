//! Reviewing a branch, settling its conflicts, and reverting, from the command.

use serde_json::json;

use crate::sandbox::{Sandbox, on_every_engine};

/// Gives `main` and `agent` a conflict in `/a`, and gives `agent` other changes too.
fn diverge(vfs: &Sandbox) {
    vfs.shell(
        r"printf '1\n2\n3\n4\n' | vfs write a; echo '*.o' | vfs write .gitignore; vfs branch create agent
          printf 'theirs\n2\n3\nalso\n' | vfs --branch agent write a
          printf '\0' | vfs --branch agent write a.o
          printf 'ours\n2\n3\n4\n' | vfs write a; echo ours | vfs write b",
    )
    .prints("");
}

#[test]
fn a_review_counts_lines_and_leaves_out_build_output() {
    let vfs = Sandbox::with_vault();
    diverge(&vfs);
    let review = "diff --merge-base --from main --to agent --stat";
    vfs.run(review)
        .prints("/a   | 4 ++--\n/a.o | binary\n2 files changed, 2 lines added, 2 removed\n");
    vfs.run(&format!("{review} --skip-ignored --json"))
        .has(json!({"path": "/a", "lines_added": 2, "lines_removed": 2}))
        .says("left out as ignored: 1 entry (/");
    vfs.run("--branch agent diff --merge-base --name-status").prints("M\t/a\nA\t/a.o\n");
}

#[test]
fn a_dry_run_gives_all_that_is_needed_to_resolve() {
    on_every_engine(|vfs| {
        diverge(vfs);
        let marked = "<<<<<<< ours\nours\n=======\ntheirs\n>>>>>>> theirs\n2\n3\nalso\n";
        let lines =
            vfs.run("merge agent --dry-run --json").exits(1).says(r#""code":"conflict""#).objects();
        let [change, conflict, summary] = &lines[..] else { panic!("{lines:?}") };
        assert_eq!((&change["path"], &conflict["marked"]), (&json!("/a.o"), &json!(marked)));
        assert_eq!(
            ["base", "ours", "theirs"].map(|side| conflict[side]["size"].clone()),
            [8, 11, 16]
        );
        assert_eq!(
            ["source", "base_seq", "head", "conflicts"].map(|key| summary[key].clone()),
            [5, 2, 7, 1]
        );
        vfs.run("merge agent --marked a").prints(marked);
        vfs.run("merge agent --marked b").fails("/b: has no conflict");

        vfs.run("merge 5 --take-ours a --if-head 6").fails("`main` is at commit 7, not 6");
        vfs.run("merge 5 --take-ours a --take-ours b").fails("/b: has no conflict to settle");
        vfs.run("merge 5 --take-ours a --take-theirs /a").fails("in two different ways");
        vfs.run("merge 5 --resolve a absent").fails("cannot read absent");
        vfs.feed("merge 5 --dry-run --resolve a -", marked)
            .succeeds()
            .says("still has conflict markers");
        vfs.shell("vfs cat b | vfs merge 5 --if-head 7 --resolve a -").prints(
            "settled: /a: edited on both sides; took the given bytes\n\
             Merged commit 5: 2 entries changed (commit 8)\n",
        );
        vfs.run("cat a").prints("ours\n");

        vfs.run("revert 8").succeeds().says("`vfs revert 9` brings these changes back");
        vfs.shell("vfs ls; vfs cat a").prints(".gitignore\na\nb\nours\n2\n3\n4\n");
        vfs.run("revert 8").prints("Nothing of commit 8 is left to undo\n");
        vfs.run("revert 99").fails("no commit");
    });
}

#[test]
fn a_dry_run_names_both_places_of_a_file_that_both_moved() {
    let vfs = Sandbox::with_vault();
    vfs.shell("echo | vfs write a; vfs branch create x; vfs mv a b; vfs --branch x mv a c")
        .prints("");
    let said = vfs.run("merge x --dry-run").exits(1).text().to_owned();
    assert!(said.contains("/b: moved to different places\n        theirs is at /c\n"), "{said}");
}

#[test]
fn favouring_a_side_says_that_it_mixed_the_file() {
    let vfs = Sandbox::with_vault();
    diverge(&vfs);
    vfs.run("merge agent --ours -q").succeeds().says("--take-ours takes the whole file").shows(
        "settled: /a: edited on both sides; kept our lines there, and took their other edits\n",
    );
    vfs.run("cat a").prints("ours\n2\n3\nalso\n");
}

#[cfg(feature = "sync")]
#[test]
fn a_pull_settles_conflicts_one_by_one() {
    let vfs = Sandbox::with_vault();
    vfs.shell(
        "for f in a b c; do echo base | vfs write $f; done; git init -q --bare r.git; vfs push r.git
         vfs clone r.git copy; echo given >given
         for f in a b c; do echo ours | vfs write $f; echo theirs | vfs --vault copy write $f; done
         vfs --vault copy push",
    )
    .succeeds();
    vfs.run("pull --take-ours a --take-ours typo").fails("/typo: has no conflict");
    assert_eq!(
        vfs.run("pull --take-ours a --json").exits(1).each("path"),
        json!(["/b", "/c", null, null])
    );
    vfs.run("pull --take-ours a --take-theirs b --resolve c given").succeeds();
    vfs.shell("vfs push -q; vfs --vault copy pull -q; vfs --vault copy cat a b c")
        .succeeds()
        .shows("ours\ntheirs\ngiven\n");
}

#[cfg(feature = "workspaces")]
#[test]
fn a_workspace_names_the_copy_of_what_it_overwrites() {
    let vfs = Sandbox::with_vault();
    vfs.shell("echo base >a; vfs workspace init . -q; echo mine >a; echo theirs | vfs write a")
        .succeeds();
    assert!(vfs.run("workspace diff").succeeds().text().ends_with("-base\n+mine\n"));
    vfs.run("workspace update").exits(3).says("--take-theirs PATH");
    vfs.run("workspace update --marked a")
        .prints("<<<<<<< ours\nmine\n=======\ntheirs\n>>>>>>> theirs\n");
    vfs.run("workspace commit --force --take-ours a").fails("cannot be used with");
    vfs.run("workspace update -q --take-theirs a")
        .succeeds()
        .says("/work/.vfs-workspace.saved/1/a");
    vfs.shell("cat a .vfs-workspace.saved/1/a; vfs workspace status").prints("theirs\nmine\n");
}
