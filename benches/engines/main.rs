//! Times each vault operation, and as a baseline the least that the raw engine needs
//! for the same job.

#![allow(missing_docs, reason = "criterion declares a public function")]

mod raw;
mod scale;

use std::hint::black_box;
use std::time::Duration;

use criterion::{BatchSize, Criterion, criterion_group, criterion_main};
use fastrand::Rng;
use raw::{Change, Raw};
use vfs_core::backends::Engine;
use vfs_core::{GcOptions, Vault, VaultOptions};

const FILES: usize = 2000;
const PER_DIRECTORY: usize = 100;

/// Returns a kilobyte of random words, different on each call.
fn text(rng: &mut Rng) -> Vec<u8> {
    let words = std::iter::repeat_with(|| format!("word{} ", rng.u16(..5000)).into_bytes());
    words.flatten().take(1024).collect()
}

fn path(number: usize) -> String {
    format!("/dir{:04}/file{number:07}", number / PER_DIRECTORY)
}

fn fill(vault: &Vault, raw: &dyn Raw, rng: &mut Rng) {
    let rows: Vec<Change> = (0..FILES).map(|n| (path(n).into_bytes(), Some(text(rng)))).collect();
    raw.write(&rows);
    let mut tx = vault.begin().unwrap();
    for (number, (path, text)) in rows.iter().enumerate() {
        tx.write(path, text.as_deref().unwrap_or_default()).unwrap();
        if number < PER_DIRECTORY {
            tx.tag(path, "chosen").unwrap();
        }
    }
    tx.commit().unwrap();
    vault.view().unwrap().update_index().unwrap();
}

fn reads(criterion: &mut Criterion, engine: &str, vault: &Vault, raw: &dyn Raw) {
    let paths: Vec<_> = (0..FILES).map(path).collect();
    // Cycle through a few hundred files.
    let mut next = paths.iter().step_by(7).cycle();
    let mut group = criterion.benchmark_group(engine);
    group.bench_function("read/vault", |b| b.iter(|| vault.read(next.next().unwrap()).unwrap()));
    group.bench_function("read/raw", |b| b.iter(|| raw.get(next.next().unwrap().as_bytes())));

    // Cycle through more files than fit in the SQLite backend's cache of rows.
    let mut next = (0..).map(|n| &paths[n * 7 % FILES]);
    group
        .bench_function("read-all/vault", |b| b.iter(|| vault.read(next.next().unwrap()).unwrap()));
    group.bench_function("read-all/raw", |b| b.iter(|| raw.get(next.next().unwrap().as_bytes())));

    let hundred = || raw.scan(b"/dir0000/", b"/dir0001/", &mut |value| _ = black_box(value));
    group.bench_function("list/vault", |b| b.iter(|| vault.list("/dir0000").unwrap().count()));
    group.bench_function("list/raw", |b| b.iter(hundred));
    group.bench_function("tag/vault", |b| b.iter(|| vault.find("tag:chosen").unwrap().count()));
    group.bench_function("tag/raw", |b| b.iter(hundred));

    // Without an index, an engine has to read every value.
    let holds_word =
        |value: &[u8]| str::from_utf8(value).is_ok_and(|text| text.contains("word77 "));
    group.bench_function("search/vault", |b| b.iter(|| vault.find("word77").unwrap().count()));
    group.bench_function("search/raw", |b| {
        b.iter(|| raw.scan(b"/", b"0", &mut |value| _ = black_box(holds_word(value))))
    });
}

fn writes(criterion: &mut Criterion, engine: &str, vault: &Vault, raw: &dyn Raw, rng: &mut Rng) {
    let mut numbers = FILES..;
    let mut file = || (path(numbers.next().unwrap()), text(rng));
    let put = |(path, text): (String, Vec<u8>)| (path.into_bytes(), Some(text));
    let mut group = criterion.benchmark_group(engine);
    group.bench_function("write/vault", |b| {
        b.iter_batched(
            &mut file,
            |(path, text)| vault.write(path, text).unwrap(),
            BatchSize::SmallInput,
        );
    });
    group.bench_function("write/raw", |b| {
        b.iter_batched(|| [put(file())], |change| raw.write(&change), BatchSize::SmallInput);
    });

    group.bench_function("gc/vault", |b| {
        let litter = || {
            let files: Vec<_> = (0..PER_DIRECTORY).map(|_| file()).collect();
            // Content that a transaction writes and removes again is garbage at once.
            let mut tx = vault.begin().unwrap();
            files.iter().for_each(|(path, text)| tx.write(format!("/litter{path}"), text).unwrap());
            tx.remove_all("/litter").unwrap();
            tx.commit().unwrap();
        };
        b.iter_batched(litter, |()| vault.gc(&GcOptions::new()).unwrap(), BatchSize::PerIteration);
    });
    group.bench_function("gc/raw", |b| {
        let litter = || {
            let rows: Vec<_> = (0..PER_DIRECTORY).map(|_| put(file())).collect();
            raw.write(&rows);
            rows.into_iter().map(|(key, _)| (key, None)).collect::<Vec<_>>()
        };
        b.iter_batched(litter, |deletions| raw.write(&deletions), BatchSize::PerIteration);
    });

    let mut names = (0..).map(|number| format!("branch{number}"));
    group.bench_function("branch/vault", |b| {
        b.iter(|| vault.create_branch(&names.next().unwrap()).unwrap())
    });
    group.bench_function("branch/raw", |b| {
        b.iter(|| raw.write(&[put((names.next().unwrap(), vec![0; 64]))]))
    });
}

fn beside_raw(criterion: &mut Criterion) {
    for engine in Engine::built_in().iter().map(|engine| engine.name) {
        let (dirs, mut rng) = ([(); 2].map(|()| tempfile::tempdir().unwrap()), Rng::with_seed(1));
        let vault = VaultOptions::new().backend(engine).create(&dirs[0]).unwrap();
        let raw = raw::open(engine, dirs[1].path());
        fill(&vault, raw.as_ref(), &mut rng);
        reads(criterion, engine, &vault, raw.as_ref());
        writes(criterion, engine, &vault, raw.as_ref(), &mut rng);
    }
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1))
        .sample_size(20)
        .nresamples(2000);
    targets = beside_raw, scale::at_scale
}
criterion_main!(benches);
