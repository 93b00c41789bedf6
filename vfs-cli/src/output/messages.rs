//! Standard error. It is for people wherever it goes, so its text is always escaped.

use std::env;
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anstyle::Style;
use vfs_core::{Error, escape};

use super::passwords::without_passwords;
use super::style::{self, Look};
use super::{Line, Object};
use crate::failure::Failure;

static SHOWS_NOTES: AtomicBool = AtomicBool::new(true);

/// Turns [`note`] off for the rest of the process, as `-q` asks.
pub fn hide_notes() {
    SHOWS_NOTES.store(false, Relaxed);
}

/// Prints the error object of `--json`, on a line of its own.
pub fn json(object: &Object) {
    write(format!("{object}\n").as_bytes());
}

pub fn error(failure: &Failure) {
    // A parser's message has several lines. In any other message a line break comes from a name.
    let is_laid_out =
        matches!(failure, Failure::Vault(Error::InvalidInput(_) | Error::InvalidConfig(_)));
    say(style::ERROR, "error", &failure.to_string(), if is_laid_out { &['\n'] } else { &[] });
}

pub fn usage(error: &clap::Error) {
    // clap quotes the arguments in its message without escaping them.
    let is_harmless =
        !env::args_os().any(|text| text.to_string_lossy().contains(escape::acts_on_terminal));
    let text = error.render().to_string();
    let shown = without_passwords(&text);
    if is_harmless && shown == text {
        let _ = error.print();
    } else {
        write(escape::visible(shown.as_bytes(), &['\n']).as_bytes());
    }
}

pub fn warning(text: &str) {
    say(style::WARNING, "warning", text, &[]);
}

pub fn skipped(text: &str) {
    say(style::WARNING, "skipped", text, &[]);
}

pub fn note(text: &str) {
    if SHOWS_NOTES.load(Relaxed) {
        needed_note(text);
    }
}

/// A note that says why nothing was done, or what was done in spite of an error.
pub fn needed_note(text: &str) {
    say(style::NOTE, "note", text, &[]);
}

pub fn hint(text: &str) {
    say(style::NOTE, "hint", text, &[]);
}

/// Leaves the cursor on the line, for the answer.
pub fn question(text: &str) {
    write(text.as_bytes());
}

fn say(style: Style, label: &str, text: &str, kept: &[char]) {
    let text = without_passwords(text);
    let line = Line::new(Look::of(&io::stderr())).styled(style, format_args!("{label}:"));
    write(&line.plain(' ').plain(escape::visible(text.as_bytes(), kept)).end());
}

/// Writes to standard error. A failure is ignored, since there is nowhere left to report it.
fn write(bytes: &[u8]) {
    let _ = io::stderr().write_all(bytes);
}
