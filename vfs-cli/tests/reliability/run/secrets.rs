//! What a command cannot read: the vault, its keys, and its other branches.

use super::{DENIED, assert_stopped, command, confined, finish, start, with_agent};
use crate::site::Run;

#[test]
fn the_vault_cannot_be_read_by_any_of_its_paths() {
    with_agent(|served| {
        served.sh("echo text | vfs write f; ln -s disk/vault link");
        for script in ["ls ~/disk/vault", "cat ~/disk/vault/config.toml", "cat ~/link/config.toml"]
        {
            assert_stopped(served, "", script, DENIED);
        }
        let read = format!("'{}' --vault ~/disk/vault cat f", env!("CARGO_BIN_EXE_vfs"));
        assert_stopped(served, "", &read, DENIED);
    });
}

#[test]
fn nor_can_the_keys_in_the_home_directory() {
    with_agent(|served| {
        served.sh("mkdir -p .aws .ssh .config/vfs/keys
            for name in .aws/credentials .ssh/key .pgpass .config/vfs/keys/made-up; do echo made-up >$name; done");
        for name in [".aws/credentials", ".ssh/key", ".pgpass", ".config/vfs/keys/made-up"] {
            assert_stopped(served, "", &format!("cat ~/{name}"), DENIED);
        }
    });
}

#[cfg(feature = "encryption")]
#[test]
fn nor_can_the_key_file_however_it_is_named() {
    if !super::can_confine() {
        return;
    }
    let site = crate::site::Site::new("sqlite");
    site.shell("echo made-up >key");
    site.ok("init disk/vault --backend sqlite --encrypt --key-file key");
    site.ok("branch create agent --key-file key");
    assert_stopped(&site, "--key-file key", "cat ~/key", DENIED);
    Run::of(command(&site, "", "cat ~/key").env("VFS_KEY_FILE", "key")).exits(1).says(DENIED);
    let key = std::fs::File::open(site.path("key")).unwrap();
    let run = Run::of(command(&site, "--key-file /dev/stdin", "cat - /dev/stdin").stdin(key));
    assert_eq!(run.exits(0).text(), "");
}

#[cfg(feature = "sync")]
#[test]
fn nor_can_the_keyring_or_a_remote_in_a_directory() {
    with_agent(|served| {
        served.sh("vfs actor create ann; vfs actor use ann; echo text | vfs write f; git init -q --bare remote.git
            vfs remote add usb usb; vfs push usb; vfs remote add hub remote.git; vfs push hub");
        let key = served.sh("find ~/.config/vfs/keys -type f | head -n 1");
        assert_stopped(served, "", &format!("cat '{}'", key.trim()), DENIED);
        assert_stopped(served, "", "ls ~/usb", DENIED);
        assert_stopped(served, "", "cat ~/remote.git/HEAD", DENIED);

        served.sh("mv .config/vfs/keys elsewhere");
        let mut list = command(served, "", "ls ~/elsewhere");
        Run::of(list.env("VFS_KEYS", served.path("elsewhere"))).exits(2).says(DENIED);
    });
}

#[test]
fn nor_can_another_branchs_mount_or_the_past() {
    with_agent(|served| {
        served.sh("echo text | vfs write f; vfs mount mnt; vfs --branch agent mount own");
        assert_stopped(served, "", "cat ~/mnt/f", DENIED);
        assert_stopped(served, "", "ls ~/own/.vfs-browse", DENIED);
        confined(served, "", "ls .vfs-browse").exits(2).says("No such file");
    });
}

#[test]
fn nor_can_a_mount_that_is_made_while_it_runs() {
    with_agent(|served| {
        let child = start(&mut command(served, "", "echo ready; cat; cat ~/mnt/f"));
        assert_eq!(served.sh("echo text | vfs write f; vfs mount mnt >&2; cat mnt/f"), "text\n");
        finish(child).exits(1).says("No such file");
    });
}

#[cfg(feature = "workspaces")]
#[test]
fn nor_can_another_branchs_workspace() {
    with_agent(|served| {
        let script = "mkdir project; echo text >project/f; cd project; vfs workspace init . >&2; vfs workspace create job";
        let read = format!("cat '{}/f'", served.sh(script).trim());
        assert_stopped(served, "", "cat ~/project/f", DENIED);
        assert_stopped(served, "", &read, DENIED);
        assert_eq!(served.sh("vfs --branch main run -- cat ~/project/f"), "text\n");

        let trashed = served.sh("vfs workspace rm job >&2; ls ~/.workspaces/project/.trash/*/f");
        assert_stopped(served, "", &format!("cat '{}'", trashed.trim()), DENIED);
    });
}

#[test]
fn hide_covers_a_file_or_a_directory_even_where_it_may_write() {
    with_agent(|served| {
        served.sh("mkdir -p top/dir; for name in file dir/f open; do echo $name >top/$name; done; ln -s top/file link");
        let read = "cat ~/top/file ~/top/dir/f";
        assert_eq!(confined(served, "", read).exits(0).text(), "file\ndir/f\n");
        for flags in
            ["--hide link --hide top/dir", "--hide top/file --hide top/dir --allow-write top"]
        {
            assert_eq!(confined(served, flags, "cat ~/top/open").exits(0).text(), "open\n");
            for name in ["top/file", "link", "top/dir/f"] {
                assert_stopped(served, flags, &format!("cat ~/{name}"), DENIED);
            }
            assert_stopped(served, flags, "chmod 644 ~/top/file", super::READ_ONLY);
        }
    });
}

#[cfg(feature = "encryption")]
#[test]
fn secret_variables_are_neither_inherited_nor_in_proc() {
    let secrets =
        ["AWS_SECRET_ACCESS_KEY", "PGPASSWORD", "VFS_PASSWORD"].map(|name| (name, "a passphrase"));
    super::with_agent_on(&crate::site::Site::encrypted("sqlite"), |served| {
        let other =
            start(served.host_command("sh").args(["-c", "echo ready; exec cat"]).envs(secrets));
        for (source, expected) in [
            ("env".into(), "OTHER=a passphrase\n"),
            ("cat /proc/$$/environ".into(), "OTHER=a passphrase\n"),
            ("cat /proc/$PPID/environ".into(), ""),
            (format!("cat /proc/{}/environ", other.id()), ""),
        ] {
            let script = format!("{source} | tr '\\0' '\\n' | grep '=a passphrase' | sort");
            let run =
                Run::of(command(served, "", &script).envs(secrets).env("OTHER", "a passphrase"));
            assert_eq!(run.exits(0).text(), expected, "{source}");

            // The outer shell stands in for `vfs` as the parent.
            let mut plain = served.host_command("sh");
            let run = Run::of(plain.args(["-c", "sh -c \"$0\"; true", &script]).envs(secrets));
            assert_eq!(
                run.text(),
                secrets.map(|(name, value)| format!("{name}={value}\n")).concat()
            );
        }
        finish(other).exits(0);
    });
}

#[test]
fn one_run_cannot_move_the_keyring_to_where_the_next_can_read_it() {
    with_agent(|served| {
        served.sh("mkdir -p .config/vfs/keys; echo made-up >.config/vfs/keys/key");
        confined(served, "--allow-write .config", "mv ~/.config/vfs ~/.config/moved || true")
            .exits(0);
        let read = "cat ~/.config/*/keys/key";
        assert_eq!(confined(served, "", read).text(), "");
        assert_eq!(served.sh(read), "made-up\n");
    });
}
