//! Maintenance on a machine whose `TMPDIR` has no room.

use crate::machine;
use crate::site::{Run, Site};
use crate::tree::Tree;

#[test]
fn compacting_the_store_and_the_index_needs_no_room_in_tmpdir() {
    if !machine::allows(&["unshare", "--map-root-user", "--mount", "true"]) {
        return;
    }
    let site = Site::new("sqlite");
    site.ok("init disk/vault --index fts5");
    // Words that do not repeat make an index that is larger than SQLite's cache.
    let mut random = fastrand::Rng::with_seed(1);
    let mut text = || (0..2000).map(|_| format!("{:x} ", random.u128(..))).collect::<String>();
    let tree = (0..50).fold(Tree::default(), |tree, n| tree.with(&format!("{n}"), text()));
    site.import(&tree.with("gone", "kestrel"));
    for line in ["rm gone", "prune --older-than 0s", "gc"] {
        site.ok(line);
    }
    let script = r#"mkdir tmp; mount -t tmpfs -o size=4k tmpfs tmp; TMPDIR=$PWD/tmp "$0" compact"#;
    let mut compact = site.host_command("unshare");
    compact.args(["--map-root-user", "--mount", "sh", "-ec", script, env!("CARGO_BIN_EXE_vfs")]);
    Run::of(&mut compact).exits(0);
    // An index that could not be purged would have been deleted, so check that it is still there.
    let index = std::fs::read(site.vault.join("index/fts5/fts5.db")).unwrap();
    assert!(index.len() > 3 << 20 && !index.windows(6).any(|bytes| bytes == b"estrel"));
}
