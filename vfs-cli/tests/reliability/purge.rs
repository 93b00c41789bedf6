//! A purge that is killed, or that runs beside a daemon and its mounts.

use crate::kills::kill_throughout;
use crate::site::{Run, Site, has_first_release, on_every_engine};
use crate::tree::Tree;

/// The secret's content, name, tag and metadata. The content is too short to be compressed.
const NEEDLES: [&str; 4] = ["zqxjkvwombat", "Passport7741", "TagOfIdentity", "Value55512345"];

fn add_secret(site: &Site) {
    let [content, name, tag, value] = NEEDLES;
    site.feed(&format!("write {name}"), content).exits(0);
    site.ok(&format!("tag add {name} {tag}"));
    site.ok(&format!("meta set {name} number {value}"));
    site.ok(&format!("search {content}"));
}

/// The needles that are in any of the vault's files.
fn found_on_disk(site: &Site) -> Vec<&'static str> {
    let is_found = |needle: &&str| {
        let run = Run::of(site.host_command("grep").args(["-rqaF", needle, "disk/vault"]));
        assert_eq!(run.messages(), "");
        run.code() == Some(0)
    };
    NEEDLES.into_iter().filter(is_found).collect()
}

#[test]
fn a_killed_purge_has_done_nothing_or_says_that_it_is_unfinished() {
    on_every_engine(|site| {
        site.init();
        let others = Tree::texts("docs", 1, 0..10);
        site.import(&others);
        add_secret(site);
        // RocksDB compresses its tables, in which a text may then be split.
        assert!(found_on_disk(site) == NEEDLES || site.engine == "rocksdb");
        let (line, all) = ("purge Passport7741 --yes", site.verified());
        kill_throughout(site, line, || {
            let is_unfinished = site.run("check").exits(0).messages().contains("is unfinished");
            let tree = site.verified();
            assert!(tree == others || (tree == all && !is_unfinished), "{tree:?}");
            if is_unfinished || tree == all {
                site.ok(line);
                assert_eq!(site.run("check").exits(0).messages(), "");
                assert_eq!(site.verified(), others);
            }
            assert_eq!((found_on_disk(site), site.stores().len()), (Vec::new(), 1));
        });
    });
}

#[cfg(feature = "mount")]
#[test]
fn mounts_of_the_present_and_the_past_lose_it() {
    crate::served::mounted_on(&["sqlite", "sled"], |site| {
        add_secret(site);
        site.sh("echo kept >mnt/kept; sync mnt/kept; vfs mount past --at 1");
        assert_eq!(site.sh("cat mnt/Pass* past/Pass*"), NEEDLES[0].repeat(2));
        assert_eq!(found_on_disk(site), NEEDLES);
        site.run("purge Passport7741 --yes").exits(0).says("open in the mount");
        site.sh("while test -e mnt/Passport7741 -o -e past/Passport7741; do sleep 0.05; done");
        assert_eq!(
            site.sh("echo new >mnt/new; sync mnt/new; ls mnt past"),
            "mnt:\nkept\nnew\n\npast:\n"
        );
        assert_eq!(found_on_disk(site), [""; 0]);
        assert_eq!(site.ok("cat new"), "new\n");
    });
}

#[test]
fn a_format_1_vault_must_be_upgraded_first() {
    if !has_first_release() {
        return;
    }
    let site = Site::new("sqlite");
    site.init_old(&Tree::default().with("pin", "2468"));
    site.run("purge pin --yes").exits(2).says("vfs upgrade");
    assert_eq!(site.old("cat pin"), "2468");
    site.ok("upgrade");
    site.ok("purge pin --yes");
    assert_eq!(site.verified(), Tree::default());
}
