//! Permission errors and special files, as a user who is not root meets them.

use std::os::unix::net::UnixListener;

use crate::site::{Site, engines};
use crate::tree::Tree;

fn as_a_user(test: impl Fn(&Site)) {
    for engine in engines() {
        let site = Site::unprivileged(engine);
        site.init();
        test(&site);
        // Restore access, so that the scratch directory can be removed.
        site.shell("find . -type d -exec chmod u+rwx {} \\;");
    }
}

#[test]
fn what_cannot_be_read_is_skipped_by_name_and_never_deleted() {
    as_a_user(|site| {
        site.shell(
            "mkdir -p src/closed src/listable && cd src
             for name in open gone secret closed/inner listable/inner; do printf old >$name; done",
        );
        site.ok("import src /");
        site.shell(
            "cd src && rm gone
             for name in open secret closed/inner listable/inner; do printf newer >$name; done
             chmod 0 secret closed && chmod 444 listable",
        );
        let run = site.run("import src / --delete");
        run.exits(3).says("secret").says("closed").says("listable").says("Permission denied");
        assert_eq!(site.ok("find type:file"), "/closed/inner\n/listable/inner\n/open\n/secret\n");
        let read = ["open", "secret", "closed/inner", "listable/inner"]
            .map(|path| site.ok(&format!("cat {path}")));
        assert_eq!(read, ["newer", "old", "old", "old"]);

        site.run("import src/closed / --delete").exits(2).says("Permission denied");
        assert_eq!(site.ok("cat open"), "newer");
    });
}

#[test]
fn a_fifo_or_socket_is_never_opened_and_is_no_source() {
    as_a_user(|site| {
        site.shell("mkdir src && printf text >src/plain && mkfifo src/pipe");
        let _socket = UnixListener::bind(site.path("src/plug")).unwrap();
        site.ok("import src /");
        assert_eq!(site.ok("find type:special"), "/pipe\n/plug\n");
        site.ok("rm pipe plug");
        for name in ["pipe", "plug"] {
            let run = site.run(&format!("import src/{name}"));
            assert!(matches!(run.says(name).code(), Some(2 | 3)), "{}", run.messages());
        }
        assert_eq!(site.verified(), Tree::default().with("plain", "text"));

        site.run("export plain src/pipe").exits(2).says("already exists");
        site.ok("export plain src/pipe --overwrite");
        assert_eq!(site.shell("test -f src/pipe && cat src/pipe"), "text");
    });
}

#[test]
fn a_read_only_tree_exports_twice() {
    as_a_user(|site| {
        site.shell(
            "mkdir -p src/a/b src/empty && printf one >src/a/b/file && ln -s b/file src/a/link
             chmod -R a-w src",
        );
        site.ok("import src");
        site.ok("export src out");
        site.feed("write src/a/b/file", "two").exits(0);
        site.run("export src out").exits(2).says("--overwrite");
        assert_eq!(site.shell("cat out/a/link"), "one");
        site.ok("export src out --overwrite");
        assert_eq!(site.shell("cat out/a/link"), "two");
        let modes = |dir| site.shell(&format!("find {dir} -printf '%P %y %m\\n' | sort"));
        assert_eq!(modes("out"), modes("src"));
    });
}

#[test]
fn a_vault_without_write_permission_is_read_or_its_engine_says_that_it_cannot_be() {
    as_a_user(|site| {
        site.feed("write note", "kestrel").exits(0);
        site.shell("chmod -R a-w disk/vault");
        site.feed("write note", "plover").exits(2).says("read-only");
        if site.engine != "sled" {
            assert_eq!(site.verified(), Tree::default().with("note", "kestrel"));
        }
    });
}
