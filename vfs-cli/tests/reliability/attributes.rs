//! Owners, ACLs, extended attributes, hard links and special files, with `rsync` as the judge.

use std::os::unix::net::UnixListener;

use crate::script::{Mounted, as_root};
use crate::site::{Site, engines, has_first_release};

/// What any user can make.
const OWN_TREE: &str = "mkdir -p src/shared/inner src/locked && cd src
    for name in plain noted private shared/one locked/file; do echo $name >$name; done
    ln shared/one two && ln shared/one shared/inner/three
    ln -s plain symlink && ln -P symlink symlink-too
    mkfifo -m 640 pipe && ln pipe pipe-too
    setfattr -n user.origin -v 'the web' noted && setfattr -n user.empty noted
    setfattr -n user.bytes -v 0x00ff$(head -c 900 /dev/zero | od -An -v -tx1 | tr -d ' \\n') noted
    setfattr -n user.colour -v red locked locked/file .
    setfacl -m u:1001:rw,g:51:r private shared/one pipe && setfacl -m u:1002:0 noted
    setfacl -m u:1001:rwx,d:u:1001:rwx,d:g:51:rx shared
    echo inherits >shared/heir && chmod 4755 plain && chmod 400 locked/file && chmod 500 locked
    cd ..";

/// What only root can add.
const OTHERS_TREE: &str = "cd src
    for name in shadow sudo ping; do echo $name >$name; done
    chown 0:42 shadow && chmod 640 shadow && chown 1001:50 sudo && chmod 6750 sudo
    chown 1002:51 ping && setcap cap_net_raw+p ping && setfattr -n trusted.note -v 1 ping
    chown -h 1001:50 symlink pipe shared && chmod g+s shared && setfattr -h -n trusted.note -v 2 symlink
    mknod -m 660 null c 1 3 && mknod -m 600 disk b 259 70000 && chgrp 6 null && ln null null-too
    cd ..";

/// What `rsync` would change to make `copy` equal to `source`.
fn differences(site: &Site, source: &str, copy: &str) -> String {
    site.shell(&format!("rsync -aHAXn --delete --checksum --itemize-changes {source}/ {copy}/"))
}

fn with_full_tree() -> Option<Site> {
    let site = as_root()?;
    site.quietly(&format!("{OWN_TREE}\n{OTHERS_TREE}"));
    drop(UnixListener::bind(site.path("src/socket")).unwrap());
    site.quietly("vfs import src");
    Some(site)
}

#[test]
fn root_gets_back_all_that_rsync_compares() {
    let Some(site) = with_full_tree() else { return };
    site.quietly("mkdir acl && setfacl -d -m u:1003:rwx acl && chgrp 60 acl && chmod g+s acl");
    for out in ["out", "acl/out"] {
        site.quietly(&format!("vfs export /src {out} --preserve --cautious"));
        assert_eq!(differences(&site, "src", out), "");
    }
    site.quietly(
        "cd out; rm two; echo other >two; chown 7:7 shared; setfattr -n user.stale -v 1 locked
         setfacl -d -m u:7:r locked; cd ..; vfs export /src out --preserve --overwrite",
    );
    assert_eq!(differences(&site, "src", "out"), "");
    site.quietly("vfs import out /src --delete --json | grep '\"seq\":null'");

    site.quietly("cp -a src was; vfs cp -r /src /copy; vfs export / all --preserve --cautious");
    assert_eq!(site.shell("stat -c %h all/src/two all/copy/two"), "3\n3\n");
    site.quietly(
        "cd src; chown 1003 plain; setfacl -b private; setfattr -x user.origin noted; rm null two
         mknod null c 1 5; cp -p shared/one two; cd ..; vfs import src
         vfs export /src now --preserve; vfs export /src then --preserve --at 1",
    );
    assert_eq!(differences(&site, "src", "now") + &differences(&site, "was", "then"), "");
    let diff = site.ok("diff --from 2 --to 3");
    for line in [
        "/src/null: attribute changed: device=1,3 -> 1,5",
        "/src/plain: attribute changed: owner=0:0 -> 1003:0",
        "/src/noted: attribute removed: xattr.user.origin=the web",
        "/src/private: attribute removed: acl=user::rw-,user:1001:rw-,",
        "/src/two: attribute removed: hard_link=",
    ] {
        assert!(diff.contains(line), "no `{line}` in {diff}");
    }
    let stat: serde_json::Value = site.ok("stat /src/shadow --json").parse().unwrap();
    assert_eq!([&stat["gid"], &stat["mode"], &stat["original_mode"]], [42, 0o600, 0o640]);
}

#[test]
fn a_plain_export_makes_no_device_and_grants_nothing() {
    let Some(site) = with_full_tree() else { return };
    site.run("export /src out").exits(3).says("/src/disk: it is a device").says("--preserve would");
    let odd = "find out ! -user 0 -o ! -group 0 -o -type b -o -type c -o -type f -links +1
               getfattr -Rhd -m - out";
    assert_eq!(site.shell(odd), "");
    assert_eq!(
        site.shell("cd out; stat -c '%a %F' shadow sudo pipe"),
        "600 regular file\n700 regular file\n600 fifo\n"
    );

    // What a writer puts in a privileged program's place does not inherit its privileges.
    site.quietly(
        "for name in sudo ping plain; do echo new | vfs write /src/$name; done
         vfs export /src edited --preserve --cautious",
    );
    assert_eq!(site.shell("find edited -type f -perm /6000; getcap -r edited"), "");
    assert_eq!(site.shell("stat -c '%a %u:%g' edited/sudo"), "750 1001:50\n");
}

#[cfg(feature = "sync")]
#[test]
fn a_new_machine_restores_the_owners_and_asks_about_privileges() {
    let Some(site) = with_full_tree() else { return };
    site.quietly(
        "git init -q --bare remote.git; vfs push remote.git; vfs clone remote.git new
         chown -R 1005:1005 new",
    );
    let export = "--vault new export /src out --preserve";
    site.run(&format!("{export} --cautious"))
        .exits(2)
        .says("/src/disk, /src/null")
        .says("/src/sudo");
    assert!(!site.path("out").exists());
    site.run(export).exits(0).says("not imported on this machine");
    assert_eq!(differences(&site, "src", "out"), "");

    // A user gets the files, no more open than they were, and is told what is missing.
    let vfs = env!("CARGO_BIN_EXE_vfs");
    site.shell(&format!("cp '{vfs}' vfs; install -d -o 1005 -g 1005 home"));
    let run = site.script(
        "setpriv --reuid 1005 --regid 1005 --groups 42 ./vfs --vault new export /src home/out --preserve",
    );
    run.exits(3)
        .says("`owner` of /src, ")
        .says("only root may set it")
        .says("only root can make a device");
    run.says("`xattr.security.capability` of /src/ping").says("`acl` of /src/noted");
    let modes = site.shell("cd home/out; stat -c '%a %g %h' shadow sudo plain noted two");
    assert_eq!(modes, "640 42 1\n700 1005 1\n755 1005 1\n600 1005 1\n644 1005 3\n");
    assert_eq!(site.shell("getfattr --only-values -n user.origin home/out/noted"), "the web");
}

#[test]
fn an_ordinary_user_gets_back_all_that_rsync_compares() {
    let site = Site::unprivileged(engines().next().unwrap());
    site.init();
    site.shell(OWN_TREE);
    site.ok("import src");
    site.ok("export /src out --preserve --cautious");
    assert_eq!(differences(&site, "src", "out"), "");
    site.ok("export /src out --preserve --overwrite");
    assert_eq!(differences(&site, "src", "out"), "");

    site.shell("rm out/two");
    let run = site.run("export /src out --preserve --skip-existing");
    run.exits(3).says("`hard_link` of /src/two: another of its names was there already");
    site.shell("chmod -R u+w src out");
}

#[test]
fn what_the_file_system_cannot_hold_is_reported() {
    let Some(site) = with_full_tree() else { return };
    let _mounts = (Mounted(&site, "split/shared"), Mounted(&site, "bare"));
    site.shell(
        "mkdir -p bare split/shared; mount -t ramfs none bare; mount -t tmpfs none split/shared",
    );
    let run = site.run("export /src bare/out --preserve");
    run.exits(3).says("`xattr.user.origin` of /src/noted: the file system cannot hold it");
    run.says("`default_acl` of /src/shared").says("/src/noted (644 to 600)");
    assert_eq!(
        site.shell("cd bare/out; stat -c '%a %u %h' private sudo two"),
        "644 0 1\n6750 1001 1\n644 0 3\n"
    );

    // Their absence from that copy does not remove them from the vault.
    site.ok("import bare/out /src");
    assert!(site.ok("stat /src/noted").contains("user.origin=the web"));

    site.run("export /src split --preserve --overwrite --at 1")
        .exits(3)
        .says("`hard_link` of /src/");
    assert_eq!(site.shell("cat split/two split/shared/one"), "shared/one\nshared/one\n");
}

#[test]
fn an_unchanged_file_costs_no_call_but_its_stat() {
    let Some(site) = with_full_tree() else { return };
    if !crate::machine::allows(&["strace", "-o", "/dev/null", "true"]) {
        return;
    }
    let vfs = env!("CARGO_BIN_EXE_vfs");
    let calls = site.shell(&format!("strace -f -y -qq '{vfs}' import src 2>&1 >/dev/null"));
    for name in ["plain", "noted", "sudo", "null-too", "three"] {
        let about = Vec::from_iter(calls.lines().filter(|call| {
            ["\"", "/"].iter().any(|start| {
                ["\"", ">"].iter().any(|end| call.contains(&format!("{start}{name}{end}")))
            })
        }));
        assert!(about.len() == 1 && about[0].contains("stat"), "{about:#?}");
    }
}

#[cfg(all(feature = "workspaces", feature = "git"))]
#[test]
fn workspaces_and_git_leave_special_files_in_the_branch() {
    let site = crate::script::with_vault();
    site.quietly(
        "mkdir src; echo a >src/file; echo b >src/turns; mkfifo src/pipe
         setfattr -n user.note -v kept src/file; vfs import src /",
    );
    site.script("vfs workspace create work --into .").exits(0).says("it lacks /pipe");
    site.quietly("rm src/turns; mkfifo src/turns; vfs import src / --branch work");
    site.script("cd work; vfs workspace update").exits(0).says("it lacks /turns");
    site.quietly("cd work; vfs workspace update; echo more >>file; vfs workspace commit");
    assert_eq!(site.quietly("cd work; ls; vfs workspace status"), "file\n");
    assert_eq!(site.ok("find type:special --branch work"), "/pipe\n/turns\n");
    assert!(site.ok("stat /file --branch work").contains("user.note=kept"));
    site.script("cd work; echo text >pipe; vfs workspace commit").exits(2).says("/pipe: is a FIFO");

    site.script(
        "git init -q repo; cd repo; git config user.name T; git config user.email t@example.invalid
         vfs git promote . --branch work",
    )
    .exits(3)
    .says("/pipe: git cannot hold a FIFO");
    assert_eq!(site.shell("cd repo; git ls-tree -r --name-only $(git rev-list --all)"), "file\n");
}

#[test]
fn format_1_says_what_it_leaves_out_and_an_upgrade_brings_it_in() {
    if !has_first_release() {
        return;
    }
    let site = Site::new("sqlite");
    site.old("init disk/vault");
    site.shell(OWN_TREE);
    let run = site.run("import src");
    run.exits(3)
        .says("pipe: it is a FIFO, which needs format 2")
        .says("were left out: run `vfs upgrade`");
    site.old("check --data");
    site.ok("upgrade");
    site.quietly("vfs import src; vfs export /src out --preserve");
    assert_eq!(differences(&site, "src", "out"), "");
    site.shell("chmod -R u+w src out");
}

#[cfg(feature = "sync")]
#[test]
fn a_peer_with_format_1_erases_no_attributes() {
    if !has_first_release() {
        return;
    }
    // The remote has the format of the vault that pushes first.
    for first in ["old", "disk/vault"] {
        let site = Site::new("sqlite");
        site.init();
        site.old("init old");
        site.quietly(&format!(
            "git init -q --bare remote.git; echo 0 | vfs --vault {first} write /first
             vfs --vault {first} push remote.git; vfs pull remote.git; vfs --vault old pull remote.git
             mkdir -p src/dir; cd src; echo 1 >edited; echo 2 >merged; echo 3 >turns; mkfifo pipe taken dir/pipe
             setfattr -n user.note -v kept edited merged; cd ..; vfs import src
             rm src/turns; mkfifo src/turns; vfs import src"
        ));
        let exchange = "vfs push remote.git; echo own | vfs --vault old write /own
                        vfs --vault old pull remote.git";
        site.script(exchange).exits(0).says("has format 1, so special files").says("for 6 file(s)");
        assert_eq!(
            site.old("--vault old find type:file"),
            "/first\n/own\n/src/edited\n/src/merged\n"
        );
        site.quietly(
            "old() { vfs --vault old \"$@\"; }
             echo new | old write /src/edited; echo file | old write /src/taken; old rm -r /src/dir
             old push remote.git; vfs pull remote.git; vfs check --data",
        );
        site.old("--vault old check --data");
        assert_eq!(site.ok("find type:special"), "/src/pipe\n/src/turns\n");
        assert_eq!(site.ok("cat /src/edited /src/taken /own"), "new\nfile\nown\n");
        assert_eq!(site.ok("stat /src/edited /src/merged").matches("user.note=kept").count(), 2);
        if first == "old" {
            site.old("clone remote.git clone");
        }
    }
}
