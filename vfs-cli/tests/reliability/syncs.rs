//! A command must not report success while a loss of power could still undo its work.

use std::path::Path;

use crate::machine::allows;
use crate::site::{Site, input, on_every_engine};
use crate::trace::{Trace, Unsynced};
use crate::tree::{Tree, noise};

/// Files that a vault can lose without losing a commit: locks, caches and the engines' bookkeeping.
const EXPENDABLE: [&str; 17] = [
    ".gitignore",
    "index",
    "cache",
    "reserve",
    "pins",
    "create.lock",
    "writer.lock",
    "writer.queue",
    "process.lock",
    "process.queue",
    "watermark",
    "data.sqlite-shm",
    "lock.mdb",
    "settled",
    "inventory",
    "LOCK",
    "LOG",
];

fn can_trace() -> bool {
    allows(&["strace", "-z", "-e", "trace=none", "true"])
}

/// Runs `line`, which must write under the site's directory `dir`. Returns what it left
/// unsynced there.
#[track_caller]
fn at_risk(site: &Site, line: &str, dir: &str) -> Vec<Unsynced> {
    let (trace, dir) =
        (Trace::of(site, line, input(noise(line.len() as u64, 300_000))), site.path(dir));
    let matters = |path: &Path| {
        let is_expendable = |name: &std::ffi::OsStr| EXPENDABLE.iter().any(|known| name == *known);
        path.strip_prefix(&dir).is_ok_and(|rest| !rest.iter().any(is_expendable))
    };
    assert!(trace.written.iter().any(|path| matters(path)), "`{line}` wrote nothing");
    // Ignore paths that no longer exist, such as the old store after a migration.
    let stays = |path: &Path| path.symlink_metadata().is_ok();
    trace.at_risk.into_iter().filter(|it| matters(it.path()) && stays(it.path())).collect()
}

#[test]
fn a_vault_is_synced_before_success_is_reported() {
    if !can_trace() {
        return;
    }
    on_every_engine(|site| {
        site.source(&Tree::texts("docs", 1, 0..20).with("large", noise(1, 2 << 20)));
        for line in [
            &format!("init disk/new/parents/vault --backend {}", site.engine),
            &format!("init disk/vault --backend {}", site.engine),
            "write first --json",
            "import src",
            "rm first",
            "compact",
            &format!("migrate --to {}", site.next_engine()),
        ] {
            assert_eq!(at_risk(site, line, "disk"), [], "`{line}`");
        }
        // sled writes to its store whenever it opens, but a new setting does not depend
        // on those writes.
        let mut unsynced = at_risk(site, "config set actor ann", "disk");
        unsynced.retain(|it| !it.path().starts_with(&site.stores()[0]));
        assert_eq!(unsynced, []);
        assert_eq!(at_risk(site, "migrate --into backups/copy", "backups"), []);
    });
}

#[test]
fn an_export_is_synced_when_asked_and_only_then() {
    if !can_trace() {
        return;
    }
    on_every_engine(|site| {
        site.init();
        site.source(&Tree::texts("docs", 1, 0..8).with("large", noise(1, 600_000)));
        site.shell("mkdir src/empty && ln -s large src/link");
        site.ok("import src");
        for line in [
            "export src out/tree --sync",
            "export src out/tree --sync --overwrite",
            "export src/large out/file --sync",
        ] {
            assert_eq!(at_risk(site, line, "out"), [], "`{line}`");
        }
        let unsynced = at_risk(site, "export src out/quick", "out");
        let large = site.path("out/quick/large");
        assert!(unsynced.contains(&Unsynced::Bytes(large.clone())), "{unsynced:?}");
        assert!(unsynced.contains(&Unsynced::Name(large)), "{unsynced:?}");
    });
}
