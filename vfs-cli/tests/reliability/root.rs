//! Commands that root runs on a user's vault.

use crate::site::{Run, Site, can_kill_at_calls, engines, input};
use crate::tree::{Tree, noise};

fn on_a_users_vault(test: impl Fn(&Site)) {
    if crate::machine::allows(&["sh", "-c", "test $(id -u) = 0"]) {
        for site in engines().map(Site::unprivileged) {
            site.init();
            site.feed("write first", "by the owner").exits(0);
            test(&site);
        }
    }
}

#[track_caller]
fn as_root(site: &Site, script: &str) -> String {
    Run::of(&mut site.root_command(script)).exits(0).text()
}

#[test]
fn root_leaves_nothing_of_its_own_in_the_vault() {
    on_a_users_vault(|site| {
        Tree::texts("docs", 1, 0..20).write(&site.path("secret"));
        as_root(site, "chmod 700 secret; git init -q --bare remote.git");
        let migration = format!("migrate --to {}", site.next_engine());
        let mut lines = vec!["search owner", "import secret", "config set lock_timeout 9s"];
        lines.extend(["reindex", "gc", "compact", "check --repair", &migration, "export / copy"]);
        lines.extend(cfg!(feature = "sync").then_some("push ./remote.git"));
        lines.extend(cfg!(feature = "workspaces").then_some("workspace create job"));
        for line in lines {
            let left = as_root(site, &format!("./vfs {line} >&2; find disk -user root"));
            assert_eq!(left, "", "after `{line}`");
        }
        assert_eq!(as_root(site, "find copy ! -user root"), "");
        site.run("config get actor").exits(1);
        site.feed("write second", "again").exits(0);
        for line in ["reindex", "search again", "compact", "check --data"] {
            site.ok(line);
        }
    });
}

#[test]
fn nor_does_it_when_it_is_killed() {
    if !can_kill_at_calls() {
        return;
    }
    on_a_users_vault(|site| {
        for call in ["fsync,fdatasync", "?rename,?renameat,renameat2"] {
            for (count, line) in
                [(1, "write second"), (2, "compact"), (3, "reindex"), (4, "compact")]
            {
                let kill = format!("-e trace={call} -e inject={call}:signal=KILL:when={count}");
                let script = format!("strace -f -o /dev/null {kill} ./vfs {line} >&2 || true");
                let mut root = site.root_command(&script);
                let _ = Run::of(root.stdin(input(noise(count, 300_000))));
                assert_eq!(as_root(site, "find disk -user root"), "", "`{line}` at {call} {count}");
            }
        }
        site.ok("check --data");
    });
}

#[test]
fn what_an_earlier_release_left_is_handed_over_and_nothing_else() {
    on_a_users_vault(|site| {
        as_root(
            site,
            "chown -R root disk/vault/store-1; mkdir outside; touch outside/linked outside/other
             ln outside/linked disk/vault/hard; ln -s ../../outside disk/vault/soft; ./vfs ls",
        );
        assert_eq!(
            as_root(site, "find disk -user root; find outside ! -user root"),
            "disk/vault/hard\n"
        );
        assert_eq!(site.ok("cat first"), "by the owner");
    });
}

#[cfg(feature = "mount")]
#[test]
fn the_owner_can_use_a_vault_that_roots_daemon_serves() {
    on_a_users_vault(|site| {
        let _served = crate::served::Served::new(site);
        as_root(site, "./vfs daemon start");
        site.feed("write second", "through the daemon").exits(0);
        assert_eq!(as_root(site, "./vfs cat second; find disk -user root"), "through the daemon");
        site.run("mount mnt").exits(2).says("root");
        as_root(site, "./vfs daemon stop");
        assert_eq!(site.ok("cat second"), "through the daemon");
    });
}
