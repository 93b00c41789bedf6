//! Measures durable commits a second from one thread and from 32, on each engine, with and without
//! a daemon. Each commit is one `Vault::write` of a new file of 1 KB. As a baseline, one thread
//! makes the same commits through `Vault::begin`, which joins no group.
//!
//! Usage: `commits DIR [ENGINE...]`. The vaults are made in `DIR`, which must not exist.
//! `POSTGRES_URL`, with no parameters, adds a database to make schemas in.

use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use vfs_core::{Daemon, Receipt, Result, Vault, VaultOptions};

const THREADS: usize = 32;
const ROUNDS: usize = 5;
const ROUND: Duration = Duration::from_secs(1);

fn main() {
    let arguments: Vec<_> = env::args().skip(1).collect();
    let (dir, chosen) = match &arguments[..] {
        [flag, vault] if flag == "--serve" => return serve(vault),
        [dir, chosen @ ..] => (Path::new(dir), chosen),
        [] => panic!("usage: commits DIR [ENGINE...]"),
    };
    fs::create_dir(dir).unwrap();
    println!("| engine | route | baseline | 1 thread | {THREADS} threads | ratio |");
    println!("|---|---|---|---|---|---|");
    for engine in vfs_core::backend_names() {
        let can_run = engine != "postgres" || env::var_os("POSTGRES_URL").is_some();
        if can_run && (chosen.is_empty() || chosen.iter().any(|name| name == engine)) {
            compare(engine, dir, Route::Direct);
            compare(engine, dir, Route::Daemon);
            compare(engine, dir, Route::DaemonClients);
        }
    }
    fs::remove_dir_all(dir).unwrap();
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Route {
    /// The threads share a handle.
    Direct,
    /// They share a handle, and another process serves the vault.
    Daemon,
    /// Each has its own handle on the daemon, as separate processes would.
    DaemonClients,
}

/// Alternates between one thread and many on one vault, and prints the median rates.
fn compare(engine: &str, dir: &Path, route: Route) {
    let name = format!("{engine}_{route:?}_{}", std::process::id()).to_lowercase();
    let (dir, mut options) = (dir.join(&name), VaultOptions::new().backend(engine));
    if engine == "postgres" {
        options = options.url(format!("{}?schema={name}", env::var("POSTGRES_URL").unwrap()));
    }
    drop(options.create(&dir).unwrap());
    let daemon = (route != Route::Direct).then(|| start_daemon(&dir));
    let open = || Vault::open(&dir).unwrap();
    let handles: Vec<_> = match route {
        Route::DaemonClients => (0..THREADS).map(|_| open()).collect(),
        _ => vec![open(); THREADS],
    };
    let round = |n| {
        let one = &handles[..1];
        [rate(one, 3 * n, alone), rate(one, 3 * n + 1, grouped), rate(&handles, 3 * n + 2, grouped)]
    };
    let rates: Vec<_> = (0..ROUNDS).map(round).collect();
    let [baseline, one, many] =
        [0, 1, 2].map(|column| median(rates.iter().map(|row| row[column]).collect()));
    println!("| {engine} | {route:?} | {baseline:.0} | {one:.0} | {many:.0} | {:.1} |", many / one);
    drop(handles);
    if let Some(mut daemon) = daemon {
        daemon.wait().unwrap();
    }
}

/// The commits a second that one thread for each handle makes, in all.
fn rate(handles: &[Vault], round: usize, commit: fn(&Vault, &str) -> Result<Receipt>) -> f64 {
    let since = Instant::now();
    let write = |lane: usize, vault: &Vault| {
        let numbers = (0..).take_while(|_| since.elapsed() < ROUND);
        let paths = numbers.map(|number| format!("/{round}-{lane}/{number}"));
        paths.filter_map(|path| commit(vault, &path).unwrap().seq).count()
    };
    let commits: usize = thread::scope(|scope| {
        let lanes = handles.iter().enumerate();
        let lanes: Vec<_> =
            lanes.map(|(lane, vault)| scope.spawn(move || write(lane, vault))).collect();
        lanes.into_iter().map(|lane| lane.join().unwrap()).sum()
    });
    commits as f64 / since.elapsed().as_secs_f64()
}

fn grouped(vault: &Vault, path: &str) -> Result<Receipt> {
    vault.write(path, text(path))
}

fn alone(vault: &Vault, path: &str) -> Result<Receipt> {
    let mut tx = vault.begin()?;
    tx.write(path, text(path)).and_then(|()| tx.commit())
}

/// A kilobyte of words, different for each path.
fn text(path: &str) -> Vec<u8> {
    let seed = path.bytes().fold(0u64, |seed, byte| seed.wrapping_mul(257) ^ u64::from(byte));
    let mut rng = fastrand::Rng::with_seed(seed);
    let words = std::iter::repeat_with(|| format!("word{} ", rng.u16(..5000)).into_bytes());
    words.flatten().take(1024).collect()
}

fn median(mut rates: Vec<f64>) -> f64 {
    rates.sort_by(f64::total_cmp);
    rates[rates.len() / 2]
}

/// Starts a process that serves the vault until its standard input is closed, as `wait` does.
fn start_daemon(vault: &Path) -> Child {
    let mut command = Command::new(env::current_exe().unwrap());
    command.arg("--serve").arg(vault).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut daemon = command.spawn().unwrap();
    BufReader::new(daemon.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    daemon
}

fn serve(vault: &str) {
    let _daemon = Daemon::start(vault).unwrap();
    println!("ready");
    io::stdin().read_to_end(&mut Vec::new()).unwrap();
}
