//! `vfs man`

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::{Command, ExitStatus};

use clap::CommandFactory;

use crate::cli::Cli;
use crate::context::Context;
use crate::failure::{Failure, Result};

/// Print a manual page, or write them all
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs man search
  vfs man --into ~/.local/share/man/man1")]
pub struct Args {
    /// The command whose page to print, such as `tag add` [default: vfs itself]
    #[arg(value_name = "COMMAND")]
    names: Vec<String>,
    /// Write every page into this directory
    #[arg(long, value_name = "DIR", conflicts_with = "names")]
    into: Option<PathBuf>,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let mut root = Cli::command().disable_help_subcommand(true);
    if let Some(dir) = args.into {
        let written = fs::create_dir_all(&dir).and_then(|()| clap_mangen::generate_to(root, &dir));
        return written.map_err(|cause| Failure::File(dir, cause));
    }
    root.build();
    let command = args.names.iter().try_fold(&root, |command, name| {
        let unknown = || Failure::Usage(format!("there is no command `{name}`"));
        command.find_subcommand(name).ok_or_else(unknown)
    })?;
    let mut page = Vec::new();
    clap_mangen::Man::new(command.clone()).render(&mut page).map_err(Failure::Output)?;
    if cx.out.is_terminal() && show(&page).is_ok_and(|status| status.success()) {
        return Ok(());
    }
    cx.out.bytes(&page)
}

fn show(page: &[u8]) -> io::Result<ExitStatus> {
    let mut file = tempfile::NamedTempFile::new()?;
    file.write_all(page)?;
    Command::new("man").arg(file.path()).status()
}
