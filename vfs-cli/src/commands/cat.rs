//! `vfs cat`

use std::io::{BufRead, Read};

use vfs_core::{Error, Version, View};

use crate::arguments::{self, Operand};
use crate::context::Context;
use crate::failure::Result;
use crate::output::Output;
use vfs_core::escape::visible;

const LONGEST_LINE: u64 = 1 << 20;

/// Print files, byte for byte
///
/// On a terminal, control characters and invalid UTF-8 are spelled out.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  vfs cat /notes/plan.md
  vfs cat /notes/plan.md --version 2
  vfs cat --text /papers/lease.pdf")]
pub struct Args {
    /// The files
    #[arg(required = true, value_name = "PATH", value_parser = arguments::operand())]
    paths: Vec<Operand>,
    /// Print this version, even of a file that has been removed
    #[arg(long, value_name = "N", value_parser = arguments::version)]
    version: Option<u64>,
    /// Print the text that search sees, such as the words of a PDF
    #[arg(long)]
    text: bool,
}

pub fn run(args: Args, cx: &mut Context) -> Result {
    let view = cx.view()?;
    if args.text {
        return print_texts(&args, &view, &mut cx.out);
    }
    let open = |operand: &Operand| match args.version {
        Some(number) => view.open_version(operand.checked(&view)?, Version::new(number)),
        None => view.open(operand.checked(&view)?),
    };
    // A mistyped path is refused before anything is printed.
    for mut file in args.paths.iter().map(open).collect::<vfs_core::Result<Vec<_>>>()? {
        if cx.out.is_terminal() {
            let mut line = Vec::new();
            while (&mut file)
                .take(LONGEST_LINE)
                .read_until(b'\n', &mut line)
                .map_err(Error::from)?
                > 0
            {
                let text = line.strip_suffix(b"\r\n").map(|text| [text, b"\n"].concat());
                cx.out.bytes(visible(text.as_ref().unwrap_or(&line), &['\n', '\t']).as_bytes())?;
                line.clear();
            }
        }
        while let bytes @ [_, ..] = file.fill_buf().map_err(Error::from)? {
            let len = bytes.len();
            cx.out.bytes(bytes)?;
            file.consume(len);
        }
    }
    Ok(())
}

fn print_texts(args: &Args, view: &View, out: &mut Output) -> Result {
    let paths = args.paths.iter().map(|operand| operand.checked(view));
    for path in paths.collect::<vfs_core::Result<Vec<_>>>()? {
        let text = match args.version {
            Some(number) => view.text_of_version(path, Version::new(number))?,
            None => view.text(path)?,
        };
        if out.is_terminal() {
            for line in text.lines() {
                out.bytes(format!("{}\n", visible(line.text.as_bytes(), &['\t'])).as_bytes())?;
            }
        } else {
            out.bytes(text.as_str().as_bytes())?;
        }
        if let Some(gap) = text.gap() {
            out.warning(format!("{path} has more than was printed: {gap}"));
        }
    }
    Ok(())
}
