//! Runs the current `vfs` and the first release's `vfs` on the same vaults and remotes.

use crate::site::{Run, Site, has_first_release, input, on_every_backend};
use crate::tree::{Tree, noise};

const REFUSAL: &str = "has format 2, and this release reads up to format 1";

fn sample() -> Tree {
    Tree::texts("docs", 1, 0..20).with("large", noise(1, 600_000))
}

#[track_caller]
fn old_write(site: &Site, line: &str, text: &str) {
    Run::of(site.old_command(line).stdin(input(text))).exits(0);
}

/// Returns a checksum of every name, size, time and byte under `dir`.
fn fingerprint(site: &Site, dir: &str) -> String {
    site.shell(&format!("tar --sort=name -c {dir} | cksum"))
}

#[test]
fn both_take_turns_on_a_format_1_vault() {
    if !has_first_release() {
        return;
    }
    on_every_backend(|site| {
        site.init_old(&sample());
        let more = Tree::texts("more", 2, 0..150);
        site.import(&more);
        site.ok("branch create agent");
        site.feed("--branch agent write plan", "New").exits(0);
        let migrate = format!("migrate --to {} --codec cbor", site.new_store());
        for line in ["merge agent", "tag add plan red", "rm large", "config set retention.keep 1"] {
            site.ok(line);
        }
        for line in ["prune", "gc", "compact", &migrate, "check --repair", "migrate --into copy"] {
            site.ok(line);
        }

        site.old("--vault copy check --data");
        site.old("check --data");
        assert_eq!(site.old("find tag:red"), "/plan\n");
        old_write(site, "write plan --append", " and old");
        site.old("gc");
        let expected = Tree::texts("docs", 1, 0..20).and(&more).with("plan", "New and old");
        assert_eq!((site.verified(), site.format()), (expected, 1));
    });
}

#[test]
fn a_prune_by_calendar_leaves_a_format_1_vault_to_both() {
    if !has_first_release() {
        return;
    }
    let site = Site::new("sqlite");
    site.init_old(&Tree::texts("docs", 1, 0..2));
    ["1", "2", "3"].iter().for_each(|text| old_write(&site, "write a", text));
    site.ok("config set retention.keep_yearly 9");
    site.run("config set retention.keep 1").exits(2).says("vfs upgrade");
    site.run_old("prune").exits(2);
    site.ok("prune");
    site.old("check --data");
    site.old("migrate --codec cbor");
    site.run("ls --at 2").exits(2).says("(commit 1) and");

    // The first release notes none of the holes that it makes.
    ["4", "5"].iter().for_each(|text| old_write(&site, "write a", text));
    site.old("prune --keep 1");
    assert_eq!(site.ok("ls --at 4"), "a\ndocs\n");
    site.ok("prune");
    site.run("ls --at 4").exits(2).says("(commit 7)");
    assert_eq!(site.format(), 1);
}

#[test]
fn it_refuses_a_format_2_vault_and_changes_nothing() {
    if !has_first_release() {
        return;
    }
    on_every_backend(|site| {
        for is_upgraded in [false, true] {
            site.shell("rm -rf disk/vault");
            if is_upgraded {
                site.init_old(&sample());
                site.ok("upgrade");
            } else {
                site.init();
                site.import(&sample());
            }
            let before = fingerprint(site, "disk");
            for line in ["ls", "import src /x", "gc", "check --repair", "migrate --codec cbor"] {
                site.run_old(line).exits(2).says(REFUSAL);
            }
            assert_eq!(fingerprint(site, "disk"), before);

            // The config can still say format 1: on another machine, or after an
            // upgrade that was killed.
            site.shell("sed -i 's/^format = 2/format = 1/' disk/vault/config.toml");
            site.run_old("import src /x").exits(2).says(REFUSAL);
            assert_eq!((site.verified(), site.format()), (sample(), 2));
        }
    });
}

#[cfg(feature = "sync")]
#[test]
fn a_format_1_remote_stays_so_whoever_pushes() {
    if !has_first_release() {
        return;
    }
    let site = Site::new("sqlite");
    site.init_old(&sample());
    site.shell("git init -q --bare remote.git");
    site.ok("push remote.git");
    site.old("clone remote.git old");
    old_write(&site, "--vault old write from-old", "1");
    site.old("--vault old push");

    site.ok("upgrade");
    site.ok("pull");
    site.feed("write from-new", "2").exits(0);
    site.ok("push");
    site.ok("lock acquire docs --remote origin");
    site.old("--vault old pull");
    assert_eq!(site.old("--vault old cat from-old from-new"), "12");
    assert!(site.old("--vault old lock ls").starts_with("/docs\t"));
    assert_eq!(site.verified(), sample().with("from-old", "1").with("from-new", "2"));

    site.shell("rm -r remote.git");
    site.run("push").exits(2).says("the remote is not there");
    site.shell("git init -q --bare remote.git");
    site.run("push --forget").exits(0).says("it now has format 2");
}

#[cfg(feature = "sync")]
#[test]
fn it_refuses_a_format_2_remote_and_changes_nothing() {
    if !has_first_release() {
        return;
    }
    let site = Site::new("sqlite");
    site.init();
    site.import(&sample());
    site.shell("git init -q --bare remote.git");
    site.ok("push remote.git");
    site.old("init old");
    old_write(&site, "--vault old write a", "1");
    let before = fingerprint(&site, "remote.git");
    for line in
        ["clone remote.git clone", "--vault old pull remote.git", "--vault old push remote.git"]
    {
        site.run_old(line).exits(2).says(REFUSAL);
    }
    assert_eq!(fingerprint(&site, "remote.git"), before);
    assert_eq!(site.old("--vault old ls"), "a\n");

    // The current release can continue syncing from a vault of either format.
    site.ok("--vault old pull remote.git");
    site.ok("--vault old push");
    site.ok("pull");
    assert_eq!(site.verified(), sample().with("a", "1"));
    assert_eq!(site.old("--vault old cat a"), "1");
}

#[test]
fn a_format_1_vault_refuses_commit_metadata_and_keeps_its_collections() {
    if !has_first_release() {
        return;
    }
    on_every_backend(|site| {
        site.init_old(&sample());
        site.feed("write a --meta task=7", "1").exits(2).says("vfs upgrade");
        site.run("mkdir d --meta task=7").exits(2).says("vfs upgrade");
        site.feed("write large --offset 300000", "new").exits(0);
        for line in ["log", "write large --truncate 400000", "check --repair"] {
            site.ok(line);
            site.old("check --data");
        }
        site.ok("upgrade");
        site.ok("mkdir d --meta task=7");
        site.ok("check --data");
    });
}

#[cfg(feature = "sync")]
#[test]
fn commit_metadata_is_left_out_of_a_format_1_remote_or_vault() {
    if !has_first_release() {
        return;
    }
    let site = Site::new("sqlite");
    site.init_old(&sample());
    site.shell("git init -q --bare one.git && git init -q --bare two.git");
    site.ok("push one.git");
    site.ok("upgrade");
    site.ok("mkdir d --meta task=7");
    site.run("push one.git").exits(0).says("the metadata of 1 commit(s) was left out");
    site.old("clone one.git clone");
    site.old("--vault clone stat d");

    site.ok("push two.git");
    site.old("init old");
    site.run("--vault old pull two.git").exits(0).says("the metadata of 1 commit(s) was left out");
    site.old("--vault old check --data");
    site.old("--vault old stat d");
}

#[test]
#[cfg(feature = "sync")]
fn the_first_release_writes_nothing_to_an_encrypted_remote() {
    if !has_first_release() {
        return;
    }
    let site = Site::new("sqlite");
    site.init_old(&Tree::texts("docs", 1, 0..2));
    site.shell("git init -q --bare remote.git; echo open >key");
    site.run("remote add r remote.git --encrypt --key-file key").exits(2).says("vfs upgrade");
    site.ok("init new");
    site.ok("--vault new remote add r remote.git --encrypt --key-file key");
    let before = fingerprint(&site, "remote.git");
    for line in ["push remote.git", "lock acquire docs --remote remote.git"] {
        site.run_old(line).exits(2).says(REFUSAL);
    }
    assert_eq!(fingerprint(&site, "remote.git"), before);
}
