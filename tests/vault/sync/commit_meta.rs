//! Metadata on commits travels with them.

use vfs_core::*;

use super::forge::{Forge, bytes, list};
use super::site::*;
use crate::fixture::assert_sound;
use crate::service::commit_meta::{metas, requires_the_feature};

fn remote_requires_the_feature(site: &Site) -> bool {
    let (_, push) = site.files(LOG).into_iter().find(|(path, _)| path == "push").unwrap();
    push.windows(11).any(|bytes| bytes == b"commit-meta")
}

#[test]
fn a_remote_gains_the_feature_with_the_first_push_that_needs_it() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    ann.write("a", "1")?;
    ann.send();
    let bob = site.clone("bob");
    assert!(!remote_requires_the_feature(&site) && !requires_the_feature(&bob));

    ann.with_commit_meta("task", "7").write("a", "2")?;
    ann.write("a", "3")?;
    ann.with_commit_meta("task", "8").write("a", "4")?;
    assert_eq!(ann.send().warnings, [""; 0]);
    assert!(remote_requires_the_feature(&site));

    // Only the merge is the handle's own commit.
    bob.write("b", "1")?;
    bob.with_commit_meta("by", "pull").pull(&bob.url, &SyncOptions::new())?;
    assert_eq!(metas(&bob), ["", "", "by=pull"]);
    assert_eq!(metas(&bob.on("origin/main")), ["", "task=7", "", "task=8"]);
    bob.send();
    ann.take();
    ann.write("a", "5")?;
    ann.send();
    assert!(remote_requires_the_feature(&site));
    assert_eq!(metas(&ann), ["", "task=7", "", "task=8", "by=pull", ""]);
    for peer in [&ann, &bob, &site.clone("cat")] {
        assert!(requires_the_feature(peer));
        assert_sound(peer);
    }
    Ok(())
}

#[test]
fn a_log_snapshot_carries_it() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    ann.configure("sync.snapshot_commits", Some("2"))?;
    ann.write("a", "1")?;
    ann.with_commit_meta("task", "7").write("a", "2")?;
    assert!(ann.send().log_snapshot);
    let (shallow, report) = site.try_clone("bob", &CloneOptions::new().shallow(true))?;
    assert!(report.log_snapshot);
    assert_eq!(metas(&shallow), ["task=7"]);
    Ok(())
}

#[test]
fn a_remote_is_held_to_the_documented_encoding() {
    let clone = |requires, keys: &[&str]| {
        let site = Site::new();
        let mut forge = Forge::new(&site);
        let pairs = Vec::from_iter(keys.iter().map(|key| [bytes(key), bytes("v")].concat()));
        (forge.version, forge.requires, forge.meta) = (2, requires, list(&pairs));
        forge.push(&[]);
        site.try_clone("bob", &CloneOptions::new()).map(|(vault, _)| metas(&vault))
    };
    assert_eq!(clone(&["commit-meta"], &["a", "b"]).unwrap(), ["a=v b=v"]);
    assert_eq!(clone(&[], &["a"]).unwrap_err().code(), "bad_remote");
    for keys in [&[][..], &["b", "a"], &["a", "a"], &["a=b"], &[""]] {
        assert_eq!(clone(&["commit-meta"], keys).unwrap_err().code(), "bad_remote", "{keys:?}");
    }
}
