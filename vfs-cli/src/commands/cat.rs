//! `vfs cat`

use std::io::BufRead;

use vfs_core::{Error, Version};

use crate::arguments::{self, Operand};
use crate::context::Context;
use crate::failure::Result;

/// Print files, byte for byte
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs cat /notes/plan.md
  vfs cat /notes/plan.md --version 2")]
pub struct Args {
    /// The files
    #[arg(required = true, value_name = "PATH", value_parser = arguments::operand())]
    paths: Vec<Operand>,
    /// Print this version, even of a file that has been removed
    #[arg(long, value_name = "N")]
    version: Option<u64>,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let view = cx.view()?;
    let open = |operand: &Operand| match args.version {
        Some(number) => view.open_version(operand.checked(&view)?, Version::new(number)),
        None => view.open(operand.checked(&view)?),
    };
    // A mistyped path is refused before anything is printed.
    for mut file in args.paths.iter().map(open).collect::<vfs_core::Result<Vec<_>>>()? {
        while let bytes @ [_, ..] = file.fill_buf().map_err(Error::from)? {
            let len = bytes.len();
            cx.out.bytes(bytes)?;
            file.consume(len);
        }
    }
    Ok(())
}
