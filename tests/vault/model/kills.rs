//! The step in which another process works on the vault, and is killed.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, thread};

use fastrand::Rng;
use vfs_core::*;

use super::edits::Edit;
use super::{Run, knowing_the_secret};
use crate::fixture::*;

/// Tells a copy of the test's own program what to do: a seed, a branch and a vault.
const JOB: &str = "VFS_MODEL_JOB";
const READY: &str = "the child is ready";
const COMMITTED: &str = "the child has committed";

/// What the child does next. Both processes draw it alike.
fn next_job(rng: &mut Rng, tree: &Tree) -> (u8, [Edit; 2]) {
    (rng.u8(..8), [Edit::random(rng, tree), Edit::random(rng, tree)])
}

/// In the child, this never returns.
pub(super) fn work_if_asked() -> Result<()> {
    let Ok(job) = env::var(JOB) else { return Ok(()) };
    let [seed, branch, dir] = job.splitn(3, ' ').collect::<Vec<_>>()[..] else { panic!("{job}") };
    let vault = knowing_the_secret(VaultOptions::new())?.open(dir)?.on_branch(branch)?;
    let mut rng = Rng::with_seed(seed.parse().unwrap());
    let is_shared = vault.view()?.stats()?.backend == "postgres";
    println!("{READY}");
    loop {
        let (job, edits) = next_job(&mut rng, &tree(&vault.view()?)?);
        match job {
            0 => _ = vault.gc(&GcOptions::new())?,
            1 => _ = vault.compact()?,
            2 => _ = vault.reindex()?,
            3 if !is_shared => _ = vault.migrate(&migration_of(&vault))?,
            _ => {}
        }
        vault.transaction(|tx| {
            edits.iter().for_each(|edit| _ = edit.apply(tx));
            Ok(())
        })?;
        println!("{COMMITTED}");
    }
}

impl Run {
    /// The branch must have each commit that the child saw succeed, and at most the next.
    pub(super) fn kill_another_process(&mut self, vault: Vault) -> Result<()> {
        let (seed, branch) = (self.rng.u64(..), vault.branch().to_owned());
        let delay = Duration::from_micros(self.rng.u64(..150_000));
        drop(vault);
        let acknowledged = self.while_closed(|run| {
            let mut child = Command::new(env::current_exe()?)
                .args(["--exact", "model::the_vault_agrees_with_the_model", "--nocapture"])
                .env(JOB, format!("{seed} {branch} {}", run.scratch.host("vault").display()))
                .stdout(Stdio::piped())
                .spawn()?;
            let mut lines =
                BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
            assert!(lines.any(|line| line.ends_with(READY)));
            thread::sleep(delay);
            child.kill()?;
            assert_eq!(child.wait()?.code(), None, "the child failed before it was killed");
            Ok(lines.filter(|line| line == COMMITTED).count())
        })?;
        let (mut rng, mut trees) =
            (Rng::with_seed(seed), vec![self.history.tree_of(&branch).clone()]);
        for done in 0..=acknowledged {
            let mut tree = trees[done].clone();
            next_job(&mut rng, &tree).1.iter().for_each(|edit| _ = edit.apply_to_model(&mut tree));
            trees.push(tree);
        }
        self.adopt_new_commits()?;
        assert!(trees[acknowledged..].contains(self.history.tree_of(&branch)));
        assert_sound(&self.scratch);
        Ok(())
    }
}
