//! A vault's mirror of a remote, with the damage that a loss of power or a failing disk can cause.

use std::fs;
use std::path::{Path, PathBuf};

use vfs_core::*;

use super::site::*;
use crate::assert_fails;
use crate::fixture::*;

fn files_under(dir: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}

fn mirror_of(peer: &Peer) -> PathBuf {
    let all = fs::read_dir(peer.dir().unwrap().join("mirrors")).unwrap();
    all.map(|entry| entry.unwrap().path()).find(|path| path.is_dir()).unwrap()
}

/// Edits the mirror's files whose paths start with `start`. Each file is replaced and not written
/// to, because git makes its objects read-only.
fn damage(peer: &Peer, start: &str, edit: fn(Vec<u8>) -> Option<Vec<u8>>) {
    let mirror = mirror_of(peer);
    let mut files = files_under(&mirror);
    files.retain(|file| file.strip_prefix(&mirror).unwrap().starts_with(start));
    assert!(!files.is_empty(), "{start}");
    for file in files {
        let bytes = fs::read(&file).unwrap();
        fs::remove_file(&file).unwrap();
        edit(bytes).into_iter().for_each(|bytes| fs::write(&file, bytes).unwrap());
    }
}

fn flipped(mut bytes: Vec<u8>) -> Option<Vec<u8>> {
    let middle = bytes.len() * 2 / 3;
    bytes[middle] ^= 0x55;
    Some(bytes)
}

#[test]
fn a_mirror_with_any_part_emptied_lost_or_garbled_is_rebuilt() -> Result<()> {
    let site = Site::with_format("sha256");
    let (ann, bob) = (site.peer("ann"), site.peer("bob"));
    ann.write("first", "")?;
    ann.send();
    bob.take();
    let edits = [|_| Some(Vec::new()), |_| None, flipped];
    for start in ["objects", "refs", "HEAD", "config", "ready"] {
        for (number, edit) in edits.into_iter().enumerate() {
            println!("{start}, edit {number}");
            ann.write(format!("{start}-{number}"), start)?;
            damage(&ann, start, edit);
            assert_eq!(ann.send().commits, 1);
            damage(&bob, start, edit);
            assert_eq!(bob.take().commits, 1);
        }
    }
    assert_alike(&ann, &bob);
    Ok(())
}

#[test]
fn a_flipped_bit_in_a_fetched_pack_is_not_blamed_on_the_remote() -> Result<()> {
    let site = Site::new();
    let (ann, bob) = (site.peer("ann"), site.peer("bob"));
    ann.create_branch("side")?;
    ann.write("a", noise(1, 200 << 10))?;
    ann.send();
    bob.pull(&site.url, &SyncOptions::new().branch("side"))?;
    damage(
        &bob,
        "objects",
        |bytes| if bytes.len() > 100_000 { flipped(bytes) } else { Some(bytes) },
    );
    bob.take();
    assert_alike(&ann, &bob);
    Ok(())
}

#[test]
fn a_lease_that_the_mirror_has_lost_is_neither_ignored_nor_cleared() -> Result<()> {
    let site = Site::new();
    let (ann, bob) = (site.peer("ann"), site.peer("bob"));
    let remote = LeaseOptions::new().remote(&site.url);
    ann.acquire_lease("dir", &ann.actor, &remote)?;
    assert_eq!(bob.fetch_leases(&site.url)?.len(), 1);
    let blob = site.git(&["rev-parse", "refs/vfs/lock-turn:lease"]);
    let blob = format!("objects/{}/{}", &blob[..2], &blob[2..]);
    for edit in [|_| None, flipped] {
        damage(&bob, &blob, edit);
        assert_eq!(bob.tidy_remote("origin", &GcOptions::new())?.leases, 0);
        damage(&bob, &blob, edit);
        assert_fails!(bob.acquire_lease("dir/in", &bob.actor, &remote), Error::Leased(_));
    }
    Ok(())
}

#[test]
fn a_sound_mirror_outlasts_a_remote_that_is_away() -> Result<()> {
    let site = Site::new();
    let (ann, url) = (site.peer("ann"), format!("file://{}", site.url));
    ann.write("a", "")?;
    ann.push(&url, &ann.actor, &SyncOptions::new())?;
    let before = files_under(&mirror_of(&ann));
    fs::rename(&site.url, site.path("away")).unwrap();
    assert_fails!(ann.pull("origin", &SyncOptions::new()), Error::Transport { .. });
    assert_eq!(files_under(&mirror_of(&ann)), before);
    Ok(())
}

/// The mirror records how much of the remote's log has been fsynced. A push that is killed before
/// it records this has not recorded anything in the vault either. `forget` simulates that state.
#[test]
fn a_push_with_nothing_to_send_syncs_what_an_unrecorded_one_left() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    ann.write("a", "")?;
    assert!(ann.send().flushed);
    assert_eq!(ann.push("origin", &ann.actor, &SyncOptions::new().forget(true))?.bytes, 0);
    let synced = fs::read_to_string(mirror_of(&ann).join("flushed-log")).unwrap();
    assert_eq!(synced, site.git(&["rev-parse", LOG]));
    Ok(())
}
