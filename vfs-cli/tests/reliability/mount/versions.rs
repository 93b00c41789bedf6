//! Which operations on a mount create a version, and which file gets that version.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::{FileExt, MetadataExt};

use crate::served::mounted;
use crate::tree::noise;

#[test]
fn each_close_makes_one_version_however_many_writes_came_before() {
    mounted(|served| {
        served.sh("echo one >mnt/f; echo two >mnt/f; echo three >>mnt/f
                   { sleep 0.7; /bin/echo a; sleep 0.7; /bin/echo b; } >mnt/f
                   cat mnt/f >/dev/null; : >>mnt/f; chmod 600 mnt/f
                   echo four | vfs write /other; vfs cat /other >mnt/f; : >mnt/f");
        assert_eq!(served.versions("/f"), ["one", "two", "two\nthree", "a\nb", "four", ""]);
    });
}

#[test]
fn a_closed_descriptor_counts_before_its_copy_is_closed() {
    mounted(|served| {
        let mut file = File::create(served.path("mnt/f")).unwrap();
        file.write_all(b"closed").unwrap();
        drop(file.try_clone().unwrap());
        assert_eq!(served.ok("cat /f"), "closed");
        file.write_all(b", and synced").and_then(|()| file.sync_all()).unwrap();
        drop(file);
        assert_eq!(served.versions("/f"), ["closed", "closed, and synced"]);
    });
}

#[test]
fn an_editors_save_is_a_new_version_with_the_tags_of_the_old() {
    mounted(|served| {
        served.sh("echo 1 >mnt/f; vfs tag add /f draft; vfs meta set /f by ann");
        served.sh("cd mnt; echo 2 >.tmp; mv .tmp f; sed -i s/2/3/ f");
        served.sh("cd mnt; echo 4 >.tmp; sync .tmp; vfs tag add /.tmp extra");
        let inode = |name| served.path("mnt").join(name).metadata().unwrap().ino();
        let before = inode(".tmp");
        served.sh("mv mnt/.tmp mnt/f; vfs ls");
        assert_eq!(inode("f"), before);
        served.sh("cd mnt; mv f f~; echo 5 >f; sync f; rm f~; mv f f~; echo 6 >f; rm f~");
        assert_eq!(served.versions("/f"), ["1", "2", "3", "4", "5", "6"]);
        let entry = &served.json("stat /f")[0];
        assert_eq!(entry["tags"], serde_json::json!(["draft", "extra"]));
        assert_eq!(entry["meta"]["by"], "ann");
        assert_eq!((served.ok("trash ls"), served.ok("find")), (String::new(), "/f\n".into()));

        // A file that is renamed over another goes to the trash with its own history,
        // if it has one.
        served.sh("echo 7 | vfs write /g; mv mnt/g mnt/f; vfs trash restore /g");
        assert_eq!((served.ok("cat /f"), served.ok("cat /g")), ("7\n".into(), "7\n".into()));
    });
}

#[test]
fn what_is_ignored_keeps_only_its_newest_version() {
    mounted(|served| {
        served.sh("cd mnt; mkdir -p p/out; printf 'out/\\n*.o\\n!keep.o\\n' >p/.gitignore
            for n in 1 2 3; do for f in p/out/x p/a.o p/keep.o p/a.c top.o; do echo $n >$f; done; done
            vfs snapshot create s; echo 4 >p/a.o; echo 5 >p/a.o
            mv p/a.c p/out/moved; echo 4 >p/out/moved; echo 5 >p/out/moved");
        assert_eq!(served.versions("/p/out/x"), ["-", "-", "3"]);
        assert_eq!(served.versions("/p/a.o"), ["-", "-", "3", "-", "5"]);
        assert_eq!(served.versions("/p/out/moved"), ["1", "2", "3", "-", "5"]);
        for kept in ["/p/keep.o", "/top.o"] {
            assert_eq!(served.versions(kept), ["1", "2", "3"]);
        }
        served.sh("rm -r mnt/p/out mnt/p/a.o; vfs gc");
        let trash = served.json("trash ls");
        let trash: Vec<_> = trash.iter().map(|entry| &entry["path"]).collect();
        assert_eq!(trash, ["/p/out", "/p/out/moved"]);
        assert_eq!(served.sh("vfs trash restore /p/out/moved >&2; vfs cat /p/out/moved"), "5\n");
        assert_eq!(served.ok("cat /p/a.o --at s"), "3\n");
    });
}

#[test]
fn a_rule_costs_nothing_that_a_mount_did_not_write_under_it() {
    mounted(|served| {
        served.sh("echo 1 >mnt/before.o; echo '*.o' >mnt/.gitignore
            mkdir src; echo 1 >src/imported.o; vfs import src /; echo 1 | vfs write written.o
            vfs branch create side; echo 1 | vfs --branch side write merged.o; vfs merge side
            for f in tagged described untagged other; do echo 1 >mnt/$f.o; done; mkdir mnt/d.o
            echo 1 >mnt/d.o/inside; vfs tag add d.o keep; vfs tag add tagged.o keep
            vfs meta set described.o by ann; vfs tag add untagged.o x; vfs tag rm untagged.o x
            vfs mv other.o moved.o");
        let names = "before.o imported.o written.o merged.o tagged.o described.o untagged.o \
                     moved.o d.o/inside";
        served.sh(&format!("cd mnt; for f in {names}; do echo 2 >$f; done; vfs ls"));
        served.sh(&format!("cd mnt; rm {names}; rmdir d.o; vfs gc"));
        for name in names.split(' ') {
            served.ok(&format!("trash restore {name}"));
            let read = |version| served.ok(&format!("cat {name} --version {version}"));
            assert_eq!((read(1), read(2)), ("1\n".into(), "2\n".into()), "{name}");
        }
        assert_eq!(served.ok("find tag:keep"), "/d.o\n/tagged.o\n");
    });
}

#[test]
fn what_counts_is_the_path_and_the_rules_when_it_was_written_and_who_wrote_it_last() {
    mounted(|served| {
        served.sh("cd mnt; printf '*.log\\nbuild/\\n' >.gitignore; echo 0 >b.txt; vfs ls
            echo 1 >a.txt; mv a.txt a.log; mkdir d; echo 1 >d/n; mv d build
            echo 1 >b.txt; mv b.txt b.log; echo 1 >r.dat; echo '*.dat' >>.gitignore; chmod +x r.dat
            echo 1 >written.log; echo 1 | vfs write written.log
            mkdir ../src; echo 1 >../src/imported.log; cp -p ../src/* .; vfs import ../src /
            echo 1 >t.log; mv t.log gone.log; echo 2 >t.log; vfs ls; mv t.log gone.log; vfs ls");
        let names = "a.log build/n b.log r.dat written.log imported.log";
        served.sh(&format!("cd mnt; rm {names} gone.log; vfs gc"));
        for name in names.split(' ') {
            assert_eq!(served.sh(&format!("vfs trash restore {name} >&2; vfs cat {name}")), "1\n");
        }
        assert_eq!(served.ok("trash ls"), "");
    });
}

#[cfg(feature = "workspaces")]
#[test]
fn a_workspace_does_not_commit_a_mount_of_its_own_vault() {
    mounted(|served| {
        served.sh("echo 1 >mnt/f; mkdir w; vfs --branch w workspace init w; vfs mount w/inner");
        served.try_sh("cd w; vfs workspace commit").exits(3).says("a mount of this vault");
        assert_eq!(served.ok("--branch w ls"), "");
    });
}

#[test]
fn build_output_stays_disposable_in_the_next_mount_until_it_is_merged() {
    mounted(|served| {
        served.sh("echo out >mnt/.gitignore; mkdir mnt/out; echo 1 >mnt/out/x
            vfs unmount mnt; vfs mount mnt; chmod +x mnt/out/x; vfs ls; echo 2 >mnt/out/x
            vfs branch create review --from 0; vfs --branch review merge main
            for n in 3 4; do echo $n >mnt/out/x; done");
        assert_eq!(served.versions("/out/x"), ["-", "2", "-", "4"]);
        assert_eq!(served.sh("rm -r mnt/out; vfs trash ls"), "");
    });
}

#[test]
fn a_directory_is_restored_without_the_ignored_versions_that_were_dropped() {
    mounted(|served| {
        served.sh("cd mnt; mkdir -p p/env; echo '*.o' >p/.gitignore; echo '*' >p/env/.gitignore
                   echo 1 >p/a.c; echo 1 >p/a.o; echo 1 >p/env/lib");
        let then = served.json("log")[0]["seq"].to_string();
        served.sh("cd mnt; echo 2 >p/a.c; echo 2 >p/a.o");
        served.run(&format!("restore /p --at {then}")).exits(0).says("to restore: /p/a.o");
        assert_eq!(served.sh("vfs cat /p/a.c; vfs cat /p/a.o"), "1\n2\n");
        served.run(&format!("restore /p/a.o --at {then}")).exits(2).says("pruned");

        served.sh("rm -r mnt/p; vfs trash restore /p");
        assert_eq!(served.ok("find type:file"), "/p/.gitignore\n/p/a.c\n/p/env/.gitignore\n");
    });
}

#[test]
fn a_file_that_was_moved_aside_long_ago_is_removed_as_itself() {
    mounted(|served| {
        served.sh("cd mnt; echo old >f; sync f; mv f f.1; echo new >f; sleep 11; rm f.1");
        assert_eq!(served.versions("/f"), ["new"]);
        assert_eq!(served.json("trash ls")[0]["path"], "/f.1");
    });
}

#[test]
fn a_file_larger_than_the_memory_for_writes_is_stored_once() {
    mounted(|served| {
        let (path, mut bytes) = (served.path("mnt/large"), noise(1, 70 << 20));
        fs::write(&path, &bytes).unwrap();
        let stored = || served.json("stats")[0]["stored_bytes"].as_u64().unwrap();
        let before = stored();
        File::options().write(true).open(&path).unwrap().write_all_at(b"edit", 40 << 20).unwrap();
        bytes[40 << 20..][..4].copy_from_slice(b"edit");
        assert!(stored() - before < 300 << 10);
        assert!(served.run("cat /large").0.stdout == bytes);
    });
}
