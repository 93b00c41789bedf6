//! Promoting under the conversions that git has built in.

use super::{
    MAIN, as_workspace, assert_as_git_adds, assert_changes, git, promote_after, with_commit_of,
};

const CHECK_OUT_AGAIN: &str = "git ls-files -z | xargs -0 rm; git checkout -q .";

/// Pairs of scripts. The first sets up a conversion, so that three `*.t` files differ from their
/// blobs when checked out. The second is the body of `more`, which prints a line to append to one.
const CONVERSIONS: [(&str, &str); 6] = [
    ("echo '*.t text eol=crlf' >.gitattributes", r"printf 'more\r\n'"),
    ("echo '*.t text=auto' >.gitattributes; git config core.eol crlf", r"printf 'more\r\n'"),
    ("echo '*.t eol=crlf' >.git/info/attributes", r"printf 'more\r\n'"),
    ("git config --global core.autocrlf true", r"printf 'more\r\n'"),
    (r"printf '[attr]stamped ident\n*.t stamped\n' >.gitattributes", "echo '$Id: 12 $'"),
    ("echo '*.t working-tree-encoding=UTF-16LE' >.git/info/attributes", r"printf 'm\000\n\000'"),
];

#[test]
fn an_untouched_file_keeps_its_blob_and_an_edited_one_is_converted() {
    for (conversion, more) in CONVERSIONS {
        println!("under `{conversion}`");
        let setup = format!(
            r#"for name in a b c; do printf '%s $Id$\n' $name >$name.t; done
            git add .; {conversion}; rm *.t; git checkout -q ."#
        );
        as_workspace(&setup, CHECK_OUT_AGAIN, |vfs| {
            git(vfs, "! git cat-file blob HEAD:a.t | cmp -s - a.t").succeeds();
            promote_after(vfs, "echo two >>notes").succeeds();
            assert_changes(vfs, "M notes;");
            let edit = format!("mkdir sub; mv b.t sub; {more} >>c.t; {more} >new.t");
            promote_after(vfs, &edit).succeeds();
            assert_changes(vfs, "M c.t;A new.t;M notes;R100 b.t sub/b.t;");
            promote_after(vfs, "cp a.t copy.t").succeeds();
            assert_as_git_adds(vfs);
        });
    }
}

#[test]
fn a_blob_from_before_its_attributes_stays_as_it_is() {
    let setup = r"printf 'a\r\nb\n' >mixed; printf 'a\r\n' | tee crlf >auto; git add .
        git commit -qm Old; printf 'mixed text eol=crlf\ncrlf text\nauto text=auto\n' >.gitattributes";
    let unnormalised = "git reset -q HEAD~ mixed crlf auto; git commit -qm Back --allow-empty
        rm mixed; git checkout -q HEAD mixed";
    as_workspace(setup, unnormalised, |vfs| {
        git(vfs, "cat mixed").prints("a\r\nb\r\n");
        promote_after(vfs, r"printf 'b\r\n' >>auto").succeeds();
        assert_changes(vfs, "M auto;");
        git(vfs, &format!("git cat-file blob {MAIN}:auto")).prints("a\r\nb\r\n");
    });
}

#[test]
fn the_attributes_are_the_branchs_also_in_a_bare_repository() {
    let vfs = with_commit_of(":");
    let script = r"git clone -q --bare repo bare; vfs git import bare
        echo '*.t text' | vfs write sub/.gitattributes
        for path in a.t sub/a.t; do printf 'a\r\n' | vfs write $path; done; vfs git promote bare";
    vfs.shell(script).succeeds();
    vfs.shell(&format!("git -C bare show {MAIN}:a.t {MAIN}:sub/a.t")).prints("a\r\na\n");
}

#[test]
fn what_git_cannot_convert_is_named_until_it_is_mended() {
    let setup = r"printf '*.w working-tree-encoding=UTF-16\n*.t text\n' >.gitattributes
        printf '\377\376a\000' >old.w";
    as_workspace(setup, "", |vfs| {
        let edit = r"printf 'b\000' | tee old.w >new.w; printf 'a\r\n' >fine.t";
        for edit in [edit, "echo two >>notes"] {
            let promotion = promote_after(vfs, edit);
            promotion.exits(3).says("/old.w: git's version stays").says("/new.w: it stays out");
        }
        assert_changes(vfs, "A fine.t;M notes;");
        promote_after(vfs, r"printf '\377\376b\000' | tee old.w >new.w").succeeds();
        assert_as_git_adds(vfs);
    });
}

#[test]
fn imported_utf8_is_not_decoded_a_second_time() {
    let vfs = with_commit_of(
        r"printf 'l working-tree-encoding=ISO-8859-1\nw working-tree-encoding=UTF-16LE\n' >.gitattributes
        printf '\351\n' >l; printf 'a\000\n\000' >w",
    );
    let script = "vfs git import repo
        for path in l w; do (vfs cat $path; echo b) >edited; vfs write $path <edited; done
        vfs git promote repo";
    vfs.shell(script).succeeds();
    git(&vfs, &format!("git show {MAIN}:l {MAIN}:w")).prints("é\nb\na\nb\n");
}

#[test]
fn without_the_git_program_only_what_needs_converting_is_refused() {
    let vfs = with_commit_of(r"printf '* text=auto\n*.c ident\n' >.gitattributes");
    let script =
        r"echo two | vfs write notes; printf 'a\r\n' | vfs write crlf; echo x | vfs write a.c";
    vfs.shell(&format!("PATH=${{PATH%%:*}}; vfs git import repo; {script}; vfs git promote repo"))
        .exits(3)
        .says("/a.c: it stays out")
        .says("/crlf: it stays out: git has to convert it, and the `git` program cannot be run");
    assert_changes(&vfs, "M notes;");
}
