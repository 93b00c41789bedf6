//! Git hosts that have no atomic push, or that limit the size of a push.

use vfs_core::*;

use super::leases::assert_one_racer_wins;
use super::site::*;
use crate::assert_fails;
use crate::fixture::*;

fn limited_to(size: &str) -> Site {
    let site = Site::new();
    site.git(&["config", "receive.maxInputSize", size]);
    site
}

fn without_atomic() -> Site {
    let site = Site::new();
    site.git(&["config", "receive.advertiseAtomic", "false"]);
    site
}

fn shallow_clone(site: &Site, name: &str) -> (Vault, SyncReport) {
    site.try_clone(name, &CloneOptions::new().shallow(true)).unwrap()
}

#[test]
fn chunks_commits_and_a_snapshot_that_are_each_over_the_limit_arrive() -> Result<()> {
    let site = limited_to("40k");
    let ann = site.peer("ann");
    ann.configure("sync.snapshot_commits", Some("1"))?;
    ann.write("chunk", noise(1, 100 << 10))?;
    let name = |number: u64| ContentHash::of(&number.to_le_bytes()).to_string();
    ann.transaction(|tx| (0..1200).try_for_each(|number| tx.write(name(number), "")))?;
    (0..600).try_for_each(|_| ann.create_snapshot("s").and(ann.remove_snapshot("s")).map(drop))?;
    let report = ann.send();
    assert_eq!((report.log_snapshot, report.warnings), (true, vec![]));
    assert_eq!(site.refs("refs/vfs").len(), 2, "the log and the snapshot");
    site.git(&["fsck", "--strict"]);
    assert_alike(&ann, &site.clone("bob"));
    let (shallow, report) = shallow_clone(&site, "cy");
    assert!(report.log_snapshot);
    assert_alike(&ann, &shallow);
    Ok(())
}

#[test]
fn an_upload_that_stops_shows_nothing_and_any_vault_can_go_on_from_it() -> Result<()> {
    let (site, bytes) = (limited_to("2m"), noise(2, 6 << 20));
    let (ann, bob) = (site.peer("ann"), site.peer("bob"));
    ann.write("large", &bytes)?;
    let hook = site.hook("pre-receive", "echo >>parts; test $(wc -l <parts) -lt 4");
    assert_fails!(ann.try_send(), Error::Transport { kind: TransportFailure::Refused, .. });
    assert_eq!(site.git(&["rev-list", "--count", LOG]), "3");
    assert_eq!((bob.take().commits, bob.branch_names()), (0, vec!["main".to_owned()]));

    std::fs::remove_file(hook).unwrap();
    bob.write("same", &bytes)?;
    assert!(bob.send().bytes < 4 << 20);
    assert!(site.clone("cy").read("same")? == bytes);
    Ok(())
}

#[test]
fn a_limit_that_no_part_fits_and_a_full_host_are_errors_that_say_so() -> Result<()> {
    let site = limited_to("100");
    let ann = site.peer("ann");
    ann.write("a", noise(3, 100 << 10))?;
    assert_fails!(ann.try_send(), Error::Transport { kind: TransportFailure::TooLarge, .. });

    site.git(&["config", "--unset", "receive.maxInputSize"]);
    site.hook("pre-receive", "echo >>attempts; echo this push exceeds your quota; exit 1");
    assert_fails!(ann.try_send(), Error::Transport { kind: TransportFailure::Refused, .. });
    assert_eq!(std::fs::read(site.path("remote.git/attempts")).unwrap(), b"\n");
    Ok(())
}

#[test]
fn without_atomic_pushes_a_snapshot_follows_its_push_and_never_outlives_another_log() -> Result<()>
{
    let site = without_atomic();
    let ann = site.peer("ann");
    ann.configure("sync.snapshot_commits", Some("1"))?;
    ann.write("a", "one")?;
    site.commit("refs/vfs/snapshots/1", None, &[("left over".into(), Vec::new())]);
    let hook =
        site.hook("update", "case $1:$3 in *snapshots*:*[1-9]*) echo no room; exit 1;; esac");
    let report = ann.send();
    assert!(!report.log_snapshot && report.warnings[0].contains("no room"), "{report:?}");
    assert_alike(&ann, &shallow_clone(&site, "bob").0);

    std::fs::remove_file(hook).unwrap();
    for text in ["two", "three", "four"] {
        ann.write("a", text)?;
        assert!(ann.send().log_snapshot);
    }
    site.commit("refs/vfs/snapshot-upload", None, &[("part".into(), Vec::new())]);
    assert_eq!(ann.tidy_remote("origin", &GcOptions::new())?.snapshots, 3);
    assert_eq!(site.refs("refs/vfs"), [LOG, "refs/vfs/snapshots/4"]);
    assert_eq!(shallow_clone(&site, "cy").1.commits, 1);
    Ok(())
}

#[test]
fn without_atomic_pushes_one_racer_gets_a_lease_and_the_others_leave_no_lock() {
    let site = without_atomic();
    let peers = ["a", "b", "c"].map(|name| site.peer(name));
    for round in 1..=4 {
        let paths = [format!("{round}"), format!("{round}/in"), format!("{round}/in/deep")];
        assert_one_racer_wins(&peers, &paths);
        assert_eq!(site.refs("refs/vfs/locks").len(), round);
    }
}
