//! Three processes that race to open one store and commit to it, and must lose no commit.

use std::path::Path;

use vfs_backends::Engine;
use vfs_backends::testing::Outcome;

use crate::child::Child;
use crate::store::{append, open, verified_count};

/// Opens the store, commits one blob, verifies the store and closes it, ten times.
pub fn run_child(engine: &Engine, dir: &Path) -> Outcome {
    for _ in 0..10 {
        let store = open(engine, dir)?;
        append(&*store, 1)?;
        verified_count(&*store)?;
    }
    Ok(())
}

/// Starts three children at once, waits for them, and checks that all their commits are there.
pub fn run_parent(engine: &Engine, dir: &Path, start: impl Fn() -> Outcome<Child>) -> Outcome {
    [start(), start(), start()].into_iter().try_for_each(|child| child?.finish())?;
    assert_eq!(verified_count(&*open(engine, dir)?)?, 30);
    Ok(())
}
