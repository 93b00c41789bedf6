//! The most that a branch may hold.

use std::io::Write;

use vfs_core::workspace::{CommitOptions, InitOptions};
use vfs_core::*;

use crate::fixture::*;
use crate::formats::store_of_format_1;
use crate::sync::site::{Peer, Site};

fn bytes(limit: u64) -> Quota {
    Quota::new().with_bytes(limit)
}

/// The branch's quota, and the bytes and files that count against it.
fn standing(vault: &Vault, branch: &str) -> (Quota, u64, u64) {
    let Branch { quota, usage, .. } = vault.view().unwrap().branch_named(branch).unwrap();
    (quota, usage.bytes, usage.files)
}

/// Asserts that `change` fails for going past `limit` to `needed`, and leaves the branch as it was.
#[track_caller]
fn assert_refused<T>(
    vault: &Vault,
    excess: (QuotaUnit, u64, u64),
    change: impl FnOnce() -> Result<T>,
) {
    let state = || {
        let view = vault.view().unwrap();
        (
            view.log().next().unwrap().unwrap().id,
            tree(&view).unwrap(),
            standing(vault, vault.branch()),
        )
    };
    let before = state();
    let Err(error) = change() else {
        panic!("it was not refused, and left {:?}", standing(vault, vault.branch()))
    };
    assert_eq!(error.code(), "quota_exceeded", "{error}");
    let Error::QuotaExceeded { branch, unit, limit, needed, .. } = error else { panic!("{error}") };
    assert_eq!((&*branch, (unit, limit, needed)), (vault.branch(), excess));
    assert_eq!(state(), before);
}

#[test]
fn a_write_may_reach_the_limit_and_not_pass_it() {
    on_every_engine(|vault| {
        vault.write("a", "123456")?;
        vault.create_branch("agent")?;
        vault.set_quota("agent", bytes(10))?;
        let (agent, plain) = (vault.on_branch("agent")?, WriteOptions::new());
        let over = |needed| (QuotaUnit::Bytes, 10, needed);
        assert_refused(&agent, over(11), || agent.write("b", "12345"));
        assert_refused(&agent, over(11), || {
            agent.write_with("a", "12345", &WriteOptions::new().append(true))
        });
        assert_refused(&agent, over(11), || agent.truncate("a", 11, &plain));
        assert_refused(&agent, over(12), || agent.copy("a", "b"));
        let large = noise(1, 600_000);
        assert_refused(&agent, over(600_006), || agent.write_from("b", &large[..], &plain));
        assert_refused(&agent, over(600_006), || {
            let mut writer = agent.writer("b", &plain)?;
            writer.write_all(&large)?;
            writer.commit()
        });
        assert_refused(&agent, over(12), || {
            agent.transaction(|tx| tx.write("b", "123").and_then(|()| tx.write("c", "123")))
        });

        agent.write("b", "1234")?;
        assert_eq!(standing(vault, "agent"), (bytes(10), 10, 2));
        // Only what a transaction ends with counts.
        agent.transaction(|tx| tx.write("c", "abcdef").and_then(|()| tx.remove("a")))?;
        assert_eq!(texts(&agent), ["/b=1234", "/c=abcdef"]);
        vault.write("large", &large).map(drop)
    });
}

#[test]
fn files_and_symlinks_count_and_directories_do_not() {
    on_every_engine(|vault| {
        let (quota, over) = (Quota::new().with_files(2), (QuotaUnit::Files, 2, 3));
        vault.set_quota("main", quota)?;
        vault.write("d/e/a", "")?;
        vault.transaction(|tx| tx.symlink("link", "d"))?;
        assert_refused(vault, over, || vault.write("b", ""));
        assert_refused(vault, over, || vault.transaction(|tx| tx.symlink("b", "d")));
        assert_refused(vault, over, || vault.transaction(|tx| tx.copy_all("d", "copy")));
        vault.create_dir_all("more/dirs")?;
        vault.write("d/e/a", "grown")?;
        assert_eq!(standing(vault, "main"), (quota, 5, 2));
        Ok(())
    });
}

#[test]
fn an_import_or_a_workspaces_commit_is_refused_whole_and_can_be_made_again() {
    on_every_engine(|vault| {
        let workspace_dir = vault.host("project");
        put(&workspace_dir.join("a"), "123456");
        let workspace = vault.init_workspace(&workspace_dir, &InitOptions::new())?.0;
        vault.set_quota("main", bytes(10))?;
        for dir in [workspace_dir, vault.host("src")] {
            put(&dir.join("b"), "123");
            put(&dir.join("c"), "456");
        }
        let import = || vault.import(vault.host("src"), &ImportOptions::new());
        let commit = || workspace.commit(&CommitOptions::new());
        assert_refused(vault, (QuotaUnit::Bytes, 10, 12), import);
        assert_refused(vault, (QuotaUnit::Bytes, 10, 12), commit);
        assert_eq!(workspace.status()?.changes.len(), 2);

        vault.set_quota("main", bytes(18))?;
        commit()?;
        import()?;
        assert_eq!(texts(vault), ["/a=123456", "/b=123", "/c=456", "/src/b=123", "/src/c=456"]);
        Ok(())
    });
}

#[test]
fn nothing_comes_back_from_history_or_another_branch_past_the_limit() {
    on_every_engine(|vault| {
        let then = vault.write("a", "12345678")?.seq.unwrap();
        let version = vault.stat("a")?.version;
        vault.write("a", "1")?;
        vault.write("trashed", "1234567")?;
        let removal = vault.remove("trashed")?.seq.unwrap();
        vault.set_quota("main", bytes(5))?;
        vault.create_branch("side")?;
        vault.on_branch("side")?.write("b", "1234567")?;

        let (over, options) = ((QuotaUnit::Bytes, 5, 8), MergeOptions::new());
        assert_refused(vault, over, || vault.merge("side", &options));
        assert_refused(vault, over, || vault.plan_merge("side", &options)?.commit());
        assert_refused(vault, over, || vault.revert(removal, &options));
        assert_refused(vault, over, || vault.transaction(|tx| tx.restore("a", then)));
        assert_refused(vault, over, || vault.transaction(|tx| tx.restore_version("a", version)));
        assert_refused(vault, over, || vault.transaction(|tx| tx.restore_from_trash("trashed")));

        vault.set_quota("main", bytes(8))?;
        vault.merge("side", &options)?;
        assert_eq!(texts(vault), ["/a=1", "/b=1234567"]);
        Ok(())
    });
}

/// On each engine, has Ann push 11 bytes to Bob, who allows 10, after `prepare` has run on his vault.
fn assert_pull_refused(prepare: impl Fn(&Peer), needed: u64) {
    for engine in engines() {
        println!("on {engine}");
        let site = Site::new();
        let (ann, bob) = (site.peer("ann"), site.peer_with("bob", options_for(engine)));
        ann.write("a", "123456").unwrap();
        ann.send();
        bob.take();
        bob.set_quota("main", bytes(10)).unwrap();
        prepare(&bob);
        ann.write("b", "12345").unwrap();
        ann.send();
        assert_refused(&bob, (QuotaUnit::Bytes, 10, needed), || bob.try_take());
        assert_sound(&bob);

        bob.set_quota("main", bytes(needed)).unwrap();
        bob.take();
        assert_eq!(bob.read("b").unwrap(), b"12345");
        assert_sound(&bob);
    }
}

#[test]
fn a_pull_that_merges_is_refused() {
    assert_pull_refused(|bob| bob.write("own", "1").map(drop).unwrap(), 12);
}

#[test]
fn a_pull_that_only_advances_the_branch_is_refused() {
    assert_pull_refused(|_| (), 11);
}

#[test]
fn a_branch_that_is_full_or_past_its_limit_can_shrink() {
    on_every_engine(|vault| {
        ["a", "b", "c"].iter().try_for_each(|path| vault.write(path, "1234").map(drop))?;
        vault.set_quota("main", bytes(12).with_files(3))?;
        vault.write("a", "abcd")?;
        vault.write("a", "abc")?;

        let quota = bytes(4).with_files(1);
        vault.set_quota("main", quota)?;
        assert_refused(vault, (QuotaUnit::Bytes, 4, 12), || vault.write("a", "abcd"));
        assert_refused(vault, (QuotaUnit::Files, 1, 4), || vault.write("empty", ""));
        vault.rename("a", "moved")?;
        vault.tag("moved", "t")?;
        vault.write("b", "12")?;
        vault.remove("c")?;
        assert_eq!(standing(vault, "main"), (quota, 5, 2));
        assert_refused(vault, (QuotaUnit::Bytes, 4, 6), || vault.write("b", "123"));

        vault.set_quota("main", Quota::new())?;
        vault.write("c", "123456")?;
        assert_eq!(standing(vault, "main"), (Quota::new(), 11, 3));
        Ok(())
    });
}

#[test]
fn it_makes_no_commit_and_survives_a_migration() {
    on_every_engine(|vault| {
        let (head, quota) = (vault.write("a", "123")?.seq, bytes(4).with_files(7));
        vault.set_quota("main", quota)?;
        assert_eq!(Some(vault.view()?.seq()?), head);
        vault.migrate(&migration_of(vault).codec(Codec::ALL[1]))?;
        let reopened = Vault::open(vault.host("vault"))?;
        assert_eq!(standing(&reopened, "main"), (quota, 3, 1));
        assert_refused(&reopened, (QuotaUnit::Bytes, 4, 5), || reopened.write("b", "12"));
        Ok(())
    });
}

#[test]
fn it_is_not_inherited_and_goes_with_its_branch() {
    on_every_engine(|vault| {
        assert_eq!(vault.set_quota("agent", bytes(1)).unwrap_err().code(), "not_found");
        vault.set_quota("main", bytes(1))?;
        let discard = || vault.discard_branch("agent", &DiscardOptions::new()).map(drop);
        for remove in
            [&discard as &dyn Fn() -> Result<()>, &|| vault.remove_branch("agent").map(drop)]
        {
            vault.create_branch("agent")?;
            assert_eq!(standing(vault, "agent"), (Quota::new(), 0, 0));
            vault.set_quota("agent", bytes(2))?;
            remove()?;
            assert_sound(vault);
        }
        vault.create_branch("agent")?;
        vault.on_branch("agent")?.write("a", "123")?;
        assert_eq!(standing(vault, "agent"), (Quota::new(), 3, 1));
        assert_eq!(standing(vault, "main"), (bytes(1), 0, 0));
        Ok(())
    });
}

#[test]
fn a_vault_of_format_1_has_none_until_it_is_upgraded() -> Result<()> {
    let vault = VaultOptions::new().on_backend(store_of_format_1())?;
    let error = vault.set_quota("main", bytes(1)).unwrap_err();
    assert_eq!(error.code(), "unsupported");
    assert!(error.to_string().contains("vfs upgrade"), "{error}");
    vault.set_quota("main", Quota::new())?;
    vault.write("a", "123")?;
    assert_eq!(standing(&vault, "main"), (Quota::new(), 3, 1));

    vault.upgrade()?;
    vault.set_quota("main", bytes(3))?;
    assert_refused(&vault, (QuotaUnit::Bytes, 3, 4), || vault.write("b", "1"));
    assert_sound(&vault);
    Ok(())
}
