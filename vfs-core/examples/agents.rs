//! A branch for each agent. The agents work concurrently in isolation, and are then merged in turn.

use std::thread;

use vfs_core::{Error, MergeOptions, Result, Vault};

const PLAN: &str = "title: draft\n\nscope: unknown\n\nbudget: unknown\n";

/// Each agent's name, and the edit that it makes. The last two edits conflict.
const AGENTS: [(&str, &str, &str); 3] = [
    ("writer", "title: draft", "title: Harbour survey"),
    ("optimist", "budget: unknown", "budget: 10"),
    ("pessimist", "budget: unknown", "budget: 90"),
];

fn work(vault: &Vault, (name, old, new): (&str, &str, &str)) -> Result<()> {
    let own = vault.on_branch(name)?.with_message(new);
    own.write("/plan.txt", own.read_to_string("/plan.txt")?.replace(old, new))?;
    own.write(format!("/logs/{name}.txt"), "done")?;
    Ok(())
}

fn main() -> Result<()> {
    let vault = Vault::in_memory()?;
    vault.write("/plan.txt", PLAN)?;
    for (name, ..) in AGENTS {
        vault.create_branch(name)?;
    }

    thread::scope(|scope| {
        let vault = &vault;
        let running = AGENTS.map(|agent| scope.spawn(move || work(vault, agent)));
        running.into_iter().try_for_each(|agent| agent.join().expect("an agent panicked"))
    })?;
    assert_eq!(vault.read_to_string("/plan.txt")?, PLAN);

    for (name, ..) in AGENTS {
        match vault.merge(name, &MergeOptions::new()) {
            Ok(report) => {
                println!("{name}: merged {} entries", report.changed);
                vault.remove_branch(name)?;
            }
            // Nothing was changed, and the branch is still there for a person to look at.
            Err(Error::Conflicts(conflicts)) => {
                conflicts.iter().for_each(|conflict| println!("{name}: {conflict}"));
            }
            Err(error) => return Err(error),
        }
    }
    let merged = vault.read_to_string("/plan.txt")?;
    assert_eq!(merged, "title: Harbour survey\n\nscope: unknown\n\nbudget: 10\n");
    assert!(!vault.exists("/logs/pessimist.txt")?);
    Ok(())
}

#[test]
fn it_runs() {
    main().unwrap();
}
