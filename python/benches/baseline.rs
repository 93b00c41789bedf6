//! The Rust side of `compare.py`: the same calls on the same vault, with the same allocator.
//!
//!     baseline VAULT read|stat|search COUNT    prints the microseconds for each call
//!     baseline VAULT idle|write|stream FILE    prints the peak of memory, in KiB

use std::error::Error;
use std::hint::black_box;
use std::time::Instant;
use std::{env, fs, io};

use vfs_core::{Vault, WriteOptions};

fn main() -> Result<(), Box<dyn Error>> {
    let [_, dir, task, argument] = &Vec::from_iter(env::args())[..] else {
        return Err("usage: baseline VAULT TASK ARGUMENT".into());
    };
    let vault = Vault::open(dir)?;
    match &**task {
        "idle" => {}
        "write" => {
            let mut writer = vault.writer("/large", &WriteOptions::new())?;
            io::copy(&mut fs::File::open(argument)?, &mut writer)?;
            writer.commit()?;
        }
        "stream" => _ = io::copy(&mut vault.view()?.open("/large")?, &mut io::sink())?,
        _ => return time(&vault, task, argument.parse()?),
    }
    let status = fs::read_to_string("/proc/self/status")?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    println!("{}", peak.unwrap_or_default().trim_end_matches("kB").trim());
    Ok(())
}

fn time(vault: &Vault, task: &str, count: usize) -> Result<(), Box<dyn Error>> {
    let numbers = (0..count).map(|turn| turn * 7919 % count);
    let inputs = Vec::from_iter(numbers.map(|number| match task {
        "search" => format!("topic{}", number / 10),
        _ => format!("/notes/{}/{number}.txt", number % 100),
    }));
    let round = || {
        inputs.iter().try_for_each(|input| match task {
            "read" => vault.read(input).map(|bytes| drop(black_box(bytes))),
            "stat" => vault.stat(input).map(|entry| drop(black_box(entry))),
            _ => vault.search(input)?.try_for_each(|hit| hit.map(|hit| drop(black_box(hit)))),
        })
    };
    round()?;
    let started = Instant::now();
    round()?;
    println!("{}", started.elapsed().as_secs_f64() * 1e6 / count as f64);
    Ok(())
}
