//! A remote as untrusted input.

use vfs_core::*;

use super::forge::*;
use super::site::*;
use crate::assert_fails;
use crate::fixture::*;

/// Pulls, asserts that the pull fails and changes nothing, and returns its error.
#[track_caller]
fn refusal(peer: &Peer) -> Error {
    let state = || (peer.commits(), peer.branch_names(), peer.known_actors().unwrap());
    let (before, error) = (state(), peer.try_take().unwrap_err());
    assert_eq!(state(), before);
    assert_sound(peer);
    error
}

#[test]
fn a_log_that_follows_the_documented_format_is_read() -> Result<()> {
    let site = Site::new();
    let mut forge = Forge::new(&site);
    let parts = [b"two ", b"bits"].map(|part| forge.chunk(part).unwrap());
    forge.items.push((hash(b"two bits"), true, list(&parts)));
    let file = entry(1, 2, "file", FILE, Some(content(b"two bits", 8)));
    forge.push(&[file, entry(2, ROOT, "dir", DIRECTORY, None)]);
    let path = bytes("/dir");
    let lease = signed(b"vfs-lock", 1, &[], [path, vec![2, 0], number(1 << 40), vec![0]].concat());
    site.commit(
        &format!("refs/vfs/locks/{}", ContentHash::of(b"/dir")),
        None,
        &[("lease".into(), lease)],
    );

    let bob = site.clone("bob");
    let (view, eve) = (bob.view()?, Actor::from_secret("eve", &SECRET)?);
    assert_eq!(texts(&bob), ["/dir/file=two bits"]);
    assert_eq!(
        (view.tags("dir/file")?, view.all_meta("dir")?["key"].as_str()),
        (vec!["red".into()], "value")
    );
    let commit = view.log().next().unwrap()?;
    assert_eq!((commit.time, commit.signer), (Time::new(1, 0), Some(eve.id())));
    assert_eq!(bob.leases()?[0].owner, eve.id());

    // That push is far more than 30 days old, so the next push adds a log snapshot.
    bob.write("new", "")?;
    assert!(bob.send().log_snapshot);
    assert_alike(&bob, &site.clone("cy"));
    Ok(())
}

#[test]
fn a_valid_signature_does_not_excuse_what_no_vault_could_hold() {
    type Case = (&'static str, fn(&mut Forge<'_>) -> Vec<Bytes>);
    let cases: &[Case] = &[
        ("`..` is not allowed", |_| vec![entry(9, ROOT, "..", DIRECTORY, None)]),
        ("cannot hold a slash", |_| vec![entry(9, ROOT, "a/b", DIRECTORY, None)]),
        ("two entries", |_| vec![entry(9, ROOT, "dir", DIRECTORY, None)]),
        ("inside itself", |_| {
            vec![entry(1, 9, "dir", DIRECTORY, None), entry(9, 1, "in", DIRECTORY, None)]
        }),
        ("is in no directory", |_| vec![entry(9, 2, "under-a-file", DIRECTORY, None)]),
        ("its directory is unknown", |_| vec![entry(9, 8, "lost", DIRECTORY, None)]),
        ("not all that is in it", |_| vec![removal(1)]),
        ("which cannot be", |_| vec![removal(ROOT)]),
        ("the root cannot be moved", |_| vec![entry(ROOT, 1, "root", DIRECTORY, None)]),
        ("out of order", |_| vec![removal(2), removal(2)]),
        ("cannot become", |_| vec![entry(2, 1, "file", DIRECTORY, None)]),
        ("does not suit its kind", |_| vec![entry(9, ROOT, "file", FILE, None)]),
        ("NUL", |forge| vec![entry(9, ROOT, "link", SYMLINK, forge.chunk(b"a\0b"))]),
        ("no pack holds", |_| vec![entry(9, ROOT, "new", FILE, Some(content(b"absent", 6)))]),
        ("does not have 99 bytes", |_| {
            vec![entry(9, ROOT, "new", FILE, Some(content(b"text", 99)))]
        }),
        ("does not have the hash", |forge| {
            forge.items.push((hash(b"good"), false, b"evil".into()));
            vec![entry(9, ROOT, "new", FILE, Some(content(b"good", 4)))]
        }),
        ("misshapen", |forge| {
            forge.items.push((hash(b"loop"), true, list(&[content(b"loop", u64::MAX)])));
            vec![entry(9, ROOT, "new", FILE, Some(content(b"loop", u64::MAX)))]
        }),
        ("not earlier commits", |forge| {
            forge.parent = Some(3);
            Vec::new()
        }),
    ];
    for (expected, forged) in cases {
        let site = Site::new();
        let (mut forge, bob) = (Forge::new(&site), site.peer("bob"));
        let text = forge.chunk(b"text");
        forge.push(&[entry(1, ROOT, "dir", DIRECTORY, None), entry(2, 1, "file", FILE, text)]);
        bob.take();
        // A valid commit comes first. It must not land, because the pull as a whole is refused.
        forge.push(&[entry(3, ROOT, "sound", DIRECTORY, None)]);
        let entries = forged(&mut forge);
        forge.push(&entries);
        let error = refusal(&bob);
        let text = error.to_string();
        assert!(
            matches!(error, Error::BadRemote(_)) && text.contains(expected),
            "{expected}: {text}"
        );
        assert!(text.contains(&format!("commit {}", "03".repeat(16))), "{text}");
    }
}

#[test]
fn a_later_format_is_refused_by_name_and_left_alone() -> Result<()> {
    let site = Site::new();
    let (mut forge, bob) = (Forge::new(&site), site.peer("bob"));
    forge.version = 3;
    forge.push(&[]);
    assert!(matches!(refusal(&bob), Error::NewerRemote { found: 3, .. }));
    bob.write("a", "")?;
    assert_fails!(bob.try_send(), Error::NewerRemote { .. });
    Ok(())
}

#[test]
fn so_is_a_feature_that_this_release_lacks() -> Result<()> {
    let site = Site::new();
    let (mut forge, bob) = (Forge::new(&site), site.peer("bob"));
    forge.version = 2;
    forge.push(&[entry(1, ROOT, "dir", DIRECTORY, None)]);
    assert!(site.clone("cy").exists("dir")?);
    forge.requires = &["teleport"];
    forge.push(&[]);
    assert!(
        matches!(refusal(&bob), Error::NewerRemoteFeature { feature, .. } if feature == "teleport")
    );
    bob.write("a", "")?;
    assert_fails!(bob.try_send(), Error::NewerRemoteFeature { .. });
    Ok(())
}

#[test]
fn a_lease_in_a_later_format_stops_only_those_who_would_take_one() -> Result<()> {
    let site = Site::new();
    let (bob, remote) = (site.peer("bob"), LeaseOptions::new().remote(&site.url));
    let name = format!("refs/vfs/locks/{}", ContentHash::of(b"/dir"));
    site.commit(&name, None, &[("lease".into(), signed(b"vfs-lock", 3, &[], Vec::new()))]);
    bob.write("a", "")?;
    bob.send();
    assert_alike(&bob, &site.clone("cy"));
    assert_eq!(bob.tidy_remote("origin", &GcOptions::new())?.leases, 0);
    assert_fails!(bob.acquire_lease("dir/in", &bob.actor, &remote), Error::NewerRemote { .. });
    assert_fails!(bob.release_lease("dir", &bob.actor, &remote), Error::NewerRemote { .. });
    bob.release_lease("dir", &bob.actor, &remote.clone().force(true))?;
    bob.acquire_lease("dir/in", &bob.actor, &remote).map(drop)
}

#[test]
fn a_tampered_commit_is_refused_by_name() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    ann.write("a", "first")?;
    ann.send();
    let (bob, parent) = (site.clone("bob"), site.git(&["rev-parse", LOG]));
    ann.write("a", "second")?;
    ann.send();
    let files = site.files(LOG);
    assert_eq!(files.len(), 4, "the record, the index, the commit and the content");
    let edits: [fn(&mut Vec<u8>); 3] = [
        |bytes| *bytes.iter_mut().nth_back(3).unwrap() ^= 1,
        // In the signed record, this byte is part of the index's hash.
        |bytes| bytes.iter_mut().rev().take(70).last().into_iter().for_each(|byte| *byte ^= 1),
        |bytes| bytes.resize(5 << 20, 0),
    ];
    for (index, edit) in (0..files.len()).flat_map(|index| edits.map(|edit| (index, edit))) {
        let mut files = files.clone();
        edit(&mut files[index].1);
        site.commit(LOG, Some(&parent), &files);
        let is_unreadable = files[index].0 == "push" && files[index].1.len() == 5 << 20;
        let name =
            if is_unreadable { site.git(&["rev-parse", LOG]) } else { ann.head().to_string() };
        let error = refusal(&bob).to_string();
        assert!(error.contains(&format!("commit {name}")), "{error}");
    }
    assert_fails!(site.try_clone("cy", &CloneOptions::new()), Error::BadRemote(_));
    assert!(!site.path("cy").exists());

    site.commit(LOG, Some(&parent), &files);
    bob.take();
    assert_alike(&ann, &bob);
    Ok(())
}

#[test]
fn a_log_that_is_cut_short_or_forked_is_noticed_until_it_is_forgotten() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    ann.write("a", "")?;
    ann.send();
    let (bob, first) = (site.clone("bob"), site.git(&["rev-parse", LOG]));
    ann.write("b", "")?;
    ann.send();
    let second = site.files(LOG);

    site.git(&["update-ref", "-d", LOG]);
    assert!(matches!(refusal(&ann), Error::Rewritten { .. }));
    site.commit(LOG, None, &second);
    assert!(refusal(&site.peer("new")).to_string().contains("rewritten"));
    site.git(&["update-ref", LOG, &first]);
    assert!(matches!(refusal(&ann), Error::Rewritten { .. }));
    bob.write("c", "")?;
    bob.send();
    assert!(matches!(refusal(&ann), Error::Rewritten { .. }));
    assert_fails!(ann.try_send(), Error::Rewritten { .. });

    ann.pull("origin", &SyncOptions::new().forget(true))?;
    ann.send();
    bob.take();
    assert_eq!(texts(&bob), ["/a=", "/b=", "/c="]);
    Ok(())
}

#[test]
fn a_new_actor_is_announced_once_and_can_be_required_to_be_trusted() -> Result<()> {
    let site = Site::new();
    let (ann, bob, impostor) = (site.peer("ann"), site.peer("bob"), Actor::generate("ann")?);
    ann.write("a", "")?;
    assert_eq!(ann.send().new_actors, []);
    assert_eq!(bob.take().new_actors[0].label.as_deref(), Some("ann"));
    ann.write("b", "")?;
    ann.send();
    bob.configure("sync.accept", Some("trusted"))?;
    assert!(matches!(refusal(&bob), Error::Untrusted { actor, .. } if actor == ann.actor.id()));
    bob.trust(ann.actor.id())?;
    assert_eq!(bob.take().new_actors, []);

    ann.write("c", "")?;
    ann.push("origin", &impostor, &SyncOptions::new())?;
    assert!(matches!(refusal(&bob), Error::Untrusted { actor, .. } if actor == impostor.id()));
    let wary = CloneOptions::new().trust(ann.actor.id());
    assert_fails!(site.try_clone("cy", &wary), Error::Untrusted { .. });
    let (cy, _) = site.try_clone("cy", &wary.trust(impostor.id()))?;
    assert_eq!(cy.setting("sync.accept")?.as_deref(), Some("trusted"));
    Ok(())
}
