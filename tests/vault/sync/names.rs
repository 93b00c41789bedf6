//! Syncing branches and snapshots between several vaults.

use vfs_core::*;

use super::site::*;
use crate::assert_fails;
use crate::fixture::*;

#[test]
fn branches_of_branches_travel_and_merge_from_their_true_bases() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    ann.write("text", "1\n2\n3\n4\n5\n")?;
    ann.create_branch("z-outer")?;
    ann.on("z-outer").write("text", "one\n2\n3\n4\n5\n")?;
    ann.on("z-outer").create_branch("a-inner")?;
    ann.on("a-inner").write("text", "uno\n2\n3\n4\n5\n")?;
    ann.on("z-outer").write("text", "one\n2\n3\n4\nfive\n")?;
    ann.send();

    let bob = site.clone("bob");
    let inner = bob.view()?.branches()?.remove(0);
    assert_eq!((&*inner.name, inner.parent.as_deref()), ("a-inner", Some("z-outer")));
    bob.on("z-outer").merge("a-inner", &MergeOptions::new())?;
    bob.merge("z-outer", &MergeOptions::new())?;
    bob.remove_branch("z-outer")?;
    assert_eq!(updates(&bob.send()), ["main: advanced", "z-outer: removed"]);
    assert_eq!(updates(&ann.take()), ["main: advanced", "z-outer: removed"]);
    assert_eq!(texts(&ann), ["/text=uno\n2\n3\n4\nfive\n"]);
    assert_eq!(ann.branch_names(), ["a-inner", "main", "origin/a-inner", "origin/main"]);
    assert_alike(&ann.on("a-inner"), &site.clone("cy").on("a-inner"));
    Ok(())
}

#[test]
fn a_removal_never_takes_commits_that_the_remover_has_not_seen() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    ann.create_branch("x")?;
    ann.send();
    let bob = site.clone("bob");

    ann.on("x").write("a", "")?;
    ann.send();
    bob.remove_branch("x")?;
    assert_fails!(bob.try_send(), Error::Behind { .. });
    assert_eq!(updates(&bob.take()), ["x: created"]);

    bob.remove_branch("x")?;
    assert_eq!(bob.take().updates, []);
    assert_eq!(updates(&bob.send()), ["x: removed"]);
    assert_eq!(ann.send().updates, [], "a vault that has not pulled brings nothing back");
    ann.on("x").write("b", "")?;
    assert_eq!(ann.take().updates, []);
    assert_eq!(updates(&ann.send()), ["x: created"]);
    bob.take();
    assert_eq!(texts(&bob.on("x")), ["/a=", "/b="]);

    bob.remove_branch("x")?;
    bob.create_branch("x")?;
    assert_eq!(updates(&bob.send()), ["x: replaced"]);
    assert_eq!(updates(&ann.take()), ["x: replaced"]);
    assert_alike(&ann.on("x"), &bob.on("x"));
    Ok(())
}

#[test]
fn one_branch_can_be_pushed_or_pulled_alone() -> Result<()> {
    let site = Site::new();
    let (ann, bob, only) =
        (site.peer("ann"), site.peer("bob"), |name| SyncOptions::new().branch(name));
    ann.write("a", "")?;
    ann.create_branch("shared")?;
    ann.create_branch("private")?;
    ann.push(&site.url, &ann.actor, &only("shared"))?;
    assert_fails!(ann.push("origin", &ann.actor, &only("absent")), Error::Unknown { .. });
    ann.push("origin", &ann.actor, &only("main"))?;
    bob.pull(&site.url, &only("shared"))?;
    assert_eq!(
        (bob.branch_names(), texts(&bob).len()),
        (vec!["main".into(), "origin/shared".into(), "shared".into()], 0)
    );

    bob.remove_branch("origin/shared")?;
    bob.take();
    bob.send();
    ann.take();
    assert_eq!(bob.branch_names(), ["main", "origin/main", "origin/shared", "shared"]);
    assert_alike(&ann, &bob);
    Ok(())
}

#[test]
fn snapshots_travel_and_a_name_that_is_taken_is_reported() -> Result<()> {
    let site = Site::new();
    let (ann, bob) = (site.peer("ann"), site.peer("bob"));
    ann.write("a", "then")?;
    ["v1", "clash", "both"].iter().try_for_each(|name| ann.create_snapshot(name).map(drop))?;
    ann.write("a", "now")?;
    ann.send();
    bob.create_branch("clash")?;
    bob.create_snapshot("both")?;
    assert_eq!(
        updates(&bob.take()),
        ["main: merged", "both: skipped", "clash: skipped", "v1: created"]
    );
    bob.free_space();
    assert_eq!(bob.at(When::Snapshot("v1".into()))?.read("a")?, b"then");

    bob.remove_snapshot("v1")?;
    assert_eq!(
        updates(&bob.send()),
        ["main: advanced", "clash: created", "both: skipped", "v1: removed"]
    );
    assert_eq!(updates(&ann.take()), ["main: advanced", "clash: skipped", "v1: removed"]);
    assert_alike(&ann, &bob);
    Ok(())
}

#[test]
fn crossed_merges_through_two_remotes_need_no_favour_and_settle() -> Result<()> {
    let (site, other, all) = (Site::new(), Site::new(), SyncOptions::new());
    let ann = site.peer("ann");
    ann.write("a", "0")?;
    ann.write("b", "0")?;
    ann.send();
    let bob = site.clone("bob");
    let exchange = || -> Result<()> {
        ann.push(&site.url, &ann.actor, &all)?;
        bob.push(&other.url, &bob.actor, &all)?;
        ann.pull(&other.url, &all).and(bob.pull(&site.url, &all)).map(drop)
    };
    for round in 1..4 {
        ann.write("a", round.to_string())?;
        bob.write("b", round.to_string())?;
        exchange()?;
        assert_eq!(texts(&ann), [format!("/a={round}"), format!("/b={round}")]);
        assert_eq!(texts(&bob), texts(&ann));
    }
    // Each vault has now merged the other's commits, and only their last commits differ.
    ann.push(&site.url, &ann.actor, &all)?;
    assert_eq!(updates(&bob.pull(&site.url, &all)?), ["main: merged"]);
    exchange()?;
    let before = (ann.commits(), bob.commits());
    exchange()?;
    assert_eq!((ann.commits(), bob.commits()), before);
    assert_eq!(ann.head(), bob.head());
    assert_alike(&ann, &bob);
    Ok(())
}
