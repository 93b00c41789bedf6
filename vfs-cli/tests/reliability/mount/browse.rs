//! The read-only folders under `.vfs-browse`.

use super::shows;
use crate::served::mounted;

#[test]
fn tags_and_queries_list_their_files_and_follow_the_branch() {
    mounted(|served| {
        served.sh(
            "cd mnt; mkdir a b; echo kestrel >a/n.txt; echo plover >b/n.txt; echo kestrel >b/only
                   for f in a/n.txt b/n.txt b/only; do vfs tag add /$f red; done
                   setfattr -n user.vfs.tag.q3/final b/only",
        );
        let browse = |script: &str| format!("cd mnt/.vfs-browse; {script}");
        assert_eq!(
            served.sh(&browse("find . -mindepth 1 -printf '%P\\n' | sort")),
            "at\nsearch\nsnapshots\ntags\ntags/q3%2Ffinal\ntags/q3%2Ffinal/only\ntags/red\n\
             tags/red/n (a).txt\ntags/red/n (b).txt\ntags/red/only\n"
        );
        assert_eq!(served.sh(&browse("cat tags/red/*")), "kestrel\nplover\nkestrel\n");
        assert_eq!(served.sh(&browse("ls search/kestrel")), "n.txt\nonly\n");
        assert_eq!(served.sh(&browse("ls 'search/kestrel path:b%2F**'")), "only\n");
        assert_eq!(served.sh(&browse("ls search/heron")), "");
        for absent in ["tags/blue", "search/.git", "snapshots/none", "at/never", "at/9999"] {
            served.try_sh(&browse(&format!("ls {absent}"))).says("No such file");
        }

        served.sh("echo heron >mnt/b/only; vfs tag rm /a/n.txt red");
        let now = browse("ls tags/red; cat tags/red/only search/heron/only");
        shows(served, &now, "n.txt\nonly\nheron\nheron\n");
    });
}

#[test]
fn the_past_can_be_read_and_copied_but_nothing_can_be_changed() {
    mounted(|served| {
        served.sh("cd mnt; mkdir d; echo old >d/f; ln -s d/f link; vfs tag add /d/f red
                   vfs snapshot create s");
        let seq = served.json("log")[0]["seq"].to_string();
        served.sh("cd mnt; echo new >d/f; rm link; echo 1 >own");
        let log = served.ok("log --json");
        let read = format!(
            "cd mnt/.vfs-browse; ls snapshots; cat snapshots/s/link at/{seq}/d/f at/s/d/f at/2999-01-01/d/f"
        );
        assert_eq!(served.sh(&read), "s\nold\nold\nold\nnew\n");

        let changes = [
            "echo x >>d/f",
            "echo x >d/f",
            "touch d/new",
            "touch d/f",
            "mkdir new",
            "rm -f d/f",
            "chmod 666 d/f",
            "mv d e",
            "ln -s d new",
            "setfattr -n user.a -v 1 d/f",
            "ln d/f ~/mnt/linked",
            "mv ~/mnt/own .",
            "rm -f ../../tags/red/f",
            "rmdir ../../at",
        ];
        for change in changes {
            let run = served.try_sh(&format!("cd mnt/.vfs-browse/snapshots/s; {change}"));
            // For anyone but root, the kernel refuses most of them by their modes.
            let refusals = ["Read-only file system", "Permission denied", "not permitted"];
            let said = run.messages();
            assert!(refusals.iter().any(|it| said.contains(it)), "{change}: {said}");
        }
        assert_eq!(served.ok("log --json"), log);
        served.sh("cp mnt/.vfs-browse/snapshots/s/d/f mnt/d/f");
        assert_eq!(served.versions("/d/f"), ["old", "new", "old"]);
    });
}

#[test]
fn a_copy_from_a_snapshot_has_the_mode_the_acl_and_the_attributes() {
    mounted(|served| {
        served.sh(
            "cd mnt; echo 1 >f; chmod 640 f; setfacl -m u:1234:r f; setfattr -n user.b -v 0xff f
            vfs snapshot create s; cp -a .vfs-browse/snapshots/s/f copy",
        );
        let [original, copy] = ["f", "copy"].map(|name| {
            served.sh(&format!("cd mnt; stat -c %a {name}; getfacl -cn {name}; getfattr -de hex {name} | tail -n +2"))
        });
        assert!(original.contains("user:1234:r--") && original.contains("user.b=0xff"));
        assert_eq!(copy, original);
    });
}

#[test]
fn programs_that_walk_the_mount_never_meet_them() {
    mounted(|served| {
        served.sh("cd mnt; mkdir d; echo 1 >d/f; vfs tag add /d/f red; vfs snapshot create s");
        // The kernel now has these names in its cache.
        assert_eq!(served.sh("cat mnt/.vfs-browse/tags/red/f"), "1\n");
        assert_eq!(served.sh("ls -a mnt; find mnt"), ".\n..\nd\nmnt\nmnt/d\nmnt/d/f\n");
        served.try_sh("ls mnt/d/.vfs-browse").says("No such file");
        let import =
            "export VFS_VAULT=$PWD/other; vfs init other >&2; vfs import mnt / >&2; vfs find";
        assert_eq!(served.sh(import), "/d\n/d/f\n");
        assert_eq!(
            served.sh("cd mnt; git init -q; git status --short -uall --ignored"),
            "?? d/f\n"
        );

        // It removes everything, and fails only at the mount point itself.
        let run = served.try_sh("rm -rf mnt");
        assert_eq!(run.messages(), "rm: cannot remove 'mnt': Device or resource busy\n");
        assert_eq!(served.ok("ls"), "");
        assert_eq!(served.sh("cat mnt/.vfs-browse/snapshots/s/d/f"), "1\n");
    });
}

#[test]
fn an_entry_of_the_vault_with_their_name_hides_them() {
    mounted(|served| {
        served.sh("echo own | vfs write /.vfs-browse/f");
        shows(served, "ls -A mnt mnt/.vfs-browse", "mnt:\n.vfs-browse\n\nmnt/.vfs-browse:\nf\n");
    });
}
