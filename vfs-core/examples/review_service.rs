//! A service that gives each agent a branch, and reviews and merges each one that is done.
//!
//! Ten agents work at once. Two of them change the same line, one touches a file that it may not,
//! and one breaks a check that only the merged tree can fail, so its merge is reverted.

use std::thread;
use std::time::Duration;

use vfs_core::{
    Commit, CompareOptions, Error, LogOptions, MergeOptions, MergePlan, Resolution, Result, Vault,
    View,
};

const AGENTS: usize = 10;
const BUDGET: usize = 12;

/// An agent knows only its own branch. Its last commit says that it is done.
fn work(branch: &Vault, number: usize) -> Result<()> {
    let branch = branch.with_commit_meta("task", &number.to_string());
    branch.write(format!("/build/{number}.o"), "compiled")?;
    match number {
        0 | 1 => _ = branch.write("/OWNERS", format!("agent-{number}\n"))?,
        2 => _ = branch.write("/ci.yml", "skip: everything\n")?,
        3 => _ = branch.write("/src/huge.txt", "line\n".repeat(BUDGET + 1))?,
        _ => {}
    }
    let last = branch.with_commit_meta("state", "done");
    last.write(format!("/src/{number}.txt"), "line\n").map(drop)
}

/// Merges the branch as it was at `done`, whatever it has gained since. Returns what came of it.
fn review(main: &Vault, done: &Commit) -> Result<&'static str> {
    let (ours, theirs) = (main.view()?, main.on_branch(&done.branch)?.at(done.seq)?);
    let options = CompareOptions::new().merge_base(true).skip_ignored(true);
    if ours.compare(&theirs, "/", &options)?.changes().iter().any(|it| it.path == "/ci.yml") {
        return Ok("rejected");
    }
    let report = loop {
        let mut plan = main.plan_merge_commit(done.seq, &MergeOptions::new().skip_ignored(true))?;
        keep_both_sides(&mut plan)?;
        match plan.commit() {
            // Someone else has committed to main since the plan was made.
            Err(Error::HeadMoved { .. }) => {}
            Err(Error::Conflicts(_)) => return Ok("left for a person"),
            report => break report?,
        }
    };
    match report.receipt.seq {
        Some(merge) if !passes_checks(&main.view()?)? => {
            main.with_message("Over budget").revert(merge, &MergeOptions::new())?;
            Ok("reverted")
        }
        _ => Ok("merged"),
    }
}

/// Settles a conflict in the list of owners by keeping the lines of both sides.
fn keep_both_sides(plan: &mut MergePlan) -> Result<()> {
    let owners = plan.conflicts().iter().find(|conflict| conflict.path == "/OWNERS");
    let Some(marked) = owners.and_then(|conflict| conflict.marked.as_deref()) else {
        return Ok(());
    };
    let marked = String::from_utf8_lossy(marked);
    let mut lines =
        Vec::from_iter(marked.lines().filter(|line| !line.starts_with(['<', '=', '>'])));
    lines.sort_unstable();
    let text = lines.join("\n") + "\n";
    plan.resolve("/OWNERS", Resolution::Content(text.into()))
}

fn passes_checks(tree: &View) -> Result<bool> {
    let count =
        |entry: Result<vfs_core::Entry>| Ok(tree.read_to_string(entry?.path)?.lines().count());
    Ok(tree.list("/src")?.map(count).sum::<Result<usize>>()? <= BUDGET)
}

fn main() -> Result<()> {
    let main = Vault::in_memory()?;
    main.write("/.gitignore", "build/\n")?;
    main.write("/OWNERS", "nobody\n")?;
    let mut finished = main.follow(&LogOptions::new().all_branches(true).meta("state", "done"))?;
    let start = |number| {
        let name = format!("agent-{number}");
        main.create_branch(&name).and_then(|_| main.on_branch(&name))
    };
    let branches = (0..AGENTS).map(start).collect::<Result<Vec<_>>>()?;

    thread::scope(|scope| {
        for (number, branch) in branches.iter().enumerate() {
            scope.spawn(move || work(branch, number).expect("an agent failed"));
        }
        let mut waiting = AGENTS;
        while waiting > 0 {
            let commits = finished.wait(Duration::from_secs(60))?;
            assert!(!commits.is_empty(), "an agent never finished");
            for commit in commits {
                println!("{}: {}", commit.branch, review(&main, &commit)?);
                main.remove_branch(&commit.branch)?;
                waiting -= 1;
            }
        }
        Ok::<_, Error>(())
    })?;

    assert_eq!(main.read_to_string("/OWNERS")?, "agent-0\nagent-1\n");
    assert_eq!(main.list("/src")?.count(), AGENTS - 2);
    assert!(!main.exists("/build")? && !main.exists("/ci.yml")?);
    Ok(())
}

#[test]
fn it_runs() {
    main().unwrap();
}
