//! However a real program saves a file, it stays one file, and its edit merges.

use crate::machine::allows;
use crate::served::mounted_on;

/// Each replaces the word `old` with `new` in `f.rs`, in its own way. `edit` prints the new text.
const SAVES: [(&str, &str); 17] = [
    ("sed", "sed -i s/old/new/ f.rs"),
    ("sed-twice", "sed -i.bak s/old/half/ f.rs; sed -i.bak s/half/new/ f.rs"),
    ("perl", "perl -i.orig -pe s/old/new/ f.rs"),
    ("vim", "vim -Nes -i NONE -c 'set backupskip= backupcopy=no | %s/old/new/ | wq' f.rs"),
    ("vim-backup", "vim -Nes -i NONE -c 'set backupskip= backup bkc=no | %s/old/new/ | wq' f.rs"),
    ("patch", "edit | diff -u f.rs - >../../fix || patch -sb f.rs ../../fix"),
    ("cp", "edit >../../new; cp --backup=numbered ../../new f.rs"),
    ("install", "edit >../../new; install -m 644 ../../new f.rs"),
    ("mv", "edit >new; mv -b new f.rs"),
    ("aside", "mv f.rs work; sed s/old/new/ work >f.rs; rm work"),
    (
        "stub",
        "mv f.rs f.rs.orig; echo stub >f.rs; vfs ls >/dev/null; rm f.rs; mv f.rs.orig f.rs
         sed -i s/old/new/ f.rs",
    ),
    ("rm", "edit >../../new; rm f.rs; vfs ls >/dev/null; cp ../../new f.rs"),
    ("tar", "sed -i s/old/new/ f.rs; tar cf ../../a.tar f.rs; tar xf ../../a.tar"),
    (
        "rm-r",
        "edit >../../new; d=$PWD; cd ..; rm -r $d; vfs ls >/dev/null; mkdir $d; cp ../new $d/f.rs",
    ),
    ("stash", "commit; sed -i s/old/new/ f.rs; git stash -q; git stash pop -q"),
    (
        "checkout",
        "commit; git checkout -qb b; git rm -q f.rs; commit; vfs ls >/dev/null
                  git checkout -q -; sed -i s/old/new/ f.rs",
    ),
    ("rustfmt", "sed -i 's/old/new    /' f.rs; $RUSTFMT --backup f.rs"),
];

#[test]
fn each_keeps_the_tags_and_the_versions_and_merges_with_an_edit_of_main() {
    if !["vim", "perl", "patch"].iter().all(|program| allows(&[program, "--version"])) {
        return;
    }
    let rustfmt = std::path::Path::new(env!("CARGO")).with_file_name("rustfmt");
    let text = |first: &str, last: &str| {
        format!("fn {first}() {{}}\n\nfn middle() {{}}\n\nfn {last}() {{}}\n")
    };
    mounted_on(&["sqlite"], |served| {
        for (name, _) in SAVES {
            served.feed(&format!("write {name}/f.rs"), text("old", "last")).exits(0);
            served.ok(&format!("tag add {name}/f.rs kept"));
        }
        served.sh("vfs unmount mnt; vfs branch create agent; vfs --branch agent mount mnt");
        for (name, save) in SAVES {
            served.sh(&format!(
                "export GIT_DIR=$PWD/{name}.git GIT_WORK_TREE=. RUSTFMT='{}'; cd mnt/{name}
                 git() {{ command git -c user.name=t -c user.email=t@example.invalid \"$@\"; }}
                 commit() {{ git init -q; git add -A; git commit -qm -; }}
                 edit() {{ sed s/old/new/ f.rs; }}
                 {save}",
                rustfmt.display()
            ));
            served.feed(&format!("write {name}/f.rs"), text("old", "main")).exits(0);
        }
        let tagged = served.ok("--branch agent find tag:kept");
        assert!(tagged.lines().all(|path| path.ends_with("/f.rs")), "{tagged}");
        assert_eq!(tagged.lines().count(), SAVES.len(), "{tagged}");
        assert_eq!(served.ok("--branch agent trash ls"), "");
        served.ok("merge agent");
        for (name, _) in SAVES {
            assert_eq!(served.ok(&format!("cat {name}/f.rs")), text("new", "main"), "{name}");
            let first = served.ok(&format!("--branch agent cat {name}/f.rs --version 1"));
            assert_eq!(first, text("old", "last"), "{name}");
        }
        assert_eq!(served.ok("cat perl/f.rs.orig"), text("old", "last"));
        assert_eq!(served.ok("cat sed-twice/f.rs.bak"), text("half", "last"));
    });
}
