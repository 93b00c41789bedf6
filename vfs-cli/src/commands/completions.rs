//! `vfs completions`

use clap::CommandFactory;

use crate::cli::Cli;
use crate::context::Context;
use crate::failure::Result;

/// Print a completion script for a shell
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs completions bash > ~/.local/share/bash-completion/completions/vfs
  vfs completions fish > ~/.config/fish/completions/vfs.fish")]
pub struct Args {
    /// The shell
    shell: clap_complete::Shell,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    // The generator panics if its writer fails.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "vfs", &mut script);
    cx.out.bytes(&script)
}
