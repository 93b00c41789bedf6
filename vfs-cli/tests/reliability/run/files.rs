//! Which of the host's files a command can change.

use super::{DENIED, READ_ONLY, assert_stopped, confined, with_agent};

#[test]
fn outside_its_branch_it_can_read_and_cannot_change() {
    with_agent(|served| {
        served.sh("mkdir out; echo text >out/f");
        assert_eq!(confined(served, "", "cat ~/out/f").exits(0).text(), "text\n");
        let state = || served.sh("stat -c '%n %a %s %y %z' out out/*");
        let changes = [
            "echo more >>~/out/f",
            "echo new >~/out/new",
            "truncate -s 1 ~/out/f",
            "chmod 600 ~/out/f",
            "touch ~/out/f",
            "touch -d 2001-01-01 ~/out",
            "mkdir ~/out/d",
            "ln -s f ~/out/soft",
            "ln ~/out/f ~/out/hard",
            "mv ~/out/new ~/out/moved",
            "rm ~/out/moved",
        ];
        let before = state();
        confined(served, "", &changes.map(|it| format!("{it} || true")).join("\n")).exits(0);
        confined(served, "", "ln -s ~/out/f soft; echo more >>soft").exits(2).says(READ_ONLY);
        assert_eq!(state(), before);
        for change in changes {
            assert_stopped(served, "", change, READ_ONLY);
        }
    });
}

#[test]
fn its_temporary_directory_is_its_own_and_starts_empty() {
    with_agent(|served| {
        for _ in 0..2 {
            let script = "ls -A $TMPDIR; echo $TMPDIR >$TMPDIR/f; cat $TMPDIR/f; echo 1 >/dev/null";
            assert_eq!(confined(served, "", script).exits(0).text(), "/run/vfs/tmp\n");
        }
    });
}

#[test]
fn allow_write_opens_just_what_it_names() {
    with_agent(|served| {
        served.sh("mkdir cache cache2; touch single beside; ln -s ../beside cache/link");
        let flags = "--allow-write cache --allow-write single";
        let script = "mkdir ~/cache/d; echo 1 >~/cache/f; mv ~/cache/f ~/cache/d; echo 2 >~/single; chmod 600 ~/single";
        confined(served, flags, script).exits(0).says("changed nothing");
        assert_eq!(served.sh("cat cache/d/f single; stat -c %a single"), "1\n2\n600\n");
        for change in
            ["touch ~/cache2/f", "echo 3 >~/beside", "echo 3 >~/cache/link", "touch ~/cache/../new"]
        {
            assert_stopped(served, flags, change, READ_ONLY);
        }
    });
}

#[test]
fn allow_write_above_the_vault_does_not_open_the_vault() {
    with_agent(|served| {
        let flags = "--allow-write .";
        confined(served, flags, "echo 1 >~/disk/beside; echo 2 >mine").exits(0);
        assert_eq!(served.sh("cat disk/beside; vfs --branch agent cat mine"), "1\n2\n");
        assert_stopped(served, flags, "cat ~/disk/vault/config.toml", DENIED);
        assert_stopped(served, flags, "touch ~/disk/vault/new && rm ~/disk/vault/new", DENIED);
        assert_stopped(served, flags, "chmod u+rwx ~/disk/vault", READ_ONLY);
        assert_stopped(served, flags, "cd ~/disk && mv vault moved && mv moved vault", "busy");
    });
}

#[test]
fn allow_write_above_the_vault_does_not_let_it_be_moved_away() {
    with_agent(|served| {
        let run = confined(served, "--allow-write .", "mv ~/disk ~/moved");
        assert!(served.vault.exists(), "the vault has gone: {}", run.messages());
        served.sh("mv disk moved; mv moved disk");
    });
}

#[test]
fn allow_write_refuses_what_is_hidden_or_absent() {
    with_agent(|served| {
        served.sh("mkdir -p private/inner; ln -s disk/vault link");
        for (flags, reason) in [
            ("--allow-write disk/vault", "is hidden from the command"),
            ("--allow-write disk/vault/store-1", "is hidden from the command"),
            ("--allow-write link", "is hidden from the command"),
            ("--allow-write private/inner --hide private", "is hidden from the command"),
            ("--allow-write absent", "absent: No such file"),
            ("--hide absent", "absent: No such file"),
        ] {
            assert_eq!(confined(served, flags, "echo started").exits(2).says(reason).text(), "");
        }
    });
}
