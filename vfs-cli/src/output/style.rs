//! The colours, and when to use them.

use std::env;
use std::io::IsTerminal;

use anstyle::{AnsiColor, RgbColor, Style};
use vfs_core::{Color, Kind};

pub const PLAIN: Style = Style::new();
pub const STRONG: Style = Style::new().bold();
pub const FAINT: Style = Style::new().dimmed();
pub const PATH: Style = AnsiColor::Magenta.on_default();
pub const LINE_NUMBER: Style = AnsiColor::Green.on_default();
pub const MATCH: Style = AnsiColor::Red.on_default().bold();
pub const SEQ: Style = AnsiColor::Yellow.on_default();
pub const ADDED: Style = AnsiColor::Green.on_default();
pub const REMOVED: Style = AnsiColor::Red.on_default();
pub const HUNK: Style = AnsiColor::Cyan.on_default();
pub const ERROR: Style = AnsiColor::Red.on_default().bold();
pub const WARNING: Style = AnsiColor::Yellow.on_default().bold();
pub const NOTE: Style = AnsiColor::Cyan.on_default().bold();

pub fn of_kind(kind: Kind) -> Style {
    match kind {
        Kind::Directory => AnsiColor::Blue.on_default().bold(),
        Kind::Symlink => AnsiColor::Cyan.on_default(),
        _ if kind.is_special() => AnsiColor::Yellow.on_default(),
        _ => PLAIN,
    }
}

pub fn of_tag(color: Option<Color>) -> Style {
    color
        .map(Color::rgb)
        .map_or(PLAIN, |[red, green, blue]| RgbColor(red, green, blue).on_default())
}

/// Whether a stream goes to a terminal, and whether it takes colour.
#[derive(Clone, Copy)]
pub struct Look {
    pub terminal: bool,
    pub colour: bool,
}

impl Look {
    pub fn of(stream: &impl IsTerminal) -> Self {
        let terminal = stream.is_terminal();
        let colour = terminal
            && env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
            && env::var_os("TERM").is_none_or(|name| name != "dumb");
        Self { terminal, colour }
    }
}
