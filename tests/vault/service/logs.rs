//! Choosing commits, and waiting for them.

use std::time::{Duration, Instant};

use vfs_core::*;

use crate::assert_fails;
use crate::fixture::*;

const LONG: Duration = Duration::from_secs(60);

fn seqs(commits: Result<Vec<Commit>>) -> Vec<u64> {
    commits.unwrap().iter().map(|commit| commit.seq.get()).collect()
}

#[test]
fn options_choose_commits() {
    on_every_engine(|vault| {
        vault.with_commit_meta("task", "1").write("docs/a", "1")?;
        vault.create_branch("agent")?;
        let agent = vault.on_branch("agent")?.with_commit_meta("task", "2");
        agent.write("docs/b", "3")?;
        vault.write("c", "4")?;
        agent.with_commit_meta("tool", "sed").write("d", "5")?;

        let log = |view: &View, options| seqs(view.log_with(&options).unwrap().collect());
        let (main, agent, new) = (vault.view()?, agent.view()?, LogOptions::new);
        let all = || new().all_branches(true);
        assert_eq!(log(&main, new()), [4, 1]);
        assert_eq!(log(&agent, new()), [5, 3, 2, 1]);
        assert_eq!(log(&agent, new().after(Seq::new(1)).before(Seq::new(5))), [3, 2]);
        assert_eq!(log(&main, all()), [5, 4, 3, 2, 1]);
        assert_eq!(log(&main.at(Seq::new(3))?, all()), [3, 2, 1]);
        assert_eq!(log(&main, all().under(VaultPath::new("docs")?)), [3, 1]);
        assert_eq!(log(&main, all().meta_key("task")), [5, 3, 1]);
        assert_eq!(log(&main, all().meta("task", "2").meta_key("tool")), [5]);
        for options in [new(), all()] {
            assert_eq!(log(&main, options.clone().after(Seq::new(u64::MAX))), [0; 0]);
            assert_eq!(log(&main, options.before(Seq::new(0))), [0; 0]);
        }
        assert_fails!(main.log_with(&new().meta_key("")), Error::InvalidName { .. });
        Ok(())
    });
}

#[test]
fn a_follower_gets_each_commit_once_and_in_order() {
    on_every_engine(|vault| {
        vault.write("before", "")?;
        let mut follower = vault.follow(&LogOptions::new())?;
        let started = Instant::now();
        assert_eq!(follower.wait(Duration::from_millis(30))?, []);
        assert!(started.elapsed() >= Duration::from_millis(30));

        let (other, mut seen) = (Vault::open(vault.host("vault"))?, Vec::new());
        std::thread::scope(|scope| {
            scope.spawn(|| (0..20).for_each(|n| _ = other.write("n", n.to_string()).unwrap()));
            while seen.len() < 20 {
                seen.extend(seqs(follower.wait(Duration::MAX)));
            }
        });
        assert_eq!(seen, Vec::from_iter(2..22));

        vault.migrate(&migration_of(vault))?;
        let mut resumed = vault.follow(&LogOptions::new().after(follower.position()))?;
        vault.write("after", "")?;
        assert_eq!([seqs(follower.wait(LONG)), seqs(resumed.wait(Duration::ZERO))], [[22], [22]]);
        assert_fails!(vault.follow(&LogOptions::new().before(Seq::new(9))), Error::InvalidInput(_));
        Ok(())
    });
}

#[test]
fn a_follower_ends_with_its_branch() {
    on_every_engine(|vault| {
        vault.create_branch("agent")?;
        let agent = vault.on_branch("agent")?;
        let mut follower = agent.follow(&LogOptions::new())?;
        let mut tasks = agent.follow(&LogOptions::new().all_branches(true).meta_key("task"))?;
        vault.with_commit_meta("task", "1").write("a", "")?;
        agent.write("b", "")?;
        vault.remove_branch("agent")?;
        vault.create_branch("agent")?;
        assert_eq!(seqs(follower.wait(LONG)), [3, 4]);
        assert_fails!(follower.wait(LONG), Error::BranchReplaced { .. });
        assert_eq!((seqs(tasks.wait(LONG)), tasks.position()), (vec![2], Seq::new(5)));
        Ok(())
    });
}

#[test]
fn a_long_backlog_comes_in_parts_after_every_handle_is_dropped() -> Result<()> {
    let vault = Vault::in_memory()?;
    let mut follower = vault.follow(&LogOptions::new())?;
    (0..1100).try_for_each(|n| vault.write("n", n.to_string()).map(drop))?;
    drop(vault);
    assert_eq!(seqs(follower.wait(LONG)), Vec::from_iter(1..=1024));
    assert_eq!(seqs(follower.wait(LONG)), Vec::from_iter(1025..=1100));
    Ok(())
}
