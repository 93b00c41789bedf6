//! What a sync transfers, and how two vaults combine each other's commits.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use vfs_core::*;

use super::site::*;
use crate::assert_fails;
use crate::fixture::*;

#[test]
fn a_clone_on_any_engine_and_codec_has_all_of_a_vault() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    ann.with_message("first").write("dir/a", "one")?;
    ann.write("dir/a", "two")?;
    let middle = Time::now();
    ann.write("large", noise(1, 3 << 20))?;
    ann.write("gone", "for a while")?;
    ann.remove("gone")?;
    ann.transaction(|tx| {
        tx.write(b"caf\xe9".as_slice(), "")?;
        tx.symlink("link", "dir/a")?;
        tx.create_dir("empty")?;
        tx.set_mode("dir/a", 0o4750)?;
        tx.set_mode("/", 0o700)?;
        tx.set_modified("large", Time::new(-5, 7))?;
        tx.tag("dir", "red")?;
        tx.set_tag_color("red", Some("#f00".parse()?))?;
        tx.set_meta("dir/a", "year", "2026")?;
        tx.set_doc("doc.json", r#"{"n":1}"#)
    })?;
    ann.transaction(|tx| tx.patch_doc("doc.json", r#"[{"op":"replace","path":"/n","value":2}]"#))?;
    ann.rename("dir", "moved")?;
    assert_eq!(ann.send().commits, 8);
    site.git(&["fsck", "--strict"]);

    let log = |vault: &Vault| -> Result<Vec<_>> {
        let brief =
            |commit: Commit| (commit.id, commit.time, commit.actor, commit.message, commit.summary);
        vault.view()?.log().map(|commit| commit.map(brief)).collect()
    };
    for (engine, codec) in backends::Engine::built_in().iter().zip(Codec::ALL.iter().cycle()) {
        let options = VaultOptions::new().backend(engine.name).codec(*codec);
        let (clone, report) =
            options.clone_remote(&site.url, site.path(engine.name), &CloneOptions::new())?;
        assert_eq!(
            report.new_actors.iter().map(|actor| actor.id).collect::<Vec<_>>(),
            [ann.actor.id()]
        );
        let clone = site.adopt("bob", clone);
        assert_alike(&ann, &clone);
        assert_eq!(log(&clone)?, log(&ann)?);
        assert_eq!(clone.versions("moved/a"), ["one", "two"]);
        assert_eq!(clone.versions("gone"), ["for a while", "delete"]);
        assert_eq!(
            texts(&clone.create_branch_at("then", middle).and(clone.on_branch("then"))?),
            ["/dir/a=two"]
        );
        let patched = clone.view()?.versions("doc.json")?.next().unwrap()?;
        assert!(patched.patch.unwrap().contains("replace"));
        assert_eq!(patched.commit.signer, Some(ann.actor.id()));
        assert_eq!(clone.search("two")?.count(), 1);
    }
    Ok(())
}

#[test]
fn pulling_back_and_forth_settles_on_one_commit() -> Result<()> {
    let site = Site::new();
    let (ann, bob) = (site.peer("ann"), site.peer("bob"));
    ann.write("text", "1\n2\n3\n4\n5\n")?;
    ann.send();
    assert_eq!(updates(&bob.take()), ["main: advanced"]);
    ann.write("text", "one\n2\n3\n4\n5\n")?;
    ann.send();
    bob.write("text", "1\n2\n3\n4\nfive\n")?;
    bob.rename("text", "moved")?;

    let tip = site.git(&["rev-parse", LOG]);
    assert_fails!(bob.try_send(), Error::Behind { .. });
    assert_eq!(site.git(&["rev-parse", LOG]), tip);
    assert_eq!(updates(&bob.take()), ["main: merged"]);
    assert_eq!(texts(&bob.on("origin/main")), ["/text=one\n2\n3\n4\n5\n"]);
    assert_eq!(bob.send().commits, 3);
    assert_eq!(updates(&ann.take()), ["main: advanced"]);
    assert_eq!(texts(&ann), ["/moved=one\n2\n3\n4\nfive\n"]);

    let before = (ann.commits(), bob.commits(), site.git(&["rev-parse", LOG]));
    for peer in [&ann, &bob, &ann, &bob] {
        assert_eq!((peer.take().updates, peer.send().bytes), (vec![], 0));
    }
    assert_eq!((ann.commits(), bob.commits(), site.git(&["rev-parse", LOG])), before);
    assert_eq!(ann.head(), bob.head());
    assert_alike(&ann, &bob);

    // The version that only the other side had can be read at the merge's second parent.
    let merge = ann.view()?.log().next().unwrap()?;
    assert_eq!(ann.at(When::Commit(merge.parents[1]))?.read("moved")?, b"1\n2\n3\n4\nfive\n");
    Ok(())
}

#[test]
fn conflicts_leave_the_branch_alone_and_the_tracking_branch_current() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    ann.write("a", "base")?;
    ann.send();
    let (bob, cy) = (site.clone("bob"), site.clone("cy"));
    for peer in [&ann, &bob, &cy] {
        peer.write("a", peer.actor.label())?;
    }
    ann.send();
    for peer in [&bob, &cy] {
        let Update::Conflicted(conflicts) = peer.take().updates.remove(0).update else { panic!() };
        assert_eq!(
            (conflicts[0].path.to_str(), &conflicts[0].kind),
            (Some("/a"), &ConflictKind::BothEdited)
        );
        assert_eq!(peer.read_to_string("a")?, peer.actor.label());
        assert_eq!(texts(&peer.on("origin/main")), ["/a=ann"]);
        assert_fails!(peer.try_send(), Error::Behind { .. });
    }
    assert_fails!(bob.on("origin/main").write("a", ""), Error::Tracking(_));
    bob.merge("origin/main", &MergeOptions::new().favour(Side::Ours))?;
    bob.send();
    cy.pull("origin", &SyncOptions::new().favour(Side::Theirs))?;
    cy.send();
    ann.take();
    assert_eq!(texts(&ann), ["/a=bob"]);
    assert_alike(&ann, &cy);
    Ok(())
}

#[test]
fn directories_that_both_sides_made_are_one_everywhere() -> Result<()> {
    let site = Site::new();
    let (ann, bob) = (site.peer("ann"), site.peer("bob"));
    ann.write("docs/a", "a")?;
    ann.send();
    let cy = site.clone("cy");
    bob.write("docs/b", "b")?;
    bob.take();
    bob.rename("docs", "papers")?;
    bob.send();
    cy.write("docs/c", "c")?;
    cy.take();
    assert_eq!(texts(&cy), ["/papers/a=a", "/papers/b=b", "/papers/c=c"]);
    cy.send();
    ann.take();
    assert_alike(&ann, &cy);
    assert_eq!(ann.view()?.trash()?, []);
    Ok(())
}

#[test]
fn only_what_is_missing_is_sent_and_no_object_is_large() -> Result<()> {
    let site = Site::new();
    let (ann, mut bytes) = (site.peer("ann"), noise(2, 12 << 20));
    ann.write("large", &bytes)?;
    assert!(ann.send().bytes > 12 << 20);
    let sizes = site.git(&["cat-file", "--batch-all-objects", "--batch-check=%(objectsize)"]);
    assert!(sizes.lines().all(|size| size.parse::<u64>().unwrap() < 2 << 20));

    // Another vault, which has never pulled, has nearly the same bytes on a branch of its own.
    let bob = site.peer("bob");
    bytes[6 << 20] ^= 1;
    bob.create_branch("mine")?;
    bob.on("mine").write("similar", &bytes)?;
    let sent = bob.push(&site.url, &bob.actor, &SyncOptions::new().branch("mine"))?.bytes;
    assert!(sent < 300 << 10, "{sent}");
    ann.copy("large", "copy")?;
    assert!(ann.send().bytes < 1024);
    assert!(site.clone("cy").on("mine").read("similar")? == bytes);
    Ok(())
}

#[test]
fn a_clone_stores_edits_as_deltas_and_small_texts_in_blocks() -> Result<()> {
    let site = Site::new();
    let (ann, text) = (site.peer("ann"), prose(1, 1000));
    put_source_tree(&site.path("source"));
    ann.import(site.path("source"), &ImportOptions::new())?;
    (0..30).try_for_each(|n| ann.write("text", format!("{n}\n{text}")).map(drop))?;
    ann.send();
    let [own, cloned] =
        [&ann, &site.clone("bob")].map(|peer| peer.view().unwrap().stats().unwrap());
    assert!(cloned.objects.abs_diff(own.objects) <= 2, "{cloned:?} {own:?}");
    assert!(cloned.stored_bytes < own.stored_bytes * 11 / 10, "{cloned:?} {own:?}");
    Ok(())
}

#[test]
fn a_copy_of_a_vault_goes_on_as_a_second_clone() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    ann.write("a", "pushed")?;
    ann.send();
    ann.write("b", "on both, and not pushed")?;
    ann.migrate(&MigrateOptions::new().codec(Codec::Cbor).into_dir(site.path("copy")))?;
    let copy = Peer {
        vault: Vault::open(site.path("copy"))?,
        actor: ann.actor.clone(),
        url: "origin".into(),
    };
    copy.write("b", "edited on the copy")?;
    copy.write("c", "the copy's")?;
    ann.write("d", "under the same local id")?;
    assert_eq!(copy.send().commits, 3);
    assert_eq!(ann.take().commits, 2);
    assert_eq!(ann.send().commits, 2);
    copy.take();
    assert_eq!(texts(&ann).len(), 4);
    assert_eq!(ann.versions("b"), ["on both, and not pushed", "edited on the copy"]);
    assert_alike(&ann, &copy);
    Ok(())
}

#[test]
fn commits_pass_from_one_remote_to_another_under_their_ids() -> Result<()> {
    let (site, other) = (Site::new(), Site::with_format("sha256"));
    let (ann, bob, cy) = (site.peer("ann"), site.peer("bob"), other.peer("cy"));
    ann.write("a", "ann's")?;
    ann.send();
    bob.take();
    assert_eq!(bob.push(&other.url, &bob.actor, &SyncOptions::new())?.remote, "remote");
    cy.take();
    let commit = cy.view()?.log().next().unwrap()?;
    assert_eq!(
        (commit.id, commit.actor.as_deref(), commit.signer),
        (ann.head(), Some("ann"), Some(bob.actor.id()))
    );
    assert_eq!(cy.pull(&site.url, &SyncOptions::new())?.commits, 0);

    bob.remove_remote("origin")?;
    assert_eq!(bob.branch_names(), ["main", "remote/main"]);
    assert_eq!(bob.remotes()?.len(), 1);
    assert_sound(&bob);
    Ok(())
}

#[test]
fn a_pull_that_is_stopped_at_any_step_changes_nothing() -> Result<()> {
    let site = Site::new();
    let (ann, bob) = (site.peer("ann"), Vault::in_memory()?);
    (0..3).try_for_each(|n| ann.write("a", n.to_string()).map(drop))?;
    ann.create_branch("side")?;
    ann.send();
    for steps in 0.. {
        let left = Arc::new(AtomicU32::new(steps));
        let stopping = bob.with_progress(move |_| match left.fetch_sub(1, Ordering::Relaxed) {
            0 => ControlFlow::Break(()),
            _ => ControlFlow::Continue(()),
        });
        match stopping.pull(&site.url, &SyncOptions::new()) {
            Err(Error::Cancelled) => {}
            done => {
                assert!(done?.commits == 4 && steps > 8);
                break;
            }
        }
        let stats = bob.view()?.stats()?;
        assert_eq!((stats.commits, stats.branches, bob.remotes()?), (0, 1, vec![]));
        assert_sound(&bob);
    }
    assert_alike(&ann, &bob);
    Ok(())
}

#[test]
fn of_racing_pushes_to_one_branch_one_wins_and_other_branches_get_through() -> Result<()> {
    let site = Site::new();
    let peers = ["a", "b", "c", "d"].map(|name| site.peer(name));
    let results = std::thread::scope(|scope| {
        let racers = peers.each_ref().map(|peer| {
            scope.spawn(move || {
                let (name, only) = (peer.actor.label(), |name| SyncOptions::new().branch(name));
                peer.create_branch(name)?;
                peer.write(name, "")?;
                peer.push(&peer.url, &peer.actor, &only(name))?;
                peer.push(&peer.url, &peer.actor, &only("main"))
            })
        });
        racers.map(|racer| racer.join().unwrap())
    });
    let refused = results.iter().filter(|result| matches!(result, Err(Error::Behind { .. })));
    assert_eq!((refused.count(), results.iter().flatten().count()), (3, 1), "{results:?}");
    let clone = site.clone("clone");
    assert_eq!((texts(&clone).len(), clone.branch_names().len()), (1, 10));
    Ok(())
}

#[test]
fn a_push_that_the_remote_refuses_in_part_changes_no_ref_and_leaves_others_alone() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    site.commit("refs/vfs/heads/main", None, &[("promoted".into(), Vec::new())]);
    site.commit("refs/heads/main", None, &[("code".into(), Vec::new())]);
    let before = site.git(&["for-each-ref"]);
    ann.configure("sync.snapshot_commits", Some("1"))?;
    ann.write("a", "")?;
    let hook = site.hook("update", "case $1 in *snapshots*) echo over quota; exit 1;; esac");
    assert!(ann.try_send().unwrap_err().to_string().contains("over quota"));
    assert_eq!(
        (site.git(&["for-each-ref"]), ann.branch_names()),
        (before.clone(), vec!["main".into()])
    );

    std::fs::remove_file(hook).unwrap();
    assert!(ann.send().log_snapshot);
    ann.tidy_remote("origin", &GcOptions::new())?;
    assert!(site.git(&["for-each-ref"]).starts_with(&before));
    Ok(())
}

#[test]
fn a_newcomer_with_the_same_file_leaves_everyone_its_versions() -> Result<()> {
    let site = Site::new();
    let (ann, bob) = (site.peer("ann"), site.peer("bob"));
    ann.write("dir/a", "one")?;
    ann.write("dir/a", "two")?;
    ann.send();
    bob.write("dir/a", "two")?;
    bob.tag("dir/a", "red")?;
    bob.take();
    bob.write("dir/a", "three")?;
    bob.send();
    ann.take();
    assert_eq!(ann.versions("dir/a"), ["one", "two", "three"]);
    assert_eq!((ann.view()?.tags("dir/a")?.len(), bob.view()?.trash()?.len()), (1, 0));
    assert_alike(&ann, &bob);
    Ok(())
}

#[test]
fn a_remote_has_one_name() -> Result<()> {
    let site = Site::new();
    let (ann, renaming) = (site.peer("ann"), SyncOptions::new().name("other"));
    ann.write("a", "")?;
    ann.send();
    for remote in ["origin", &site.url] {
        assert_fails!(ann.pull(remote, &renaming), Error::InvalidInput(_));
    }
    assert_eq!(ann.remotes()?.len(), 1);
    Ok(())
}
