//! Vaults on read-only media.

use crate::machine::on_a_small_disk;
use crate::tree::Tree;

#[test]
fn a_vault_is_read_searched_and_copied_or_its_engine_says_that_it_cannot_be() {
    on_a_small_disk(32, |site, disk| {
        let (indexed, unindexed) = (Tree::texts("docs", 1, 0..20), Tree::texts("docs", 2, 10..30));
        site.init();
        site.import(&indexed);
        site.source(&unindexed);
        site.ok("import src / --no-index");
        disk.make_read_only();
        if site.engine == "sled" {
            site.run("ls").exits(2).says("read-only").says("sled");
            return;
        }
        assert_eq!(site.verified(), indexed.and(&unindexed));
        for line in ["write new", "import src new", "rm -r docs", "gc", "compact", "reindex"] {
            let messages = site.run(line).exits(2).messages();
            assert!(messages.to_lowercase().contains("read-only"), "`{line}`: {messages}");
        }
        site.ok("migrate --into copy");
        site.feed("write new --vault copy", "writable").exits(0);
    });
}
