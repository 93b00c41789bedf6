//! The record in a lock file that says which process holds the lock.
//!
//! The record has two lines: the process id and the program's name, and then the process id and its
//! PID namespace. Command-line arguments can be private, so they are not written to disk: a waiter
//! reads them from `/proc`.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::LazyLock;

/// Lines have a fixed length, so that one write replaces the record and needs no new space on a
/// full disk.
const LINE_LEN: usize = 128;
const MAX_COMMAND_CHARS: usize = 120;

static PROGRAM: LazyLock<String> = LazyLock::new(|| {
    let path = std::env::args_os().next().unwrap_or_default();
    file_name(&path.to_string_lossy()).to_owned()
});

/// The inode of this process's PID namespace. Each container has its own.
static PID_NAMESPACE: LazyLock<u64> =
    LazyLock::new(|| fs::metadata("/proc/self/ns/pid").map_or(0, |namespace| namespace.ino()));

/// Records this process as the holder. The lock works without the record, so failure is ignored.
pub(super) fn record(file: &File) {
    let pid = std::process::id();
    let lines = [format!("{pid} {}", *PROGRAM), format!("{pid} {}", *PID_NAMESPACE)];
    let mut record = [[b' '; LINE_LEN]; 2];
    for (line, text) in record.iter_mut().zip(&lines) {
        let len = text.len().min(LINE_LEN);
        line[..len].copy_from_slice(&text.as_bytes()[..len]);
    }
    // Skip the write if the record is unchanged: a dirty page would slow the next commit's fsync.
    let mut found = [[0; LINE_LEN]; 2];
    if file.read_exact_at(found.as_flattened_mut(), 0).is_err() || found != record {
        let _ = file.write_all_at(record.as_flattened(), 0);
    }
}

/// Describes the holder for a message, such as `process 4242 (vfs import photos)`.
pub(super) fn describe(file: &File) -> Option<String> {
    let (pid, program) = read_line(file, 0)?;
    // An earlier release writes only the first line, and leaves the second as another process wrote
    // it. So the namespace counts only if both lines have the same id.
    let is_foreign = read_line(file, 1).is_some_and(|(recorded_pid, namespace)| {
        recorded_pid == pid && namespace != PID_NAMESPACE.to_string()
    });
    let command = if is_foreign { None } else { command_line(pid, &program) }.unwrap_or(program);
    let printable = command.chars().map(|c| if c.is_control() { '?' } else { c });
    let command: String = printable.take(MAX_COMMAND_CHARS).collect();
    let place = if is_foreign { " in another container" } else { "" };
    Some(format!("process {pid} ({command}){place}"))
}

/// The process id that a line starts with, and the rest of it.
fn read_line(file: &File, index: usize) -> Option<(u32, String)> {
    let mut line = [0; LINE_LEN];
    file.read_exact_at(&mut line, (index * LINE_LEN) as u64).ok()?;
    let line = String::from_utf8_lossy(&line);
    let (pid, rest) = line.trim_end().split_once(' ')?;
    Some((pid.parse().ok()?, rest.to_owned()))
}

/// The command line of process `pid` with its URLs hidden, if that process is running `program`.
fn command_line(pid: u32, program: &str) -> Option<String> {
    let line = fs::read(format!("/proc/{pid}/cmdline")).ok()?;
    let line = String::from_utf8_lossy(&line);
    let mut words: Vec<&str> = line.split_terminator('\0').collect();
    let first = words.first_mut()?;
    *first = file_name(first);
    // This `/proc` may be that of an outer namespace, where the same id is another process.
    let is_same = *first == program;
    // A URL can hold a password.
    words.iter_mut().filter(|word| word.contains("://")).for_each(|word| *word = "URL");
    is_same.then(|| words.join(" "))
}

fn file_name(path: &str) -> &str {
    path.rsplit_once('/').map_or(path, |(_, name)| name)
}
