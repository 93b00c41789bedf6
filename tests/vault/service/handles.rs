//! A handle stays tied to its branch.

use std::io::Write;

use vfs_core::*;

use crate::assert_fails;
use crate::fixture::*;

#[test]
fn a_handle_never_reaches_a_later_branch_of_its_name() {
    on_every_engine(|vault| {
        vault.create_branch("agent")?;
        let old = vault.on_branch("agent")?.with_message("Old");
        old.write("a", "old")?;
        let mut file = old.writer("b", &WriteOptions::new())?;
        file.write_all(b"late")?;
        put(&vault.host("source/c"), "imported");

        vault.remove_branch("agent")?;
        assert_fails!(old.read("a"), Error::Unknown { .. });
        assert_fails!(old.write("a", "1"), Error::Unknown { .. });

        vault.create_branch("agent")?;
        let new = old.on_branch("agent")?;
        new.write("a", "new")?;
        let commits = vault.view()?.stats()?.commits;
        for result in [
            old.read("a").map(drop),
            old.write("a", "1").map(drop),
            old.with_request(Request::new("client", 1)?).write("a", "1").map(drop),
            old.import(vault.host("source"), &ImportOptions::new()).map(drop),
            old.init_workspace(vault.host("source"), &workspace::InitOptions::new()).map(drop),
            old.remove_branch("agent").map(drop),
            old.merge("main", &MergeOptions::new()).map(drop),
            file.commit().map(drop),
        ] {
            let error = result.unwrap_err();
            assert!(matches!(error, Error::BranchReplaced { .. }), "{error}");
            assert_eq!(error.code(), "not_found");
        }
        assert_eq!(vault.view()?.stats()?.commits, commits);
        assert_eq!(texts(&new), ["/a=new"]);
        Ok(())
    });
}

#[test]
fn a_retry_gets_its_receipt_and_leaves_the_new_branch_alone() {
    on_every_engine(|vault| {
        vault.create_branch("agent")?;
        let old = vault.on_branch("agent")?.with_request(Request::new("client", 1)?);
        let first = old.write("a", "1")?;
        vault.remove_branch("agent")?;
        vault.create_branch("agent")?;
        let again = old.write("a", "1")?;
        assert_eq!((again.seq, again.repeated), (first.seq, true));
        assert!(!vault.on_branch("agent")?.exists("a")?);
        Ok(())
    });
}

#[test]
fn a_workspace_does_not_commit_to_a_later_branch_of_its_name() {
    on_every_engine(|vault| {
        put(&vault.host("work/a"), "1");
        let options = workspace::InitOptions::new().branch("agent");
        let (workspace, _) = vault.init_workspace(vault.host("work"), &options)?;
        vault.remove_branch("agent")?;
        vault.create_branch("agent")?;
        put(&vault.host("work/a"), "2");
        let commit = workspace::CommitOptions::new();
        assert_fails!(workspace.commit(&commit), Error::BranchReplaced { .. });
        assert!(!vault.on_branch("agent")?.exists("a")?);
        Ok(())
    });
}

#[test]
fn a_handle_keeps_its_branch_through_a_migration() {
    on_every_engine(|vault| {
        vault.create_branch("agent")?;
        let agent = vault.on_branch("agent")?;
        vault.migrate(&migration_of(vault).codec(Codec::Cbor))?;
        agent.write("a", "1").map(drop)
    });
}
