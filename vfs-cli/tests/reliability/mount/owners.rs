//! Owners and ACLs, as other users meet them.

use super::differences;
use crate::machine::allows;
use crate::script::as_root;
use crate::served::{Served, has_fuse};
use crate::site::Run;

/// `setpriv`'s arguments for three users. Two of them are in group 50.
const ANN: &str = "--reuid 1001 --regid 1001 --groups 50";
const BOB: &str = "--reuid 1002 --regid 1002 --groups 50";
const EVE: &str = "--reuid 1003 --regid 1003 --clear-groups";
const DENIED: &str = "Permission denied";
const REMOUNT: &str = "vfs unmount mnt; vfs mount mnt --allow-other";

/// Runs `test` as root, with a mount that lets others in.
fn shared(test: impl Fn(&Served<'_>)) {
    let Some(site) = as_root() else { return };
    if has_fuse() && allows(&["sh", "-c", &format!("setpriv {ANN} true")]) {
        let served = Served::new(&site);
        served.sh("vfs mount mnt --allow-other; chmod 755 mnt");
        test(&served);
        served.ok("check --data");
    }
}

/// Runs a script in the mount.
fn run_as(served: &Served<'_>, user: &str, script: &str) -> Run {
    let mut command = served.host_command("setpriv");
    command.args(user.split(' ')).env("LC_ALL", "C");
    Run::of(command.args(["sh", "-ec", &format!("umask 022; cd mnt; {script}")]))
}

#[test]
fn without_allow_other_no_mode_lets_another_user_in() {
    shared(|served| {
        served.sh("echo text >mnt/f; chmod 666 mnt/f; chmod 777 mnt");
        assert_eq!(run_as(served, ANN, "cat f").exits(0).text(), "text\n");
        served.sh("vfs unmount mnt; vfs mount mnt");
        for call in ["cat mnt/f", "ls mnt", "touch mnt/g"] {
            let run = served.try_sh(&format!("setpriv {ANN} {call}"));
            assert_eq!(run.says(DENIED).text(), "");
        }
        assert_eq!(served.ok("find"), "/f\n");
    });
}

#[test]
fn what_a_user_makes_is_theirs_and_its_mode_holds_for_the_others() {
    shared(|served| {
        served.sh("mkdir -m 1777 mnt/tmp");
        let make = "cd tmp; echo 1 >team; chgrp 50 team; chmod 640 team
                    mkdir -m 700 own; echo 2 >own/f; ln -s team link; mkfifo pipe";
        run_as(served, ANN, make).exits(0);
        served.sh("vfs tag add /tmp/own/f red");
        for _ in 0..2 {
            assert_eq!(
                served.sh("cd mnt/tmp; stat -c '%n %u:%g %a' . *"),
                ". 0:0 1777\nlink 1001:1001 777\nown 1001:1001 700\npipe 1001:1001 644\n\
                 team 1001:50 640\n"
            );
            assert_eq!(run_as(served, BOB, "cat tmp/team").exits(0).text(), "1\n");
            run_as(served, EVE, "cat tmp/team").says(DENIED);
            let browse = "cat .vfs-browse/tags/red/f";
            for call in ["echo 3 >>tmp/team", "cat tmp/own/f", "touch top", browse] {
                run_as(served, BOB, call).says(DENIED);
            }
            for call in ["rm -f tmp/team", "chmod 666 tmp/team", "chown 1002 tmp/team"] {
                run_as(served, BOB, call).exits(1).says("Operation not permitted");
            }
            run_as(served, ANN, "chown 1002 tmp/team").exits(1).says("Operation not permitted");
            served.sh(REMOUNT);
        }
        served.sh("setfattr -x user.vfs.tag.red mnt/tmp/own/f; vfs export /tmp out --preserve");
        assert_eq!(differences(served, "mnt/tmp", "out"), "");
    });
}

#[test]
fn an_acl_grants_and_denies_and_chmod_sets_its_mask() {
    shared(|served| {
        served.sh("cd mnt; echo 1 >f; chgrp 50 f; chmod 640 f; setfacl -m u:1003:rw,u:1002:0 f");
        served.sh(REMOUNT);
        run_as(served, EVE, "echo 2 >>f").exits(0);
        assert_eq!(run_as(served, ANN, "cat f").exits(0).text(), "1\n2\n");
        run_as(served, ANN, "echo 3 >>f").says(DENIED);
        run_as(served, BOB, "cat f").says(DENIED);

        assert_eq!(served.sh("stat -c %a mnt/f; chmod 640 mnt/f"), "660\n");
        run_as(served, EVE, "echo 3 >>f").says(DENIED);
        served.sh(REMOUNT);
        assert_eq!(
            served.sh("getfacl -cnE mnt/f; setfacl -b mnt/f"),
            "user::rw-\nuser:1002:---\nuser:1003:rw-\ngroup::r--\nmask::r--\nother::---\n\n"
        );
        run_as(served, EVE, "cat f").says(DENIED);
        assert_eq!(run_as(served, BOB, "cat f").exits(0).text(), "1\n2\n");
    });
}

#[test]
fn new_entries_inherit_a_setgid_group_and_a_default_acl_as_on_the_host() {
    shared(|served| {
        served.sh("for d in host mnt/d; do
                     install -d -g 50 -m 2775 $d $d/acl; setfacl -m d:u:1003:rw,d:o::0 $d/acl; done");
        served.sh(REMOUNT);
        let make = "for d in ../host ../host/acl d d/acl; do
                      (cd $d; umask 077; echo 1 >f; mkdir sub; echo 2 >sub/f; mkfifo p; ln -s f l); done";
        run_as(served, ANN, make).exits(0);
        served.sh(REMOUNT);
        assert_eq!(
            served.sh("cd mnt/d; stat -c '%u:%g %a' f sub acl/f acl/sub"),
            "1001:50 600\n1001:50 2700\n1001:50 660\n1001:50 2770\n"
        );
        let list = |dir| served.sh(&format!("cd {dir}; find . | sort | xargs getfacl -nP"));
        assert_eq!(list("mnt/d"), list("host"));
        assert_eq!(run_as(served, EVE, "cat d/acl/f").exits(0).text(), "1\n");
    });
}

#[test]
fn a_chown_and_another_users_write_take_away_setuid_and_capabilities() {
    shared(|served| {
        served.sh("cd mnt; for f in appended emptied given kept; do echo 1 >$f; chmod 6777 $f
                     setfattr -n security.capability -v 0sAAAAAgAgAAAAAAAAAAAAAAAAAAA= $f; done
                   chown 1001 given");
        run_as(served, ANN, "echo 2 >>appended; : >emptied").exits(0);
        served.sh(REMOUNT);
        assert_eq!(
            served.sh("cd mnt; stat -c '%n %a' *; getfattr -m capability *"),
            "appended 777\nemptied 777\ngiven 777\nkept 6777\n# file: kept\nsecurity.capability\n\n"
        );
    });
}
