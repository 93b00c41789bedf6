//! Log snapshots, and the shallow clones that start from them.

use vfs_core::*;

use super::site::*;
use crate::assert_fails;
use crate::fixture::*;

const SNAPSHOTS: &str = "refs/vfs/snapshots";

fn shallow(site: &Site, name: &str) -> (Peer, SyncReport) {
    let (vault, report) = site.try_clone(name, &CloneOptions::new().shallow(true)).unwrap();
    (site.adopt(name, vault), report)
}

#[test]
fn a_snapshot_comes_every_so_many_commits_and_all_but_the_last_are_cleared() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    ann.configure("sync.snapshot_commits", Some("4"))?;
    for push in 1..=5 {
        (0..2).try_for_each(|n| ann.write("a", format!("{push}.{n}")).map(drop))?;
        assert_eq!(ann.send().log_snapshot, push % 2 == 0);
    }
    assert_eq!(ann.tidy_remote("origin", &GcOptions::new().dry_run(true))?.snapshots, 1);
    assert_eq!(site.refs(SNAPSHOTS).len(), 2);
    assert_eq!(ann.tidy_remote("origin", &GcOptions::new())?.snapshots, 1);
    assert_eq!(site.refs(SNAPSHOTS), [format!("{SNAPSHOTS}/4")]);
    site.git(&["gc", "--quiet", "--prune=now"]);

    let (bob, report) = shallow(&site, "bob");
    assert_eq!((report.log_snapshot, report.commits), (true, 3));
    assert_eq!(bob.versions("a"), ["4.1", "5.0", "5.1"]);
    assert_alike(&ann, &bob);
    assert_eq!(site.clone("cy").versions("a").len(), 10);
    Ok(())
}

#[test]
fn a_shallow_clone_merges_pulls_and_pushes_like_any_other() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    let first = ann.write("text", "1\n2\n3\n4\n5\n")?.seq.unwrap();
    ann.send();
    let laggard = site.clone("laggard");
    ann.write("doomed", "")?;
    ann.create_branch("side")?;
    ann.on("side").write("text", "1\n2\n3\n4\nfive\n")?;
    ann.remove("doomed")?;
    ann.write("text", "one\n2\n3\n4\n5\n")?;
    ann.configure("sync.snapshot_commits", Some("1"))?;
    assert!(ann.send().log_snapshot);
    ann.configure("sync.snapshot_commits", None)?;

    let (bob, report) = shallow(&site, "bob");
    assert_eq!(report.commits, 3, "two heads and their base");
    bob.merge("side", &MergeOptions::new())?;
    assert_eq!(texts(&bob), ["/text=one\n2\n3\n4\nfive\n"]);
    bob.send();

    // These commits descend from a commit that the shallow clone lacks.
    laggard.write("text", "1\n2\nthree\n4\n5\n")?;
    laggard.take();
    laggard.send();
    ann.take();
    ann.create_branch_at("ancient", first)?;
    ann.send();
    bob.write("own", "")?;
    assert_eq!(updates(&bob.take()), ["main: merged", "ancient: skipped"]);
    assert_eq!(texts(&bob), ["/own=", "/text=one\n2\nthree\n4\nfive\n"]);
    bob.send();
    assert_alike(&bob, &site.clone("cy"));
    assert_fails!(
        bob.push(&Site::new().url, &bob.actor, &SyncOptions::new()),
        Error::Unsupported(_)
    );
    Ok(())
}

#[test]
fn a_shallow_clone_refuses_a_merge_whose_base_it_may_lack() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    ann.write("a", "kept")?;
    ann.create_branch("side")?;
    let tried = ann.on("side").write("a", "tried")?.seq.unwrap();
    ann.on("side").write("a", "kept")?;
    ann.write("b", "")?;
    ann.configure("sync.snapshot_commits", Some("1"))?;
    ann.send();
    ann.configure("sync.snapshot_commits", None)?;
    let bob = shallow(&site, "bob").0;

    ann.on("side").create_branch_at("trial", tried)?;
    ann.merge("trial", &MergeOptions::new())?;
    ann.remove_branch("trial")?;
    ann.send();
    bob.take();
    assert_fails!(bob.merge("side", &MergeOptions::new()), Error::Unsupported(_));
    assert_eq!(bob.view()?.log().next().unwrap()?.parents.len(), 1);
    assert_alike(&ann, &bob);
    ann.merge("side", &MergeOptions::new())?;
    assert_eq!(ann.read("a")?, b"kept");
    Ok(())
}

#[test]
fn a_new_branch_that_has_merged_main_reaches_a_shallow_clone() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    let first = ann.write("a", "1")?.seq.unwrap();
    ann.write("a", "2")?;
    ann.configure("sync.snapshot_commits", Some("1"))?;
    ann.send();
    ann.configure("sync.snapshot_commits", None)?;
    let bob = shallow(&site, "bob").0;

    ann.create_branch_at("topic", first)?;
    ann.on("topic").write("b", "")?;
    ann.on("topic").merge("main", &MergeOptions::new())?;
    ann.send();
    assert_eq!(updates(&bob.take()), ["topic: created"]);
    assert_alike(&ann.on("topic"), &bob.on("topic"));
    Ok(())
}

#[test]
fn a_snapshot_that_no_push_announces_displaces_none() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    ann.configure("sync.snapshot_commits", Some("1"))?;
    ann.write("a", "1")?;
    ann.send();
    site.commit(&format!("{SNAPSHOTS}/2"), None, &[("left".into(), b"over".into())]);
    assert_eq!(ann.tidy_remote("origin", &GcOptions::new())?.snapshots, 0);
    ann.configure("sync.snapshot_commits", None)?;
    ann.write("a", "2")?;
    ann.send();
    assert_alike(&ann, &shallow(&site, "bob").0);
    Ok(())
}
