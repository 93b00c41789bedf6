//! Leases, in a vault and on a remote, and what commits do about them.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use vfs_core::*;

use super::site::*;
use crate::assert_fails;

const LOCKS: &str = "refs/vfs/locks";

/// Returns a handle, and a function that drains the paths of the handle's lease warnings.
fn watched(vault: &Vault) -> (Vault, impl Fn() -> Vec<String> + use<>) {
    let warnings = Arc::new(Mutex::new(Vec::new()));
    let sink = warnings.clone();
    let handle =
        vault.with_lease_warnings(move |lease| sink.lock().unwrap().push(lease.path.to_string()));
    (handle, move || std::mem::take(&mut *warnings.lock().unwrap()))
}

/// Has each peer ask the remote for a lease on its own path, all at once. One must get its lease,
/// and the other two must be refused.
pub(super) fn assert_one_racer_wins(peers: &[Peer; 3], paths: &[String; 3]) {
    let results: Vec<_> = std::thread::scope(|scope| {
        let racers = peers.iter().zip(paths).map(|(peer, path)| {
            scope.spawn(move || {
                peer.acquire_lease(path, &peer.actor, &LeaseOptions::new().remote(&peer.url))
            })
        });
        racers.collect::<Vec<_>>().into_iter().map(|racer| racer.join().unwrap()).collect()
    });
    let lost = results.iter().filter(|result| matches!(result, Err(Error::Leased(_)))).count();
    assert_eq!((lost, results.iter().flatten().count()), (2, 1), "{results:?}");
}

#[test]
fn a_lease_excludes_others_above_and_below_until_it_ends() -> Result<()> {
    let site = Site::new();
    let (vault, bob) = (site.peer("ann"), Actor::generate("bob")?);
    let ann = &vault.actor;
    for options in [LeaseOptions::new(), LeaseOptions::new().remote(&site.url)] {
        let first = vault.acquire_lease("dir/sub", ann, &options)?;
        for path in ["/", "dir", "dir/sub", "dir/sub/file"] {
            assert_fails!(
                vault.acquire_lease(path, &bob, &options.clone().renew(true)),
                Error::Leased(_)
            );
        }
        assert_fails!(vault.acquire_lease("dir/sub", ann, &options), Error::Leased(_));
        let renewed = vault.acquire_lease("dir/sub", ann, &options.clone().renew(true))?;
        assert!(renewed.expires > first.expires);
        assert_eq!(vault.leases()?, [renewed]);
        assert_fails!(vault.release_lease("dir/sub", &bob, &options), Error::Leased(_));
        vault.release_lease("dir/sub", &bob, &options.clone().force(true))?;
        assert_fails!(vault.release_lease("dir/sub", ann, &options), Error::Unknown { .. });

        let brief = options.clone().duration(Duration::from_nanos(1));
        vault.acquire_lease("dir/sub", ann, &brief)?;
        vault.acquire_lease("dir/sub", &bob, &options)?;
        vault.acquire_lease("dir/sub2", ann, &brief)?;
        vault.release_lease("dir/sub", &bob, &options)?;
        assert_eq!(vault.leases()?, []);
    }
    assert_eq!(site.refs(LOCKS), [format!("{LOCKS}/{}", ContentHash::of(b"/dir/sub2"))]);
    assert_eq!([vault.gc(&GcOptions::new())?.leases, vault.gc(&GcOptions::new())?.leases], [1, 0]);
    vault.acquire_lease("kept", ann, &LeaseOptions::new().remote("origin"))?;
    site.commit(&format!("{LOCKS}/junk"), None, &[("lease".into(), b"junk".into())]);
    assert_eq!(vault.tidy_remote("origin", &GcOptions::new())?.leases, 2);
    assert_eq!((site.refs(LOCKS).len(), vault.commits()), (1, 0));
    Ok(())
}

#[test]
fn of_racers_for_a_folder_and_what_is_in_it_one_wins() {
    let site = Site::new();
    let peers = ["a", "b", "c"].map(|name| site.peer(name));
    for round in 0..4 {
        let paths = [format!("{round}"), format!("{round}/in"), format!("{round}/in")];
        assert_one_racer_wins(&peers, &paths);
    }
}

#[test]
fn the_policy_warns_of_refuses_or_ignores_each_kind_of_change() -> Result<()> {
    let site = Site::new();
    let (ann, bob) = (site.peer("ann"), Actor::generate("bob")?);
    ann.transaction(|tx| tx.write("top/held/a", "").and(tx.write("top/free", "")))?;
    ann.create_branch("side")?;
    ann.on("side").write("top/held/new", "")?;
    ann.acquire_lease("top/held", &bob, &LeaseOptions::new())?;
    let changes: [fn(&Vault) -> Result<Receipt>; 7] = [
        |vault| vault.write("top/held/a", "edited"),
        |vault| vault.tag("top/held/a", "red"),
        |vault| vault.rename("top/held/a", "out"),
        |vault| vault.rename("top/free", "top/held/in"),
        |vault| vault.rename("top", "moved"),
        |vault| vault.transaction(|tx| tx.remove_all("top")),
        |vault| vault.merge("side", &MergeOptions::new()).map(|report| report.receipt),
    ];
    let (vault, warnings) = watched(&ann);
    for (number, change) in changes.iter().enumerate() {
        for (policy, holder) in
            [("require", false), ("require", true), ("warn", false), ("off", false)]
        {
            let branch = format!("{policy}-{holder}-{number}");
            vault.configure("lock.policy", Some(policy))?;
            vault.create_branch(&branch)?;
            let handle = if holder { vault.as_actor(&bob) } else { vault.clone() };
            match (change(&handle.on_branch(&branch)?), policy, holder) {
                (Err(Error::Leased(lease)), "require", false) => assert_eq!(lease.owner, bob.id()),
                (result, _, _) => {
                    assert!(result?.seq.is_some() && (policy != "require" || holder), "{branch}")
                }
            }
            assert_eq!(warnings().len(), usize::from(policy == "warn"), "{branch}");
        }
    }
    vault.configure("lock.policy", Some("require"))?;
    vault.write("top/held-not", "")?;
    vault.transaction(|tx| tx.set_mode("top", 0o700)).map(drop)
}

#[test]
fn a_remote_lease_binds_a_push_and_later_commits_but_no_pull() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    ann.write("dir/a", "")?;
    ann.send();
    let (bob, cy) = (site.clone("bob"), site.clone("cy"));
    ann.acquire_lease("dir", &ann.actor, &LeaseOptions::new().remote("origin"))?;

    bob.configure("lock.policy", Some("require"))?;
    bob.write("dir/b", "made before the lease was seen")?;
    assert_fails!(bob.try_send(), Error::Leased(_));
    let (warned, warnings) = watched(&cy);
    warned.write("dir/c", "")?;
    warned.push("origin", &cy.actor, &SyncOptions::new())?;
    assert_eq!(warnings(), ["/dir"]);

    assert_eq!(updates(&bob.take()), ["main: merged"]);
    assert_fails!(bob.write("dir/a", "no"), Error::Leased(_));
    ann.release_lease("dir", &ann.actor, &LeaseOptions::new().remote("origin"))?;
    assert_eq!(bob.fetch_leases("origin")?, []);
    bob.write("dir/a", "yes")?;
    bob.try_send().map(drop)
}

#[test]
fn actors_who_share_a_vault_and_a_remote_see_each_others_leases() -> Result<()> {
    let site = Site::new();
    let (ann, bob) = (site.peer("ann"), Actor::generate("bob")?);
    let remote = LeaseOptions::new().remote(&site.url);
    ann.configure("lock.policy", Some("require"))?;
    ann.acquire_lease("here", &bob, &LeaseOptions::new())?;
    assert_fails!(ann.acquire_lease("here/in", &ann.actor, &remote), Error::Leased(_));

    ann.acquire_lease("there", &bob, &remote)?;
    ann.as_actor(&bob).write("there/a", "")?;
    assert_eq!(ann.send().commits, 1);
    Ok(())
}
