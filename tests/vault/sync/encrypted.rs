//! Encrypted remotes, and their keys.

use std::fs;
use std::process::Command;

use vfs_core::*;

use super::site::*;
use super::stores::*;
use crate::assert_fails;
use crate::fixture::*;

fn with(passphrase: &str) -> VaultOptions {
    VaultOptions::new().index("none").secret(Secret::new(passphrase).unwrap())
}

fn encrypting(site: &Site, name: &str, address: &str) -> Peer {
    let peer = Peer { url: "origin".into(), ..site.peer_with(name, with("open")) };
    assert!(
        peer.add_remote("origin", address, &RemoteOptions::new().encrypt(true))
            .unwrap()
            .is_encrypted
    );
    peer
}

/// Runs a test with a git repository, and with a directory.
fn on_each_kind(test: impl Fn(&Site, &str)) {
    let site = Site::new();
    test(&site, &site.url);
    let site = Site::new();
    test(&site, site.path("usb").to_str().unwrap());
}

fn shell(script: &str, arguments: &[&str]) -> Vec<u8> {
    let output = Command::new("sh").args(["-ec", script, "sh"]).args(arguments).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    output.stdout
}

/// Every name and byte at an address, with git's objects unpacked.
fn everything_at(address: &str) -> Vec<u8> {
    let script = r#"cd "$1"; find .; find . -type f -exec cat {} +
        if test -e HEAD; then git cat-file --batch-all-objects --batch; fi"#;
    shell(script, &[address])
}

#[test]
fn the_address_and_the_passphrase_bring_everything_back_and_nothing_shows() {
    on_each_kind(|site, address| {
        let ann = encrypting(site, "MARKER-actor", address);
        ann.configure("sync.snapshot_commits", Some("2")).unwrap();
        let content = [b"MARKER-content", &noise(1, 2000)[..]].concat();
        ann.with_message("MARKER-message").write("MARKER-name", &content).unwrap();
        ann.tag("MARKER-name", "MARKER-tag").unwrap();
        ann.transaction(|tx| tx.set_meta("MARKER-name", "MARKER-key", "MARKER-value")).unwrap();
        ann.create_branch("MARKER-branch").unwrap();
        let on_remote = LeaseOptions::new().remote("origin");
        ann.acquire_lease("MARKER-lease", &ann.actor, &on_remote).unwrap();
        assert!(ann.send().is_encrypted);

        let stored = everything_at(address);
        let hashes = [&content[..], b"/MARKER-lease"].map(ContentHash::of);
        let in_hex = hashes.map(|hash| hash.to_string().as_bytes()[4..].to_vec());
        let raw = [&b"MARKER"[..], &content[100..132], hashes[0].as_bytes(), b"\x28\xb5\x2f\xfd"];
        for needle in raw.into_iter().chain(in_hex.iter().map(Vec::as_slice)) {
            assert!(!stored.windows(needle.len()).any(|found| found == needle), "{needle:?}");
        }

        let clone = |options: VaultOptions| {
            options.clone_remote(address, site.path("new"), &CloneOptions::new())
        };
        assert_fails!(clone(VaultOptions::new()), Error::NoKey(_));
        assert_fails!(clone(with("Open")), Error::WrongKey(_));
        let bob = site.adopt("bob", clone(with("open")).unwrap().0);
        assert_alike(&ann, &bob);
        assert!(bob.remotes().unwrap()[0].is_encrypted);
        assert_fails!(
            bob.acquire_lease("MARKER-lease/a", &bob.actor, &on_remote),
            Error::Leased(_)
        );
        assert_eq!(
            bob.check_remote("origin", &CheckOptions::new().data(true)).unwrap().problems,
            []
        );
        let shallow =
            with("open").clone_remote(address, site.path("c"), &CloneOptions::new().shallow(true));
        assert!(shallow.unwrap().1.log_snapshot);
    });
}

#[test]
fn a_remote_cannot_be_swapped_for_a_plain_one_or_for_another() {
    on_each_kind(|site, address| {
        let plain = joined(site, "plain", address, VaultOptions::new());
        shell(r#"cp -a "$1" "$1-empty""#, &[address]);
        let ann = encrypting(site, "ann", address);
        [&ann, &plain].iter().for_each(|peer| _ = peer.write("a", "secret").unwrap());
        assert_fails!(plain.try_send(), Error::NoKey(_));

        let replace = || shell(r#"rm -r "$1"; cp -a "$1-empty" "$1""#, &[address]);
        let forced = || ann.push("origin", &ann.actor, &SyncOptions::new().forget(true));
        replace();
        let before = everything_at(address);
        assert_fails!(forced(), Error::BadRemote(_));
        let cloned = with("open").clone_remote(address, site.path("c"), &CloneOptions::new());
        assert_fails!(cloned, Error::NotEncrypted(_));
        assert!(everything_at(address) == before);
        encrypting(site, "other", address);
        assert_fails!(forced(), Error::BadRemote(_));

        replace();
        plain.send();
        let late = site.peer_with("late", with("open"));
        assert_fails!(
            late.add_remote("r", address, &RemoteOptions::new().encrypt(true)),
            Error::InvalidInput(_)
        );
    });
}

#[test]
fn keys_are_added_replaced_and_removed_and_older_ones_are_noticed() {
    on_each_kind(|site, address| {
        let (ann, secret) = (encrypting(site, "ann", address), |text| Secret::new(text).unwrap());
        let keys = ann.remote_keys("origin");
        let (first, spare) = (keys.list().unwrap()[0].id, keys.add(&secret("spare")).unwrap());
        assert_fails!(keys.add(&secret("spare")), Error::InvalidInput(_));
        assert_fails!(keys.remove(first), Error::InvalidInput(_));
        let bob = joined(site, "bob", address, with("spare"));
        shell(r#"cp -a "$1" "$1-old""#, &[address]);

        let third = keys.replace(&secret("new")).unwrap();
        keys.remove(spare).unwrap();
        assert_fails!(keys.remove(spare), Error::Unknown { what: Namespace::Key, .. });
        assert_fails!(bob.remote_keys("origin").remove(third), Error::WrongKey(_));
        let listed =
            |passphrase| with(passphrase).open(site.path("ann"))?.remote_keys("origin").list();
        assert_fails!(listed("open"), Error::WrongKey(_));
        assert_eq!(
            Vec::from_iter(listed("new").unwrap().iter().map(|it| (it.id, it.is_in_use))),
            [(third, true)]
        );
        if address.ends_with("usb") {
            assert_eq!(files_in(&site.path("usb/data")).len(), 1);
        }

        shell(r#"rm -r "$1"; mv "$1-old" "$1""#, &[address]);
        assert_fails!(listed("open"), Error::Rewritten { .. });
        with("open")
            .open(site.path("ann"))
            .unwrap()
            .pull("origin", &SyncOptions::new().forget(true))
            .unwrap();
        assert_eq!(listed("open").unwrap().len(), 2);
    });
}

#[test]
fn a_flipped_cut_or_swapped_object_is_noticed_and_is_no_wrong_passphrase() {
    let site = Site::new();
    let ann = encrypting(&site, "ann", site.path("usb").to_str().unwrap());
    for text in ["1", "2"] {
        ann.write("a", text).unwrap();
        ann.send();
    }
    let problems = || ann.check_remote("origin", &CheckOptions::new().data(true)).unwrap().problems;
    for folder in ["usb/data", "usb/journal"] {
        let files = files_in(&site.path(folder));
        for (file, next) in files.iter().zip(files.iter().cycle().skip(1)) {
            let sound = fs::read(file).unwrap();
            let mut flipped = sound.clone();
            flipped[sound.len() / 2] ^= 1;
            for bytes in [flipped, sound[..sound.len() - 1].to_vec(), fs::read(next).unwrap()] {
                fs::write(file, bytes).unwrap();
                assert_ne!(problems(), [], "{file:?}");
            }
            fs::write(file, sound).unwrap();
        }
    }
    assert_eq!(problems(), []);
}

#[test]
fn a_fault_while_a_passphrase_changes_locks_nobody_out() {
    use vfs_backends::testing::objects::Fault;
    let (site, bucket) = (Site::new(), new_bucket());
    let handle = |passphrase: &str| in_bucket(&bucket).secret(Secret::new(passphrase).unwrap());
    let ann = site.peer_with("ann", handle("0"));
    ann.add_remote("origin", BUCKET, &RemoteOptions::new().encrypt(true)).unwrap();
    let keys = |number: u64| {
        handle(&number.to_string()).open(site.path("ann")).unwrap().remote_keys("origin")
    };
    let mut current = 0;
    for call in 1.. {
        bucket.fail_at(call, Fault::LostReply);
        let outcome = keys(current).replace(&Secret::new(call.to_string()).unwrap());
        bucket.disarm();
        if matches!(outcome, Ok(_) | Err(Error::OutcomeUnknown(_))) {
            current = call;
        }
        assert_eq!(keys(current).list().unwrap().len(), 1, "at call {call}");
        if !bucket.fired() {
            break;
        }
    }
}
