//! Times a vault's workload on the engines named as arguments, or on all that were built.

use std::error::Error;
use std::time::{Duration, Instant};

use fastrand::Rng;
use vfs_backends::{Batch, Collection, Engine, OpenOptions, StorageBackend};

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

const BLOBS: Collection = Collection::of_blobs("blobs");
const TABLES: [&str; 9] = ["a", "b", "c", "d", "e", "f", "g", "h", "i"];
const BLOB_ROWS: usize = 90_000;
const ROWS_PER_TABLE: u64 = 66_667;

fn main() -> Result {
    let names: Vec<String> = std::env::args().skip(1).collect();
    for engine in Engine::built_in() {
        if names.is_empty() || names.iter().any(|name| name == engine.name) {
            measure(engine)?;
        }
    }
    Ok(())
}

fn measure(engine: &Engine) -> Result {
    let dir = tempfile::tempdir()?;
    let open = || engine.open(dir.path(), &OpenOptions::new().create(true));
    let mut random = Rng::with_seed(1);
    let store = open()?;
    let mut payload = 0;
    println!("{}", engine.name);
    time("90,000 blobs", 1, |_| write_blobs(&*store, &mut random).map(|bytes| payload += bytes))?;
    time("600,000 small rows", 1, |_| {
        write_rows(&*store, 0..ROWS_PER_TABLE).map(|bytes| payload += bytes)
    })?;
    drop(store);
    println!("  {:24}{:.2}", "size over payload", open()?.size_on_disk()? as f64 / payload as f64);
    time("open and close", 21, |_| Ok(open().map(drop)?))?;
    let store = open()?;
    time("commit of 1 row", 301, |n| {
        let mut batch = Batch::new();
        batch.put(Collection::new(TABLES[0]), &n.to_be_bytes(), &[1; 40]);
        Ok(store.write()?.commit(batch)?)
    })?;
    let mut next = ROWS_PER_TABLE..;
    let mut small_commit = |store: &dyn StorageBackend| {
        let n = next.next().unwrap_or_default();
        write_rows(store, n..n + 1).map(drop)
    };
    time("commit of 9 rows", 301, |_| small_commit(&*store))?;
    time("view and 4 gets", 20_001, |_| {
        let mut view = store.read()?;
        for (table, name) in TABLES.into_iter().enumerate().take(4) {
            let key = key(table, random.u64(..ROWS_PER_TABLE));
            view.get(Collection::new(name), &key)?.ok_or("a row is missing")?;
        }
        Ok(())
    })?;
    drop(store);
    time("open, commit and close", 11, |_| small_commit(&*open()?))
}

/// Prints the median time of `step`.
fn time(what: &str, runs: u64, mut step: impl FnMut(u64) -> Result) -> Result {
    let timed = (0..runs).map(|run| {
        let start = Instant::now();
        step(run).map(|()| start.elapsed())
    });
    let mut times = timed.collect::<Result<Vec<Duration>>>()?;
    times.sort();
    println!("  {what:24}{:.2?}", times[times.len() / 2]);
    Ok(())
}

/// Writes blobs in batches of 8 MB. Like compressed source files, most are 1 to 3 KB and a few are
/// up to 60 KB.
fn write_blobs(store: &dyn StorageBackend, random: &mut Rng) -> Result<usize> {
    let mut noise = vec![0; 16 << 20];
    random.fill(&mut noise);
    let (mut batch, mut bytes) = (Batch::new(), 0);
    for n in 1..=BLOB_ROWS {
        let longest = if n % 36 == 0 { 60_000 } else { 3000 };
        let value = &noise[random.usize(..15 << 20)..][..random.usize(1000..longest)];
        let mut key = [0; 32];
        random.fill(&mut key);
        batch.put(BLOBS, &key, value);
        if batch.bytes() >= 8_000_000 || n == BLOB_ROWS {
            bytes += batch.bytes();
            store.write()?.commit(std::mem::take(&mut batch))?;
        }
    }
    Ok(bytes)
}

/// One commit that adds the same numbers to every table.
fn write_rows(store: &dyn StorageBackend, numbers: std::ops::Range<u64>) -> Result<usize> {
    let mut batch = Batch::new();
    for n in numbers {
        let mut value = [0; 48];
        Rng::with_seed(n).fill(&mut value);
        for (table, name) in TABLES.into_iter().enumerate() {
            batch.put(Collection::new(name), &key(table, n), &value);
        }
    }
    let bytes = batch.bytes();
    store.write()?.commit(batch)?;
    Ok(bytes)
}

/// Every third table has scattered keys, as hashes are. The others count up, as ids do.
fn key(table: usize, n: u64) -> [u8; 16] {
    let high = if table.is_multiple_of(3) { n.wrapping_mul(0x9e37_79b9_7f4a_7c15) } else { 0 };
    (u128::from(high) << 64 | u128::from(n)).to_be_bytes()
}
