//! Push and pull in a vault that has purged what its remote still has.

use fastrand::Rng;
use vfs_core::*;

use super::site::{Peer, Site};
use crate::fixture::*;
use crate::purge::random::{random_edit, random_path};
use crate::purge::scan::Haystack;
use crate::purge::{purge, remnants};

/// The number of git repositories in a vault's directory. Their contents are compressed twice, so no
/// scan of bytes would find anything in them.
fn mirrors(peer: &Peer) -> usize {
    let entries = std::fs::read_dir(peer.dir().unwrap().join("mirrors")).unwrap();
    entries.filter(|entry| entry.as_ref().unwrap().path().is_dir()).count()
}

#[test]
fn a_pull_does_not_bring_it_back_and_a_push_removes_it() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    ann.transaction(|tx| {
        tx.create_dir("/Folder")?;
        tx.write("/Folder/Secret", "first secret")?;
        tx.write("/Folder/out", "out").map(drop)
    })?;
    ann.send();
    let bob = site.clone("bob");
    bob.write("/Folder/Secret", "second secret")?;
    bob.transaction(|tx| tx.tag("/Folder/Secret", "PrivateTag").map(drop))?;
    bob.write("/Folder/new", "new")?;
    bob.write("/other", "other")?;
    bob.send();
    ann.rename("/Folder/out", "/out")?;
    assert_eq!(mirrors(&ann), 1);
    assert_eq!(remnants(&purge(&ann, "/Folder")), ["moved_out /out", "remote origin"]);
    assert_eq!(mirrors(&ann), 0);

    let warnings = ann.take().warnings.join("\n");
    for part in ["still has what was purged", "2 change(s)", "kept here as /moved-out-"] {
        assert!(warnings.contains(part), "{warnings}");
    }
    let haystack = Haystack::of(&ann);
    ["Folder", "Secret", " secret", "PrivateTag"].iter().for_each(|it| haystack.assert_lacks(it));
    assert_eq!(texts(&ann)[1..], ["/other=other", "/out=out"]);

    // On the remote, the purged folder still has this path.
    ann.write("/Folder", "now a file")?;
    assert_eq!(ann.send().warnings.len(), 1);
    assert_eq!(mirrors(&ann), 0);
    bob.take();
    for vault in [&bob, &site.clone("carl")] {
        assert_eq!(texts(vault), texts(&ann));
        assert_sound(vault);
    }

    let clean = Site::new();
    ann.remove_remote("origin")?;
    assert_eq!(ann.push(&clean.url, &ann.actor, &SyncOptions::new())?.warnings, [""; 0]);
    assert_eq!(mirrors(&ann), 1);
    let dora = clean.clone("dora");
    assert_eq!(texts(&dora), texts(&ann));
    Haystack::of(&dora).assert_lacks("Secret");
    Ok(())
}

#[test]
fn another_vaults_id_for_the_same_file_stays_out_too() -> Result<()> {
    let site = Site::new();
    let (ann, bob) = (site.peer("ann"), site.peer("bob"));
    ann.write("/Secret", "the same secret")?;
    bob.write("/Secret", "the same secret")?;
    ann.send();
    bob.take();
    bob.send();
    purge(&ann, "/Secret");
    ann.take();
    assert_sound(&ann);
    let haystack = Haystack::of(&ann);
    ["Secret", "same secret"].iter().for_each(|it| haystack.assert_lacks(it));
    Ok(())
}

#[test]
fn random_vaults_agree_after_purges() -> Result<()> {
    for seed in 0..std::env::var("VFS_SEEDS").map_or(2, |it| it.parse().unwrap()) {
        println!("seed {seed}");
        let (site, mut rng) = (Site::new(), Rng::with_seed(seed));
        let peers = [site.peer("ann"), site.peer("bob")];
        let options = SyncOptions::new().favour(Side::Ours);
        let sync = |peer: &Peer| {
            peer.pull(&site.url, &options).unwrap();
            peer.send();
        };
        for round in 0..4 {
            for peer in &peers {
                (0..10).for_each(|_| random_edit(peer, &mut rng));
                if round > 0 && rng.bool() {
                    let _ = peer.purge(random_path(&mut rng), &PurgeOptions::new());
                }
            }
            sync(&peers[round % 2]);
            sync(&peers[1 - round % 2]);
        }
        // A push removes purged entries only in a commit of its own.
        for (number, peer) in peers.iter().enumerate() {
            peer.pull(&site.url, &options)?;
            peer.write("/last", number.to_string())?;
            peer.send();
        }
        sync(&peers[0]);
        let carl = site.clone("carl");
        for vault in [&carl, &peers[0], &peers[1]] {
            assert_sound(vault);
            assert_eq!(texts(vault), texts(&carl));
        }
    }
    Ok(())
}
