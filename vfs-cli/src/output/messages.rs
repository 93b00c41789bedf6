//! Standard error. It is for people wherever it goes, so its text is always escaped.

use std::env;
use std::io::{self, Write};

use anstyle::Style;
use vfs_core::Error;

use super::passwords::without_passwords;
use super::style::{self, Look};
use super::{Line, escape};
use crate::failure::Failure;

pub fn error(failure: &Failure) {
    // A parser lays its message out in lines. In any other, a line break is part of a name.
    let is_laid_out =
        matches!(failure, Failure::Vault(Error::InvalidInput(_) | Error::InvalidConfig(_)));
    say(style::ERROR, "error", &failure.to_string(), if is_laid_out { &['\n'] } else { &[] });
}

pub fn usage(error: &clap::Error) {
    // clap repeats arguments as they came.
    let is_harmless =
        !env::args_os().any(|text| text.to_string_lossy().contains(escape::is_unsafe));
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

/// There is nowhere left to report that this failed.
fn write(bytes: &[u8]) {
    let _ = io::stderr().write_all(bytes);
}
