//! Three vaults on different engines, editing at random.

use fastrand::Rng;
use vfs_core::*;

use super::site::*;
use crate::fixture::*;

fn path(rng: &mut Rng) -> String {
    (0..rng.usize(1..=3)).map(|_| format!("/{}", rng.choice(["a", "b", "c"]).unwrap())).collect()
}

fn edit(vault: &Vault, rng: &mut Rng) -> Result<Receipt> {
    let existing = paths(vault.find(""));
    let old = rng.choice(existing).unwrap_or_else(|| "/a".into());
    let (new, word) = (path(rng), rng.choice(["x", "y", "z"]).unwrap());
    let (number, branch) = (rng.u8(..), rng.choice(["main", "one", "two"]).unwrap());
    match rng.u8(..19) {
        0..3 => vault.write(new, format!("{word}\n\n\n{}\n", number % 2)),
        3..5 => vault.read_to_string(&old).and_then(|text| match number % 2 {
            0 => vault.write(&old, format!("{number}\n{text}")),
            _ => vault.write(&old, format!("{text}{number}\n")),
        }),
        5..7 => vault.rename(old, new),
        7 => vault.transaction(|tx| tx.remove_all(old)),
        8 => vault.transaction(|tx| tx.restore_from_trash(new)),
        9 => vault.transaction(|tx| tx.tag(old, word).map(drop)),
        10 => vault.transaction(|tx| tx.untag(old, word).map(drop)),
        11 => vault.transaction(|tx| match number % 2 {
            0 => tx.delete_tag(word).map(drop),
            _ => tx.set_tag_color(word, Some(Color::from_rgb([number; 3]))),
        }),
        12 => vault.transaction(|tx| tx.set_meta(old, word, &number.to_string())),
        13 => vault.transaction(|tx| tx.set_mode(old, 0o700 + u32::from(number % 64))),
        14 => vault.create_branch_at(branch, Seq::new(rng.u64(..=vault.view()?.seq()?.get()))),
        15 if number < 80 => vault.remove_branch(branch),
        16 if number < 128 => {
            vault.prune(&PruneOptions::new().keep(1))?;
            vault.gc(&GcOptions::new()).map(|_| Receipt::default())
        }
        _ => {
            vault.merge(branch, &MergeOptions::new().favour(Side::Theirs)).map(|done| done.receipt)
        }
    }
}

fn own_branches(peer: &Peer) -> Vec<String> {
    peer.branch_names().into_iter().filter(|name| !name.starts_with("origin/")).collect()
}

fn run(seed: u64) -> Result<()> {
    println!("seed {seed}");
    let (site, mut rng) = (Site::new(), Rng::with_seed(seed));
    let peers = [("sqlite", Codec::Bincode), ("lmdb", Codec::MessagePack), ("sled", Codec::Cbor)]
        .map(|(engine, codec)| {
            site.peer_with(engine, VaultOptions::new().backend(engine).codec(codec))
        });
    peers[0].configure("sync.snapshot_commits", Some("10"))?;
    let favour = |rng: &mut Rng| {
        SyncOptions::new().favour(if rng.bool() { Side::Ours } else { Side::Theirs })
    };
    for _ in 0..30 {
        let peer = &peers[rng.usize(..3)];
        for _ in 0..rng.usize(..8) {
            match edit(&peer.on(&rng.choice(own_branches(peer)).unwrap()), &mut rng) {
                Err(error @ (Error::Damaged { .. } | Error::Engine(_))) => return Err(error),
                _refused_or_done => {}
            }
        }
        match rng.u8(..6) {
            0 => drop(peer.try_take()?),
            1 => assert!(matches!(peer.try_send(), Ok(_) | Err(Error::Behind { .. }))),
            _ => drop(peer.pull(&site.url, &favour(&mut rng)).and_then(|_| peer.try_send())?),
        }
    }
    for peer in peers.iter().chain(&peers) {
        peer.pull(&site.url, &favour(&mut rng)).and_then(|_| peer.try_send())?;
    }
    for peer in &peers {
        assert_eq!((peer.take().updates, peer.send().bytes), (vec![], 0));
    }
    let shallow =
        site.adopt("shallow", site.try_clone("shallow", &CloneOptions::new().shallow(true))?.0);
    assert_alike(&peers[0], &shallow);
    for other in [&peers[1], &peers[2], &site.clone("clone")] {
        assert_eq!(own_branches(other), own_branches(&peers[0]));
        own_branches(other)
            .iter()
            .for_each(|name| assert_alike(&peers[0].on(name), &other.on(name)));
    }
    Ok(())
}

/// Set `VFS_SYNC_SEEDS=N` to try more seeds.
#[test]
fn three_vaults_end_with_the_same_files_tags_and_metadata() -> Result<()> {
    (0..std::env::var("VFS_SYNC_SEEDS").map_or(3, |seeds| seeds.parse().unwrap())).try_for_each(run)
}
