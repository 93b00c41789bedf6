//! The operations that must not slow down as a vault grows. `VFS_BENCH_FILES` sets the larger size.

use std::cell::LazyCell;

use criterion::Criterion;
use vfs_core::backends::Engine;
use vfs_core::{Vault, VaultOptions};

const PER_COMMIT: usize = 100_000;

fn file(number: usize) -> String {
    format!("/all/dir{}/file{number}", number / 1000)
}

fn fill(vault: &Vault, files: usize) {
    for start in (0..files).step_by(PER_COMMIT) {
        let mut numbers = start..files.min(start + PER_COMMIT);
        vault.transaction(|tx| numbers.try_for_each(|n| tx.write(file(n), n.to_string()))).unwrap();
    }
}

pub fn at_scale(criterion: &mut Criterion) {
    let large = std::env::var("VFS_BENCH_FILES").map_or(1_000_000, |files| files.parse().unwrap());
    for (engine, files) in Engine::built_in()
        .iter()
        .map(|engine| engine.name)
        .flat_map(|engine| [(engine, 1000), (engine, large)])
    {
        // Build the vault lazily, so that this is skipped if a filter excludes all its benchmarks.
        let dir = LazyCell::new(|| {
            let dir = tempfile::tempdir().unwrap();
            fill(&VaultOptions::new().backend(engine).create(&dir).unwrap(), files);
            dir
        });
        let mut group = criterion.benchmark_group(format!("scale/{engine}/{files}"));
        group.bench_function("open", |b| {
            let dir = dir.path();
            b.iter(|| Vault::open(dir).unwrap());
        });

        let vault = LazyCell::new(|| Vault::open(dir.path()).unwrap());
        let mut rng = fastrand::Rng::with_seed(1);
        let mut paths =
            (0..1000).map(|_| file(rng.usize(..files))).collect::<Vec<_>>().into_iter().cycle();
        group.bench_function("stat", |b| {
            let vault = &*vault;
            b.iter(|| vault.stat(paths.next().unwrap()).unwrap());
        });
        let mut names = (0..).map(|number| format!("name{number}"));
        group.bench_function("branch", |b| {
            let vault = &*vault;
            b.iter(|| vault.create_branch(&names.next().unwrap()).unwrap());
        });
        let mut name = String::from("all");
        group.bench_function("move", |b| {
            let vault = &*vault;
            b.iter(|| {
                let old = std::mem::replace(&mut name, names.next().unwrap());
                vault.rename(old, &name).unwrap()
            });
        });
    }
}
