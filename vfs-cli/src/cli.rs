//! The top of the command line, and the flags that every command takes.

use std::path::PathBuf;

use crate::commands::Command;

/// A file vault that keeps every version, stores each content once, and searches all of it
#[derive(clap::Parser)]
#[command(name = "vfs", bin_name = "vfs", version, max_term_width = 80)]
#[command(after_help = "Examples:
  vfs import ~/notes
  vfs search page cache
  vfs export /notes ./copy

Exit status: 0 done, 1 the answer is no, 2 error with no change, 3 done in part
VFS_LOG=debug prints what a command does, and how long each step takes")]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub globals: Globals,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Global options")]
pub struct Globals {
    /// The vault [default: VFS_VAULT, else the nearest .vfs or workspace, else your default vault]
    #[arg(long, global = true, value_name = "DIR")]
    pub vault: Option<PathBuf>,
    /// The branch to work on [default: the workspace's, else main]
    #[arg(long, global = true, value_name = "NAME")]
    pub branch: Option<String>,
    /// Read the past: a seq, a snapshot, a date or time, or "2 hours ago"
    #[arg(long, global = true, value_name = "WHEN")]
    pub at: Option<String>,
    /// A message for the commit
    #[arg(short, long, global = true, allow_hyphen_values = true)]
    pub message: Option<String>,
    /// Metadata for the commit, or that `log` looks for; may be repeated
    #[arg(long, global = true, value_name = "KEY=VALUE")]
    pub meta: Vec<String>,
    /// Act as this actor, and not the vault's own [default: VFS_ACTOR]
    #[cfg(feature = "sync")]
    #[arg(long, global = true, value_name = "NAME")]
    pub actor: Option<String>,
    /// A file with the passphrase [default: VFS_KEY_FILE, else VFS_PASSWORD, else a prompt]
    #[cfg(feature = "encryption")]
    #[arg(long, global = true, value_name = "FILE")]
    pub key_file: Option<PathBuf>,
    /// A shell command that prints the passphrase
    #[cfg(feature = "encryption")]
    #[arg(long, global = true, value_name = "CMD")]
    pub password_command: Option<String>,
    /// Print one JSON object per line
    #[arg(long, global = true)]
    pub json: bool,
    /// Print only warnings and errors, unless --json or `cat` asks for more
    #[arg(short, long, global = true)]
    pub quiet: bool,
    /// With --request, makes a write safe to send again: who sends it
    #[arg(long, global = true, value_name = "ID")]
    pub client: Option<String>,
    /// The client's own number for this write
    #[arg(long, global = true, value_name = "N")]
    pub request: Option<u64>,
}
