//! Second thoughts about a command that is valid, and probably not what was meant.

use std::io::{self, IsTerminal};

use crate::failure::{Failure, Result};
use crate::output::messages;

/// The flags of every command that may ask before it goes ahead.
#[derive(clap::Args)]
pub struct Guard {
    /// Go ahead without asking, where this looks like a mistake
    #[arg(short, long)]
    yes: bool,
    /// Fail, and change nothing, where this looks like a mistake: for scripts
    #[arg(long, conflicts_with = "yes")]
    cautious: bool,
}

impl Guard {
    /// Warns of `doubt`, and on a terminal asks whether to go ahead. Anywhere else it goes ahead,
    /// since scripts rely on that, unless `--cautious` was given. Call it before anything has changed.
    pub fn confirm(&self, doubt: &str) -> Result {
        if self.cautious {
            return Err(Failure::Doubtful(doubt.into()));
        }
        messages::warning(doubt);
        if self.yes || !can_ask() { Ok(()) } else { ask() }
    }
}

pub fn can_ask() -> bool {
    io::stdin().is_terminal() && io::stderr().is_terminal()
}

/// Fails unless the user says to go ahead.
pub fn ask() -> Result {
    messages::question("Go ahead? [y/N] ");
    let mut answer = String::new();
    io::stdin().read_line(&mut answer).map_err(Failure::Input)?;
    match answer.trim().to_lowercase().as_str() {
        "y" | "yes" => Ok(()),
        _ => Err(Failure::Declined),
    }
}
