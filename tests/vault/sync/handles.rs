//! What a pull does to the handles on a branch.

use vfs_core::*;

use super::site::*;
use crate::assert_fails;

#[test]
fn a_handle_ends_when_a_pull_replaces_its_branch() -> Result<()> {
    let site = Site::new();
    let ann = site.peer("ann");
    ann.create_branch("agent")?;
    ann.on("agent").write("a", "1")?;
    ann.send();
    let bob = site.clone("bob");
    let (own, tracking) = (bob.on("agent"), bob.on("origin/agent"));

    ann.on("agent").write("a", "2")?;
    ann.send();
    bob.take();
    assert_eq!([own.read("a")?, tracking.read("a")?], [b"2", b"2"]);

    ann.remove_branch("agent")?;
    ann.create_branch("agent")?;
    ann.on("agent").write("a", "3")?;
    ann.send();
    let quota = Quota::new().with_files(7);
    bob.set_quota("agent", quota)?;
    assert!(updates(&bob.take()).contains(&"agent: replaced".into()));
    assert_eq!(bob.view()?.branch_named("agent")?.quota, quota);
    assert_fails!(own.write("a", "4"), Error::BranchReplaced { .. });
    assert_eq!(tracking.read("a")?, b"3");

    bob.remove_remote("origin")?;
    bob.create_branch("origin/agent")?;
    assert_fails!(tracking.write("a", "4"), Error::BranchReplaced { .. });
    Ok(())
}
