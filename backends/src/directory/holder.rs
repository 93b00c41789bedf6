//! The note in a lock file that says who holds it.
//!
//! One line has the process id and the program's name, and another the id and its namespace.
//! Arguments can be private, so they stay off the disk: a waiter asks the system for them.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::LazyLock;

/// Fixed, so that one write replaces the note and needs no new space on a full disk.
const LINE_LEN: usize = 128;
const MAX_COMMAND_CHARS: usize = 120;

static PROGRAM: LazyLock<String> = LazyLock::new(|| {
    let path = std::env::args_os().next().unwrap_or_default();
    file_name(&path.to_string_lossy()).to_owned()
});

/// What this process's id is relative to. Each container has its own.
static PID_NAMESPACE: LazyLock<u64> =
    LazyLock::new(|| fs::metadata("/proc/self/ns/pid").map_or(0, |namespace| namespace.ino()));

/// Names this process as the holder. The lock works without the note, so failure is ignored.
pub(super) fn sign(file: &File) {
    let pid = std::process::id();
    let lines = [format!("{pid} {}", *PROGRAM), format!("{pid} {}", *PID_NAMESPACE)];
    let mut note = [[b' '; LINE_LEN]; 2];
    for (line, text) in note.iter_mut().zip(&lines) {
        let len = text.len().min(LINE_LEN);
        line[..len].copy_from_slice(&text.as_bytes()[..len]);
    }
    // An unchanged note is not written again, which would add to the next commit's sync.
    let mut found = [[0; LINE_LEN]; 2];
    if file.read_exact_at(found.as_flattened_mut(), 0).is_err() || found != note {
        let _ = file.write_all_at(note.as_flattened(), 0);
    }
}

/// Such as `process 4242 (vfs import photos)`.
pub(super) fn describe(file: &File) -> Option<String> {
    let (pid, program) = read_line(file, 0)?;
    // An earlier release writes the first line alone, and leaves another process's second.
    let is_foreign = read_line(file, 1)
        .is_some_and(|(signer, namespace)| signer == pid && namespace != PID_NAMESPACE.to_string());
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
