//! Mounts that are used at the same time as commands, or as other mounts.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::fs::FileExt;

use vfs_core::Vault;

use super::shows;
use crate::served::{eventually, mounted, mounted_on};
use crate::tree::noise;

#[test]
fn what_a_command_commits_shows_in_the_mount() {
    mounted(|served| {
        served.sh("mkdir mnt/d; echo old >mnt/d/f; cat mnt/d/f; ls mnt/d/new || true");
        let open = File::open(served.path("mnt/d/f")).unwrap();
        served.sh("echo new | vfs write /d/f; echo made | vfs write /d/new");
        shows(served, "cat mnt/d/f mnt/d/new", "new\nmade\n");
        eventually(|| {
            let mut bytes = [0; 3];
            open.read_exact_at(&mut bytes, 0).is_ok() && bytes == *b"new"
        });
        served.sh("vfs mkdir /e; vfs mv /d /e; vfs rm /e/d/new");
        shows(served, "find mnt", "mnt\nmnt/e\nmnt/e/d\nmnt/e/d/f\n");
        served.sh("vfs mv /e/d /d; vfs mv /e /d; vfs trash restore /e/d/new");
        shows(served, "find mnt -type f | sort", &served.sh("vfs find type:file | sed s/^/mnt/"));
    });
}

#[test]
fn branches_and_the_past_are_mounted_side_by_side() {
    mounted(|served| {
        served.sh("echo one >mnt/f; vfs snapshot create s; vfs branch create b
            vfs mount --branch b -m 'on b' b; vfs mount past --at s; vfs mount 'read only' --read-only
            echo main >mnt/f; echo b >b/f; vfs ls");
        shows(served, "cat mnt/f b/f past/f 'read only/f'", "main\nb\none\nmain\n");
        assert_eq!(served.sh("cd b; env -u VFS_VAULT vfs cat /f"), "b\n");
        assert_eq!(served.json("--branch b log")[0]["message"], "on b");
        for dir in ["past", "'read only'"] {
            served.try_sh(&format!("touch {dir}/f")).exits(1).says("Read-only file system");
        }
        assert_eq!(served.json("daemon status")[0]["mounts"].as_array().unwrap().len(), 4);
        served.sh(
            "echo last >b/g; cd /; env -u VFS_VAULT vfs unmount ~/b; vfs unmount ~/'read only'",
        );
        assert_eq!(served.sh("ls b; vfs --branch b cat /g; cat past/f"), "last\none\n");
    });
}

#[test]
fn a_place_that_will_not_do_is_refused_by_name() {
    mounted(|served| {
        served.sh("mkdir full; touch full/f");
        served.run("mount full").exits(2).says("not empty");
        served.run("mount full/f").exits(2).says("Not a directory");
        served.run("mount mnt").exits(2).says("already mounted");
        served.run("mount disk/vault/inside").exits(2).says("inside the vault");
        served.run("mount other --branch absent").exits(2).says("no branch `absent`");
        served.run("unmount full").exits(2).says("no vault is mounted there");

        let mut open = File::create(served.path("mnt/open")).unwrap();
        open.write_all(b"so far").unwrap();
        served.run("unmount mnt").exits(2).says("in use");
        served.ok("unmount mnt --force");
        assert!(open.write_all(b"more").is_err());
        assert_eq!(served.ok("cat /open"), "so far");

        served.sh("vfs mount mnt; echo kept >mnt/f; fusermount3 -u mnt; vfs mount mnt");
        assert_eq!(served.ok("cat /f"), "kept\n");
    });
}

#[test]
fn commands_read_and_write_the_mount_of_their_own_vault() {
    mounted_on(&["sqlite", "sled"], |served| {
        served.sh("mkdir mnt/d; seq 50000 >mnt/d/f; vfs export /d mnt/e --sync; vfs cat /e/f >mnt/g
                   vfs write /h <mnt/g; vfs import mnt/e /i; cmp mnt/d/f mnt/h; cmp mnt/d/f mnt/i/f");
        served.sh("mkdir -p src/in; echo file >src/f; vfs mount src/in/self");
        served.run("import src /s").exits(3).says("src/in/self").says("a mount of this vault");
        assert_eq!(served.ok("find path:s/**"), "/s/f\n/s/in\n");
        served.sh("echo pending >mnt/p; vfs migrate --to lmdb; echo after >>mnt/p; vfs compact");
        assert_eq!(served.versions("/p"), ["pending", "pending\nafter"]);
    });
}

#[test]
fn pending_changes_go_on_top_of_a_commit_that_got_in_first() {
    mounted(|served| {
        served
            .sh("cd mnt; mkdir gone emptied a b; for f in both gone/f moved; do echo 0 >$f; done");
        let vault = Vault::open(&served.vault).unwrap();
        let mut tx = vault.begin().unwrap();
        served.sh("cd mnt; echo mount >both; echo mount >gone/f; echo mount >moved; rmdir emptied
                   mkdir twin; echo mount >twin/same; echo mount >twin/own; echo mount >clash; mv a b");
        // This read must not wait for the mount to commit, because the mount is waiting for `tx`.
        assert_eq!(vault.read("/both").unwrap(), b"0\n");
        for path in ["/both", "/emptied/f", "/twin/same", "/clash/f"] {
            tx.write(path, "command").unwrap();
        }
        tx.remove_all("/gone")
            .and(tx.rename("/moved", "/renamed"))
            .and(tx.rename("/b", "/a/b"))
            .unwrap();
        tx.commit().unwrap();

        assert_eq!(served.versions("/both"), ["0", "command", "mount"]);
        assert_eq!(served.versions("/twin/same"), ["command", "mount"]);
        let read =
            "cat gone/f renamed twin/own clash.conflict-* emptied/f clash/f; ls b.conflict-*";
        served.ok("export / exported");
        assert_eq!(
            served.sh(&format!("cd exported; {read}")),
            "mount\n".repeat(4) + "commandcommanda\n"
        );
        shows(served, "diff -r exported mnt && echo same", "same\n");
    });
}

#[test]
fn reads_go_on_while_a_sync_waits_for_the_mounts_commit() {
    mounted(|served| {
        served.sh("echo committed | vfs write /old");
        let vault = Vault::open(&served.vault).unwrap();
        let tx = vault.begin().unwrap();
        served.sh("echo pending >mnt/new");
        let mut sync = served.host_command("sync").arg("mnt/new").spawn().unwrap();
        for _ in 0..10 {
            assert_eq!(served.sh("ls mnt; cat mnt/old mnt/new"), "new\nold\ncommitted\npending\n");
        }
        assert_eq!(sync.try_wait().unwrap(), None);
        drop(tx);
        assert!(sync.wait().unwrap().success());
        assert_eq!(served.ok("cat /new"), "pending\n");
    });
}

#[test]
fn an_open_file_outlives_its_name_a_prune_and_a_gc() {
    mounted(|served| {
        let bytes = noise(1, 1 << 20);
        fs::write(served.path("source"), &bytes).unwrap();
        served.sh("vfs write /f <source");
        let mut open = File::open(served.path("mnt/f")).unwrap();
        served.sh("rm mnt/f; vfs prune --keep 1; vfs gc; vfs check --data");
        let mut read = Vec::new();
        open.read_to_end(&mut read).unwrap();
        assert!(read == bytes);
        drop(open);
        shows(
            served,
            "vfs gc >/dev/null; vfs stats --json | grep -o '\"objects\":0'",
            "\"objects\":0\n",
        );
    });
}

#[test]
fn a_required_lease_refuses_programs_at_once_and_holds_up_nothing_else() {
    mounted(|served| {
        served.sh("mkdir -p mnt/top/held; echo 1 >mnt/top/held/f; echo 1 >mnt/free
            vfs actor create ann; vfs actor create bob; vfs actor use ann
            vfs config set lock.policy require");
        let mut open = File::create(served.path("mnt/top/held/open")).unwrap();
        open.write_all(b"before").unwrap();
        served.sh("vfs --actor bob lock acquire /top/held; vfs --actor bob mount bobs");
        assert!(open.write_all(b", after").is_err());
        open.sync_all().unwrap();
        let changes = ["echo 2 >>f", "touch g", "mkdir d", "rm f", "chmod 600 f", "mv f ../f"];
        for change in changes.into_iter().chain(["mv ../../free .", "cd ../..; mv top moved"]) {
            served.try_sh(&format!("cd mnt/top/held; {change}")).says("Permission denied");
        }
        served.sh("echo 2 >mnt/free; sync mnt/free; echo bob >bobs/top/held/f");
        assert_eq!(served.json("log")[0]["actor"], "bob");
        assert_eq!(served.sh("vfs cat /free; vfs cat /top/held/open"), "2\nbefore");
    });
}

#[test]
fn a_branch_that_takes_no_commits_is_read_only() {
    mounted(|served| {
        served
            .sh("echo 1 >mnt/f; git init -q --bare remote; vfs push ./remote; vfs branch create b
            vfs --branch origin/main mount tracking; vfs --branch b mount b; vfs branch rm b");
        for dir in ["tracking", "b"] {
            served.try_sh(&format!("touch {dir}/g")).exits(1).says("Read-only file system");
        }
        served.ok("daemon stop");
    });
}

#[test]
fn special_files_keep_their_kinds_and_an_edit_keeps_the_attributes() {
    mounted(|served| {
        served.sh(
            "mkdir src; cd src; mkfifo pipe; echo old >noted; setfattr -n user.note -v kept noted
                   vfs import . /d",
        );
        shows(served, "stat -c %F mnt/d/pipe", "fifo\n");
        assert_eq!(served.sh("echo through >mnt/d/pipe & cat mnt/d/pipe; wait"), "through\n");
        served.sh("cd mnt/d; mv pipe moved; chmod 640 moved; echo new >noted");
        assert!(served.sh("vfs ls -l /d/moved").starts_with("prw-r-----"));
        assert!(served.sh("vfs cat /d/noted; vfs stat /d/noted").contains("user.note=kept"));
        // As on any file system, a file that takes another's name has only its own attributes.
        let replace = "cd mnt/d; echo newer >saved; mv saved noted; vfs stat /d/noted";
        assert!(!served.sh(replace).contains("user.note"));
        if !rustix::process::geteuid().is_root() {
            return vfs_backends::testing::skip("only root can make a device file");
        }
        served.sh("mknod src/null c 1 3; vfs import src /d");
        shows(served, "stat -c '%F %t,%T' mnt/d/null", "character special file 1,3\n");
        served.try_sh("cat mnt/d/null").exits(1).says("Permission denied");
    });
}
