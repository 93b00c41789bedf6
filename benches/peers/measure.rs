//! Timing one command, as a whole process.

use std::ffi::OsStr;
use std::fmt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use crate::Result;

#[derive(Debug, Default, Clone, Copy)]
pub struct Sample {
    pub seconds: f64,
    peak_kib: u64,
}

impl Sample {
    /// Combines samples into their median time and their highest peak memory.
    pub fn median(samples: &[Self]) -> Self {
        let mut sorted = samples.to_vec();
        sorted.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        let peak_kib = samples.iter().map(|sample| sample.peak_kib).max().unwrap_or_default();
        Self { peak_kib, ..sorted[sorted.len() / 2] }
    }
}

/// Prints the time and the memory as two cells of a Markdown table.
impl fmt::Display for Sample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let megabytes = self.peak_kib * 1024 / 1_000_000;
        match self.seconds {
            ..1.0 => write!(f, "{:.0} ms | {megabytes} MB", self.seconds * 1000.0),
            seconds => write!(f, "{seconds:.1} s | {megabytes} MB"),
        }
    }
}

/// Runs command lines without the cost of starting a shell. It splits them into words,
/// and expands `$NAME`.
pub struct Shell<'a> {
    dir: &'a Path,
    variables: &'a [(&'a str, &'a Path)],
}

impl<'a> Shell<'a> {
    pub fn new(dir: &'a Path, variables: &'a [(&'a str, &'a Path)]) -> Self {
        Self { dir, variables }
    }

    pub fn run(&self, line: &str) -> Result<Sample> {
        if line.is_empty() {
            return Ok(Sample::default());
        }
        let words = line.split(' ').map(|word| {
            let variable =
                self.variables.iter().find(|(name, _)| word.strip_prefix('$') == Some(name));
            variable.map_or(OsStr::new(word), |(_, value)| value.as_os_str())
        });
        let mut command = Command::new("/usr/bin/time");
        command.args(["-f", "%M"]).args(words).current_dir(self.dir).stdin(Stdio::null());
        command
            .env("RESTIC_PASSWORD", "benchmark")
            .env("RESTIC_CACHE_DIR", self.dir.join("restic-cache"));
        command
            .env("BORG_BASE_DIR", self.dir.join("borg-home"))
            .env("GIT_CONFIG_GLOBAL", "/dev/null");
        let is_exported = |name: &str| name.starts_with("AWS_") || name.starts_with("VFS_");
        command.envs(self.variables.iter().copied().filter(|(name, _)| is_exported(name)));
        let started = Instant::now();
        let output = command.output()?;
        let seconds = started.elapsed().as_secs_f64();
        let errors = String::from_utf8_lossy(&output.stderr);
        let may_answer_no = line.starts_with("rg ") || line.contains(" search ");
        if !(output.status.success() || (may_answer_no && output.status.code() == Some(1))) {
            return Err(format!("`{line}` failed: {errors}").into());
        }
        let peak_kib = errors.lines().last().unwrap_or_default().parse()?;
        Ok(Sample { seconds, peak_kib })
    }
}
