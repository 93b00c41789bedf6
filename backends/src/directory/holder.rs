//! The note in a lock file that says who holds it.
//!
//! It has the process id and the program's name. Arguments can be private, so they stay off the
//! disk: a waiter asks the system for them.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::sync::LazyLock;

/// Fixed, so that one write replaces the note and needs no new space on a full disk.
const NOTE_LEN: usize = 128;
const MAX_COMMAND_CHARS: usize = 120;

static PROGRAM: LazyLock<String> = LazyLock::new(|| {
    let path = std::env::args_os().next().unwrap_or_default();
    file_name(&path.to_string_lossy()).to_owned()
});

/// Names this process as the holder. The lock works without the note, so failure is ignored.
pub(super) fn sign(file: &File) {
    let mut note = format!("{} {}", std::process::id(), *PROGRAM).into_bytes();
    note.resize(NOTE_LEN, b' ');
    // An unchanged note is not written again, which would add to the next commit's sync.
    if read(file).is_none_or(|found| found[..] != note) {
        let _ = file.write_all_at(&note, 0);
    }
}

/// Such as `process 4242 (vfs import photos)`.
pub(super) fn describe(file: &File) -> Option<String> {
    let note = read(file)?;
    let note = String::from_utf8_lossy(&note);
    let (pid, program) = note.trim_end().split_once(' ')?;
    let pid: u32 = pid.parse().ok()?;
    let command = command_line(pid, program).unwrap_or_else(|| program.to_owned());
    let printable = command.chars().map(|c| if c.is_control() { '?' } else { c });
    Some(format!("process {pid} ({})", printable.take(MAX_COMMAND_CHARS).collect::<String>()))
}

fn read(file: &File) -> Option<[u8; NOTE_LEN]> {
    let mut note = [0; NOTE_LEN];
    file.read_exact_at(&mut note, 0).ok().map(|()| note)
}

fn command_line(pid: u32, program: &str) -> Option<String> {
    let line = fs::read(format!("/proc/{pid}/cmdline")).ok()?;
    let line = String::from_utf8_lossy(&line);
    let mut words: Vec<&str> = line.split_terminator('\0').collect();
    let first = words.first_mut()?;
    *first = file_name(first);
    // In another container the same id is another process.
    let is_same = *first == program;
    // A URL can hold a password.
    words.iter_mut().filter(|word| word.contains("://")).for_each(|word| *word = "URL");
    is_same.then(|| words.join(" "))
}

fn file_name(path: &str) -> &str {
    path.rsplit_once('/').map_or(path, |(_, name)| name)
}
