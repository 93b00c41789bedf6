//! Hard links, which are one inode in a mount and an entry for each name in the vault.

use super::{REMOUNT, differences, shows};
use crate::machine::allows;
use crate::served::mounted;

/// Prints the link count and the content of each file, and the first name of its inode.
const FILES: &str = "for f in $(find . -type f -printf '%P\\n' | sort); do
    echo $f $(stat -c %h $f) $(find . -samefile $f -printf '%P\\n' | sort | head -1) $(cat $f); done";

fn files_in(dir: &str) -> String {
    format!("cd {dir}; {FILES}")
}

#[test]
fn a_write_through_one_name_after_a_remount_reaches_names_that_were_never_looked_up() {
    mounted(|served| {
        served.sh(&format!(
            "mkdir -p mnt/d/e; echo 1 >mnt/a; ln mnt/a mnt/d/b; ln mnt/a mnt/d/e/c; {REMOUNT}
             echo 2 >mnt/d/b; chmod 600 mnt/d/b; setfattr -n user.by -v ann mnt/d/b"
        ));
        for path in ["/a", "/d/b", "/d/e/c"] {
            assert_eq!(served.versions(path), ["1", "2"], "{path}");
            let entry = &served.json(&format!("stat {path}"))[0];
            assert_eq!((&entry["mode"], &entry["meta"]["by"]), (&0o600.into(), &"ann".into()));
        }
        served.sh(&format!("{REMOUNT}; rm mnt/a; echo 3 >>mnt/d/e/c; {REMOUNT}"));
        assert_eq!(served.sh(&files_in("mnt")), "d/b 2 d/b 2 3\nd/e/c 2 d/b 2 3\n");
    });
}

#[test]
fn a_save_over_one_name_parts_it_from_the_others_and_keeps_its_history() {
    if !allows(&["vim", "--version"]) {
        return;
    }
    let (parted, joined) = ("a 1 a new\nb 1 b old\n", "a 2 a new\nb 2 a new\n");
    let saves = [
        ("sed", "sed -i s/old/new/ a", parted),
        ("rename", "echo new >.tmp; mv .tmp a", parted),
        ("backup", "mv a a~; echo new >a; rm a~", parted),
        ("unlink", "rm a; echo new >a", parted),
        // It sees the link count, and so writes in place.
        ("vim", "vim -Nes -i NONE -c 'set backupskip= bkc=auto | %s/old/new/ | wq' a", joined),
    ];
    mounted(|served| {
        // The name that is saved is the file's first in one directory, and its second in the other.
        let dirs = |name| [(format!("{name}-1"), "a", "b"), (format!("{name}-2"), "b", "a")];
        for (name, save, expected) in saves {
            for (dir, first, second) in dirs(name) {
                served.sh(&format!(
                    "mkdir mnt/{dir}; cd mnt/{dir}; echo old >{first}; ln {first} {second}
                     vfs tag add /{dir}/a kept; {save}"
                ));
                assert_eq!(served.sh(&files_in(&format!("mnt/{dir}"))), expected, "{dir}");
            }
        }
        served.sh(REMOUNT);
        let tagged = served.ok("find tag:kept");
        for (name, _, expected) in saves {
            for (dir, ..) in dirs(name) {
                assert_eq!(served.sh(&files_in(&format!("mnt/{dir}"))), expected, "{dir}");
                assert_eq!(served.versions(&format!("/{dir}/a")), ["old", "new"], "{dir}");
                assert!(tagged.contains(&format!("/{dir}/a\n")), "{dir}: {tagged}");
            }
        }
        assert_eq!(tagged.lines().count(), 2 * saves.len(), "{tagged}");
    });
}

#[test]
fn a_link_at_the_name_that_a_file_has_just_left_is_not_a_save() {
    for between in [":", "sync ."] {
        mounted(|served| {
            served.sh(&format!("cd mnt; echo 1 >a; sync .; mv a b; {between}; ln b a; rm b"));
            assert_eq!(served.sh("ls mnt; vfs find"), "a\n/a\n", "after `{between}`");
            assert_eq!(served.sh(&format!("{REMOUNT}; {}", files_in("mnt"))), "a 1 a 1\n");
        });
    }
}

#[test]
fn a_command_moves_removes_or_changes_only_the_name_that_it_is_given() {
    mounted(|served| {
        let files = files_in("mnt");
        served.sh("cd mnt; echo 1 >a; for name in b c d; do ln a $name; done; vfs mv /a /moved");
        shows(served, &files, "b 4 b 1\nc 4 b 1\nd 4 b 1\nmoved 4 b 1\n");
        served.ok("rm /b");
        shows(served, &files, "c 3 c 1\nd 3 c 1\nmoved 3 c 1\n");
        served.sh("echo own | vfs write /moved");
        shows(served, &files, "c 2 c 1\nd 2 c 1\nmoved 1 moved own\n");
        served.ok("trash restore /b");
        shows(served, &files, "b 3 b 1\nc 3 b 1\nd 3 b 1\nmoved 1 moved own\n");
        assert_eq!(
            served.sh(&format!("echo 2 >mnt/c; {REMOUNT}; {files}")),
            "b 3 b 2\nc 3 b 2\nd 3 b 2\nmoved 1 moved own\n"
        );
    });
}

#[test]
fn a_diff_lists_every_name_and_a_merge_and_an_export_keep_them_one_file() {
    mounted(|served| {
        served.sh(
            "echo 1 >mnt/a; ln mnt/a mnt/b; vfs branch create side; vfs --branch side mount side
                   echo 2 >side/a; ln side/b side/c; echo main >mnt/other",
        );
        let diff = served.ok("diff --to side --merge-base --name-status");
        assert_eq!(Vec::from_iter(diff.split_whitespace()), ["M", "/a", "M", "/b", "A", "/c"]);
        served.sh("vfs merge side; vfs export / kept --preserve; vfs export / plain");
        let merged = "a 3 a 2\nb 3 a 2\nc 3 a 2\nother 1 other main\n";
        shows(served, &files_in("mnt"), merged);
        assert_eq!(served.sh(&files_in("kept")), merged);
        assert_eq!(
            served.sh(&files_in("plain")),
            "a 1 a 2\nb 1 b 2\nc 1 c 2\nother 1 other main\n"
        );
    });
}

#[test]
fn cp_and_rsync_copy_links_acls_and_attributes_in_and_out() {
    if !allows(&["rsync", "--version"]) {
        return;
    }
    mounted(|served| {
        served.sh(&format!(
            "mkdir -p src/d; cd src; echo 1 >a; ln a b; ln a d/c; echo 2 >alone
             ln -s a symlink; ln -P symlink d/symlink; mkfifo pipe; ln pipe d/pipe
             setfattr -n user.text -v hi a d; setfattr -n user.bytes -v 0x00ff a alone
             setfacl -m u:1001:rw a pipe; setfacl -m g:51:rx,d:u:1001:rwx d; cd ..
             cp -a src mnt/cp; rsync -aHAX src/ mnt/rsync; {REMOUNT}
             cp -a mnt/rsync back; vfs export / out --preserve"
        ));
        for copy in ["mnt/cp", "mnt/rsync", "back", "out/cp", "out/rsync"] {
            assert_eq!(differences(served, "src", copy), "", "{copy}");
            let links = served.sh(&format!("cd {copy}; stat -c %h a alone symlink pipe"));
            assert_eq!(links, "3\n1\n2\n2\n", "{copy}");
        }
        served.sh(&format!(
            "rm src/b; echo own >src/b; echo more >>src/a; ln -f src/alone src/d/c
             rsync -aHAX src/ mnt/rsync; {REMOUNT}"
        ));
        assert_eq!(
            served.sh(&files_in("mnt/rsync")),
            "a 1 a 1 more\nalone 2 alone 2\nb 1 b own\nd/c 2 alone 2\n"
        );
    });
}
