//! A user who is not root, and a machine that cannot confine. Each is set up in a namespace of the test's own.

use super::{DENIED, READ_ONLY, can_confine, with_agent};
use crate::machine::allows;
use crate::site::{Run, Site};

#[test]
fn a_user_who_is_not_root_needs_only_the_fuse_device() {
    if !can_confine() || !allows(&["sh", "-c", "test $(id -u) = 0"]) {
        return;
    }
    let site = Site::unprivileged("sqlite");
    site.init();
    site.ok("branch create agent");
    site.shell("mkdir devices cache");
    let run_with_device = |mode: &str, script: &str| {
        let setup = format!(
            "mount -t tmpfs none devices; mknod -m {mode} devices/fuse c 10 229; mount --bind devices/fuse /dev/fuse
             HOME=$PWD exec setpriv --reuid 65534 --regid 65534 --clear-groups \
                 ./vfs --branch agent run --no-network --allow-write cache -- sh -ec \"$SCRIPT\""
        );
        let mut root = site.root_command("unshare --mount --propagation private sh -ec \"$SETUP\"");
        Run::of(root.env("SETUP", setup).env("SCRIPT", script))
    };
    assert_eq!(run_with_device("600", "echo started").exits(2).says("/dev/fuse").text(), "");

    run_with_device("666", "id -u >f; stat -c %u f >~/cache/owner").exits(0);
    assert_eq!(site.ok("--branch agent cat f") + &site.shell("cat cache/owner"), "65534\n65534\n");
    for (script, reason) in
        [("touch ~/outside", READ_ONLY), ("cat ~/disk/vault/config.toml", DENIED)]
    {
        run_with_device("666", script).exits(1).says(reason);
        site.shell(script);
    }
    site.ok("check --data");
}

#[test]
fn without_user_namespaces_nothing_is_run() {
    with_agent(|served| {
        // The limit belongs to the namespace that `unshare` makes, and ends with it.
        let with_limit = |limit: u32| {
            served.try_sh(&format!(
                "unshare --map-root-user sh -ec 'echo {limit} >/proc/sys/user/max_user_namespaces
                 vfs --branch agent run --json -- touch made-{limit}'"
            ))
        };
        with_limit(0).exits(2).says("user.max_user_namespaces").says(r#""code":"unsupported""#);
        with_limit(1).exits(0);
        assert_eq!(
            served.sh("vfs --branch agent find type:file; find . -name 'made-*'"),
            "/made-1\n"
        );
    });
}
